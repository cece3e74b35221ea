"""Reading STL and OBJ files as they come. VTK parses them, once they are checked and plain."""

import gzip
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats

MAX_BYTES = 500_000_000

_KINDS = {".stl": ".stl", ".stlb": ".stl", ".obj": ".obj"}
_HEADER, _FACET = 84, 50  # bytes of a binary STL
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", 9), ("colour", "<u2")])
_WIDE = {b"\xff\xfe\0\0": "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_BAD_POINT = re.compile(
    rb"^(?:v|vertex)\b(?!(?:[ \t]+[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?){3}(?!\S)).*", re.M
)
_AGAIN = "Export the file again."
_LARGEST, _NOT_FINITE = 1e30, f"some of its coordinates are not finite. {_AGAIN}"


def read(path: Path) -> tuple[Any, Floats]:
    """Return the triangles as vtkPolyData, and their corners (triangles, 3, 3)."""
    try:
        kind = _KINDS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
        if kind is None:
            raise InputError("give an STL or OBJ file, named .stl or .obj, with or without .gz.")
        data = unpacked(path, MAX_BYTES, "Export fewer facets.")
        if kind == ".obj":
            return _parse(_obj(_text(data)), kind)
        return _parse(_binary_stl(data) if _is_binary(data) else _ascii_stl(_text(data)), kind)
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


def _binary_stl(data: bytes) -> bytes:
    held = max(len(data) - _HEADER, 0) // _FACET
    count = _claimed(data) or held  # some programs never fill it in
    if count != held and (count > held or (len(data) - _HEADER) % _FACET == 0):
        raise InputError(f"it claims {count:,} facets, but holds {held:,}. {_AGAIN}")
    return _packed(np.frombuffer(data[_HEADER:], _RECORD, count)["corners"])


def _packed(corners: NDArray[Any]) -> bytes:
    """Return a binary STL file, from nine coordinates a facet."""
    if not (np.abs(corners) < _LARGEST).all():
        raise InputError(_NOT_FINITE)
    records = np.zeros(len(corners), _RECORD)
    records["corners"] = corners
    return bytes(80) + len(corners).to_bytes(4, "little") + records.tobytes()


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


def _ascii_stl(text: bytes) -> bytes:
    """Return it as binary, since programs differ in how they name and end their solids."""
    points = re.findall(rb"^vertex[ \t].*", text, re.M)
    facets = len(re.findall(rb"^facet\b", text, re.M))
    if points and (len(points) != 3 * facets or text.rfind(b"endsolid") < text.rfind(b"\nvertex")):
        raise InputError(f"it is cut short, or a facet does not have three points. {_AGAIN}")
    numbers = np.loadtxt(points, usecols=(1, 2, 3)) if points else np.zeros(0)
    return _packed(numbers.reshape(-1, 9))


def _obj(text: bytes) -> bytes:
    """Keep only points and faces, since normals, textures and materials may be missing."""
    text = re.sub(rb"#.*|/\S*", b"", text).replace(b"\\\n", b" ")
    return b"\n".join([*re.findall(rb"^[vf][ \t].*", text, re.M), b""])


def _parse(data: bytes, kind: str) -> tuple[Any, Floats]:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkLogger, vtkObject
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkIOGeometry import vtkOBJReader, vtkSTLReader

    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkObject.GlobalWarningDisplayOff()
    reader: Any = vtkOBJReader() if kind == ".obj" else vtkSTLReader()
    if kind == ".stl":
        reader.MergingOff()
    with tempfile.NamedTemporaryFile(suffix=kind) as copy:
        copy.write(data)
        copy.flush()
        reader.SetFileName(copy.name)
        reader.Update()
    found = reader.GetOutput()
    if found.GetNumberOfPolys() == 0 or found.GetNumberOfPoints() == 0:
        raise InputError(f"no facets could be read. {_AGAIN}")
    points = vtk_to_numpy(found.GetPoints().GetData()).astype(float)
    labels = vtk_to_numpy(found.GetPolys().GetConnectivityArray())
    if labels.min() < 0 or labels.max() >= len(points):
        raise InputError(f"a face names a point that the file does not have. {_AGAIN}")
    if not (np.abs(points) < _LARGEST).all():
        raise InputError(_NOT_FINITE)
    splitter: Any = vtkTriangleFilter()
    splitter.SetInputData(found)
    splitter.Update()
    triangles = splitter.GetOutput()
    return triangles, points[
        vtk_to_numpy(triangles.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    ]
