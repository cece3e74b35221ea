"""What an estimate needs of memory, and so on which mesh its adjoint is solved."""

from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import memory
from foamadapt.mesh.forest import Mesh

# Peak bytes for each face of a mesh: one that is only smoothed, and one that has a Jacobian, for
# each unknown of a cell.
_SMOOTHED, _LINEARISED = 900, 1200
_AT_REST = 300_000_000
_LARGEST_FINE = 2_000_000  # cells of the mesh split twice; past this the default is "coarse"


def bytes_needed(problem: Problem, mesh: Mesh, adjoint: str | None = None) -> int:
    """Predict the peak of memory for an estimate on a mesh."""
    children = 2**mesh.space.dimension
    faces = len(mesh.poly.owner) * (children if choose(problem, mesh, adjoint) == "fine" else 1)
    return _AT_REST + int(faces * max(children * _SMOOTHED, problem.physics.per_cell * _LINEARISED))


def choose(problem: Problem, mesh: Mesh, adjoint: str | None) -> str:
    """Return "fine" or "coarse"."""
    if adjoint:
        return adjoint
    small = mesh.n_cells * 4**mesh.space.dimension <= _LARGEST_FINE
    fits = bytes_needed(problem, mesh, "fine") <= memory.available()
    return "fine" if small and fits and not problem.physics.turbulence else "coarse"
