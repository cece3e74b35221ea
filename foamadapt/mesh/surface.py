"""The true boundary: an STL or OBJ file, or the sections of an airfoil."""

from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import facets, rounding
from foamadapt.mesh.airfoils import elements
from foamadapt.mesh.airfoils.section import Section

# The rounding of a file's coordinates, over the size of the faces on its surface.
_FELT, _RUINOUS = 1e-4, 1e-2


class Surface:
    """A triangulated surface, for finding nearest points; or else exact `sections` in x and y.

    `note` is what `check_rounding` has to tell the user, if anything.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.note, self._rounding = path, "", 0.0
        self.sections: list[Section] = []
        if path.suffix == ".json":
            try:
                self.sections = [element.section for element in elements.load(path)]
            except InputError as error:
                raise InputError(f"--geometry {path}: {error}") from None
            return
        found, corners = facets.read(path)
        self._middle = rounding.local_origin(corners.reshape(-1, 3))
        self._rounding = found if self._middle.any() else 0.0
        corners = corners - self._middle
        self._origins = corners[:, 0]
        self._normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        self._slack = max(1e-6 * np.abs(corners).max(), 2 * found)  # for cracks between facets
        self._locator = _locator(corners)

    def __reduce__(self) -> tuple[type["Surface"], tuple[Path]]:
        """A worker reads the file again, since VTK's locator cannot be sent."""
        return Surface, (self.path.absolute(),)

    def check_rounding(self, sizes: Floats) -> None:
        """Refuse or note a file whose digits cannot resolve boundary faces of these `sizes`."""
        size = float(np.median(sizes))
        if self._rounding > _FELT * size:
            self.note = (
                f"--geometry {self.path}: this far from the origin, the file's numbers are rounded "
                f"by up to {self._rounding:.2g}, and the faces on it are {size:.2g} long. Refined "
                "walls would be that rough, and no bar holds the error of it. Export ASCII STL or "
                "OBJ with 15 digits (binary STL has 7), or move mesh and surface to the origin."
            )
        if self._rounding > _RUINOUS * size:
            raise InputError(self.note)

    def nearest(self, points: Floats) -> Floats:
        """Return the nearest point of the surface to each of `points` (n, 3)."""
        from vtkmodules.vtkCommonCore import reference

        found = np.empty_like(points)
        point, cell, part, distance = [0.0] * 3, reference(0), reference(0), reference(0.0)
        for i, query in enumerate((points - self._middle).tolist()):
            self._locator.FindClosestPoint(query, point, cell, part, distance)
            found[i] = point
        return np.asarray(found + self._middle)

    def along(self, points: Floats, directions: Floats, reach: Floats) -> Floats:
        """Return the least multiples of `directions` that take points to the surface.

        They are NaN if over `reach`. A facet that a line only grazes does not count.
        """
        from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
        from vtkmodules.vtkCommonDataModel import vtkGenericCell

        points, arms = points - self._middle, directions * reach[:, None]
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


def _locator(corners: Floats) -> Any:
    # VTK takes a noticeable time to import, and most runs have no surface.
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData, vtkStaticCellLocator

    points, cells, triangles = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(corners.reshape(-1, 3), deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(np.arange(3 * len(corners)), deep=True))
    triangles.SetPoints(points)
    triangles.SetPolys(cells)
    locator = vtkStaticCellLocator()
    locator.SetDataSet(triangles)
    locator.BuildLocator()
    return locator
