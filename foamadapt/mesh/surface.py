"""The true boundary: an STL or OBJ file, or the sections of an airfoil."""

from pathlib import Path

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import core, facets, rounding
from foamadapt.mesh.airfoils import elements
from foamadapt.mesh.airfoils.section import Section

# The rounding of a file's coordinates, over the size of the faces on its surface.
_FELT, _RUINOUS = 1e-4, 1e-2


class Surface:
    """A triangulated surface, for finding nearest points; or else exact `sections` in x and y.

    `note` is what `check_rounding` has to tell the user, if anything.
    """

    def __init__(self, path: Path, corners: Floats | None = None) -> None:
        """Given the `corners` (triangles, 3, 3), no file is read."""
        self.path, self.note, self._rounding = path, "", 0.0
        self.sections: list[Section] = []
        if path.suffix == ".json":
            try:
                self.sections = [element.section for element in elements.load(path)]
            except InputError as error:
                raise InputError(f"--geometry {path}: {error}") from None
            return
        found, corners = (0.0, corners) if corners is not None else facets.read(path)
        self._rounding = found if rounding.local_origin(corners.reshape(-1, 3)).any() else 0.0
        self.triangles = core.Table()
        inputs = {"corners": corners, "rounding": np.array([found])}
        core.call("triangles", None, inputs, {}, self.triangles)

    def __reduce__(self) -> tuple[type["Surface"], tuple[Path]]:
        """A worker reads the file again, since the engine's triangles cannot be sent."""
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
        inputs = {"surface": self.triangles.address, "places": core.padded(points)}
        gaps = core.call("gaps", None, inputs, {"gaps": float})["gaps"]
        return np.asarray(points + gaps.reshape(-1, 3))
