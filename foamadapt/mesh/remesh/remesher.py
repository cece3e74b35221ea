"""Makes new meshes of the user's domain, and stores them as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh, resized
from foamadapt.mesh import curving, forest, quality
from foamadapt.mesh.forest import Mesh, Root
from foamadapt.mesh.geometry import measure, side_faces
from foamadapt.mesh.remesh import border, flat, solid
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric
from foamadapt.mesh.surface import Surface

_ARRAYS = ("points", "offsets", "vertices", "owner", "neighbour")
_MOST_ASPECT = 1e6
_PREFIX = "mesh:"


def is_stored(arrays: Mapping[str, Any]) -> bool:
    return f"{_PREFIX}points" in arrays


@dataclass(frozen=True, eq=False)
class Remesher:
    """`origin` is the user's mesh, unsplit."""

    origin: Mesh

    def check(self) -> None:
        """Refuse a mesh that cannot be made anew."""
        if self.origin.space.dimension == 1:
            raise InputError("--method remesh has nothing to stretch in 1D. Use --method refine.")
        if self.origin.space.dimension == 3:
            solid.check(self.origin)
        assert len(self._region)

    def make(self, target: TargetMetric) -> Mesh:
        """Return a mesh that fits the target metric."""
        if self.origin.space.dimension == 3:
            poly, regions = solid.make(self.origin, self._region, self._surface, target)
            poly, spans = self._planted(poly).fitted, np.zeros((0, 2))
        else:
            poly, regions, spans = flat.make(self._border, target)
        arrays = {name: getattr(poly, name) for name in _ARRAYS}
        arrays |= {"patch_sizes": np.array([p.size for p in poly.patches])}
        arrays |= {"regions": regions, "spans": spans}
        mesh = self.restore({_PREFIX + name: values for name, values in arrays.items()})
        if quality.folded(mesh).any() or mesh.geometry.volumes.min() <= 0:
            raise RemeshError("some of the new cells are folded")
        if not np.linalg.cond(mesh.fans.metric).max() < _MOST_ASPECT**2:
            raise RemeshError("some of the new cells are flat")
        return mesh

    def restore(self, stored: Mapping[str, Any]) -> Mesh:
        """Return the unsplit mesh in a cycle's arrays."""
        stored = {name: values for name, values in stored.items() if name.startswith(_PREFIX)}
        arrays = {name.removeprefix(_PREFIX): values for name, values in stored.items()}
        origin = self.origin
        patches = resized(origin.poly.patches, len(arrays["neighbour"]), arrays["patch_sizes"])
        poly = PolyMesh(**{name: arrays[name] for name in _ARRAYS}, patches=patches)
        poly = self._with_zones(poly, arrays["regions"], arrays["spans"])
        if origin.space.dimension == 3:
            return forest.unrefined(replace(self._planted(poly), origin=origin, stored=stored))
        shape = curving.Curving(poly, None, border.Traced(self._border, arrays["spans"]))
        return forest.unrefined(
            Root(poly, poly, shape, origin.root.keep_height, origin, stored, self._finer)
        )

    def _finer(self, mesh: Mesh) -> Mesh:
        walls = [patch.name for patch in mesh.poly.patches if patch.type == "wall"]
        return self.make(TargetMetric(mesh, 4 * mesh.fans.metric, walls, least_layers=1))

    @cached_property
    def _border(self) -> border.Border:
        return border.of(self.origin)

    @cached_property
    def _region(self) -> Labels:
        flat = self.origin.space.dimension == 2
        return self._border.region if flat else border.regions_of(self.origin)[0]

    @cached_property
    def _surface(self) -> Surface | None:
        return solid.true_surface(self.origin)

    def _planted(self, poly: PolyMesh) -> Root:
        try:
            return forest.plant(poly, self._surface, curved=self._surface is not None).root
        except InputError:
            raise RemeshError("its boundary is too far from the true one") from None

    def _with_zones(self, poly: PolyMesh, regions: Labels, spans: Floats) -> PolyMesh:
        start, source = self.origin.poly, np.full(len(poly.owner), -1)
        if len(spans) and (start.face_zones or start.sets):
            source = self._sources(poly, regions, spans)

        def follow(kind: str, members: Labels) -> Labels:
            if kind == "point":
                return np.unique(
                    scipy.spatial.KDTree(poly.points).query(start.points[members])[1]
                ).astype(np.int32)
            inside = (
                np.isin(regions, self._region[members])
                if kind == "cell"
                else np.isin(source, members)
            )
            return np.flatnonzero(inside).astype(np.int32)

        def face_zone(members: Labels, flips: Flags) -> tuple[Labels, Flags]:
            faces = follow("face", members)
            turned = regions[poly.owner[faces]] != self._region[start.owner[source[faces]]]
            return faces, np.isin(source[faces], members[flips]) ^ turned

        return replace(
            poly,
            cell_zones={name: follow("cell", x) for name, x in start.cell_zones.items()},
            face_zones={name: face_zone(*zone) for name, zone in start.face_zones.items()},
            point_zones={name: follow("point", x) for name, x in start.point_zones.items()},
            sets={name: (kind, follow(kind, x)) for name, (kind, x) in start.sets.items()},
            zone_groups=start.zone_groups,
        )

    def _sources(self, poly: PolyMesh, regions: Labels, spans: Floats) -> Any:
        """Return the face of the user's mesh that each face on the border comes from."""
        source, edges = np.full(len(poly.owner), -1), self._border
        source[side_faces(poly)] = edges.face[spans.mean(1).astype(int)]
        between = np.flatnonzero(regions[poly.owner[: poly.n_internal]] != regions[poly.neighbour])
        if len(between):
            given = edges.face[edges.patch == border.INTERFACE]
            tree = scipy.spatial.KDTree(self.origin.geometry.face_centres[given])
            source[between] = given[tree.query(measure(poly).face_centres[between])[1]]
        return source
