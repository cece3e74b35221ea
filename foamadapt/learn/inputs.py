"""What a classifier sees of a flow. A new kind is a line in `KINDS`, and one in inputs.H."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats
from foamadapt.learn.features import NAMES, Flow, norms
from foamadapt.learn.links import TINY

_FLOOR = 1e-5  # of the flow's speed: smaller differences are all alike
_FOCUS = 8  # the power of the cosine by which a step prefers the face ahead
_STAY = 1e-9


@dataclass(frozen=True)
class Scales:
    """A speed and a length of the flow, which depend on neither the mesh nor the far field."""

    speed: float
    length: float


def scales(flow: Flow) -> Scales:
    """The speed is the rms where the velocity varies. The length is that of all shear layers."""
    space, volumes = flow.mesh.space, flow.mesh.geometry.volumes / flow.mesh.space.thickness
    variation = norms(flow.gradient) * volumes
    speed = np.sqrt((variation * flow.speed**2).sum() / (variation.sum() + TINY))
    speed = max(speed, 0.01 * flow.speed.max(), TINY**0.25)
    whole = volumes.sum() ** (1 / space.dimension)
    if space.dimension == 1:
        return Scales(speed, whole)
    return Scales(speed, max((variation.sum() / speed) ** (1 / (space.dimension - 1)), whole / 1e3))


def _coordinates(flow: Flow) -> Floats:
    low, high = flow.mesh.poly.points.min(0), flow.mesh.poly.points.max(0)
    places = (flow.mesh.geometry.centres - low) / (high - low)
    return np.column_stack([np.where(flow.links.resolved, places, 0.5), flow.features[:, 0]])


def _features(flow: Flow) -> Floats:
    """Q' and Delta' have no bound, so they go through tanh."""
    return np.column_stack([flow.features[:, :2], np.tanh(flow.features[:, 2:])])


def _neighbourhood(flow: Flow) -> Floats:
    """The features up to two steps along the flow and two across it, as (cells, 5, 5, 4)."""
    ahead, space = flow.velocity[: flow.mesh.n_cells] * flow.links.resolved, flow.mesh.space
    axis = flow.vorticity if space.dimension == 3 else space.normal
    row = _walk(flow, np.cross(axis, ahead), _features(flow))
    return _walk(flow, ahead, row.reshape(len(row), -1)).reshape(-1, 5, 5, 4)


def _walk(flow: Flow, direction: Floats, values: Floats) -> Floats:
    """Return the values from two steps back to two steps on, as (cells, 5, k)."""
    back, on = _step(flow, -direction), _step(flow, direction)
    before, after = back @ values, on @ values
    return np.stack([back @ before, before, values, after, on @ after], 1)


def _step(flow: Flow, direction: Floats) -> sparse.csr_matrix:
    """A step blends what lies beyond the faces ahead: 0 in a wall, the cell itself at an end."""
    links, n = flow.links, flow.mesh.n_cells
    areas = np.linalg.norm(links.area, axis=1)
    lengths = areas * np.linalg.norm(direction, axis=1)[links.cell] + TINY
    cosines = np.maximum(np.vecdot(links.area, direction[links.cell]) / lengths, 0)
    weights, stay = areas * cosines**_FOCUS, _STAY * links.total(areas) + TINY
    ends = (links.cell, np.where(links.inner, links.other, links.cell))
    moves = sparse.csr_matrix((weights * ~links.wall, ends), (n, n)) + sparse.diags(stay)
    return sparse.csr_matrix(sparse.diags(1 / (links.total(weights) + stay)) @ moves)


def _resolution(flow: Flow) -> Floats:
    """How well the cells resolve the flow. No unit, scale, turn or numbering changes these.

    None is a second difference. Those peak at level jumps and vanish in the middle of a shear
    layer, so a model that sees them draws ragged meshes.
    """
    links, scale = flow.links, scales(flow)
    velocity, areas = flow.velocity / scale.speed, np.linalg.norm(links.area, axis=1)
    flux = np.abs(np.vecdot(links.area, velocity[links.cell])) + _FLOOR * areas
    rises = np.linalg.norm(links.rise(velocity), axis=1)
    jump, wall = links.mean(rises, areas), links.mean(1.0 * links.wall, areas)
    spin = np.linalg.norm(flow.vorticity, axis=1) * flow.sizes / scale.speed
    differences = (jump, links.nearby(jump), links.mean(rises, flux), spin, links.nearby(spin))
    logarithms = np.log10(np.column_stack([flow.speed / scale.speed, *differences]) + _FLOOR)
    size = np.log10(np.minimum(flow.sizes / scale.length, 1))
    return np.column_stack([size, logarithms, wall, links.nearby(wall)])


def rescaled(resolution: Floats, size: Floats, strength: Floats) -> Floats:
    """Return the inputs of cells that are `size` times as large a part of their flow, and whose
    differences of velocity are `strength` times as large."""
    changed = resolution.copy()
    changed[:, 0] += np.log10(size)
    changed[:, 2:7] = np.log10((10 ** resolution[:, 2:7] - _FLOOR) * strength[:, None] + _FLOOR)
    return changed


@dataclass(frozen=True)
class Kind:
    """`compute` gives (cells, *shape), and `names` are those of the last axis."""

    compute: Callable[[Flow], Floats]
    names: tuple[str, ...]
    image: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.image, len(self.names))


_DIFFERENCES = ("jump", "jump nearby", "jump along the flow", "spin", "spin nearby")

KINDS = {
    "resolution": Kind(_resolution, ("size", "speed", *_DIFFERENCES, "wall", "wall nearby")),
    "features": Kind(_features, NAMES),
    "coordinates": Kind(_coordinates, ("x", "y", "z", NAMES[0])),
    "neighbourhood": Kind(_neighbourhood, NAMES, (5, 5)),
}
