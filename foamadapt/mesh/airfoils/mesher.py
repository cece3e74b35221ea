"""The starting mesh round some elements."""

from collections.abc import Callable, Sequence

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import PolyMesh
from foamadapt.mesh.airfoils import extrusion, filling, layers, plane, spacing
from foamadapt.mesh.airfoils.elements import Element
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.airfoils.recipe import Recipe
from foamadapt.mesh.airfoils.section import Section

# At a coarseness of 1, cells grow by these fractions of the distance: near the walls, and far off.
_NEAR, _FAR = 0.17, 0.27
_NEAR_FIELD = 1.0  # chords
_THIN = 1e-4  # chords; thinner wall cells get shorter faces at sharp edges
_ASPECT = 990
_LEAST_CAP = 5e-4  # chords; shorter faces cost too much for the sake of that check
_TRIES = 6


def make(elements: Sequence[Element], recipe: Recipe) -> PolyMesh:
    sections = [element.section for element in elements]
    mirrored = len(sections) == 1 and len(sections[0].axis) > 0
    every = np.concatenate([section.loop for section in sections])
    centre = complex(*(plane.pairs(every).min(0) + plane.pairs(every).max(0)) / 2)
    if recipe.far_field < (least := 2 * np.abs(every - centre).max() + 0.5):
        raise InputError(
            f"--far-field {recipe.far_field:g} is too near the sections. "
            f"Give {np.ceil(least):.0f} chords or more."
        )
    stacks = [stack - centre for stack in _layers(sections, recipe)]
    walls, fronts = ([stack[row] for stack in stacks] for row in (0, -1))
    cells = np.vstack([_cells(stack) for stack in stacks])

    size = _size(fronts, recipe.coarseness)
    around = 4 * max(round(np.pi * recipe.far_field / size(recipe.far_field) / 2), 4)
    far = np.asarray(recipe.far_field * np.exp(2j * np.pi * np.arange(around) / around), complex)
    if mirrored:
        half = _upper_half(_on_axis(far), _on_axis(fronts[0]), size)
        cells = _on_axis(cells[cells.imag.mean(1) > 0])
        cells = np.vstack([cells, filling.fill([half], size, recipe.triangles)])
        cells = np.vstack([cells, cells[:, ::-1].conj()])
    else:
        cells = np.vstack([cells, filling.fill([far, *fronts], size, recipe.triangles)])
    outlines = {element.patch: wall + centre for element, wall in zip(elements, walls, strict=True)}
    return extrusion.extrude(cells + centre, {**outlines, extrusion.FAR_FIELD: far + centre})


def _layers(sections: Sequence[Section], recipe: Recipe) -> list[Points]:
    """Return the points (layers + 1, columns) round each section."""
    height, coarseness = recipe.wall_height, recipe.coarseness
    caps: dict[complex, float] = {}
    for _ in range(_TRIES):
        walls = spacing.walls(sections, coarseness, 0.3 if 0 < height < _THIN else 1, caps)
        if not height:
            return [wall[None] for wall in walls]
        stacks = layers.grow(walls, height, 1 + min(0.35 * coarseness, 0.6))
        # checkMesh takes the aspect ratio along x and y, so only nearly level cells can fail.
        sides = np.abs(plane.pairs(plane.edges(cells := np.vstack([*map(_cells, stacks)])))).sum(1)
        failed = cells[sides.max(1) > _ASPECT * sides.min(1)]
        cap = 0.7 * _ASPECT * height
        if not len(failed) or cap < _LEAST_CAP:
            break
        feet = np.concatenate([section.loop for section in sections])
        for a, b in failed[:, :2]:
            for place in np.linspace(a, b, int(abs(b - a) / cap) + 2):
                caps[feet[np.abs(feet - place).argmin()]] = cap
    return stacks


def _cells(stack: Points) -> Points:
    beside = np.roll(stack, -1, axis=1)
    return np.stack([stack[:-1], beside[:-1], beside[1:], stack[1:]], axis=-1).reshape(-1, 4)


def _size(fronts: list[Points], coarseness: float) -> Callable[[complex], float]:
    lengths = np.concatenate([np.abs(plane.edges(front)) for front in fronts])
    middles = np.concatenate([front + plane.edges(front) / 2 for front in fronts])
    near, far = min(_NEAR * coarseness, 0.4), min(_FAR * coarseness, 0.45)

    def size(point: complex) -> float:
        distance = np.abs(middles - point)
        beyond = max(distance.min() - _NEAR_FIELD, 0)
        return float((lengths + near * distance).min() + (far - near) * beyond)

    return size


def _on_axis(points: Points) -> Points:
    return np.where(np.abs(points.imag) < 1e-10, points.real + 0j, points)


def _upper_half(far: Points, front: Points, size: Callable[[complex], float]) -> Points:
    """Return the loop round the fluid above the axis."""
    front = np.roll(front, -int(np.where(front.imag == 0, front.real, np.inf).argmin()))
    front, far = front[front.imag >= 0], far[far.imag >= 0]
    ahead = _axis(front[0], far[-1], size, 0)
    # Quadrilaterals can only fill a loop with an even number of edges.
    behind = _axis(front[-1], far[0], size, len(far) + len(ahead) + len(front) + 1)
    return np.asarray(np.r_[far, ahead[::-1], front, behind])


def _axis(start: complex, end: complex, size: Callable[[complex], float], parity: int) -> Points:
    """Return the points between two. The number of their edges is even if `parity` is."""
    fractions = np.r_[0, np.geomspace(1e-7, 1, 400)]
    density = abs(end - start) / np.array([size(z) for z in start + fractions * (end - start)])
    count = np.r_[0, (np.diff(fractions) * (density[1:] + density[:-1]) / 2).cumsum()]
    steps = np.linspace(
        0, count[-1], 2 * max(round((count[-1] - parity % 2) / 2), 1) + parity % 2 + 1
    )[1:-1]
    return np.asarray(start + np.interp(steps, count, fractions) * (end - start), complex)
