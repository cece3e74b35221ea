"""Tasks as an engineer has them: a case, one goal and a tolerance. The answer is known."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from . import PROBLEMS, blocks, gases
from .casefiles import TUTORIALS, copy_tutorial
from .validation import VALIDATION


@dataclass(frozen=True)
class Task:
    """`percent` is the tolerance. The `answer` is good to a tenth of it, and has this `source`.

    A case that is not `scalable` has no blockMeshDict, or has data for each cell of its mesh.
    """

    name: str
    write: Callable[[Path], object]
    goal: str
    percent: float
    answer: float
    source: str
    scalable: bool = True

    @property
    def tolerance(self) -> float:
        return abs(self.answer) * self.percent / 100

    def build(self, folder: Path, factor: float = 1) -> Path:
        """Write the case afresh, with all of blockMesh's cell counts multiplied by `factor`."""
        shutil.rmtree(folder, ignore_errors=True)
        self.write(folder)
        if factor != 1:
            blocks.scale(folder, factor)
        return folder


def _from_problem(name: str, percent: float, scalable: bool = True) -> Task:
    """The task of a problem's first goal."""
    (problem,) = (p for p in (*PROBLEMS, *VALIDATION) if p.name == name)
    goal, answer = next(iter(problem.truths.items()))
    short = name.removesuffix("-hex")
    return Task(short, problem.build, goal, percent, answer, problem.source, scalable)


def tutorials() -> Iterator[Task]:
    """The steady tutorials that have an independent answer, at their own tolerances."""
    yield _from_problem("cylinder-hex", 0.1)
    yield _from_problem("cavity-hex", 0.5)
    yield _from_problem("graetz-wedge", 0.1, scalable=False)
    yield _from_problem("flat-plate-hex", 0.5)
    write = partial(copy_tutorial, "cylinder3d")
    yield Task("cylinder3d", write, "drag", 0.1, 6.185333, "Schäfer-Turek 3D-1Z; Braack-Richter")
    write, drag = (
        partial(shutil.copytree, TUTORIALS / "diamond"),
        gases.diamond_forces(2, 0)["drag"],
    )
    yield Task("diamond", write, "drag", 0.5, drag, "Shock-expansion theory", scalable=False)


def older() -> Iterator[Task]:
    """Hexahedral problems of the error bar's calibration and validation."""
    yield _from_problem("creeping-rod-hex", 0.5)
    yield _from_problem("couette-hex", 0.1, scalable=False)
    yield _from_problem("pipe-wedge", 0.1)
    yield _from_problem("annulus-wedge", 0.1)
    yield _from_problem("duct-3d-hex", 0.5)
    yield _from_problem("annulus-3d-hex", 0.5)
    yield _from_problem("conduction-3d-hex", 0.1)
