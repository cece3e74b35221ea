"""Which cases can be solved and judged. A change of the mesh alone needs none of this."""

from foamadapt.errors import InputError
from foamadapt.foam import solver
from foamadapt.foam.case import Case
from foamadapt.foam.install import find_openfoam

# The applications that have an adjoint, with the fields and the files that each reads.
WITH_ADJOINT = {
    "simpleFoam": (("U", "p"), ("transportProperties", "turbulenceProperties")),
    "scalarTransportFoam": (("T", "U"), ("transportProperties",)),
    "laplacianFoam": (("T",), ()),
}
_PATCHES = ("patch", "wall", "empty", "wedge", "symmetry", "symmetryPlane", "cyclic", "cyclicAMI")
_LIKE_THOSE = ("cyclicSlip", "mappedPatch", "mappedWall")


def check(case: Case) -> list[str]:
    """Refuse a case that cannot be solved and judged. Return what its user should know."""
    name = case.application
    if name not in WITH_ADJOINT:
        raise InputError(
            f"system/controlDict: application '{name}' is not supported. foamadapt works on "
            f"{', '.join(WITH_ADJOINT)}; if this case is for one of them, correct that entry."
        )
    for patch in case.mesh.patches:
        if patch.size and patch.type not in _PATCHES + _LIKE_THOSE:
            raise InputError(
                f"constant/polyMesh/boundary: patch '{patch.name}' has type {patch.type}, which "
                f"is not supported. Supported types: {', '.join(_PATCHES)}."
            )
    fields, constants = WITH_ADJOINT[name]
    for field in fields:
        if field not in case.fields:
            raise InputError(f"The case's starting time has no field '{field}'; {name} needs it.")
    for file in ("system/fvSchemes", "system/fvSolution", *(f"constant/{c}" for c in constants)):
        if not (case.folder / file).is_file():
            raise InputError(f"The case has no {file}; {name} needs it.")
    _check_launcher(case)
    notes = []
    if name in solver.SCALAR_SOLVERS and not solver.is_steady(case):
        notes.append(
            f"The case steps {name} through time. The results are those of its steady state, "
            "found with the time scheme steadyState; the delivered case keeps its own scheme."
        )
    if solver.varies_in_time(case):
        notes.append(
            "Boundary conditions and sources that depend on the time are held at "
            f"endTime {case.control.get('endTime')}."
        )
    return notes


def _check_launcher(case: Case) -> None:
    program = case.ranks.words()[0]
    if case.ranks.count > 1 and find_openfoam().which(program) is None:
        raise InputError(
            f"--np {case.ranks.count}: there is no program '{program}' to start the ranks. "
            "Load the MPI that OpenFOAM was built with, or name its launcher with --launcher."
        )
