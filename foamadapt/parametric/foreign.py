"""The protocol by which the loop drives a solver that is not OpenFOAM."""

import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from foamadapt.analysis.backends import Findings
from foamadapt.errors import InputError, SolverError, did_you_mean
from foamadapt.flow.status import Solved
from foamadapt.foam import dictionary, polymesh
from foamadapt.foam import fields as field_files
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_faces
from foamadapt.parametric.models import Task


@dataclass(frozen=True, eq=False)
class Grid:
    """A finite-volume mesh. Points have three coordinates; a direction with no lines is 1 thick.

    Each face's area vector points out of its `owner`. The first `len(neighbour)` faces are
    inside. `sides` has the rest, by the names "xmin", "xmax", "ymin" and so on.
    """

    centres: Floats
    volumes: Floats
    owner: Labels
    neighbour: Labels
    face_centres: Floats
    face_areas: Floats
    sides: Mapping[str, slice]


@runtime_checkable
class Solver(Protocol):
    """What `foamadapt.adapt` takes in place of a case."""

    def lines(self) -> Sequence[ArrayLike]:
        """Return the starting mesh's grid lines along x, and perhaps along y and z."""

    def solve(
        self, grid: Grid, condition: Mapping[str, float], start: Mapping[str, Floats] | None
    ) -> Mapping[str, ArrayLike]:
        """Return fields (cells,) or (cells, 3), and any single numbers. Raise if it fails.

        `start` has the fields of a nearby condition on this grid, or is None.
        """


@dataclass(frozen=True, eq=False)
class ForeignModel:
    """`outputs` are the numbers that are recorded."""

    solver: Solver
    names: tuple[str, ...]
    outputs: tuple[str, ...]
    measured: tuple[str, ...]

    def solve(
        self, mesh: Mesh, task: Task, start: Fields | None, scratch: Path
    ) -> tuple[Findings, None]:
        began, name = time.perf_counter(), type(self.solver).__name__
        given = start and {k: v[:, 0] if v.shape[1] == 1 else v for k, v in start.items()}
        condition = dict(zip(self.names, task.condition, strict=True))
        try:
            answer = self.solver.solve(grid_of(mesh), condition, given)
            found = {key: np.asarray(values, float) for key, values in answer.items()}
        except Exception as error:
            raise SolverError(f"{name} raised {type(error).__name__}: {error}") from None
        for key, values in found.items():
            if not str(key).isidentifier() or values.shape not in ((), *_shapes(mesh)):
                raise InputError(
                    f"{name} returned '{key}' with the shape {values.shape}. Give plain names to "
                    f"numbers, or to arrays of shape {' or '.join(map(str, _shapes(mesh)))}."
                )
            if not np.isfinite(values).all():
                raise SolverError(f"{name} returned values of '{key}' that are not finite.")
        fields = {k: v.reshape(mesh.n_cells, -1) for k, v in found.items() if v.ndim}
        for keys, known in ((self.measured, fields), (self.outputs, found.keys() - fields.keys())):
            for key in (key for key in keys if key not in known):
                raise InputError(f"{name} returned no '{key}'.{did_you_mean(key, known)}")
        if task.kept:
            (folder := scratch / "solved" / "0").mkdir(parents=True)
            for key, values in fields.items():
                field_files.write_plain(folder / key, values, mesh.poly)
        outputs = tuple(float(found[key]) for key in self.outputs)
        return Findings(Solved(name, 0.0), fields, outputs, time.perf_counter() - began), None

    def deliver(self, mesh: Mesh, condition: Sequence[float], solved: Path, folder: Path) -> None:
        """Write the mesh and the fields in OpenFOAM's form, which ParaView reads."""
        polymesh.write(mesh.poly, folder / "constant" / "polyMesh")
        shutil.copytree(solved, folder / "0")
        (folder / "system").mkdir()
        control = "deltaT 1;\nwriteControl timeStep;\nwriteInterval 1;\n"
        header = dictionary.header("dictionary", "controlDict")
        (folder / "system" / "controlDict").write_text(header + control)


def grid_of(mesh: Mesh) -> Grid:
    poly, geometry = mesh.poly, mesh.geometry
    faces = np.concatenate([np.arange(poly.n_internal), side_faces(poly)])
    sides = {p.name: p.faces for p in poly.patches if p.type != "empty"}  # the empty one is last
    cells = (geometry.centres.copy(), geometry.volumes.copy())
    places = (geometry.face_centres[faces], geometry.face_areas[faces])
    return Grid(*cells, poly.owner[faces], poly.neighbour.copy(), *places, sides)


def _shapes(mesh: Mesh) -> tuple[tuple[int, ...], ...]:
    return (mesh.n_cells,), (mesh.n_cells, 3)
