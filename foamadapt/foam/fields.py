"""Field files as templates: the user's own text, with the lists that depend on the mesh cut out.

foamlib would rewrite each entry, and cannot tell three scalars from one vector. These files were
written by the kernel's `-prepare`, so their form is fixed and a pattern finds the lists.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, query
from foamadapt.foam.polymesh import Floats, Patch, PolyMesh

_LIST = re.compile(r"nonuniform\s+(?:List<(\w+)>\s*)?(\d+)\s*([({][^;]*)(?=;)")
_PATCH = re.compile(r"^    (\S.*)\n    \{$", re.MULTILINE)
_PER_FACE = re.compile(r"\b(?:value|gradient|refValue|inletValue|freestreamValue)\s+$")
_VALUE_UNREAD = re.compile(r"\btype\s+(?:zeroGradient|noSlip|slip|symmetry\w*|wedge|cyclic|empty);")
_TYPES = {1: "scalar", 3: "vector", 6: "symmTensor", 9: "tensor"}
_BRACKETS = str.maketrans("(){}", "    ")


@dataclass(frozen=True, eq=False)
class Values:
    """A list of shape (cells, components), or (faces, components) if it has a `patch`."""

    type: str
    data: Floats
    patch: Patch | None


@dataclass(frozen=True)
class FieldFile:
    """The pieces of a field's file, in order, and the patches of its mesh."""

    pieces: tuple[str | Values, ...]
    patches: tuple[Patch, ...]

    @property
    def kind(self) -> str:
        """Its class, such as volScalarField."""
        return str(self.pieces[0]).partition("class ")[2].partition(";")[0]

    def condition(self, patch: Patch) -> str:
        """Return a patch's entries, without their lists."""
        text = "".join(piece for piece in self.pieces if isinstance(piece, str))
        _, *parts = _PATCH.split(text.partition("\nboundaryField")[2])
        blocks = dict(zip(parts[::2], parts[1::2], strict=True))
        return blocks.get(query.condition_keys(self.patches, list(blocks)).get(patch.name, ""), "")

    def type_on(self, patch: Patch) -> str:
        found = re.search(r"^ {8}type\s+([^;]*);", self.condition(patch), re.MULTILINE)
        return found[1].strip('"') if found else ""

    @property
    def cells(self) -> Floats | None:
        """The values in the cells, unless they are uniform."""
        return next((p.data for p in self.pieces if isinstance(p, Values) and not p.patch), None)

    def render(self, carry: Callable[[Values], Floats]) -> str:
        """Return the text with each list replaced. A single row is written as uniform."""
        return "".join(p if isinstance(p, str) else as_text(p.type, carry(p)) for p in self.pieces)


def read(path: Path, mesh: PolyMesh) -> FieldFile:
    text = path.read_text(encoding="latin-1")
    boundary = text.find("\nboundaryField")
    blocks = [(m.start(), m[1]) for m in _PATCH.finditer(text, max(boundary, 0))]
    pieces: list[str | Values] = []
    done = 0
    for match in _LIST.finditer(text):
        size = int(match[2])
        patch = None
        before = text[max(match.start() - 100, 0) : match.start()]
        if not before.rstrip().endswith("internalField"):
            start, key = max((b for b in blocks if b[0] < match.start()), default=(0, ""))
            patch = _patch_of(key, size, mesh, [name for _, name in blocks])
            if patch is None:
                named = [p for p in mesh.patches if p.name == key and p.size and p.type != "empty"]
                block = text[start : text.find("\n    }", start)]
                if named and _PER_FACE.search(before) and not _VALUE_UNREAD.search(block):
                    raise _misfit(path, size, f"the {named[0].size:,} faces of patch '{key}'")
                continue
        elif size != mesh.n_cells:
            raise _misfit(path, size, f"{mesh.n_cells:,} cells")
        numbers = np.array(match[3].translate(_BRACKETS).split(), dtype=float)
        if match[3][0] == "(" and len(numbers) / size not in _TYPES:
            raise _misfit(path, len(numbers), f"a list that claims {size:,} entries")
        data = np.tile(numbers, (size, 1)) if match[3][0] == "{" else numbers.reshape(size, -1)
        pieces += [
            text[done : match.start()],
            Values(match[1] or _TYPES[data.shape[1]], data, patch),
        ]
        done = match.end()
    return FieldFile((*pieces, text[done:]), mesh.patches)


def write_plain(path: Path, values: Floats, mesh: PolyMesh, dimensions: str = "0 0 0") -> None:
    """Write cell values (cells, components) as a field. `dimensions` are powers of kg, m and s."""
    kind = _TYPES[values.shape[1]]
    patches = "".join(
        f"    {p.name} {{ type {'zeroGradient' if p.type in ('patch', 'wall') else p.type}; }}\n"
        for p in mesh.patches
    )
    path.write_text(
        dictionary.header(f"vol{kind[0].upper()}{kind[1:]}Field", path.name)
        + f"dimensions [{dimensions} 0 0 0 0];\n\ninternalField {as_text(kind, values)};\n\n"
        + f"boundaryField\n{{\n{patches}}}\n"
    )


def _misfit(path: Path, size: int, places: str) -> InputError:
    return InputError(
        f"The starting field {path.name} has {size:,} values for {places}. It was made for "
        "another mesh: restore the initial fields, or map them with mapFields."
    )


def _patch_of(key: str, size: int, mesh: PolyMesh, keys: Sequence[str]) -> Patch | None:
    fitting = [p for p in mesh.patches if p.size == size > 0]
    named = (p for p in fitting if p.name == key)
    selected = (p for p in fitting if query.condition_keys(mesh.patches, keys).get(p.name) == key)
    return next(named, None) or next(selected, None)


def as_text(kind: str, data: Floats) -> str:
    row = "%r" if kind == "scalar" else f"({' '.join(['%r'] * data.shape[1])})"
    rows = "\n".join([row] * len(data)) % tuple(data.ravel().tolist())
    if len(data) == 1:
        return f"uniform {rows}"
    return f"nonuniform List<{kind}>\n{len(data)}\n(\n{rows}\n)\n"
