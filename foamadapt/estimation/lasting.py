"""The error that no splitting removes.

OpenFOAM makes no non-orthogonal correction on the boundary. Where a cell's centre is not square
above its boundary face and U varies along that face, the viscous stress there is wrong by an
amount that does not fall with the cell size. Children keep their parent's shape, so a sequence of
refinements converges smoothly to a value that is off, and shows no sign of it.
"""

import numpy as np

from foamadapt.adjoint.equations import Equations
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import outline


def by_patch(equations: Equations, adjoints: Floats) -> dict[str, Floats]:
    """Return what to add to each goal for each patch. `adjoints` is (goals, cells, variables)."""
    mesh = equations.mesh
    poly, geometry, plane = mesh.poly, mesh.geometry, mesh.plane
    faces = poly.boundary_faces
    cells = poly.owner[faces]
    edges = outline.trace(poly, geometry, plane)
    patch = np.searchsorted([p.start + p.size for p in poly.patches], faces, side="right")
    own = np.arange(len(faces))
    before, after = (
        np.where((side >= 0) & (patch[side] == patch), side, own)
        for side in (edges.before, edges.after)
    )

    velocity = plane.flatten(equations.kernel.fields()["U"][mesh.n_cells :])
    centres = plane.flatten(geometry.face_centres[faces])
    span = np.hypot(*(centres[after] - centres[before]).T)
    slope = (velocity[after] - velocity[before]) / np.where(span > 0, span, 1)[:, None]
    arm = plane.flatten(geometry.centres[cells]) - centres
    lean = (arm * edges.tangents).sum(1) / (arm * edges.inward).sum(1)
    viscosity = equations.kernel.ask("fixed-value viscosity")
    # The transposed part of the stress uses the same gradient, and adds a third in the normal.
    slope += (slope * edges.inward).sum(1, keepdims=True) * edges.inward / 3
    force = (viscosity * lean * edges.lengths * plane.thickness)[:, None] * slope @ plane.axes
    shares = np.einsum("gfd,fd->gf", adjoints[:, cells, :-1], force[:, equations.components])
    return {p.name: shares[:, patch == i].sum(1) for i, p in enumerate(poly.patches)}
