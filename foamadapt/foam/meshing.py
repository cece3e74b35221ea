"""Making the starting mesh of a case that has only its recipe."""

from pathlib import Path

from foamadapt.foam import process

# In the order in which they run. Each is run if the case has system/NAMEDict.
_STEPS = {
    "surfaceFeatureExtract": [],
    "snappyHexMesh": ["-overwrite"],
    "topoSet": [],
    "createPatch": ["-overwrite"],
}

RECIPES = tuple(f"{program}Dict" for program in ("blockMesh", *_STEPS))
"""The files in `system` that would overwrite or change an adapted mesh."""


def make(case: Path, logs: Path) -> None:
    """Mesh a case in place."""
    process.run(["blockMesh"], case, logs / "log.blockMesh")
    for program, options in _STEPS.items():
        if (case / "system" / f"{program}Dict").is_file():
            process.run([program, *options], case, logs / f"log.{program}")
