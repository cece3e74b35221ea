"""A backend in one file: -laplacian(T) = 1 with T = 0 on the boundary, by two-point fluxes."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from foamadapt.analysis.backends.base import BlackBox
from foamadapt.mesh.geometry import side_faces


class Poisson(BlackBox):
    @classmethod
    def takes(cls, case):
        return case.application == "toyFoam"

    @classmethod
    def check(cls, case):
        return []  # the usual check looks for a program of that name

    def solve(self, mesh, start, name):
        poly, geometry, n = mesh.poly, mesh.geometry, mesh.n_cells
        inner, outer = np.arange(poly.n_internal), side_faces(poly)

        def conductance(faces, beyond):
            areas = geometry.face_areas[faces]
            arms = beyond - geometry.centres[poly.owner[faces]]
            return np.vecdot(areas, areas) / np.vecdot(areas, arms)

        between = conductance(inner, geometry.centres[poly.neighbour])
        links = sparse.csr_matrix((between, (poly.owner[inner], poly.neighbour)), (n, n))
        links += links.T
        walls = np.bincount(poly.owner[outer], conductance(outer, geometry.face_centres[outer]), n)
        matrix = sparse.diags(links @ np.ones(n) + walls) - links
        return self.solution(mesh, {"T": spsolve(matrix, geometry.volumes)[:, None]}, name)
