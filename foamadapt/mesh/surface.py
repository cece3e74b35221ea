"""The true boundary, from an STL or OBJ file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats

MAX_BYTES = 500_000_000


class Surface:
    """A triangulated surface, for finding nearest points."""

    def __init__(self, path: Path) -> None:
        # VTK takes a noticeable time to import, and most runs have no surface.
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

        self.path = path
        facets = _read(path)
        points = vtk_to_numpy(facets.GetPoints().GetData()).astype(float)
        corners = points[vtk_to_numpy(facets.GetPolys().GetConnectivityArray()).reshape(-1, 3)]
        self._origins = corners[:, 0]
        self._normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        self._slack = 1e-6 * np.abs(points).max()  # files hold single precision
        self._locator: Any = vtkStaticCellLocator()
        self._locator.SetDataSet(facets)
        self._locator.BuildLocator()

    def nearest(self, points: Floats) -> Floats:
        """Return the nearest point of the surface to each of `points` (n, 3)."""
        from vtkmodules.vtkCommonCore import reference

        found = np.empty_like(points)
        point, cell, part, distance = [0.0] * 3, reference(0), reference(0), reference(0.0)
        for i, query in enumerate(points.tolist()):
            self._locator.FindClosestPoint(query, point, cell, part, distance)
            found[i] = point
        return found

    def along(self, points: Floats, directions: Floats, reach: Floats) -> Floats:
        """Return the least multiples of `directions` that take points to the surface.

        They are NaN if over `reach`. A facet that a line only grazes does not count.
        """
        from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
        from vtkmodules.vtkCommonDataModel import vtkGenericCell

        arms = directions * reach[:, None]
        places, ids, cell = vtkPoints(), vtkIdList(), vtkGenericCell()
        hits: list[tuple[int, int]] = []
        for i, ends in enumerate(np.stack([points - arms, points + arms], 1).tolist()):
            if self._locator.IntersectWithLine(*ends, self._slack, places, ids, cell):
                hits += [(i, ids.GetId(j)) for j in range(ids.GetNumberOfIds())]
        line, facet = np.array(hits, int).reshape(-1, 2).T
        normals = self._normals[facet]
        speed = np.vecdot(normals, directions[line])
        full = np.linalg.norm(normals, axis=1) * np.linalg.norm(directions[line], axis=1)
        steep = np.abs(speed) > 0.4 * full
        way = np.vecdot(normals, self._origins[facet] - points[line])[steep] / speed[steep]
        order = np.argsort(np.abs(way), kind="stable")
        met, first = np.unique(line[steep][order], return_index=True)
        found = np.full(len(points), np.nan)
        found[met] = way[order[first]]
        return found


def _read(path: Path) -> Any:
    from vtkmodules.vtkCommonCore import vtkLogger, vtkObject
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkIOGeometry import vtkOBJReader, vtkSTLReader

    readers = {".stl": vtkSTLReader, ".obj": vtkOBJReader}
    if path.suffix.lower() not in readers:
        raise InputError(f"--geometry {path}: give an STL or OBJ file, named .stl or .obj.")
    if not path.is_file():
        raise InputError(f"--geometry {path}: there is no such file.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"--geometry {path} is over {MAX_BYTES // 10**6} MB. Export fewer facets.")

    data = path.read_bytes()
    if b"\0" not in data or data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = _plain_text(data)
    reader: Any = readers[path.suffix.lower()]()
    triangles: Any = vtkTriangleFilter()
    triangles.PassLinesOff()
    triangles.PassVertsOff()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkObject.GlobalWarningDisplayOff()
    with tempfile.NamedTemporaryFile(suffix=path.suffix.lower()) as copy:
        copy.write(data)
        copy.flush()
        reader.SetFileName(copy.name)
        triangles.SetInputConnection(reader.GetOutputPort())
        triangles.Update()
    if triangles.GetOutput().GetNumberOfPolys() == 0:
        raise InputError(f"--geometry {path}: no facets could be read. Export the file again.")
    return triangles.GetOutput()


def _plain_text(data: bytes) -> bytes:
    """Drop a byte-order mark and odd line ends, which VTK's readers stumble on."""
    utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    return "\n".join([*text.strip().splitlines(), ""]).encode("ascii", errors="replace")
