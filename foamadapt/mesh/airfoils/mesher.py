"""The starting mesh round some elements."""

from collections.abc import Callable, Sequence

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import PolyMesh
from foamadapt.mesh.airfoils import extrusion, filling, layers, plane, spacing
from foamadapt.mesh.airfoils.elements import Element
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.airfoils.recipe import Recipe

# At a coarseness of 1, cells grow by these shares of the distance: near the walls, and far off.
_NEAR, _FAR = 0.17, 0.27
_NEAR_FIELD = 1.0  # chords


def make(elements: Sequence[Element], recipe: Recipe) -> PolyMesh:
    sections = [element.section for element in elements]
    mirrored = len(sections) == 1 and sections[0].symmetric
    every = np.concatenate([section.loop for section in sections])
    centre = complex(*(plane.pairs(every).min(0) + plane.pairs(every).max(0)) / 2)
    if recipe.far_field < (least := 2 * np.abs(every - centre).max() + 0.5):
        raise InputError(
            f"--far-field {recipe.far_field:g} is too near the sections. "
            f"Give {np.ceil(least):.0f} chords or more."
        )
    thin = 0 < recipe.wall_height < 1e-4
    walls = spacing.walls(sections, recipe.coarseness, 0.3 if thin else 1)
    walls = fronts = [wall - centre for wall in walls]
    cells = np.zeros((0, 4), complex)
    if recipe.wall_height:
        stacks = layers.grow(walls, recipe.wall_height, 1 + min(0.35 * recipe.coarseness, 0.6))
        fronts, cells = [stack[-1] for stack in stacks], np.vstack([*map(_cells, stacks)])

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
    rims = {element.patch: wall + centre for element, wall in zip(elements, walls, strict=True)}
    return extrusion.extrude(cells + centre, {**rims, extrusion.FAR_FIELD: far + centre})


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
    ahead, behind = _axis(front[0], far[-1], size), _axis(front[-1], far[0], size)
    return np.asarray(np.r_[far, ahead[::-1], front, behind])


def _axis(start: complex, end: complex, size: Callable[[complex], float]) -> Points:
    """Return the points between two, which make an even number of edges."""
    shares = np.r_[0, np.geomspace(1e-7, 1, 400)]
    density = abs(end - start) / np.array([size(z) for z in start + shares * (end - start)])
    count = np.r_[0, (np.diff(shares) * (density[1:] + density[:-1]) / 2).cumsum()]
    steps = np.linspace(0, count[-1], 2 * max(round(count[-1] / 2), 1) + 1)[1:-1]
    return np.asarray(start + np.interp(steps, count, shares) * (end - start), complex)
