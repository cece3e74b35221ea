"""Reading STL and OBJ files as they come, with all the digits that they have."""

import gzip
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.foam.text import is_pointer
from foamadapt.mesh import rounding

MAX_BYTES = 500_000_000

_KINDS = {".stl": ".stl", ".stlb": ".stl", ".obj": ".obj"}
_HEADER, _FACET = 84, 50  # bytes of a binary STL
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", 9), ("colour", "<u2")])
_WIDE = {b"\xff\xfe\0\0": "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_BAD_POINT = re.compile(
    rb"^(?:v|vertex)\b(?!(?:[ \t]+[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?){3}(?!\S)).*", re.M
)
_AGAIN = "Export the file again."
_EMPTY = f"no facets could be read. {_AGAIN}"
_LARGEST = 1e30


class Facets(NamedTuple):
    """`corners` (triangles, 3, 3) may have been moved this far by the file's `rounding`."""

    rounding: float
    corners: Floats


def read(path: Path) -> Facets:
    try:
        kind = _KINDS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
        if kind is None:
            raise InputError("give an STL or OBJ file, named .stl or .obj, with or without .gz.")
        data = unpacked(path, MAX_BYTES, "Export fewer facets.")
        if is_pointer(data):
            raise InputError("it is a Git LFS pointer, not the file itself. Run 'git lfs pull'.")
        binary = kind == ".stl" and _is_binary(data)
        if binary:
            corners = _binary_stl(data)
        else:
            corners = (_obj if kind == ".obj" else _ascii_stl)(_text(data))
        if not len(corners):
            raise InputError(_EMPTY)
        points = corners.reshape(-1, 3)
        return Facets((rounding.of_single if binary else rounding.of_written)(points), corners)
    except InputError as error:
        raise InputError(f"--geometry {path}: {error}") from None


def unpacked(path: Path, limit: int, advice: str) -> bytes:
    """Return the bytes of a file, gzipped or not. `advice` is for one over the `limit`."""
    if not path.is_file():
        raise InputError("there is no such file.")
    try:
        with path.open("rb") as file:
            packed = file.peek(3)[:3] == b"\x1f\x8b\x08"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("its gzip data are cut short or damaged. Copy the file again.") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"it holds over {limit // 10**6} MB. {advice}")
    return data


def _claimed(data: bytes) -> int:
    return int.from_bytes(data[_HEADER - 4 : _HEADER], "little")


def _is_binary(data: bytes) -> bool:
    """Many programs start a binary file with "solid" too, so the first word tells nothing."""
    if len(data) == _HEADER + _FACET * _claimed(data):
        return True
    return b"\0" in data[:1000] and b"facet" not in data[:2000].replace(b"\0", b"").lower()[80:]


def _binary_stl(data: bytes) -> Floats:
    held = max(len(data) - _HEADER, 0) // _FACET
    count = _claimed(data) or held  # some programs never fill it in
    if count != held and (count > held or (len(data) - _HEADER) % _FACET == 0):
        raise InputError(f"it claims {count:,} facets, but holds {held:,}. {_AGAIN}")
    return _finite(np.frombuffer(data[_HEADER:], _RECORD, count)["corners"]).reshape(-1, 3, 3)


def _finite(coordinates: Any) -> Floats:
    if not (np.abs(coordinates) < _LARGEST).all():
        raise InputError(f"some of its coordinates are not finite. {_AGAIN}")
    return np.asarray(coordinates, float)


def decoded(data: bytes) -> str:
    wide = next((name for mark, name in _WIDE.items() if data.startswith(mark)), None)
    if wide is None and b"\0" in data[:2]:
        wide = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(wide or "utf-8-sig", errors="replace").replace("\xa0", " ")
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def _text(data: bytes) -> bytes:
    """Return ASCII in lower case, with plain line ends. Only names and comments lose by that."""
    data = decoded(data).encode("ascii", errors="replace").lower()
    data = b"\n".join([*map(bytes.strip, data.splitlines()), b""])
    if bad := _BAD_POINT.search(data):
        line = data.count(b"\n", 0, bad.start()) + 1
        raise InputError(
            f"line {line:,} is '{bad[0][:80].decode()}', but a point needs three numbers with "
            f"decimal points. {_AGAIN}"
        )
    return data


def _ascii_stl(text: bytes) -> Floats:
    """Only the points are read, since programs differ in how they name and end their solids."""
    points = re.findall(rb"^vertex[ \t].*", text, re.M)
    facets = len(re.findall(rb"^facet\b", text, re.M))
    if points and (len(points) != 3 * facets or text.rfind(b"endsolid") < text.rfind(b"\nvertex")):
        raise InputError(f"it is cut short, or a facet does not have three points. {_AGAIN}")
    return _points(points).reshape(-1, 3, 3)


def _points(lines: list[bytes]) -> Floats:
    return _finite(np.loadtxt(lines, usecols=(1, 2, 3), ndmin=2) if lines else np.zeros((0, 3)))


def _obj(text: bytes) -> Floats:
    """VTK reads the faces, and cuts them into triangles. It would round the points."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkLogger, vtkObject, vtkPoints
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkIOGeometry import vtkOBJReader

    # Normals, textures and materials may be missing, so they are left out.
    text = re.sub(rb"#.*|/\S*", b"", text).replace(b"\\\n", b" ")
    lines = re.findall(rb"^[vf][ \t].*", text, re.M)
    points = _points([line for line in lines if line.startswith(b"v")])
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkObject.GlobalWarningDisplayOff()
    reader: Any = vtkOBJReader()
    with tempfile.NamedTemporaryFile(suffix=".obj") as copy:
        copy.write(b"\n".join([*lines, b""]))
        copy.flush()
        reader.SetFileName(copy.name)
        reader.Update()
    found = reader.GetOutput()
    if found.GetNumberOfPolys() == 0 or not len(points):
        raise InputError(_EMPTY)
    labels = vtk_to_numpy(found.GetPolys().GetConnectivityArray())
    if labels.min() < 0 or labels.max() >= len(points):
        raise InputError(f"a face names a point that the file does not have. {_AGAIN}")
    exact: Any = vtkPoints()
    exact.SetData(numpy_to_vtk(points - rounding.local_origin(points), deep=True))
    found.SetPoints(exact)
    splitter: Any = vtkTriangleFilter()
    splitter.SetInputData(found)
    splitter.Update()
    labels = vtk_to_numpy(splitter.GetOutput().GetPolys().GetConnectivityArray())
    return np.asarray(points[labels.reshape(-1, 3)])
