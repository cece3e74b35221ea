"""The steady solvers that foamadapt knows, and which of them a case is for."""

import re
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Needs:
    """The fields, and the files in `constant`, without which a solver cannot start."""

    fields: tuple[str, ...]
    constants: tuple[str, ...] = ()

    def met_by(self, fields: Collection[str], constants: Collection[str]) -> bool:
        return set(self.fields) <= set(fields) and set(self.constants) <= set(constants)


_FLUID = ("transportProperties", "turbulenceProperties")
_GAS = ("thermophysicalProperties", "turbulenceProperties")

# Each solver stands before those that need less.
FLOWS = {
    "buoyantSimpleFoam": Needs(("U", "p", "p_rgh", "T"), (*_GAS, "g")),
    "rhoPorousSimpleFoam": Needs(("U", "p", "T"), (*_GAS, "porosityProperties")),
    "rhoSimpleFoam": Needs(("U", "p", "T"), _GAS),
    "buoyantBoussinesqSimpleFoam": Needs(("U", "p_rgh", "T"), (*_FLUID, "g")),
    "SRFSimpleFoam": Needs(("Urel", "p"), (*_FLUID, "SRFProperties")),
    "porousSimpleFoam": Needs(("U", "p"), (*_FLUID, "porosityProperties")),
    "simpleFoam": Needs(("U", "p"), _FLUID),
}
KNOWN = FLOWS | {
    "scalarTransportFoam": Needs(("T", "U"), ("transportProperties",)),
    "laplacianFoam": Needs(("T",)),
    "rhoCentralFoam": Needs(("U", "p", "T"), _GAS[:1]),
}
OF_GASES = ("rhoCentralFoam", "rhoSimpleFoam")  # whose cases the compressible solver reads
WITH_ADJOINT = ("simpleFoam", "scalarTransportFoam", "laplacianFoam")

_NOT_SIMPLE = re.compile(r"(?i)^ico|icofoam|piso|pimple|inter|central|sonic|dym|potential|mesh$")


def is_transient(name: str) -> bool:
    """Tell whether a name is plainly not that of a steady solver."""
    return _NOT_SIMPLE.search(name) is not None


def fitting(fields: Collection[str], constants: Collection[str]) -> str | None:
    """Return the flow solver that reads the most of a steady case's files."""
    return next((name for name, needs in FLOWS.items() if needs.met_by(fields, constants)), None)
