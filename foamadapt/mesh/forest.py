"""A mesh as a starting mesh plus a history of splits."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh, resized
from foamadapt.mesh import core, curving, simplices, warp, zones
from foamadapt.mesh.geometry import Geometry, Space, measure, space_of
from foamadapt.mesh.surface import Surface

if TYPE_CHECKING:
    from foamadapt.mesh.blocks.grid import Grid

History = NDArray[np.uint8]
"""One flag for each cell of the forest, in depth-first order: is it split?

If sheets are split, they come first, after the format's number (docs/formats.md).
"""

_LABELS = ("offsets", "vertices", "owner", "neighbour", "patch_sizes")
_ORIGINS = ("level", "root_cell", "root_face", "sheet_splits")
_HELD = 2


@dataclass(frozen=True, eq=False)
class Root:
    """The starting mesh as it was `given`, and as it is `fitted` to the true boundary.

    One that remeshing made has the user's mesh as its `origin`, and is `stored` as some arrays.
    If it has polygons, `finer` makes another like it with cells of half the size. One
    that may be regraded has a `grid`, and once it is, the `users_face` that each face lies in.
    """

    given: PolyMesh
    fitted: PolyMesh
    shape: curving.Curving | None
    keep_height: tuple[str, ...] = ()
    origin: "Mesh | None" = None
    stored: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    finer: "Callable[[Mesh], Mesh] | None" = None
    grid: "Grid | None" = None
    users_face: Labels | None = None

    @cached_property
    def geometry(self) -> Geometry:
        return measure(self.given)

    @cached_property
    def space(self) -> Space:
        return space_of(self.given, self.geometry)

    @cached_property
    def level(self) -> Labels:
        """The levels that the starting mesh's own hanging points imply."""
        if self.grid:
            return np.zeros(self.given.n_cells, np.int32)
        return core.call("levels", self.fitted, {}, {"level": np.int32})["level"]


@dataclass(frozen=True, eq=False)
class Directions:
    """The three directions of each cell, and the `sheet` (cells, 3) that halves it in each.

    A sheet is a layer of hexahedra or prisms, or -1 where the cell cannot be halved. A triangle's
    two directions are one sheet. `axes` (cells, 3, 3) are the mean edges, and `splits` (cells, 3)
    count from the starting cell. A sheet that `ends` inside the mesh leaves hanging points there.
    """

    sheet: Labels
    splits: Labels
    axes: Floats
    ends: Flags

    def nearest(self, cells: NDArray[Any], vectors: Floats) -> NDArray[np.intp]:
        """Return the direction of each of some cells that is most nearly parallel to its vector."""
        axes = self.axes[cells]
        along = np.abs(np.einsum("ide,ie->id", axes, vectors))
        along /= np.maximum(np.linalg.norm(axes, axis=2), 1e-300)
        plane = self.sheet[cells, 1] == self.sheet[cells, 2]
        along[plane, 1] = np.hypot(along[plane, 1], along[plane, 2])
        return np.asarray(along.argmax(1))

    def of(self, sheets: Flags) -> Flags:
        """Flag the directions (cells, 3) that lie in some sheets."""
        return np.append(sheets, False)[self.sheet]

    def through(self, directions: Flags) -> Flags:
        """Flag the sheets of some directions (cells, 3)."""
        return np.isin(np.arange(len(self.ends)), self.sheet[directions])


@dataclass(frozen=True, eq=False)
class Mesh:
    """The leaves of a forest. `root_face` is -1 for faces inside a starting cell.

    `level` counts splits in all directions, and `sheet_splits` the most in any one besides.
    """

    root: Root
    history: History
    poly: PolyMesh
    level: Labels
    root_cell: Labels
    root_face: Labels
    sheet_splits: Labels | int = 0

    @property
    def n_cells(self) -> int:
        return len(self.level)

    @property
    def splits(self) -> Labels:
        """How many times each cell's starting cell was split, in its finest direction."""
        return self.level - self.root.level[self.root_cell] + self.sheet_splits

    @cached_property
    def directions(self) -> Directions:
        inputs: dict[str, NDArray[Any]] = {"history": self.history}
        inputs["patch_roles"] = core.patch_roles(self.root.given, self.root.keep_height)
        outputs: dict[str, Any] = {"sheet": np.int32, "splits": np.int32, "axes": float}
        made = core.call("directions", self.root.fitted, inputs, outputs | {"ends": bool})
        sheet, splits = (made[name].reshape(-1, 3) for name in ("sheet", "splits"))
        return Directions(sheet, splits, made["axes"].reshape(-1, 3, 3), made["ends"])

    @property
    def depth(self) -> Labels:
        """The same, with the nearest number of halvings that stand for any regrading."""
        if not (grid := self.root.grid):
            return self.splits
        return np.asarray(self.splits + np.rint(grid.levels.max(1))[self.root_cell], np.int32)

    @property
    def space(self) -> Space:
        return self.root.space

    @cached_property
    def geometry(self) -> Geometry:
        return measure(self.poly)

    @property
    def users(self) -> Root:
        """The user's own mesh, on which the case's values are given."""
        return self.root.origin.root if self.root.origin else self.root

    @property
    def grid(self) -> "Grid | None":
        """The grading of blocks that this mesh is, if it may be regraded."""
        return None if self.history.any() else self.root.grid

    @property
    def is_remeshed(self) -> bool:
        return self.root.origin is not None and self.root.grid is None

    @property
    def is_regraded(self) -> bool:
        return self.root.origin is not None and self.root.grid is not None

    @property
    def is_users(self) -> bool:
        return self.root.origin is None and not self.history.any()

    @cached_property
    def users_cell(self) -> Labels:
        """The cell of the user's mesh that holds each cell's centre."""
        if self.root.origin is None:
            return self.root_cell
        if self.root.grid:
            return self.root.grid.users_cell[self.root_cell]
        return self.root.origin.fans.cells_at(self.space.flatten(self.geometry.centres))

    @cached_property
    def fans(self) -> simplices.Fans:
        return simplices.fans(self.poly, self.geometry, self.space)

    @cached_property
    def adjacency(self) -> sparse.csr_matrix:
        """Ones between cells that share a face."""
        pair = (self.poly.owner[: self.poly.n_internal], self.poly.neighbour)
        half = sparse.csr_matrix((np.ones(len(pair[0])), pair), (self.n_cells, self.n_cells))
        return (half + half.T).tocsr()

    def straightened(self, points: Floats) -> Floats:
        """Return where points (n, d) of the true domain are among the `fans`, whose sides are flat.

        A curved wall lies many layers of thin cells off the faces of an unsplit mesh.
        """
        shape, found = self.root.shape, points
        if shape and shape.outline and not self.history.any():
            for _ in range(2):
                found = points - shape.displacement(found, reach=0.2)
        return found

    def local_mean(self, values: Floats) -> Floats:
        """Return the mean of each cell's value and its neighbours'."""
        return np.asarray((values + self.adjacency @ values) / (1 + np.diff(self.adjacency.indptr)))

    def refine(
        self, marks: Flags | None = None, held: Flags | None = None
    ) -> tuple["Mesh", Labels]:
        """Split the marked cells, or all. Also return the old cell that each new one lies in.

        No `held` cell is split, nor one that 2:1 balance would tie to it. A cell that has no good
        split gets one child, its copy. Where sheets have been split, and can halve every cell,
        triangular prisms stay prisms: the skew hexahedra of their corners make a lasting error.
        """
        if marks is None and held is None and self._keeps_prisms:
            return self.split_sheets(np.ones(len(self.directions.ends), bool))
        requests = np.ones(self.n_cells, np.uint8) if marks is None else marks.astype(np.uint8)
        if held is not None:
            requests[held] = _HELD
        return _grow(self.root, self.history, refine=requests)

    @property
    def _keeps_prisms(self) -> bool:
        if self.space.dimension < 3 or not np.any(self.sheet_splits):
            return False
        triangles = (np.diff(self.root.given.offsets) == 3).any()
        return bool(triangles and (self.directions.sheet >= 0).all())

    def split_sheets(self, sheets: Flags) -> tuple["Mesh", Labels]:
        """Halve each cell of some sheets. Also return the old cell that each new one lies in.

        An odd polyhedron that was split in all directions may split differently afterwards. Its
        new cells are given the old ones that hold their centres.
        """
        masks = self.directions.of(sheets) @ [1, 2, 4]
        return _grow(self.root, self.history, split_sheets=masks.astype(np.uint8))

    def coarsen(self, marks: Flags) -> tuple["Mesh", Labels]:
        """Merge wholly marked families or, if there are none, wholly marked sheets.

        Also return the new cell that each old one lies in.
        """
        return _grow(self.root, self.history, coarsen=marks.astype(np.uint8))

    def faces_in(self, coarse: "Mesh") -> Labels:
        """Return the face that each face lies in, or -1, on a coarser mesh of the same forest."""
        if not coarse.history.any():
            return self.root_face
        inputs: dict[str, NDArray[Any]] = {"history": self.history, "coarse": coarse.history}
        inputs["patch_roles"] = core.patch_roles(self.root.given, self.root.keep_height)
        return core.call("relate", self.root.fitted, inputs, {"face_map": np.int32})["face_map"]

    def with_history(self, history: History) -> "Mesh":
        return _grow(self.root, history)[0]


def plant(
    poly: PolyMesh,
    surface: Surface | None = None,
    *,
    curved: bool = True,
    keep_height: Collection[str] = (),
) -> Mesh:
    """Start a forest. Unless it is `curved`, edges stay straight.

    Cells on the patches named in `keep_height` are only split parallel to them.
    """
    names = [patch.name for patch in poly.patches if patch.type not in ("empty", "wedge")]
    for name in keep_height:
        if name not in names:
            raise InputError(f"No patch '{name}' can keep its height.{did_you_mean(name, names)}")
    for patch in poly.patches:
        if patch.entries.get("offsetMode") == "nonuniform":
            raise InputError(
                f"Patch '{patch.name}' has an offset for each face, which refinement cannot "
                "follow. Use 'offsetMode uniform' or 'normal' in constant/polyMesh/boundary."
            )
    fit = curving.fit(poly, surface) if curved else (poly, None)
    return unrefined(Root(poly, *fit, tuple(keep_height)))


def unrefined(root: Root) -> Mesh:
    poly = root.given
    cells = np.arange(poly.n_cells, dtype=np.int32)
    faces = np.arange(len(poly.owner), dtype=np.int32)
    return Mesh(root, np.zeros(poly.n_cells, np.uint8), poly, root.level, cells, faces)


def _grow(root: Root, history: History, **marks: NDArray[Any]) -> tuple[Mesh, Labels]:
    inputs = {"history": history, **marks}
    inputs["patch_roles"] = core.patch_roles(root.given, root.keep_height)
    if root.shape is not None:
        inputs["curving"] = root.shape.table.address
    inputs |= (sets := zones.point_sets(root.given))
    outputs: dict[str, Any] = dict.fromkeys((*_LABELS, *_ORIGINS, *sets, "cell_map"), np.int32)
    outputs |= {"points": float, "history": np.uint8}
    made = core.call("grow", root.fitted, inputs, outputs)
    if not made["history"].any():
        return unrefined(root), made["cell_map"]

    poly = PolyMesh(
        made["points"].reshape(-1, 3),
        made["offsets"],
        made["vertices"],
        made["owner"],
        made["neighbour"],
        resized(root.given.patches, len(made["neighbour"]), made["patch_sizes"]),
    )
    points = (made[name] for name in sets)
    poly = zones.mapped(root.given, poly, made["root_cell"], made["root_face"], points)
    if root.shape is None:
        poly.points[:] = warp.keep_volume(root.given, root.geometry, poly, made["root_face"])
    mesh = Mesh(root, made["history"], poly, *(made[name] for name in _ORIGINS))
    return mesh, made["cell_map"]
