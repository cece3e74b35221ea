"""The animation's frames: a cut through the mesh, which a function object writes now and then."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.foam import steps
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.goals.monitors import PREFIX
from foamadapt.mesh.forest import Mesh

COUNT = 40
LEVEL = "refinementLevel"

_NAME = f"{PREFIX}Frames"
_OFF_FACES = 1.37e-3  # of a starting cell: no level puts faces this far from its centre


@dataclass(frozen=True, eq=False)
class Frame:
    """Polygon `i` has the `corners[offsets[i]:offsets[i + 1]]`, each with three coordinates."""

    time: float
    offsets: Labels
    corners: Floats
    level: Floats
    values: Floats


def plane(mesh: Mesh) -> tuple[int, Floats]:
    """Return the axis to which the cut is normal, and a point in it."""
    space, geometry = mesh.space, mesh.geometry
    if space.dimension < 3:
        return int(np.argmax(space.across[0 if space.wedge else -1])), space.origin
    points = mesh.poly.points
    axis = 2 - int(np.argmin(np.ptp(points, axis=0)[::-1].round(9)))
    middle = (points.min(0) + points.max(0)) / 2
    cell = np.argmin(np.linalg.norm(geometry.centres - middle, axis=1))
    return axis, geometry.centres[cell] + _OFF_FACES * np.cbrt(geometry.volumes[cell])


def function(mesh: Mesh, field: str, duration: float) -> str:
    if mesh.space.wedge:  # a plane through its axis would miss the cells there
        side = next(patch.name for patch in mesh.poly.patches if patch.type == "wedge")
        surface = f"type patch; patches ({side});"
    else:
        axis, point = plane(mesh)
        place, normal = (" ".join(map(str, x.tolist())) for x in (point, np.eye(3)[axis]))
        surface = "type plane; planeType pointAndNormal; "
        surface += f"pointAndNormalDict {{ point ({place}); normal ({normal}); }}"
    return (
        f'{_NAME} {{ type surfaces; libs ("libsampling.so"); surfaceFormat vtk; '
        f"writeControl runTime; writeInterval {duration / COUNT!r}; interpolationScheme cell; "
        f"fields ({LEVEL} {field}); "
        f"surfaces ( cut {{ {surface} triangulate false; interpolate false; }} ); }}\n"
    )


def files(folder: Path) -> dict[float, Path]:
    """Return the frames in the output of one run of the solver, by time."""
    return {time: path / "cut.vtp" for time, path in steps.times(folder / _NAME).items()}


def read(time: float, path: Path, field: str) -> Frame | None:
    """Return a frame, with a vector as its magnitude, or None if the file holds no cut."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    reader: Any = vtkXMLPolyDataReader()
    if not path.is_file() or b"</VTKFile>" not in (content := path.read_bytes())[-100:]:
        return None
    reader.ReadFromInputStringOn()
    reader.SetInputString(content)
    reader.Update()
    cut = reader.GetOutput()
    count = cut.GetNumberOfPolys()
    if not count:
        return None

    def on_cells(name: str) -> Floats:
        array = cut.GetCellData().GetArray(name)
        values = np.zeros(count) if array is None else vtk_to_numpy(array).astype(float)
        return np.asarray(np.linalg.norm(values, axis=1) if values.ndim > 1 else values)

    polygons = cut.GetPolys()
    corners = vtk_to_numpy(cut.GetPoints().GetData())[vtk_to_numpy(polygons.GetConnectivityArray())]
    offsets = vtk_to_numpy(polygons.GetOffsetsArray()).astype(np.int32)
    return Frame(time, offsets, corners.astype(float), on_cells(LEVEL), on_cells(field))
