"""Whether a mesh is good enough for a range of conditions."""

from foamadapt.analysis.ensemble import Ensemble, Error
from foamadapt.runs.settings import Settings
from foamadapt.sampling import quadrature
from foamadapt.sampling.conditions import describe

_FAR = 100.0  # tolerances, where there is none


def quantile_level(settings: Settings) -> float:
    """Return the quantile that the run aims at, or else the one that it shows."""
    text = settings.aggregate
    return float(text[:-1]) / 100 if text.endswith("%") else 0.95


def tolerances(ensemble: Ensemble, settings: Settings) -> list[float]:
    """Return absolute ones. A relative one refers to the mean magnitude over the conditions."""
    errors = ensemble.errors()
    return [settings.tolerance(i, e.size) if settings.tol else 0.0 for i, e in enumerate(errors)]


def excess(ensemble: Ensemble, settings: Settings) -> list[float]:
    """Return each error in tolerances, for marking. A wide margin counts for little."""
    own = [goal.bound for goal in ensemble.nominal.estimates] or [0.0]
    return [
        max(min(bound, 2 * max(error.mean, error.quantile)), nominal) / tol if tol else _FAR
        for (error, bound, tol), nominal in zip(_bounds(ensemble, settings), own, strict=True)
    ]


def may_be_met(ensemble: Ensemble, settings: Settings) -> bool:
    return all(error.mean <= tol for error, _, tol in _bounds(ensemble, settings))


def is_met(ensemble: Ensemble, settings: Settings) -> bool:
    """The mean error with its margin must be within the tolerance, and any quantile asked for."""
    whole = len(ensemble.estimated) in (0, len(ensemble.solved))
    found = _bounds(ensemble, settings)
    return whole and all(0 < tol >= bound and not error.too_coarse for error, bound, tol in found)


def held_back_by_nominal(ensemble: Ensemble, settings: Settings) -> list[int]:
    """Return the goals that lack nothing but the nominal condition's accuracy."""
    pairs = enumerate(zip(_bounds(ensemble, settings), ensemble.nominal.estimates, strict=False))
    return [i for i, ((error, _, tol), goal) in pairs if error.mean <= tol < goal.bound]


def ending(ensemble: Ensemble, settings: Settings) -> tuple[str, str]:
    """Return the status and the message of a run whose tolerance is met."""
    if failed := ensemble.failed:
        return "failed", (
            f"The tolerance is met where there is a solution, but {len(failed)} of "
            f"{len(ensemble.samples) - 1} conditions failed, such as "
            f"{describe(ensemble.names, failed[0].condition)}: {failed[0].failure}"
        )
    what = "mean error" + f" and its {settings.aggregate} quantile" * settings.aggregate.endswith(
        "%"
    )
    where = {
        "gauss": f"The {what} at the Gauss points is within the tolerance.",
        "table": f"The {what} over the table is within the tolerance.",
        "nominal": "The mesh meets the tolerance at the nominal condition.",
    }
    return "converged", where.get(
        ensemble.rule, f"The {what} over the range is within the tolerance."
    )


def remarks(ensemble: Ensemble, adapted: bool) -> list[str]:
    """Return what the user should know of one cycle's samples."""
    solved, notes = ensemble.solved, []
    if noted := [s for s in solved if s.notes and s.notes != ensemble.nominal.notes]:
        more = f" {len(noted) - 1} more have notes in conditions.csv." * (len(noted) > 1)
        notes.append(
            f"At {describe(ensemble.names, noted[0].condition)}: {noted[0].notes[0]}{more}"
        )
    if ensemble.rule == "gauss" and adapted:
        notes.append(
            "Gauss points are the same in each cycle, so the mesh fits them. Between them the "
            "error may be far larger than is shown here. Check with 'foamadapt evaluate'."
        )
    if ensemble.rule in quadrature.RANDOM and 0 < len(ensemble.estimated) < len(solved):
        notes.append(
            f"Only {len(ensemble.estimated)} of the {len(solved)} samples have a bar, which widens "
            "the margins. All get one when the tolerance is within reach."
        )
    if any(error.too_coarse for error in ensemble.errors()):
        notes.append(
            "This mesh is outside the asymptotic range at over a quarter of the conditions. Their "
            "bars are widened, but do not rely on them, nor on that of the mean."
        )
    first = solved[0]
    if len({s.condition for s in solved}) > 1 and all(
        abs(a - b) <= 1e-7 * abs(b)
        for s in solved
        for a, b in zip(
            (s.interpolation, *s.values), (first.interpolation, *first.values), strict=True
        )
    ):
        notes.append("All the conditions gave the same result. Does the solver use what is varied?")
    return notes


def _bounds(ensemble: Ensemble, settings: Settings) -> list[tuple[Error, float, float]]:
    """Return each error, the figure that must be within its tolerance, and that tolerance."""
    by_quantile, errors = (
        settings.aggregate.endswith("%"),
        ensemble.errors(quantile_level(settings)),
    )
    return [
        (e, max(e.mean + e.margin, e.quantile * by_quantile), tol)
        for e, tol in zip(errors, tolerances(ensemble, settings), strict=True)
    ]
