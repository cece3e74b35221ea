"""Where a goal's error comes from: a non-negative part for each cell.

The adjoint-weighted residual of a cell is mostly flux error that its neighbour cancels, and it
peaks at level jumps, so refining by it only moves the jumps. The main term here is the size of
the flux error that the curvature of the flow causes, times the change of the adjoint across the
face. Both come from the finer mesh, and neither sees the jumps.
"""

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer, second_differences
from foamadapt.physics import Physics, Role

# Interpolation to a face misses by an eighth of the second difference. Signs vary, and about an
# eighth of the sum of sizes is left as net error; each face is shared by two cells.
_NET_FRACTION = 1 / (8 * 8 * 2)
_SMOOTHING_PASSES, _CANCELLING_PASSES = 3, 2


def of_cells(
    physics: Physics,
    transfer: Transfer,
    flow: Floats,
    residual: Floats,
    fine: Floats,
    flux: Floats,
    diagonal: Floats,
    coarse: Floats | None = None,
) -> Floats:
    """Return one goal's errors, from the prolonged flow's `residual` and the `fine` adjoint."""
    coarse = transfer.restrict(fine) if coarse is None else coarse
    errors = _curvature_term(transfer.coarse, physics, flow, coarse, flux, diagonal)
    # What the curvature cannot know of, such as a source term, shows in the residual.
    unseen = np.vecdot(fine - transfer.prolong(coarse), residual)
    return np.asarray(errors + np.abs(np.bincount(transfer.parent, unseen, len(flow))) / 4)


def _curvature_term(
    mesh: Mesh, physics: Physics, flow: Floats, adjoint: Floats, flux: Floats, diagonal: Floats
) -> Floats:
    """Return the main term for one goal.

    `flow`, `adjoint` and `diagonal` are (cells, unknowns), and `flux` is phi on the internal faces.
    """
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    both = np.concatenate([owner, neighbour])
    centres = mesh.space.flatten(mesh.geometry.centres)
    across = centres[neighbour] - centres[owner]

    def step(values: Floats) -> Floats:
        return np.asarray(np.linalg.norm(values[neighbour] - values[owner], axis=1))

    area = np.linalg.norm(mesh.geometry.face_areas[: len(owner)], axis=1)
    link = area / np.linalg.norm(across, axis=1)
    links = np.bincount(both, np.tile(link, 2), mesh.n_cells)

    error = np.zeros(len(owner))
    velocity, p = physics.columns(Role.VELOCITY), physics.columns(Role.PRESSURE)
    for part in physics.fields(Role.VELOCITY, Role.SCALAR, Role.TURBULENCE).values():
        per_link = diagonal[:, part[0]] / np.maximum(links, 1e-300)
        stiffness = link * (per_link[owner] + per_link[neighbour]) / 4
        curved = second_differences(mesh, flow[:, part])
        error += curved * (
            stiffness * second_differences(mesh, adjoint[:, part])
            + np.abs(flux) * step(adjoint[:, part])
        )
        if part == velocity:
            error += area * (
                second_differences(mesh, flow[:, p]) * step(adjoint[:, part])
                + curved * step(adjoint[:, p])
            )
    return np.bincount(both, np.tile(_NET_FRACTION * error, 2), mesh.n_cells).astype(float)


def smooth(mesh: Mesh, errors: Floats) -> Floats:
    """Average errors over neighbours, as a density that does not depend on the level.

    A second-order error of a cell falls with its volume and its size squared. Cells at a level
    jump count for little, and take their density from those beside them.
    """
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    jump = mesh.level[owner] != mesh.level[neighbour]
    weight = np.ones(mesh.n_cells)
    weight[owner[jump]] = weight[neighbour[jump]] = 0.01
    factor = 2.0 ** ((mesh.space.dimension + 2) * mesh.level)
    density = weight * errors * factor
    for _ in range(_SMOOTHING_PASSES):
        density, weight = mesh.local_mean(density), mesh.local_mean(weight)
    return density / weight / factor


def with_contributions(mesh: Mesh, errors: Floats, contributions: Floats) -> Floats:
    """Return the mean of the `errors` and the sizes of the signed contributions, at the same sum.

    The contributions hold all that the curvature cannot see, such as the sampling of an inlet. But
    they vanish where the error changes its sign, and marking by them alone leaves ragged levels.
    """
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    faces, n = np.diff(mesh.adjacency.indptr), mesh.n_cells
    rate = 1 / (np.maximum(faces[owner], faces[neighbour]) + 1)
    for _ in range(_CANCELLING_PASSES):
        passed = rate * (contributions[neighbour] - contributions[owner])
        contributions = (
            contributions + np.bincount(owner, passed, n) - np.bincount(neighbour, passed, n)
        )
    sizes = smooth(mesh, np.abs(contributions))
    return (errors + sizes * errors.sum() / sizes.sum()) / 2 if sizes.sum() > 0 else errors


def skewness(mesh: Mesh) -> Floats:
    """Return the mean over each cell's faces. Skew faces lower the order."""
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    geometry, space = mesh.geometry, mesh.space
    across = geometry.centres[neighbour] - geometry.centres[owner]
    arm = geometry.face_centres[: len(owner)] - geometry.centres[owner]
    areas = geometry.face_areas[: len(owner)]
    miss = arm - across * (np.vecdot(arm, areas) / np.vecdot(across, areas))[:, None]
    width = (np.linalg.norm(areas, axis=1) / space.thickness) ** (1 / max(space.dimension - 1, 1))
    skew = np.linalg.norm(miss, axis=1) / np.maximum(np.linalg.norm(across, axis=1), 0.6 * width)
    both = np.concatenate([owner, neighbour])
    faces = np.maximum(np.bincount(both, minlength=mesh.n_cells), 1)
    return np.asarray(np.bincount(both, np.tile(skew, 2), mesh.n_cells) / faces)
