"""An adaptor in one file: it splits every cell but those with the least error."""

import numpy as np

from foamadapt.adaptation.adaptors.base import Adaptor
from foamadapt.mesh.transfer import Transfer


class AllButTheBest(Adaptor):
    def next_mesh(self, request, most_cells):
        errors = request.errors.sum(0)
        fine, parent = request.mesh.refine(errors > np.quantile(errors, 0.02))
        return fine, Transfer(request.mesh, fine, parent).fields
