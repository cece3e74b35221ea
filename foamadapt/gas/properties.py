"""A case's gas and model of flow, and the units in which the solver works."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary
from foamadapt.foam.case import Case

UNIVERSAL = 8314.47  # J/(kmol K), as OpenFOAM has it to six digits

_THERMO = "constant/thermophysicalProperties"
_CHOICES = {
    "type": ("hePsiThermo", "heRhoThermo"),
    "mixture": ("pureMixture",),
    "equationOfState": ("perfectGas",),
    "thermo": ("hConst", "eConst"),
    "transport": ("const", "sutherland"),
}
_CONSTANTS = {"sigmaNut": 0.66666, "kappa": 0.41, "Cb1": 0.1355, "Cb2": 0.622, "Cw2": 0.3}
_CONSTANTS |= {"Cw3": 2, "Cv1": 7.1}
_LIMITERS = ("limitTemperature", "limitVelocity", "limitPressure")


class UnsupportedError(InputError):
    """The case is sound, but holds something that the compressible solver does not."""


class Model(IntEnum):
    EULER = 0
    LAMINAR = 1
    SPALART_ALLMARAS = 2


@dataclass(frozen=True)
class Gas:
    """In SI units. With a `sutherland` temperature, `mu` is the coefficient As of that law."""

    constant: float
    gamma: float
    mu: float
    sutherland: float | None
    prandtl: float
    turbulent_prandtl: float
    model: Model

    def viscosity(self, temperature: Any) -> Any:
        if self.sutherland is None:
            return self.mu + 0 * temperature
        return self.mu * np.sqrt(temperature) / (1 + self.sutherland / temperature)


@dataclass(frozen=True)
class Units:
    """The usual pressure and temperature, and what follows from them. Lengths stay in metres."""

    pressure: float
    temperature: float
    speed: float
    nu_tilda: float

    @property
    def density(self) -> float:
        return self.pressure / self.speed**2

    @staticmethod
    def of(gas: Gas, pressure: float, temperature: float) -> "Units":
        nu = gas.viscosity(temperature) * gas.constant * temperature / pressure
        return Units(pressure, temperature, math.sqrt(gas.constant * temperature), 1000 * nu)


def read(case: Case) -> Gas:
    _refuse_sources(case)
    thermo = dictionary.read(case.folder / _THERMO)
    kinds = thermo.get("thermoType")
    for key, choices in _CHOICES.items():
        found = kinds.get(key) if isinstance(kinds, dict) else None
        if found not in choices:
            raise UnsupportedError(
                f"{_THERMO}: thermoType has {key} {found}. The compressible solver needs "
                f"{key} {' or '.join(choices)}."
            )
    assert isinstance(kinds, dict)

    def number(block: str, key: str, least: float = 0.0, equal: bool = False) -> float:
        value = _block(thermo, "mixture", block).get(key)
        if not isinstance(value, int | float) or not (value > least or (equal and value == least)):
            raise InputError(
                f"{_THERMO}: mixture/{block}/{key} is {value}. Give a number "
                f"{'of at least' if equal else 'above'} {least:g}."
            )
        return float(value)

    constant = UNIVERSAL / number("specie", "molWeight")
    if kinds["thermo"] == "hConst":
        cv = number("thermodynamics", "Cp", constant) - constant
    else:
        cv = number("thermodynamics", "Cv")
    if kinds["transport"] == "const":
        mu, sutherland = number("transport", "mu", equal=True), None
        prandtl = number("transport", "Pr")
    else:
        mu, sutherland = (number("transport", key, equal=True) for key in ("As", "Ts"))
        prandtl = (cv + constant) / (1.32 * cv + 1.77 * constant)  # modified Eucken
    turbulent_prandtl = _turbulent_prandtl(case, mu)
    model = Model.SPALART_ALLMARAS if turbulent_prandtl else Model.LAMINAR if mu else Model.EULER
    return Gas(constant, 1 + constant / cv, mu, sutherland, prandtl, turbulent_prandtl or 1, model)


def _block(entries: Any, *keys: str) -> Mapping[str, Any]:
    for key in keys:
        entries = entries.get(key) if isinstance(entries, dict) else None
    return entries if isinstance(entries, dict) else {}


def _turbulent_prandtl(case: Case, mu: float) -> float | None:
    if case.turbulence_model is None:
        return None
    name = "constant/turbulenceProperties"
    ras = _block(dictionary.read(case.folder / name), "RAS")
    runs = str(ras.get("turbulence", "on")).lower() not in ("false", "off", "no")
    if case.turbulence_model != "SpalartAllmaras" or not runs or not mu:
        raise UnsupportedError(
            f"{name}: the model is {case.turbulence_model}. The compressible solver needs laminar, "
            "or SpalartAllmaras with 'turbulence on' and a viscosity above 0."
        )
    settings = _block(ras, "SpalartAllmarasCoeffs") or ras
    for key, usual in _CONSTANTS.items():
        value = settings.get(key, usual)
        if not isinstance(value, int | float) or not math.isclose(value, usual, rel_tol=1e-3):
            raise UnsupportedError(
                f"{name}: {key} is {value}. The compressible solver has the standard {usual}."
            )
    prandtl = settings.get("Prt", 1.0)
    if not isinstance(prandtl, int | float) or prandtl <= 0:
        raise InputError(f"{name}: Prt is {prandtl}. Give a number above 0.")
    return float(prandtl)


def _refuse_sources(case: Case) -> None:
    """The limiters only keep a stock solver alive on its way, and Newton's method needs none."""
    for path in case.folder.glob("*/fvOptions"):
        for kind in re.findall(r"\btype\s+(\w+)\s*;", path.read_text("latin-1")):
            if kind not in _LIMITERS:
                raise UnsupportedError(f"fvOptions: the compressible solver has no {kind}.")
    path = case.folder / "constant" / "MRFProperties"
    if path.is_file() and "cellZone" in path.read_text("latin-1"):
        raise UnsupportedError("constant/MRFProperties: the compressible solver has no MRF zones.")
