"""The true boundary of a starting mesh, onto which the engine curves its refinements.

The method is in solvers/core/curving. Exact curves in 2D are evaluated here.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh import core
from foamadapt.mesh.airfoils import arcs
from foamadapt.mesh.geometry import Space, measure, side_faces, space_of
from foamadapt.mesh.surface import Surface

logger = logging.getLogger("foamadapt")

SHARP = np.radians(50)  # a turn that is always a corner: the engine's `featureAngle`

# The engine's `PatchShape`.
_SHAPES = {"symmetry": 1, "symmetryPlane": 2, "cyclic": 2, "cyclicSlip": 2, "wedge": 3, "empty": 4}
_OUTLINE: dict[str, Any] = {"start": float, "end": float, "before": np.int32, "after": np.int32}


@dataclass(frozen=True, eq=False)
class Outline:
    """One edge for each of the side `faces` of a 2D mesh, running with the fluid on its left.

    `start` and `end` are (edges, 2). `before` and `after` are the next edges, or -1 past a corner.
    """

    faces: Labels
    start: Floats
    end: Floats
    before: Labels
    after: Labels


Exact = Callable[[Outline, Labels, Floats], Floats]
"""Gives the vectors (n, 2) to the true boundary from the points at t (0 to 1) along some edges."""


class Curving:
    """The boundary that is `exact`, or on a `surface`, or else a smooth fit through the points.

    `fitted` is the mesh with its points on the surface. Its edges stay straight unless it
    `is_curved`. The fraction `eased` of the boundary is curved less than its due, to spare cells.
    """

    def __init__(self, poly: PolyMesh, surface: Surface | None, exact: Exact | None = None) -> None:
        self._arguments, self.surface = (poly, surface, exact), surface
        space = space_of(poly, measure(poly))
        inputs, self._callbacks = _inputs(poly, space), {}
        if surface and surface.sections:
            if space.dimension != 2 or space.normal[2] != 1:
                raise InputError(
                    f"--geometry {surface.path}: sections need a 2D mesh in x and y. "
                    "Give an STL file."
                )
            exact = arcs_of = _Arcs(surface)
            self._callbacks["exact_gaps"] = core.Callback(arcs_of.gaps)
        elif surface:
            inputs["surface"] = surface.triangles.address
        if exact:  # The engine calls this only after the fit has given the outline.
            offsets = core.Callback(lambda edges, t: exact(outline, edges, t[:, 0]))
            self._callbacks["exact_offsets"] = offsets
        inputs |= {name: callback.address for name, callback in self._callbacks.items()}
        outputs = {"fitted": float, "sizes": float, "eased": float, "flags": bool, **_OUTLINE}
        self.table = core.Table()
        made = core.call("fit", poly, inputs, outputs, self.table)
        self.is_curved, missed, abandoned = made["flags"].tolist()
        if surface and len(made["sizes"]):
            surface.check_rounding(made["sizes"])
        if surface and missed:
            raise InputError(
                f"--geometry {surface.path}: no boundary face of the mesh lies on this surface. "
                "Check its units and position"
                + (", and that it crosses the mesh's mid-plane." if space.dimension == 2 else ".")
            )
        if abandoned:
            logger.warning("Curving the boundary would spoil cells, so all its faces stay flat.")
        outline = _outline(poly, made)
        self.faces, self.eased = outline.faces, float(made["eased"][0])
        self.outline = outline if space.dimension == 2 else None
        self.fitted = replace(poly, points=made["fitted"].reshape(-1, 3)) if surface else poly

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker fits again, since the engine's objects cannot be sent."""
        return Curving, self._arguments

    @cached_property
    def sag(self) -> Floats:
        """How far the true boundary lies off each of the `faces`."""
        return core.call("sag", None, {"curving": self.table.address}, {"sag": float})["sag"]

    def offset(self, edges: Labels, t: Floats) -> Floats:
        """Return the vectors (n, 2) to the true boundary from the points at `t` along edges."""
        return self._in_plane(edges=edges.astype(np.int32), t=t.astype(float))

    def displacement(self, points: Floats, reach: float) -> Floats:
        """Return that of points (n, 2) in the fluid, or up to `reach` boxes outside it."""
        return self._in_plane(places=core.padded(points), reach=np.array([reach], float))

    def at(self, labels: Labels, weights: Floats) -> Floats:
        """In 3D, return where some means of starting points go. Both arguments are (n, 4)."""
        inputs: dict[str, Any] = {"labels": labels, "weights": weights}
        inputs["curving"] = self.table.address
        return core.call("place", None, inputs, {"places": float})["places"].reshape(-1, 3)

    def _in_plane(self, **inputs: Any) -> Floats:
        inputs["curving"] = self.table.address
        return core.call("curve", None, inputs, {"shifts": float})["shifts"].reshape(-1, 3)[:, :2]


def fit(poly: PolyMesh, surface: Surface | None) -> tuple[PolyMesh, Curving | None]:
    """Return the starting mesh on its true boundary, and its curving; None keeps edges straight."""
    curving = Curving(poly, surface)
    return curving.fitted, curving if curving.is_curved else None


def trace(poly: PolyMesh, space: Space) -> Outline:
    return _outline(poly, core.call("trace", poly, _inputs(poly, space), _OUTLINE))


class _Arcs:
    """The `Exact` boundary of airfoil sections."""

    def __init__(self, surface: Surface) -> None:
        self._sections = surface.sections
        self._found: arcs.Arcs | None = None

    def gaps(self, _: Labels, points: Floats) -> Floats:
        return arcs.gap(self._sections, points)

    def __call__(self, outline: Outline, edges: Labels, t: Floats) -> Floats:
        self._found = self._found or arcs.under(self._sections, outline.start, outline.end)
        return self._found.offset(edges, t)


def _inputs(poly: PolyMesh, space: Space) -> dict[str, Any]:
    shapes = np.array([_SHAPES.get(patch.type, 0) for patch in poly.patches], np.int32)
    return {"patch_shapes": shapes, "resolved": space.axes.sum(0)}


def _outline(poly: PolyMesh, made: dict[str, Any]) -> Outline:
    start, end = (made[name].reshape(-1, 3)[:, :2].copy() for name in ("start", "end"))
    return Outline(side_faces(poly), start, end, made["before"], made["after"])
