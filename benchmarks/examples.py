"""Meshes the cases of Debian's openfoam-examples, in serial and without their shell scripts.

    python -m benchmarks.examples FOLDER [NAME...]

A few cases need the program m4.
"""

import argparse
import gzip
import shutil
import subprocess
from pathlib import Path

from foamadapt.errors import SolverError
from foamadapt.foam import process
from foamadapt.foam.allrun import survey

EXAMPLES = Path("/usr/share/doc/openfoam-examples/examples")
BLOCK = ("blockMesh",)
SNAPPY = ("blockMesh", "snappyHexMesh -overwrite")
FEATURES = ("surfaceFeatureExtract", *SNAPPY)
BAFFLES = "createBaffles -overwrite"
SIMPLE = "incompressible/simpleFoam"
PIMPLE = "incompressible/pimpleFoam"

# A case's folder, and the steps that mesh it. "geometry" copies one of the shared surfaces.
RECIPES = {
    "pitzDaily": (f"{SIMPLE}/pitzDaily", BLOCK),
    "pitzDailyExptInlet": (f"{SIMPLE}/pitzDailyExptInlet", BLOCK),
    "T3A": (f"{SIMPLE}/T3A", BLOCK),
    "airFoil2D": (f"{SIMPLE}/airFoil2D", ()),
    "backwardFacingStep2D": (f"{SIMPLE}/backwardFacingStep2D", BLOCK),
    "turbulentFlatPlate": (f"{SIMPLE}/turbulentFlatPlate", BLOCK),
    "mixerVessel2D": (f"{SIMPLE}/mixerVessel2D", ("m4", *BLOCK)),
    "pipeCyclic": (f"{SIMPLE}/pipeCyclic", (*BLOCK, "topoSet", "refineHexMesh c0 -overwrite")),
    "simpleCar": (f"{SIMPLE}/simpleCar", (*BLOCK, "topoSet", "createPatch -overwrite")),
    "squareBend": (f"{SIMPLE}/squareBend", BLOCK),
    "rotorDisk": (f"{SIMPLE}/rotorDisk", FEATURES),
    "motorBike": (f"{SIMPLE}/motorBike", ("geometry motorBike.obj", *FEATURES)),
    "turbineSiting": (f"{SIMPLE}/turbineSiting", (*SNAPPY, "topoSet")),
    "windAroundBuildings": (f"{SIMPLE}/windAroundBuildings", FEATURES),
    "shockTube": ("compressible/rhoCentralFoam/shockTube", (*BLOCK, "setFields")),
    "boundaryWallFunctions": ("incompressible/boundaryFoam/boundaryWallFunctions", BLOCK),
    "movingCone": (f"{PIMPLE}/laminar/movingCone", BLOCK),
    "LadenburgJet60psi": ("compressible/rhoCentralFoam/LadenburgJet60psi", BLOCK),
    "SandiaD": ("combustion/reactingFoam/RAS/SandiaD_LTS", BLOCK),
    "nozzleFlow2D": (
        "multiphase/interFoam/LES/nozzleFlow2D",
        (
            *BLOCK,
            "topoSet -dict system/topoSetDict.1",
            "refineMesh -dict system/refineMeshDict -overwrite",
            "topoSet -dict system/topoSetDict.2",
            "refineMesh -dict system/refineMeshDict -overwrite",
        ),
    ),
    "elbow": ("incompressible/icoFoam/elbow", ("fluentMeshToFoam elbow.msh",)),
    "flange": ("basic/laplacianFoam/flange", ("ansysToFoam flange.ans -scale 0.001",)),
    "flangeDual": (
        "basic/laplacianFoam/flange",
        ("ansysToFoam flange.ans -scale 0.001", "polyDualMesh 60 -overwrite"),
    ),
    "tank3D": ("multiphase/driftFluxFoam/RAS/tank3D", ()),
    "sphereTransport": ("finiteArea/sphereSurfactantFoam/sphereTransport", ()),
    "boxTurb16": ("DNS/dnsFoam/boxTurb16", BLOCK),
    "channel395": (f"{PIMPLE}/LES/channel395", BLOCK),
    "mixer": ("incompressible/SRFSimpleFoam/mixer", BLOCK),
    "mixerVesselAMI2D": (f"{PIMPLE}/laminar/mixerVesselAMI2D", ("m4", *BLOCK, "topoSet")),
    "TJunctionFan": (f"{PIMPLE}/RAS/TJunctionFan", (*BLOCK, "topoSet", BAFFLES)),
    "damBreakPorousBaffle": (
        "multiphase/interFoam/RAS/damBreakPorousBaffle",
        (*BLOCK, "setFields", BAFFLES),
    ),
    "circuitBoardCooling": (
        "heatTransfer/buoyantSimpleFoam/circuitBoardCooling",
        (*BLOCK, BAFFLES),
    ),
    "pitzDailyMapped": ("incompressible/pisoFoam/LES/pitzDailyMapped", BLOCK),
    "plateHole": ("stressAnalysis/solidDisplacementFoam/plateHole", BLOCK),
    "angledDuct": ("compressible/rhoPimpleFoam/RAS/angledDuct", ("m4", *BLOCK)),
    "iglooWithFridges": ("heatTransfer/buoyantBoussinesqSimpleFoam/iglooWithFridges", SNAPPY),
    "snappyFlange": ("mesh/snappyHexMesh/flange", ("geometry flange.stl", *FEATURES)),
    "addLayersToFaceZone": (
        "mesh/snappyHexMesh/addLayersToFaceZone",
        ("blockMesh", "topoSet", "snappyHexMesh -overwrite"),
    ),
}


def make(name: str, folder: Path) -> Path:
    """Return the meshed case `folder/name`, which is made if it is not there."""
    done, case = folder / name, folder / f"{name}.part"
    if done.is_dir():
        return done
    source, steps = RECIPES[name]
    shutil.rmtree(case, ignore_errors=True)
    shutil.copytree(EXAMPLES / source, case)
    for packed in list(case.rglob("*.gz")):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
        packed.unlink()
    for program, *arguments in map(str.split, steps):
        if program == "geometry":
            packed = EXAMPLES / "resources" / "geometry" / f"{arguments[0]}.gz"
            (case / "constant" / "triSurface").mkdir(exist_ok=True)
            shutil.copy(packed, case / "constant" / "triSurface")
        elif program == "m4":
            with (case / "system" / "blockMeshDict").open("wb") as out:
                subprocess.run(["m4", "system/blockMeshDict.m4"], cwd=case, stdout=out, check=True)
        else:
            if program in ("setFields", "createBaffles"):
                _restore_fields(case)
            process.run([program, *arguments], case, case / f"log.{program}")
    _restore_fields(case)
    for script in survey.scripts(case):  # the steps above have taken their place
        script.unlink()
    return case.rename(done)


def _restore_fields(case: Path) -> None:
    if not any(path.is_file() for path in case.glob("0/[Up]*")):
        for name in ("0.orig", "0.kOmegaSST"):
            if (case / name).is_dir():
                shutil.copytree(case / name, case / "0", dirs_exist_ok=True)
    for original in case.glob("0/*.orig"):
        if not original.with_suffix("").exists():
            original.rename(original.with_suffix(""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(RECIPES))
    arguments = parser.parse_args()
    for name in arguments.names:
        try:
            print(make(name, arguments.folder), flush=True)
        except (SolverError, OSError) as error:
            print(f"{name}: {error}", flush=True)


if __name__ == "__main__":
    main()
