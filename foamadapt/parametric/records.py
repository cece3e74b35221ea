"""A range's findings as they are published: in result.json, in tables and in words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from foamadapt.analysis import messages
from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.ensemble import Ensemble, Sample
from foamadapt.parametric import cost, stopping
from foamadapt.runs.settings import Settings
from foamadapt.sampling import quadrature
from foamadapt.sampling.conditions import describe

if TYPE_CHECKING:
    import pandas as pd
_FAILURES_SHOWN = 5


def record(cycles: Sequence[Cycle], settings: Settings) -> dict[str, Any]:
    """Return the entry "range" of result.json. What cannot be known is None."""
    ensemble = cycles[-1].ensemble
    assert ensemble is not None
    names = settings.goal if ensemble.estimated else (f"interpolation:{ensemble.field}",)
    errors = zip(
        names,
        ensemble.errors(stopping.quantile_level(settings)),
        stopping.tolerances(ensemble, settings),
        strict=True,
    )
    fitted = cost.fit(cycles)
    return {
        "quadrature": ensemble.rule,
        "samples": len(ensemble.samples) - 1,
        "nominal": dict(zip(ensemble.names, ensemble.nominal.condition, strict=True)),
        "quantile": stopping.quantile_level(settings),
        "errors": [
            {"of": name, **_known(asdict(error)), "tolerance": tol or None}
            for name, error, tol in errors
        ],
        "means": [
            {"goal": name, **_known({**asdict(m), "error_bar": m.mesh_bar + m.sampling_bar})}
            for name, m in zip(names, ensemble.means(), strict=False)
        ],
        "failed": [
            {
                "cycle": done.number,
                "condition": dict(zip(ensemble.names, sample.condition, strict=True)),
                "cause": sample.failure,
            }
            for done in cycles
            for sample in (done.ensemble.failed if done.ensemble else ())
        ],
        "cost": fitted and asdict(fitted),
    }


def columns(ensemble: Ensemble, settings: Settings) -> dict[str, Any]:
    """Return a cycle's columns of history.csv."""
    row: dict[str, Any] = {"samples": len(ensemble.samples) - 1, "failed": len(ensemble.failed)}
    means = ensemble.means()
    for i, error in enumerate(ensemble.errors(stopping.quantile_level(settings))):
        found = {"mean_error": error.mean, "mean_error_margin": error.margin}
        found["error_quantile"] = error.quantile
        if means:
            found |= {"mean_value": means[i].value, "mean_corrected": means[i].corrected}
            found["mean_error_bar"] = means[i].mesh_bar + means[i].sampling_bar
        row |= {f"{key}_{i + 1}" if i else key: x for key, x in _known(found).items()}
    return row


def table(
    names: Sequence[str], samples: Sequence[Sample], goals: Sequence[str], weighed: bool = True
) -> "pd.DataFrame":
    """Return a row for each sample. The second goal's columns end in _2, and so on."""
    rows, estimated = [], any(s.estimates for s in samples)
    for sample in samples:
        row: dict[str, Any] = dict(zip(names, sample.condition, strict=True))
        row |= {"weight": sample.weight} if weighed else {}
        for i, goal in enumerate(goals):
            found: dict[str, Any] = {
                "goal": goal,
                "value": sample.values[i] if sample.values else None,
            }
            for key in ("corrected", "error_bar", "too_coarse") * estimated:
                found[key] = getattr(sample.estimates[i], key) if sample.estimates else None
            row |= {f"{key}_{i + 1}" if i else key: x for key, x in found.items()}
        row["interpolation_error"] = None if sample.failure else sample.interpolation
        row["seconds"] = round(sum(sample.seconds), 4)
        rows.append(row | {"failure": sample.failure, "notes": " ".join(sample.notes)})
    import pandas as pd

    return pd.DataFrame(rows)


def progress(done: Cycle, settings: Settings) -> str:
    assert done.ensemble is not None
    ensemble, seconds = done.ensemble, sum(done.seconds.values())
    names = settings.goal if ensemble.estimated else (ensemble.field,)
    parts = [
        f"mean error of {name} {messages.with_percent(error.mean, error.size)}"
        for name, error in zip(names, ensemble.errors(), strict=True)
    ]
    parts += [f"FAILED at {describe(ensemble.names, s.condition)}" for s in ensemble.failed[:3]]
    return f"Cycle {done.number}: {done.cells:>7,} cells {seconds:5.0f} s   " + "; ".join(parts)


def failures(found: Mapping[str, Any]) -> list[str]:
    """Return a note for each of the last few failed samples."""
    failed = found["failed"]
    notes = [
        f"In cycle {one['cycle']}, {_condition(one['condition'])} failed from every start, and is "
        f"left out of that cycle's means: {one['cause']}"
        for one in failed[-_FAILURES_SHOWN:]
    ]
    more = len(failed) - _FAILURES_SHOWN
    return notes + [f"{more} more samples failed. result.json lists them all."] * (more > 0)


def sentences(found: Mapping[str, Any]) -> list[str]:
    """Put a `record` in words. The last sentence leads on to the nominal condition's goals."""
    over = f"Over {found['samples']} conditions" if found["samples"] else "At that one condition"
    texts = []
    for error in found["errors"]:
        kind, _, field = error["of"].partition("interpolation:")
        what = f"estimated error of {kind} is" if kind else f"interpolation error of {field} is"
        text = f"{over} the {what} {messages.with_percent(error['mean'], error['size'])}"
        if found["samples"]:
            margin = error["margin"]
            text += " on average" + (f", give or take {margin:.2g}" if margin else "")
            text += f"; its {100 * found['quantile']:g}% quantile is {error['quantile']:.2g}"
        if error["tolerance"]:
            text += f". The tolerance is {messages.with_percent(error['tolerance'], error['size'])}"
        texts.append(f"{text}.")
    if not found["samples"]:
        return [f"The mesh is for {_condition(found['nominal'])} alone.", *texts]
    texts += [_mean(mean, found["quadrature"]) for mean in found["means"]]
    if found["cost"]:
        texts.append(_cost(found["cost"]))
    return [*texts, f"The delivered case is that of {_condition(found['nominal'])}."]


def _mean(mean: Mapping[str, Any], rule: str) -> str:
    if mean["error_bar"] is None:
        return (
            f"The mean of {mean['goal']} over the solved samples is {mean['value']:.6g}. It has no "
            "bar, since samples failed or are too few."
        )
    text = f"Without mesh error the mean of {mean['goal']} would be "
    text += messages.interval(mean["corrected"], mean["error_bar"])
    if rule == "table":
        return f"{text}."
    how = (
        "the Gauss rule"
        if rule == "gauss"
        else f"sampling, at {quadrature.CONFIDENCE:.0%} confidence"
    )
    return f"{text}: {mean['mesh_bar']:.2g} for the mesh, and {mean['sampling_bar']:.2g} for {how}."


def _cost(fitted: Mapping[str, Any]) -> str:
    text = (
        f"One more condition takes about {fitted['shared']:.2g} s on this mesh, and would take "
        f"about {fitted['own']:.2g} s with a mesh adapted to it alone. "
    )
    if fitted["pays_after"] is None:
        return f"{text}So the shared mesh saves no time."
    return (
        f"{text}Building took {fitted['build']:.3g} s of workers' time, so the shared mesh pays "
        f"after about {fitted['pays_after']:,} conditions."
    )


def _condition(values: Mapping[str, float]) -> str:
    return describe(list(values), list(values.values()))


def _known(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {key: x if math.isfinite(x) else None for key, x in numbers.items()}
