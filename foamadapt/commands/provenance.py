"""What a run was given, and what ran it: all that it takes to repeat it."""

import hashlib
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from foamadapt.commands.options import OF_ONE_CALL
from foamadapt.foam import case as cases
from foamadapt.foam import origin
from foamadapt.foam.install import find_openfoam
from foamadapt.mesh import lattice
from foamadapt.parametric.foreign import Solver
from foamadapt.sampling import conditions

_LIBRARIES = ("foamadapt", "numpy", "scipy", "foamlib", "gmsh", "mmgpy", "onnxruntime")


def of(
    command: str, source: Path | Solver, options: Mapping[str, Any], resumed: Path | None = None
) -> dict[str, Any]:
    """`resumed` is the prepared case of a run that goes on. Its hash is taken as it was then."""
    settings = {key: value for key, value in options.items() if key not in OF_ONE_CALL}
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    if isinstance(source, Path):
        scripts = resumed is None or origin.read(resumed) is not None
        name = str(source.resolve())
        digest = hashlib.sha256(cases.fingerprint(source, scripts).encode())
        versions["openfoam"] = str(find_openfoam().version)
    else:
        name = type(source).__name__
        digest = hashlib.sha256(name.encode() + lattice.box(source.lines()).points.tobytes())
    for table in filter(conditions.is_table, settings.get("vary", ())):
        digest.update(Path(table).read_bytes())
    if geometry := settings["geometry"]:
        settings["geometry"] = str(Path(geometry).resolve())
        digest.update(Path(geometry).read_bytes())
    versions["python"] = platform.python_version()
    return {
        "command": command,
        "case": name,
        "input_hash": digest.hexdigest(),
        "settings": settings,
        "versions": versions,
    }
