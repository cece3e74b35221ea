"""Interpolation of values on boundary faces to a point among them."""

from collections.abc import Sequence

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import frames
from foamadapt.mesh.probe import weighted_powers
from foamadapt.mesh.rounding import in_words

_FACES = {1: 1, 2: 5, 3: 21}  # in a fit, by the mesh's dimension


def check(mesh: Mesh, patches: Sequence[int], point: Floats) -> None:
    """Refuse a point that is farther from the patches than their faces are long."""
    faces, arms = _nearest(mesh, patches, point)
    corners = mesh.poly.points[mesh.poly.face_points(faces[:1])[1]]
    size = np.linalg.norm(np.ptp(mesh.space.flatten(corners), axis=0))
    if np.linalg.norm(arms[0]) > size + 1e-6 * np.ptp(mesh.poly.points, axis=0).max():
        nearest = in_words(mesh.geometry.face_centres[faces[0]], float(size) or 1).replace(" ", ",")
        raise InputError(f"the point is not on that patch. The nearest face is at {nearest}.")


def weights(mesh: Mesh, patches: Sequence[int], point: Floats) -> tuple[Labels, Floats]:
    """Return faces and their weights, from a quadratic fitted by least squares."""
    faces, arms = _nearest(mesh, patches, point)
    frame = frames(mesh.geometry.face_areas[faces])
    same_side = frame[:, 2] @ frame[0, 2] > 0.5
    faces, flat = faces[same_side], arms[same_side] @ frame[0, :2].T
    spread, axes = np.linalg.eigh(np.cov(flat.T, bias=True))
    used = spread > 1e-8 * spread.sum()
    local = flat @ (axes[:, used] / np.sqrt(spread[used]))
    basis, emphasis = weighted_powers(local, 2)
    return faces, np.linalg.pinv(basis)[0] * emphasis


def _nearest(mesh: Mesh, patches: Sequence[int], point: Floats) -> tuple[Labels, Floats]:
    every = np.arange(len(mesh.poly.owner), dtype=np.int32)
    faces = np.concatenate([every[mesh.poly.patches[i].faces] for i in patches])
    arms = mesh.space.flatten(mesh.geometry.face_centres[faces] - point) @ mesh.space.axes
    order = np.argsort((arms**2).sum(1))[: _FACES[mesh.space.dimension]]
    return faces[order], arms[order]
