"""Tasks on which no method or constant of the adaptation is tuned. Keep them so.

Each starts from a plain blockMeshDict. None was chosen or changed by how foamadapt does on it.
"""

from .local import LOCAL
from .smooth import SMOOTH

UNSEEN = (*SMOOTH, *LOCAL)
