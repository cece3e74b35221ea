"""Which cases can be solved and judged. A change of the mesh alone needs none of this."""

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import applications, functions, solver
from foamadapt.foam.case import Case, is_steady
from foamadapt.foam.install import find_openfoam

_PATCHES = ("patch", "wall", "empty", "wedge", "symmetry", "symmetryPlane", "cyclic", "cyclicAMI")
_LIKE_THOSE = ("cyclicSlip", "mappedPatch", "mappedWall")
_OLD_TURBULENCE = (
    "The case has constant/RASProperties, as before OpenFOAM 3.0 and in foam-extend. Move its "
    "entries to constant/turbulenceProperties, as 'simulationType RAS; RAS { RASModel ...; }'."
)


def check(case: Case) -> list[str]:
    """Refuse a case that cannot be solved and judged. Return what its user should know."""
    name = case.application
    if name not in applications.KNOWN:
        steady = "SIMPLE" in case.solution and is_steady(case.folder)
        if not steady or applications.is_transient(name):
            raise InputError(
                f"system/controlDict: application '{name}' is not supported. foamadapt works on "
                "steady solvers, with steadyState in fvSchemes and SIMPLE in fvSolution; if this "
                "case is for one, correct that entry. 'foamadapt refine' works on any case."
            )
        if find_openfoam().which(name) is None:
            raise InputError(
                f"system/controlDict: there is no program for the application '{name}'. Compile "
                f"it, or correct that entry.{did_you_mean(name, applications.KNOWN)}"
            )
    for patch in case.mesh.patches:
        if patch.size and patch.type not in _PATCHES + _LIKE_THOSE:
            raise InputError(
                f"constant/polyMesh/boundary: patch '{patch.name}' has type {patch.type}, which "
                f"is not supported. Supported types: {', '.join(_PATCHES)}."
            )
    if not case.fields:
        raise InputError("The case has no initial fields: add a folder 0 with U and p.")
    needs = applications.KNOWN.get(name, applications.Needs(()))
    for field in needs.fields:
        if field not in case.fields:
            raise InputError(f"The case's starting time has no field '{field}'; {name} needs it.")
    if (case.folder / "constant" / "RASProperties").is_file() and not (
        case.folder / "constant" / "turbulenceProperties"
    ).is_file():
        raise InputError(_OLD_TURBULENCE)
    constants = [f"constant/{file}" for file in needs.constants]
    for file in ("system/fvSchemes", "system/fvSolution", *constants):
        if not (case.folder / file).is_file():
            raise InputError(f"The case has no {file}; {name} needs it.")
    check_launcher(case)
    notes = functions.check_left_out(case.control)
    if case.option_changes:
        notes.append(
            "An fvOption that selects cells by points acts on the same volume on every mesh: that "
            "of the starting mesh's cells at those points. The bar is for a source of that size."
        )
    if case.stand_in:
        notes.append(
            f"system/controlDict names the application '{case.control.get('application', '')}', "
            f"which cannot run this case. Its files are those of {name}, so that was used."
        )
    if name in solver.SCALAR_SOLVERS and not is_steady(case.folder):
        notes.append(
            f"The case steps {name} through time. The results are those of its steady state, "
            "found with the time scheme steadyState; the delivered case keeps its own scheme."
        )
    if name == "scalarTransportFoam" and (case.folder / "had-phi").exists():
        notes.append(
            "The case's own phi fits only its starting mesh. On every mesh the flux is "
            "interpolated from U instead, so values may differ from those of your own run."
        )
    if solver.varies_in_time(case):
        notes.append(
            "Boundary conditions and sources that depend on the time are held at "
            f"endTime {case.control.get('endTime')}."
        )
    return notes


def check_launcher(case: Case) -> None:
    program = case.ranks.words()[0]
    if case.ranks.count > 1 and find_openfoam().which(program) is None:
        raise InputError(
            f"--np {case.ranks.count}: there is no program '{program}' to start the ranks. "
            "Load the MPI that OpenFOAM was built with, or name its launcher with --launcher."
        )
