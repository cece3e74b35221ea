"""Where a goal's error comes from: a non-negative share for each cell.

The adjoint-weighted residual of a cell is mostly flux error that its neighbour cancels, and it
peaks at level jumps, so refining by it only moves the jumps. The main term here is the size of
the flux error that the curvature of the flow causes, times the change of the adjoint across the
face. Both come from the finer mesh, and neither sees the jumps.
"""

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import gradient

# Interpolation to a face misses by an eighth of the second difference. Signs vary, and about an
# eighth of the sum of sizes is left as net error; each face is shared by two cells.
_NET_SHARE = 1 / (8 * 8 * 2)
_SMOOTHING_PASSES = 3


def curvature_term(
    mesh: Mesh, flow: Floats, adjoint: Floats, flux: Floats, diagonal: Floats
) -> Floats:
    """Return the main term for one goal.

    `flow` and `adjoint` are (cells, variables) with the pressure last, `flux` is phi on the
    internal faces, and `diagonal` is that of the momentum matrix, times the volume.
    """
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    centres = mesh.plane.flatten(mesh.geometry.centres)
    across = centres[neighbour] - centres[owner]

    def second_difference(values: Floats) -> Floats:
        slopes = gradient(mesh, values)
        return np.asarray(np.einsum("fd,fdk->fk", across, slopes[neighbour] - slopes[owner]))

    def sizes(values: Floats) -> tuple[Floats, Floats]:
        return np.linalg.norm(values[:, :-1], axis=1), np.abs(values[:, -1])

    bend_u, bend_p = sizes(second_difference(flow))
    bend_v, _ = sizes(second_difference(adjoint))
    step_v, step_q = sizes(adjoint[neighbour] - adjoint[owner])
    area = np.linalg.norm(mesh.geometry.face_areas[: len(owner)], axis=1)
    stiffness = (diagonal[owner] + diagonal[neighbour]) / 16

    viscous = stiffness * bend_u * bend_v
    convective = np.abs(flux) * bend_u * step_v
    pressure_and_mass = area * (bend_p * step_v + bend_u * step_q)
    error = _NET_SHARE * (viscous + convective + pressure_and_mass)
    both = np.concatenate([owner, neighbour])
    return np.bincount(both, np.tile(error, 2), mesh.n_cells).astype(float)


def smooth(mesh: Mesh, shares: Floats) -> Floats:
    """Average shares over neighbours, as a density that does not depend on the level.

    A second-order error falls 16 times for each cell with each level. Cells at a level jump count
    for little, and take their density from those beside them.
    """
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    jump = mesh.level[owner] != mesh.level[neighbour]
    weight = np.ones(mesh.n_cells)
    weight[owner[jump]] = weight[neighbour[jump]] = 0.01
    factor = 16.0**mesh.level
    density = weight * shares * factor
    for _ in range(_SMOOTHING_PASSES):
        density, weight = mesh.local_mean(density), mesh.local_mean(weight)
    return density / weight / factor
