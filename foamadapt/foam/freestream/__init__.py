"""The files of a case in which air flows past some walls. Each has a template in this folder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from foamadapt.foam import dictionary

GAMMA = 1.4
PRESSURE, TEMPERATURE, MOLAR_MASS = 101325.0, 288.15, 28.96
_GAS_CONSTANT = 8314.47 / MOLAR_MASS  # as OpenFOAM has it
DENSITY = PRESSURE / (_GAS_CONSTANT * TEMPERATURE)


@dataclass(frozen=True)
class Flow:
    """Air at sea level, past a chord of 1 m. `angle` is in degrees; no `reynolds` is inviscid."""

    mach: float
    angle: float
    reynolds: float | None = None
    turbulent: bool = False

    @property
    def speed(self) -> float:
        return self.mach * math.sqrt(GAMMA * _GAS_CONSTANT * TEMPERATURE)

    @property
    def application(self) -> str:
        """rhoCentralFoam is slow on a turbulent wall's thin cells. The other fails at shocks."""
        return "rhoSimpleFoam" if self.turbulent and self.mach <= 0.3 else "rhoCentralFoam"


def files(flow: Flow, walls: Sequence[str], pivot: complex, **values: object) -> dict[str, str]:
    """Return each file's text. The forces are those on the first of `walls`."""
    from jinja2 import Environment, StrictUndefined

    def show(value: object) -> object:
        if isinstance(value, complex):
            return f"({show(value.real)} {show(value.imag)} 0)"
        return f"{value + 0.0:.12g}" if isinstance(value, float) else value

    templates = Environment(
        undefined=StrictUndefined, finalize=show, trim_blocks=True, lstrip_blocks=True
    )
    along = complex(math.cos(math.radians(flow.angle)), math.sin(math.radians(flow.angle)))
    values |= {
        "flow": flow,
        "simple": flow.application == "rhoSimpleFoam",
        "walls": walls[0] if len(walls) == 1 else f'"({"|".join(walls)})"',
        "first": walls[0],
        "pivot": pivot,
        "along": along,
        "across": 1j * along,
        "p": PRESSURE,
        "T": TEMPERATURE,
        "rho": DENSITY,
        "molar_mass": MOLAR_MASS,
        "Cp": GAMMA / (GAMMA - 1) * _GAS_CONSTANT,
        "nu": flow.speed / flow.reynolds if flow.reynolds else 0.0,
    }
    found = {}
    for path in sorted(Path(__file__).parent.glob("*/*.j2")):
        kind = "volVectorField" if path.stem == "U" else "volScalarField"
        header = dictionary.header(kind if path.parent.name == "0" else "dictionary", path.stem)
        if body := templates.from_string(path.read_text()).render(values).strip():
            found[f"{path.parent.name}/{path.stem}"] = f"{header}{body}\n"
    return found
