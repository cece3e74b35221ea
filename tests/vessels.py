"""Closed vessels for unsteady solvers, on any mesh in the unit cube, with `adaptiveFvMesh`."""

import re
import shutil

import flows
import numpy as np
from blocks import write
from foamlib import FoamFieldFile

from foamadapt.foam import build, process, steps
from foamadapt.foam.install import find_openfoam
from foamadapt.foam.resources import resource

CENTRAL = "rhoCentralFoam" if find_openfoam().version >= 2112 else "rhoCentralDyMFoam"
SURFACE = "criteria { water { type range; field alpha.water; min 0.05; max 0.95; } }"
_SCHEMES = """ddtSchemes { default %s; } gradSchemes { default Gauss linear; }
divSchemes { default Gauss linear; div(rhoPhi,U) Gauss upwind; div(phi,alpha) Gauss vanLeer;
  "div\\(phi,(k|omega|e|K)\\)" Gauss upwind; }
laplacianSchemes { default Gauss linear uncorrected; } snGradSchemes { default uncorrected; }
interpolationSchemes { default linear; "reconstruct.(rho|T)." vanLeer; reconstruct(U) vanLeerV; }
wallDist { method meshWave; }"""
_SOLVERS = """solvers { "alpha.*" { cAlpha 1; nAlphaCorr 1; nAlphaSubCycles 1; }
  "p.*" { solver PCG; preconditioner DIC; tolerance 1e-12; relTol 0; }
  "(U|e|k|omega).*" { solver PBiCGStab; preconditioner DILU; tolerance 1e-13; relTol 0; }
  "rho.*" { solver diagonal; } }
PIMPLE { momentumPredictor %s; nCorrectors 2; pRefCell 0; pRefValue 0; }"""


def adaptive(case, entries):
    write(
        case / "constant/dynamicMeshDict",
        f'dynamicFvMeshLibs ("{build.dynamic_library()}"); dynamicFvMesh adaptiveFvMesh; {entries}',
    )
    return case


def add(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


def controls(case, solver, step, count, kept, scheme="Euler"):
    """`count` steps with a write half-way, and the integrals of the fields `kept` at each."""
    write(
        case / "system/controlDict",
        f"application {solver}; startFrom latestTime; stopAt endTime; endTime {step * count:g};"
        f"deltaT {step}; writeControl timeStep; writeInterval {count // 2}; writeFormat binary;"
        "writePrecision 17; maxAlphaCo 1; functions { kept { type volFieldValue; log no;"
        'libs ("libfieldFunctionObjects.so"); writeFields no; operation volIntegrate;'
        f"fields ({kept}); }} }}",
    )
    write(case / "system/fvSchemes", _SCHEMES % scheme)
    write(case / "system/fvSolution", _SOLVERS % ("no" if solver == "interFoam" else "yes"))
    write(case / "constant/turbulenceProperties", "simulationType laminar;")


def field(case, name, units, inside, walls="zeroGradient", more=""):
    write(
        case / "0" / name,
        f"dimensions [{units} 0 0 0]; internalField uniform {inside}; boundaryField {{"
        f'#includeEtc "caseDicts/setConstraintTypes"\n'
        f'".*" {{ type {walls}; value uniform {inside}; }} {more} }}',
        "volVectorField" if name == "U" else "volScalarField",
    )


def fill(case, box, settings):
    if not (case / "constant/polyMesh").exists():
        flows.foam(case, "blockMesh")
    write(
        case / "system/setFieldsDict",
        f"defaultFieldValues (); regions (boxToCell {{ box {box}; fieldValues ({settings}); }});",
    )
    flows.foam(case, "setFields")


def water(case, entries=SURFACE, count=30, step=0.008, speed=0):
    """A block of water that falls or, with a `speed`, is carried by a flow that stays as it is."""
    controls(case, "interFoam", step, count, "alpha.water")
    for name in ("g", "transportProperties"):
        shutil.copy(resource("cases") / "dam-break/constant" / name, case / "constant")
    field(case, "U", "0 1 -1 0", "(0 0 0)", "slip")
    field(case, "p_rgh", "1 -1 -2 0", 0, "fixedFluxPressure")
    field(case, "alpha.water", "0 0 0 0", 0)
    inside = f"volScalarFieldValue alpha.water 1 volVectorFieldValue U ({speed} 0 0)"
    fill(case, "(-1 0.3 -1) (0.5 0.8 0.6)", inside)
    add(case / "system/fvSolution", f"PIMPLE {{ frozenFlow {'yes' if speed else 'no'}; }}")
    return adaptive(case, entries)


def gas(case, solver, entries, kept):
    """A blast from one corner."""
    controls(case, solver, 1.5e-5, 60, kept)
    shutil.copy(resource("cases") / "diamond/constant/thermophysicalProperties", case / "constant")
    field(case, "U", "0 1 -1 0", "(0 0 0)", "slip")
    field(case, "p", "1 -1 -2 0", 1e5)
    field(case, "T", "0 0 0 1", 300)
    fill(case, "(-1 -1 -1) (0.3 0.3 1)", "volScalarFieldValue p 2e5")
    return adaptive(case, entries)


def cavity(case, entries, count=20):
    """A turbulent flow under a moving lid, with two old times. Its mesh needs a patch `lid`."""
    controls(case, "pimpleFoam", 0.01, count, "k", "backward")
    write(case / "constant/transportProperties", "transportModel Newtonian; nu 0.005;")
    write(
        case / "constant/turbulenceProperties",
        "simulationType RAS; RAS { RASModel kOmegaSST; turbulence on; }",
    )
    field(
        case,
        "U",
        "0 1 -1 0",
        "(0 0 0)",
        "noSlip",
        "lid { type fixedValue; value uniform (1 0 0); }",
    )
    field(case, "p", "0 2 -2 0", 0)
    field(case, "k", "0 2 -2 0", 0.01, "kqRWallFunction")
    field(case, "omega", "0 0 -1 0", 3, "omegaWallFunction")
    field(case, "nut", "0 2 -1 0", 0, "nutkWallFunction")
    return adaptive(case, entries)


def solve(case, ranks=1):
    """Run the case's solver, and return its log."""
    solver = re.search(r"application (\w+)", (case / "system/controlDict").read_text())[1]
    log = case.parent / f"log.{case.name}"
    process.run([solver], case, log, ranks=process.Ranks(ranks))
    return log.read_text()


def logged(log, name):
    """Return a number from each line that the mesh printed."""
    return np.array(re.findall(rf"^adaptiveFvMesh:.*? {name} (\S+)", log, re.MULTILINE), float)


def integrals(case):
    return steps.table(min(case.glob("postProcessing/kept/*/*.dat")))[:, 1:]


def last(case, name):
    return np.asarray(FoamFieldFile(max(steps.times(case).items())[1] / name).internal_field)


def by_place(case, *names):
    """Return the last time's centres and fields, in an order that no numbering changes."""
    flows.foam(case, "postProcess", "-func", "writeCellCentres", "-latestTime")
    centres = last(case, "C")
    order = np.lexsort(centres.round(9).T)
    return [centres[order], *(last(case, name)[order] for name in names)]


def check_meshes(case):
    log = flows.foam(case, "checkMesh")
    assert log.count("Mesh OK") > 1
    assert "Failed" not in log
