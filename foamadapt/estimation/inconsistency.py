"""The boundary inconsistency error, which no splitting removes.

OpenFOAM makes no non-orthogonal correction on the boundary. Where a cell's centre is not straight
above its boundary face and U or T varies along that face, the diffusive flux there is wrong by an
amount that does not fall with the cell size. Children keep their parent's shape, so a sequence of
refinements converges smoothly to a value that is off, and shows no sign of it.
"""

import numpy as np

from foamadapt.flow.openfoam.equations import Equations
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.curving import SHARP
from foamadapt.mesh.geometry import frames, side_by_side, side_faces
from foamadapt.mesh.sampled import collector, products


def by_patch(equations: Equations, adjoints: Floats) -> dict[str, Floats]:
    """Return what to add to each goal for each patch. `adjoints` is (goals, cells, unknowns)."""
    mesh, physics = equations.mesh, equations.physics
    poly, geometry, (name, columns) = mesh.poly, mesh.geometry, physics.primary
    faces = side_faces(poly)
    cells, rows = poly.owner[faces], np.searchsorted(poly.boundary_faces, faces)
    patch = poly.patch_of(faces)
    frame, centres = frames(geometry.face_areas[faces]), geometry.face_centres[faces]
    values = equations.kernel.fields()[name][mesh.n_cells + rows]

    a, b = side_by_side(poly, faces)
    smooth = (patch[a] == patch[b]) & (np.vecdot(frame[a, 2], frame[b, 2]) > np.cos(SHARP))
    a, b = a[smooth], b[smooth]
    arms = np.einsum("fdj,fj->fd", frame[a, :2], centres[b] - centres[a])
    collect = collector(a, len(faces))
    inverse = np.linalg.pinv(products(collect, arms, arms), 1e-10, hermitian=True)
    slopes = inverse @ products(collect, arms, values[b] - values[a])

    arm = np.einsum("fdj,fj->fd", frame, geometry.centres[cells] - centres)
    error = np.einsum("fd,fdk->fk", arm[:, :2], slopes) / np.maximum(-arm[:, 2:], 1e-300)
    if name == "U":
        # The transposed part of the stress uses the same gradient, and adds a third in the normal.
        error += np.vecdot(error, frame[:, 2])[:, None] * frame[:, 2] / 3
        error = error[:, physics.components(columns)]
    area = np.linalg.norm(geometry.face_areas[faces], axis=1)
    error *= (equations.kernel.ask("fixed-value diffusivity")[rows] * area)[:, None]
    # A goal that measures this flux makes the same error, which cancels most of its effect.
    on_wall = np.array([goal.adjoint_on(mesh, faces) for goal in equations.goals])
    weights = adjoints[:, cells][..., columns] - on_wall[..., physics.components(columns)]
    parts = np.einsum("gfd,fd->gf", weights, error)
    return {p.name: parts[:, patch == i].sum(1) for i, p in enumerate(poly.patches)}
