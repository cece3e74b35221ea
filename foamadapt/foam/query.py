"""What an entry of a case means, as OpenFOAM's own classes read it (solvers/kernel/query.C).

Each new question starts a process, so answers are kept.
"""

import re
import tempfile
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import dictionary, launcher, polymesh, process
from foamadapt.foam.polymesh import Patch, PolyMesh

_SCHEMES = ("ddt", "grad", "div", "laplacian", "interpolation", "snGrad")
_BLANK_CASE = {
    "system/controlDict": "startFrom startTime; startTime 0; endTime 1; deltaT 1; writeInterval 1;",
    "system/fvSchemes": " ".join(f"{kind}Schemes {{}}" for kind in _SCHEMES),
    "system/fvSolution": "",
}
_ANY_PATCH = '"(.*)|(.*)"'  # spelt so that no key of a case replaces it


def switch(value: Any, where: str) -> bool:
    """Read a switch, as `dictionary.read` gave it. `where` names its file and entry."""
    if isinstance(value, bool):
        return value
    try:
        return bool(_answer(f"ask switch; value {value};")["on"])
    except InputError:
        raise InputError(f"{where} is '{value}', which is no switch. Give on or off.") from None


def patch_set(patches: Sequence[Patch], key: str) -> list[int]:
    """Return the patches that a name or a regular expression selects, as in a function object.

    It is matched against groups only if it fits no patch's name.
    """
    if named := [i for i, patch in enumerate(patches) if patch.name == key]:
        return named
    if re.search(r'["$\n]|\\$', key.removesuffix("$")):
        return []
    question = f'ask patchSet; {_boundary(patches)} keys ("{key}");'
    return _labels(_answer(question)["patches"])


def condition_keys(patches: Sequence[Patch], keys: Sequence[str]) -> dict[str, str]:
    """Return for each patch that has values its key in a `boundaryField`, or "" if it has none."""
    names = [p.name for p in patches if p.size and p.type != "empty"]
    if set(names) <= set(keys):
        return {name: name for name in names}
    choices = [_ANY_PATCH, *keys]
    entries = " ".join(
        f"{key} {{ type calculated; patchType key{i}; }}" for i, key in enumerate(choices)
    )
    field = f"dimensions [0 0 0 0 0 0 0]; internalField uniform 0; boundaryField {{ {entries} }}"
    taken = _answer(f"ask conditions; {_boundary(patches)} field {{ {field} }}")["taken"]
    found = {p.name: ["", *keys][int(key[3:])] for p, key in zip(patches, taken, strict=True)}
    return {name: found[name] for name in names}


def force_coefficients(
    patches: Sequence[Patch], settings: Mapping[str, Any], constant: Path
) -> dict[str, Any]:
    """Return what a forceCoeffs object makes of its `settings`.

    That is its `patches`, its `origin`, the axes `drag`, `lift` and `pitch`, and its other entries
    with their defaults. The folder `constant` may hold coordinate systems that it names.
    """
    path = constant / "coordinateSystems"
    systems = path.read_bytes() if path.is_file() else b""
    text = dictionary.dumps({"settings": {**settings, "writeFields": False}})
    found = dict(_answer(f"ask forceCoeffs; {_boundary(patches)} {text}", systems))
    return found | {"patches": _labels(found["patches"])}


def cells_at(mesh: PolyMesh, points: Any) -> list[int]:
    """Return the cell that holds each point, or -1."""
    return _labels(_ask(f"ask cells; {dictionary.dumps({'points': points})}", mesh=mesh)["cells"])


def _labels(values: Any) -> list[int]:
    return [int(value) for value in values]


def _boundary(patches: Sequence[Patch]) -> str:
    blocks = (
        f"{p.name} {{ nFaces 0; startFace 0; inGroups ({' '.join(p.groups)}); }}" for p in patches
    )
    return f"patches {{ {' '.join(blocks)} }}"


@lru_cache(maxsize=256)
def _answer(question: str, systems: bytes = b"") -> Mapping[str, Any]:
    return _ask(question, systems)


def _ask(question: str, systems: bytes = b"", mesh: PolyMesh | None = None) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        case = Path(scratch)
        for part in ("system", "constant"):
            (case / part).mkdir()
        for name, content in _BLANK_CASE.items():
            (case / name).write_text(dictionary.header("dictionary", Path(name).name) + content)
        if systems:
            (case / "constant" / "coordinateSystems").write_bytes(systems)
        if mesh:
            polymesh.write(mesh, case / "constant" / "polyMesh")
        (case / "question").write_text(question, "utf-8", "surrogateescape")
        if code := launcher.Fork(["-query"], case, case / "log").wait():
            error = process.failure("OpenFOAM", case / "log", code, case)
            if not isinstance(error, SolverError):
                raise error
            cause = re.sub(r"^\S+ failed: |\. Log: .*| \([^()]*question[^()]*\)", "", str(error))
            cause = re.sub(r' in (?:dictionary )?"?\S*question\S*', "", cause)
            raise InputError(f"{cause}.")
        return dictionary.read(case / "answer")
