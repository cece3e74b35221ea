"""Goals that have no limit, because they measure a stress or a flux at a singular edge.

Where a fixed U or T jumps from one patch to the next, its gradient grows as 1/r. An integral of
that gains the same amount each time that the cells there are halved. Other errors hide this gain on
coarse meshes, so it is taken from the corner's own solution: T linear in the angle, or Stokes flow
with a stream function r f(angle). In 2D an edge is a corner.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.goals import Goal
from foamadapt.goals.quantities import DiffusiveFlux, Force, Quantity, Term, WallShear
from foamadapt.mesh import rounding
from foamadapt.mesh.curving import SHARP
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_by_side, side_faces

_SMOOTH = re.compile(  # conditions that fix a value, with no steep change along their patch
    r"noSlip|fixedValue|uniformFixedValue|surfaceNormalFixedValue|\w+WallVelocity"
    r"|(?:flowRate|swirl\w*|cylindrical)InletVelocity"
)
_PROFILED = re.compile(r"\w*[fF]ixedValue")
_UNIFORM = re.compile(r"\b(?:value\s+uniform|uniformValue\s+(?:constant)?)\s*\(?([-+.\de\s]+)\)?;")
_LEAST_JUMP = 1e-3  # of the field's range
_ON_EDGE = 1e-3  # of the distance between the two faces
_PLACES_SHOWN = 4


@dataclass(frozen=True)
class Singularity:
    """`growth` is what the goal gains with each halving of the cells at `place`, if it is known."""

    place: str
    growth: float | None


@dataclass(frozen=True)
class _Edge:
    """Two boundary `faces` leave it along `sides`, and enclose an `angle` of fluid."""

    faces: tuple[int, int]
    ends: Floats
    sides: Floats
    inward: Floats  # the first face's normal
    angle: float

    @property
    def middle(self) -> Floats:
        return np.asarray(self.ends.mean(0))


class Boundary:
    """The values that a case fixes on the boundary of a mesh, and their jumps."""

    def __init__(self, case: Case, mesh: Mesh, fields: Fields) -> None:
        self._case, self._mesh, self._fields = case, mesh, fields
        self._faces = side_faces(mesh.poly)
        self._patch = mesh.poly.patch_of(self._faces)
        a, b = side_by_side(mesh.poly, self._faces)
        # Beside a wall function's cells there is a limit, since those keep their height.
        kept = np.isin(self._faces, mesh.poly.faces_of(mesh.root.keep_height))
        self._pairs = np.array([a, b])[:, ~kept[a] & ~kept[b]]

    def singularity(
        self, goal: Goal, diffusivities: Mapping[str, Floats | float | None]
    ) -> Singularity | None:
        """`diffusivities` are those of U and T, in the goal's units: one, or one for each cell."""
        terms = [
            term
            for term in goal.terms(self._mesh)
            if isinstance(term.quantity, Force | DiffusiveFlux | WallShear)
            or term.quantity.field == "p"
        ]
        for name in ("U", "T"):
            own = [term for term in terms if (term.quantity.field == "T") == (name == "T")]
            if own and (found := self._of(name, own, goal.point, diffusivities.get(name))):
                return found
        return None

    def _of(
        self, name: str, terms: list[Term], point: Floats | None, diffusivity: Floats | float | None
    ) -> Singularity | None:
        """`terms` measure the stress or the diffusive flux of the field `name`."""
        if name not in self._case.fields:
            return None
        if name not in self._fields or (diffusivity is not None and not np.any(diffusivity)):
            return None
        values, fixed, smooth = self._imposed(name)
        if point is not None:
            return self._at_point(point, values, fixed, smooth)
        measured = np.isin(self._patch, [i for term in terms for i in term.patches(self._mesh)])
        pairs = [pair for pair in self._jumps(values, fixed, smooth).T if measured[pair].any()]
        edges = [self._edge(*pair) for pair in pairs]
        gains = np.zeros(len(edges))
        for term in (term for term in terms if term.on_faces):
            weights = term.weights_at(self._faces)
            for i, (edge, pair) in enumerate(zip(edges, pairs, strict=True)):
                gains[i] += self._gain(term.quantity, weights[pair], edge, values[pair])
        if diffusivity is not None and edges:
            cells = self._mesh.poly.owner[[edge.faces[0] for edge in edges]]
            gains *= np.broadcast_to(diffusivity, self._mesh.n_cells)[cells]
        if abs(gains.sum()) <= 1e-3 * np.abs(gains).sum():  # none, or they cancel by symmetry
            return None
        counted = [e for e, g in zip(edges, gains, strict=True) if abs(g) > 1e-3 * abs(gains).max()]
        place = f"{name} jumps {self._place(counted)}"
        return Singularity(place, None if diffusivity is None else float(gains.sum()))

    def _imposed(self, name: str) -> tuple[Floats, Flags, Flags]:
        """Return the values on the faces, which of them are fixed, and which are not a profile."""
        poly, solved, file = self._mesh.poly, self._fields[name], self._case.fields[name]
        has_rows = len(solved) > self._mesh.n_cells
        rows = self._mesh.n_cells + np.searchsorted(poly.boundary_faces, self._faces)
        values = solved[rows if has_rows else poly.owner[self._faces]]
        fixed, smooth = np.zeros((2, len(values)), bool)
        for i in np.unique(self._patch):
            patch, own = self._case.mesh.patches[i], self._patch == i
            kind, text = file.type_on(patch), file.condition(patch)
            given = _UNIFORM.search(text) if kind in ("fixedValue", "uniformFixedValue") else None
            smooth[own] = bool(_SMOOTH.fullmatch(kind) and (given or kind != "fixedValue"))
            fixed[own] = smooth[own] | bool(_PROFILED.fullmatch(kind))
            if not has_rows:
                fixed[own] = bool(given) or kind == "noSlip"
                values[own] = np.array(given[1].split(), float) if given else 0
        return values, fixed, smooth

    def _jumps(self, values: Floats, fixed: Flags, smooth: Flags) -> Labels:
        """Return the pairs (2, n). A profile may only be steep, unless it is level at the jump."""
        a, b = self._pairs
        steps = np.linalg.norm(values[a] - values[b], axis=1)
        least = _LEAST_JUMP * np.ptp(values, axis=0).max()
        within = self._patch[a] == self._patch[b]
        level = np.bincount(a, within & (steps < 1e-6 * least), len(values))
        enough = np.bincount(self._patch)[self._patch] > 3 ** (self._mesh.space.dimension - 1)
        sure = fixed & (smooth | (enough & (level >= np.bincount(a, within, len(values)) - 0.5)))
        return self._pairs[:, (a < b) & ~within & sure[a] & sure[b] & (steps > least)]

    def _edge(self, one: int, other: int) -> _Edge:
        poly, geometry = self._mesh.poly, self._mesh.geometry
        faces = self._faces[[one, other]]
        corners = [poly.vertices[poly.offsets[f] : poly.offsets[f + 1]] for f in faces]
        shared = poly.points[np.intersect1d(corners[0], corners[1])]
        gaps = np.linalg.norm(shared[:, None] - shared, axis=2)
        ends = shared[list(np.unravel_index(gaps.argmax(), gaps.shape))]
        along = (ends[1] - ends[0]) / gaps.max()
        sides = geometry.face_centres[faces] - ends[0]
        sides -= np.outer(sides @ along, along)
        sides /= np.linalg.norm(sides, axis=1, keepdims=True)
        inward = -geometry.face_areas[faces[0]] / np.linalg.norm(geometry.face_areas[faces[0]])
        angle = np.arctan2(sides[1] @ inward, sides[1] @ sides[0]) % (2 * np.pi) or 2 * np.pi
        return _Edge((faces[0], faces[1]), ends, sides, inward, float(angle))

    def _gain(self, quantity: Quantity, weights: Floats, edge: _Edge, values: Floats) -> float:
        """Return a term's growth at an edge, for a diffusivity of one."""
        slopes, pressures, outward = map(np.array, zip(*_corner(edge, values), strict=True))
        if isinstance(quantity, DiffusiveFlux):
            gains = slopes[:, quantity.component]
        elif isinstance(quantity, Force):
            gains = (pressures[:, None] * outward - slopes) @ quantity.lever(edge.middle)
        else:  # a stress, whose weight holds its face's area
            areas = np.linalg.norm(self._mesh.geometry.face_areas[list(edge.faces)], axis=1)
            sheared = isinstance(quantity, WallShear)
            gains = (
                np.linalg.norm(np.cross(slopes, outward), axis=1) if sheared else pressures
            ) / areas
        return float(weights @ gains * np.log(2) * np.linalg.norm(edge.ends[1] - edge.ends[0]))

    def _at_point(
        self, point: Floats, values: Floats, fixed: Flags, smooth: Flags
    ) -> Singularity | None:
        """The stress is infinite at a jump, at a wall's sharp corner, and where a wall begins."""
        space, centres = self._mesh.space, self._mesh.geometry.face_centres[self._faces]
        a, b = self._pairs
        gaps = np.linalg.norm(centres[a] - centres[b], axis=1)
        near = np.linalg.norm(space.flatten(centres[a] - point), axis=1) < 2 * gaps
        jumps = set(map(tuple, self._jumps(values, fixed, smooth).T))
        for i in np.flatnonzero(near & (a < b) & (fixed[a] | fixed[b])):
            edge = self._edge(a[i], b[i])
            start, end = space.flatten(edge.ends - point)
            along = -start @ (end - start) / max((end - start) @ (end - start), 1e-300)
            on_it = (
                np.linalg.norm(start + np.clip(along, 0, 1) * (end - start)) < _ON_EDGE * gaps[i]
            )
            least = np.pi + SHARP if fixed[a[i]] and fixed[b[i]] else np.pi / 2 + SHARP
            if on_it and ((a[i], b[i]) in jumps or edge.angle > least):
                return Singularity(f"the stress is infinite {self._place([edge])}", None)
        return None

    def _place(self, edges: list[_Edge]) -> str:
        poly = self._mesh.poly
        pairs = (
            sorted({poly.patches[i].name for i in poly.patch_of(np.array(e.faces))}) for e in edges
        )
        names = dict.fromkeys(" and ".join(f"'{name}'" for name in pair) for pair in pairs)
        where = f"of {'; '.join(list(names)[:_PLACES_SHOWN])}"
        if self._mesh.space.dimension == 3 or len(edges) > _PLACES_SHOWN:
            return f"along the edge {where}, as at {coordinates(edges[0].middle, self._mesh)}"
        points = " and ".join(coordinates(edge.middle, self._mesh) for edge in edges)
        return f"at the corner{'s' * (len(edges) > 1)} {where}, at {points}"


def coordinates(point: Floats, mesh: Mesh) -> str:
    size = np.ptp(mesh.poly.points, axis=0).max()
    words = rounding.in_words(np.where(np.abs(point) < 1e-9 * size, 0, point), size / 100)
    return f"({words.replace(' ', ', ')})"


def _corner(edge: _Edge, values: Floats) -> Iterator[tuple[Floats, float, Floats]]:
    """Yield for each side r times the outward gradient and the pressure, and the outward normal."""
    x, y, angle = edge.sides[0], edge.inward, edge.angle
    turns = (0.0, angle)
    radial = [np.cos(t) * x + np.sin(t) * y for t in turns]
    tangent = [np.cos(t) * y - np.sin(t) * x for t in turns]
    rise, c, d = (values[1] - values[0]) / angle, 0.0, 0.0
    if values.shape[1] == 3:
        rise = np.cross(x, y) * (rise @ np.cross(x, y))
        rows, right = [], []  # f = a sin + b cos + c t sin + d t cos; u is f' outwards, -f round
        for t, u, e_r, e_t in zip(turns, values, radial, tangent, strict=True):
            s, k = np.sin(t), np.cos(t)
            rows += [[s, k, t * s, t * k], [k, -s, s + t * k, k - t * s]]
            right += [-u @ e_t, u @ e_r]
        c, d = np.linalg.solve(rows, right)[2:]
    for sign, t, e_r, e_t in zip((-1, 1), turns, radial, tangent, strict=True):
        shear = 2 * (c * np.cos(t) - d * np.sin(t)) * e_r if values.shape[1] == 3 else 0
        yield sign * (rise + shear), 2 * (c * np.sin(t) + d * np.cos(t)), sign * e_t
