"""Making a copied case whole: its mesh from its recipe, or both mesh and fields from its parts."""

import re
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import child, process, source, text

# In the order in which they run. Each is run if the case has system/NAMEDict.
_STEPS = {
    "surfaceFeatureExtract": [],
    "snappyHexMesh": ["-overwrite"],
    "topoSet": [],
    "createPatch": ["-overwrite"],
}
# Only the case's own script knows when, and how often, these run.
_OTHER_STEPS = ("extrudeMesh", "createBaffles", "refineMesh", "mirrorMesh", "foamyHexMesh")
_AIRFOILS = "foamadapt.mesh.airfoils"
_CONTROLS = "startFrom startTime; startTime 0; timeFormat general; writeCompression off;"

RECIPES = tuple(f"{program}Dict" for program in ("blockMesh", "airfoil", *_STEPS))
"""The files in `system` that would overwrite or change an adapted mesh."""


def make(case: Path, logs: Path) -> list[str]:
    """Mesh a case in place as its dictionaries suggest, and return the programs that ran."""
    _check_plain(case, _OTHER_STEPS, "it has no Allrun")
    programs = _start(case, logs)
    with _controlled(case, _CONTROLS):
        for program, options in _STEPS.items():
            if has_recipe(case, program):
                process.run([program, *options], case, logs / f"log.{program}")
                programs.append(program)
    return programs


def make_first(case: Path, logs: Path, script: str, named: Collection[str]) -> list[str]:
    """Make the mesh that a script takes for granted, and return a note on that."""
    others = [program for program in (*_STEPS, *_OTHER_STEPS) if program not in named]
    _check_plain(case, others, f"{script} makes none")
    return [
        f"The case has no mesh and {script} makes none, so {x} was run first."
        for x in _start(case, logs)
    ]


def has_recipe(case: Path, program: str) -> bool:
    return text.existing(case / "system" / f"{program}Dict") is not None


def _check_plain(case: Path, programs: Collection[str], lack: str) -> None:
    if program := next((program for program in programs if has_recipe(case, program)), None):
        raise InputError(
            f"The case has no mesh, and {lack}. system/{program}Dict shows that making it takes "
            "steps whose order only you know. Make the starting mesh first, or write an Allrun."
        )


def _start(case: Path, logs: Path) -> list[str]:
    with _controlled(case, _CONTROLS):
        if not has_recipe(case, "airfoil"):
            process.run(["blockMesh"], case, logs / "log.blockMesh")
            return ["blockMesh"]
        log = logs / "log.airfoil"
        if code := child.call([sys.executable, "-P", "-m", _AIRFOILS], case, log):
            raise process.failure("The airfoil mesher", log, code)
    return []


def set_fields(case: Path, logs: Path) -> None:
    with _controlled(case, _CONTROLS + " writePrecision 16;"):
        process.run(["setFields"], case, logs / "log.setFields")


def gather(case: Path, logs: Path) -> None:
    """Join the processor folders of a case, and remove them."""
    parts = source.processors(case)
    collated = parts[0].name.startswith("processors")
    for boundary in case.glob("processor*/constant/polyMesh/boundary"):
        for rank in re.findall(r"neighbProcNo\s+(\d+)", boundary.read_text("latin-1")):
            if not collated and case / f"processor{rank}" not in parts:
                raise InputError(
                    f"The case is decomposed, but processor{rank} is missing. "
                    "Give the case with all its processor folders."
                )
    handler = ["-fileHandler", "collated"] if collated else []
    addressed = (parts[0] / "constant" / "polyMesh" / "faceProcAddressing").is_file()
    with _controlled(case, _CONTROLS + " writeFormat binary;"):
        if not (addressed and source.has_mesh(case)):
            shutil.rmtree(case / "constant" / "polyMesh", ignore_errors=True)
            words = ["reconstructParMesh", "-constant", *handler]
            process.run(words, case, logs / "log.reconstructParMesh")
        if (parts[0] / "0").is_dir():
            shutil.rmtree(case / "0", ignore_errors=True)
            words = ["reconstructPar", "-withZero", "-time", "0", "-noLagrangian", *handler]
            process.run(words, case, logs / "log.reconstructPar")
    for part in parts:
        shutil.rmtree(part)


@contextmanager
def _controlled(case: Path, entries: str) -> Iterator[None]:
    control = case / "system" / "controlDict"
    kept = text.read(text.existing(control) or control)
    control.write_bytes(kept + f"\n{entries}\n#remove functions\n".encode())
    yield
    control.write_bytes(kept)
