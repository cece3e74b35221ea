"""Refinement that a Python function asks for, from the flow at a written time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from foamlib import FoamFieldFile
from numpy.typing import ArrayLike

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import dictionary, fields, process, steps, written
from foamadapt.foam.polymesh import Floats
from foamadapt.runs import atomic
from foamadapt.unsteady import frames, plan

_CENTRES = ("C", "Cx", "Cy", "Cz")


@dataclass(frozen=True, eq=False)
class Flow:
    """The cells at one time: their `centres` (n, 3), their `level`, and `flow["U"]` and so on."""

    time: float
    centres: Floats
    _parts: list[tuple[Path, int]] = field(repr=False)

    @property
    def level(self) -> Floats:
        has_level = (self._parts[0][0] / frames.LEVEL).is_file()
        return self[frames.LEVEL] if has_level else np.zeros(len(self.centres))

    def __getitem__(self, name: str) -> Floats:
        first = self._parts[0][0]
        if not (width := written.width(first / name)):
            known = sorted(path.name for path in first.iterdir() if written.width(path))
            raise InputError(f"Time {first.name} has no field '{name}'.{did_you_mean(name, known)}")
        rows = np.concatenate([_cells(part / name, size, width) for part, size in self._parts])
        return rows[:, 0] if width == 1 else rows


Request = Callable[[Flow], ArrayLike]


def ask(refinement: Request, case: Path, ranks: process.Ranks, log: Path) -> None:
    """Call `refinement` on the latest time, and write what it returns where the solver reads it."""
    words = ["postProcess", "-func", "writeCellCentres", "-latestTime"]
    process.run(words, case, log, ranks=ranks)
    latest = [max(steps.times(part).items()) for part in steps.parts(case)]
    centres = [_load(folder / "C").reshape(-1, 3) for _, folder in latest]
    for path in (folder / name for _, folder in latest for name in _CENTRES):
        path.unlink()
    parts = [(folder, len(own)) for (_, folder), own in zip(latest, centres, strict=True)]
    flow = Flow(latest[0][0], np.concatenate(centres), parts)

    answer, count = refinement(flow), len(flow.centres)
    try:
        levels = np.broadcast_to(np.asarray(answer, float), count)
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if not np.isfinite(levels).all():
        raise InputError(
            f"At time {flow.time:g}, `refinement` must return a finite level for each of the "
            f"{count:,} cells, or one for all."
        )
    atomic.write_text(
        case / plan.REQUESTS,
        dictionary.header("dictionary", Path(plan.REQUESTS).name)
        + f"points {_listed('vector', flow.centres)};\n"
        + f"internalField nonuniform {_listed('scalar', levels.clip(0)[:, None])};\n",
    )


def _listed(kind: str, rows: Floats) -> str:
    return fields.as_text(kind, rows).removeprefix("nonuniform ")


def _load(path: Path) -> Floats:
    values: Any = FoamFieldFile(path).internal_field
    return np.asarray(values, float)


def _cells(path: Path, count: int, width: int) -> Floats:
    return np.broadcast_to(_load(path).reshape(-1, width), (count, width))
