"""A run's options, once they are checked."""

from dataclasses import dataclass, field

from foamadapt.estimation import approximate
from foamadapt.estimation.estimates import GoalEstimate


@dataclass(frozen=True)
class Settings:
    """`tol` holds one text for each goal, or none."""

    goal: tuple[str, ...] = ()
    tol: tuple[str, ...] = ()
    method: str = "auto"
    until: str = "value"
    coarsen: bool = False
    anisotropy: str | None = None
    growth: float | None = None
    solver: str | None = None
    flux: str | None = None
    order: int | None = None
    indicator: str | None = None
    adjoint: str | None = None
    marking: str = "bulk"
    fraction: float | None = None
    max_cells: int | None = None
    max_cycles: int = 20
    max_level: int = 10
    keep_height: tuple[str, ...] = ()
    geometry: str | None = None
    np: int | None = None
    launcher: str | None = None
    out: str | None = None
    resume: bool = False
    json: bool = False
    end_time: float | None = None
    vary: tuple[str, ...] = ()
    nominal: tuple[float, ...] = ()
    samples: int | None = None
    quadrature: str | None = None
    aggregate: str = "mean"
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    stated: tuple[str, ...] = field(default=(), compare=False)  # the options that were given

    @property
    def largest_adjoint(self) -> str | None:
        """The solved adjoint that needs as much memory as `adjoint`, or None for the default."""
        if self.adjoint in ("fine", "all", *approximate.WITH_FINE_JACOBIAN):
            return "fine"
        return "coarse" if self.adjoint == "coarse" else None

    def most_cells(self, dimension: int, start: int) -> int:
        """The default leaves room to split each of the `start` cells once."""
        usual = 1_000_000 if dimension == 3 else 100_000
        return self.max_cells or max(usual, start << dimension)

    def tolerance(self, goal: int, answer: float) -> float:
        """Return the absolute tolerance of a goal whose best known value is `answer`."""
        text = self.tol[goal]
        return float(text[:-1]) / 100 * abs(answer) if text.endswith("%") else float(text)

    def error_of(self, found: GoalEstimate) -> float:
        """Return what must be within the tolerance."""
        return found.error_bar if self.until == "bar" else found.bound

    def is_met(self, goal: int, found: GoalEstimate) -> bool:
        return (
            self.error_of(found) <= self.tolerance(goal, found.corrected) and not found.too_coarse
        )
