"""What an estimator measures of a goal, and what is concluded from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from foamadapt.estimation.calibration import FITTED
from foamadapt.estimation.detail import Detail
from foamadapt.foam.polymesh import Floats

SOLVED_ADJOINTS = ("fine", "coarse", "none")
_FORMAT_1 = {
    "lasting": "inconsistency",
    "lasting_patch": "inconsistent_patch",
    "distrust": "fallback_reason",
}


@dataclass(frozen=True)
class Evidence:
    """All that one cycle's bar is worked out from. Sizes are in the goal's units."""

    adjoint: str  # "fine", "coarse", "none", or the name of an approximate one
    values: tuple[float, ...]  # converged: on the mesh, then with each cell split once and twice
    noise: float = 0.0  # bounds the irregular error of the last of those
    iteration: float = 0.0  # the error of unfinished iterations on the mesh itself
    indicated: float = 0.0  # the sum of the indicator
    skewed: float = 0.0  # the same, with each cell's part times its skewness
    singular: bool = False  # the error sits at a point or a wall function, or its order is unknown
    shocks: bool = False  # the solver captures them
    nested: bool = True  # if not, the finer mesh was made anew
    reshaped: float = 0.0  # the fraction of the indicator in cells whose children differ in kind
    inconsistency: float = 0.0  # what to add for non-orthogonal cells on the boundary
    inconsistency_margin: float = 0.0  # bounds the part of that whose sign is not known
    growth: float = 0.0  # with each halving at an inlet's corners, where the density is singular
    field_change: float = 0.0  # of U or T with one split: its root mean square over the usual size
    doubtful: bool = False  # a finer mesh or an adjoint could not be solved as was meant
    coarser: bool = False  # the `values` begin with cells of twice the size, and end a split sooner


@dataclass(frozen=True)
class GoalEstimate:
    """The mesh-independent answer is `corrected` ± `error_bar`, which is the sum of the `terms`.

    The refined values are the goal on the mesh split once and twice. `inconsistency` is the part
    of the error that splitting cannot remove, and `inconsistent_patch` where most of it arises.
    `short_cut` names an approximate adjoint, and `fallback_reason` says why one was not used.
    `singularity` names a place where the error does not fall. If the goal has `no_limit`, it gains
    `growth` with each halving of the cells there, where that is known.
    """

    value: float
    corrected: float
    terms: Mapping[str, float]
    iteration_error: float
    refined_value: float
    twice_refined_value: float | None
    too_coarse: bool
    inconsistency: float = 0.0
    inconsistent_patch: str = ""
    short_cut: str | None = None
    fallback_reason: str = ""
    singularity: str = ""
    no_limit: bool = False
    growth: float | None = None
    order: float | None = None
    evidence: Evidence | None = field(default=None, repr=False)

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        """Read a stored one. Format 1 has only the sum of the terms."""
        entries = {_FORMAT_1.get(key, key): value for key, value in record.items()}
        if "error_bar" in entries:
            entries["terms"] = {"unitemised": entries.pop("error_bar")}
        if found := entries.get("evidence"):
            entries["evidence"] = Evidence(**{**found, "values": tuple(found["values"])})
        return cls(**entries)

    @property
    def error_bar(self) -> float:
        return sum(self.terms.values())

    @property
    def from_three(self) -> bool:
        """Whether three meshes gave the evidence."""
        return self.twice_refined_value is not None or bool(self.evidence and self.evidence.coarser)

    @property
    def bound(self) -> float:
        """The estimated error of `value`, with the bar."""
        return abs(self.value - self.corrected) + self.error_bar

    @property
    def floor(self) -> float:
        """What `bound` tends to as the mesh is refined."""
        return (1 + FITTED.inconsistency_doubt) * abs(self.inconsistency)

    def adding(self, term: str, size: float) -> Self:
        """Add a term to the bar, if its `size` is above zero."""
        more = {term: self.terms.get(term, 0.0) + float(size)} if size > 0 else {}
        return replace(self, terms={**self.terms, **more})


@dataclass(frozen=True, eq=False)
class Estimate:
    """`indicator` is (goals, cells), and `adjoint` (goals, cells, 4) for U and p, or 1 for T.

    The `contributions` (goals, cells) add up to each goal's change with one split. On a mesh of
    blocks, `by_direction` divides them among each cell's axes, which takes some more work.
    """

    goals: tuple[GoalEstimate, ...]
    indicator: Floats | None = None
    adjoint: Floats | None = None
    detail: Detail | None = None
    notes: tuple[str, ...] = ()
    contributions: Floats | None = None
    by_direction: Callable[[], Floats] | None = None
