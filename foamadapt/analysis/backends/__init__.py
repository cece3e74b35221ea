"""The ways to solve a case and find its errors. A new one is a file, and a line in `BACKENDS`."""

from foamadapt.analysis.backends.base import Backend, Findings
from foamadapt.analysis.backends.compressible import Compressible
from foamadapt.analysis.backends.native import Native
from foamadapt.analysis.backends.openfoam import OpenFoam
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.case import Case
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings

__all__ = ["BACKENDS", "Backend", "Findings", "choose", "first"]

BACKENDS: list[type[Backend]] = [Compressible, OpenFoam, Native]
"""In the order in which they are asked. The last takes what the others decline."""


def first(case: Case) -> type[Backend]:
    return next(kind for kind in BACKENDS if kind.takes(case))


def choose(
    command: str, problem: Problem, root: Mesh, settings: Settings
) -> tuple[Backend, list[str]]:
    """Return the backend, and what the user should know of it."""
    notes: list[str] = []
    kinds = (kind for kind in BACKENDS if kind.takes(problem.case))
    return next(
        x for kind in kinds if (x := kind.of(command, problem, root, settings, notes))
    ), notes
