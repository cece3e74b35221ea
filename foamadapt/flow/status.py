"""What every backend reports of a solve: its progress, and how it ended."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

status = logging.getLogger("foamadapt.status")


@dataclass(frozen=True)
class Solved:
    """How a flow was solved, in words; its scaled residual; and what the user should know."""

    by: str
    residual: float
    notes: tuple[str, ...] = ()
    y_plus: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)  # min, mean, max
