"""The ways to make the next mesh. A new one is a file here, and a line in `ADAPTORS`."""

from foamadapt.adaptation.adaptors.base import Adaptor
from foamadapt.adaptation.adaptors.regrade import Regrade
from foamadapt.adaptation.adaptors.remesh import Remesh
from foamadapt.adaptation.adaptors.split import Split, Uniform

ADAPTORS: dict[str, type[Adaptor]] = {
    "auto": Regrade,
    "regrade": Regrade,
    "refine": Split,
    "remesh": Remesh,
    "uniform": Uniform,
}
"""By the name that --method takes."""
