"""The true boundary: an STL or OBJ file, or the sections of an airfoil."""

from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import facets
from foamadapt.mesh.airfoils import elements
from foamadapt.mesh.airfoils.section import Section


class Surface:
    """A triangulated surface, for finding nearest points; or else exact `sections` in x and y."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sections: list[Section] = []
        if path.suffix == ".json":
            try:
                self.sections = [element.section for element in elements.load(path)]
            except InputError as error:
                raise InputError(f"--geometry {path}: {error}") from None
            return
        # VTK takes a noticeable time to import, and most runs have no surface.
        from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

        triangles, corners = facets.read(path)
        self._origins = corners[:, 0]
        self._normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        self._slack = 1e-6 * np.abs(corners).max()  # files hold single precision
        self._locator: Any = vtkStaticCellLocator()
        self._locator.SetDataSet(triangles)
        self._locator.BuildLocator()

    def __reduce__(self) -> tuple[type["Surface"], tuple[Path]]:
        """A worker reads the file again, since VTK's locator cannot be sent."""
        return Surface, (self.path.absolute(),)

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
