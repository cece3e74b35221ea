"""blockMeshDicts of several blocks, which are given by the coordinates of their corners."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from .meshes import DEPTH, write_foam_file
from .solids import SIDES, WEDGE_SLOPE, Floats

Point = Sequence[float]

_COUNTS = re.compile(r"(hex\s*\([^)]*\)\s*\()([^)]*)")


@dataclass(frozen=True)
class Hex:
    """Corners in blockMesh's order, of either handedness. A plane block has four."""

    corners: Sequence[Point]
    cells: Sequence[int]
    grading: Sequence[float] = (1, 1, 1)


@dataclass(frozen=True)
class Blocks:
    """Plane blocks become one layer of cells, or a `wedge` about x.

    `patch(x, y, z)` names a side from the mean of its corners. `kinds` gives the types of patches
    other than plain ones. `curve(a, b)` gives the inner points of a curved edge: one for an arc,
    and more for a spline. Sides on the patches of `spheres` are projected to those radii.
    """

    blocks: Sequence[Hex]
    patch: Callable[[float, float, float], str]
    kinds: Mapping[str, str]
    curve: Callable[[Floats, Floats], Sequence[Point]] = lambda a, b: ()
    wedge: bool = False
    spheres: Mapping[str, float] = field(default_factory=dict)

    @property
    def constraints(self) -> dict[str, str]:
        flat = {"back": "wedge", "front": "wedge"} if self.wedge else {"frontAndBack": "empty"}
        own = {name: kind for name, kind in self.kinds.items() if kind != "wall"}
        return own | (flat if self._is_plane else {})

    @property
    def _is_plane(self) -> bool:
        return len(self.blocks[0].corners) == 4

    def _lifted(self, points: Sequence[Point], side: float) -> Floats:
        x, y = np.transpose(points)[:2]
        return np.column_stack(
            [x, y, side * (y * WEDGE_SLOPE if self.wedge else DEPTH / 2 + 0 * y)]
        )

    def _solid(self, block: Hex) -> Floats:
        corners = np.array(block.corners, float)
        if self._is_plane:
            corners = np.vstack([self._lifted(corners, side) for side in (-1, 1)])
        return corners.round(12) + 0.0

    def _edge(self, a: Floats, b: Floats) -> str:
        if self._is_plane and (a[:2] == b[:2]).all():
            return ""
        n = 2 if self._is_plane else 3
        if not len(inner := self.curve(a[:n], b[:n])):
            return ""
        points = self._lifted(inner, np.sign(a[2] + b[2])) if self._is_plane else inner
        texts = [_list(np.round(point, 12)) for point in points]
        return (
            f"arc {{}} {{}} {texts[0]}" if len(texts) == 1 else f"spline {{}} {{}} {_list(texts)}"
        )

    def write(self, case: Path) -> None:
        labels: dict[tuple[float, ...], int] = {}
        blocks, sides = [], []
        for block in self.blocks:
            corners, grading = self._solid(block), [*block.grading, 1][:3]
            spans = [corners[[*b]].sum(0) - corners[[*a]].sum(0) for a, b in _pairs(SIDES)]
            if np.linalg.det(spans) < 0:
                corners, grading[2] = np.roll(corners, 4, axis=0), 1 / grading[2]
            own = [labels.setdefault(tuple(corner), len(labels)) for corner in corners]
            counts = _list([*block.cells, 1][:3])
            blocks.append(f"hex {_list(own)} {counts} simpleGrading {_list(grading)}")
            sides += [([own[i] for i in side], j >= 4) for j, side in enumerate(SIDES)]

        points, uses = np.array(list(labels)), Counter(frozenset(side) for side, _ in sides)
        patches: dict[str, list[str]] = {}
        for side, across in sides:
            if uses[frozenset(side)] == 1 and len(set(side)) > 2:
                centre = points[side].mean(axis=0).round(9)
                if across and self._is_plane:
                    name = ("front" if centre[2] > 0 else "back") if self.wedge else "frontAndBack"
                else:
                    name = self.patch(*centre)
                patches.setdefault(name, []).append(_list(side))
        ends = {tuple(sorted(pair)) for side, _ in sides for pair in pairwise([*side, side[0]])}
        edges = [self._edge(points[a], points[b]).format(a, b) for a, b in sorted(ends) if a != b]
        kinds = {**self.kinds, **self.constraints}
        lists = {
            "vertices": map(_list, labels),
            "blocks": blocks,
            "edges": filter(None, edges),
            "faces": [f"project {side} {name}" for name in self.spheres for side in patches[name]],
            "boundary": [
                f"{name} {{ type {kinds.get(name, 'patch')}; faces {_list(faces)}; }}"
                for name, faces in patches.items()
            ],
        }
        spheres = "".join(
            f"{name} {{ type sphere; origin (0 0 0); radius {radius}; }} "
            for name, radius in self.spheres.items()
        )
        parts = [f"geometry {{ {spheres}}}"] if spheres else []
        parts += ["\n".join([key, "(", *items, ");"]) for key, items in lists.items()]
        write_foam_file(case / "system" / "blockMeshDict", "dictionary", "\n".join(parts))


def _list(items: Sequence[object]) -> str:
    return f"({' '.join(map(str, items))})"


def _pairs(items: Sequence[object]) -> Iterator[tuple[object, object]]:
    return zip(items[::2], items[1::2], strict=True)


def boxes(*axes: Sequence[tuple[float, float, int, float]]) -> list[Hex]:
    """A grid of blocks. Each axis lists its intervals as (start, end, cells, grading)."""
    found = []
    for x, y, *z in product(*axes):
        base = [(x[0], y[0]), (x[1], y[0]), (x[1], y[1]), (x[0], y[1])]
        corners = [(*point, level) for level in z[0][:2] for point in base] if z else base
        found.append(Hex(corners, [i[2] for i in (x, y, *z)], [i[3] for i in (x, y, *z)]))
    return found


def arcs(*circles: tuple[Point, float]) -> Callable[[Floats, Floats], list[Floats]]:
    """Curve each edge whose ends lie on one of these circles or spheres: (centre, radius)."""

    def curve(a: Floats, b: Floats) -> list[Floats]:
        for centre, radius in circles:
            if np.allclose(np.linalg.norm([a - centre, b - centre], axis=1), radius):
                middle = (a + b) / 2 - centre
                return [centre + radius * middle / np.linalg.norm(middle)]
        return []

    return curve


def counts(case: Path) -> list[int]:
    """The cell counts of all blocks, except those of 1, which lie across a plane or a wedge."""
    found = _COUNTS.findall((case / "system" / "blockMeshDict").read_text())
    return [int(n) for _, three in found for n in three.split() if n != "1"]


def scale(case: Path, factor: float) -> None:
    """Multiply the `counts`."""

    def scaled(found: re.Match[str]) -> str:
        return found[1] + " ".join(
            n if n == "1" else str(round(int(n) * factor)) for n in found[2].split()
        )

    path = case / "system" / "blockMeshDict"
    path.write_text(_COUNTS.sub(scaled, path.read_text()))
