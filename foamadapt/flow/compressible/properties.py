"""A case's gas and model of flow, and the units in which the solver works."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, entries, query
from foamadapt.foam.case import Case

UNIVERSAL = 8314.47  # J/(kmol K), as OpenFOAM has it to six digits

_THERMO = "constant/thermophysicalProperties"
_CHOICES = {
    "type": ("hePsiThermo", "heRhoThermo"),
    "mixture": ("pureMixture",),
    "equationOfState": ("perfectGas",),
    "thermo": ("hConst", "eConst"),
    "transport": ("const", "sutherland"),
    "specie": ("specie",),
    "energy": (
        "sensibleInternalEnergy",
        "absoluteInternalEnergy",
        "sensibleEnthalpy",
        "absoluteEnthalpy",
    ),
}
# The entries that are modelled, or that change no steady flow of such a gas.
_OF_MIXTURE = {
    "specie": ("molWeight", "nMoles", "massFraction"),
    "thermodynamics": ("Cp", "Cv", "Hf", "Sf", "Tref", "Href", "Eref"),
    "transport": ("mu", "Pr", "As", "Ts"),
}
_OF_MODEL = {"RASModel", "model", "turbulence", "printCoeffs", "kMin", "epsilonMin", "omegaMin"}
_OF_MODEL |= {"Prt", "ft2", "Ct3", "Ct4", "ck"}
_EXACT_DISTANCES = ("meshWave", "exactDistance")
_CONSTANTS = {"sigmaNut": 0.66666, "kappa": 0.41, "Cb1": 0.1355, "Cb2": 0.622, "Cw2": 0.3}
_CONSTANTS |= {"Cw3": 2, "Cv1": 7.1, "Cs": 0.3}


class UnsupportedError(InputError):
    """The case is sound, but holds something that the compressible solver does not."""


class Model(IntEnum):
    EULER = 0
    LAMINAR = 1
    SPALART_ALLMARAS = 2


@dataclass(frozen=True)
class Gas:
    """In SI units. With a `sutherland` temperature, `mu` is the coefficient As of that law.

    Without `viscous_work` the energy equation is rhoSimpleFoam's, in which stress does no work.
    """

    constant: float
    gamma: float
    mu: float
    sutherland: float | None
    prandtl: float
    turbulent_prandtl: float
    model: Model
    viscous_work: bool = True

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
    simple = case.application == "rhoSimpleFoam"
    if not simple and "Enthalpy" in kinds["energy"]:
        raise UnsupportedError(
            f"{_THERMO}: thermoType has energy {kinds['energy']}, which {case.application} would "
            "take for the internal energy. Give sensibleInternalEnergy."
        )
    _expect_only(kinds, _CHOICES, f"{_THERMO}: thermoType")
    for block, known in _OF_MIXTURE.items():
        _expect_only(_block(thermo, "mixture", block), known, f"{_THERMO}: mixture/{block}")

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
    gamma = 1 + constant / cv
    return Gas(constant, gamma, mu, sutherland, prandtl, turbulent_prandtl or 1, model, not simple)


def _block(found: Any, *keys: str) -> Mapping[str, Any]:
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return found if isinstance(found, dict) else {}


def _expect_only(block: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """The coefficients of other models may stand there too."""
    for key in block:
        if key not in known and not key.endswith("Coeffs"):
            raise UnsupportedError(
                f"{where} has the entry {key}, which the compressible solver does not know. "
                "Remove it, if it changes nothing."
            )


def _turbulent_prandtl(case: Case, mu: float) -> float | None:
    name = "constant/turbulenceProperties"
    file = dictionary.read(case.folder / name) if (case.folder / name).is_file() else {}
    if case.turbulence_model is None:
        laminar = _block(file, "laminar") if file.get("simulationType") == "laminar" else {}
        if (law := laminar.get("model", laminar.get("laminarModel", "Stokes"))) != "Stokes":
            raise UnsupportedError(
                f"{name}: the laminar model is {law}. The compressible solver has only Stokes."
            )
        return None
    ras, averaged = _block(file, "RAS"), file.get("simulationType") == "RAS"
    if case.turbulence_model != "SpalartAllmaras" or not (averaged and case.turbulence_runs and mu):
        raise UnsupportedError(
            f"{name}: the model is {case.turbulence_model}. The compressible solver needs laminar, "
            "or SpalartAllmaras with 'turbulence on' and a viscosity above 0."
        )
    settings = _block(ras, "SpalartAllmarasCoeffs") if "SpalartAllmarasCoeffs" in ras else ras
    for block in (ras, settings):
        _expect_only(block, (*_OF_MODEL, *_CONSTANTS), f"{name}: RAS")
    if query.switch(settings.get("ft2", False), f"{name}: ft2"):
        raise UnsupportedError(f"{name}: ft2 is on. The compressible solver has no such term.")
    _check_wall_distance(case)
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


def _check_wall_distance(case: Case) -> None:
    name = "system/fvSchemes"
    schemes = entries.scan(case.folder, name) if (case.folder / name).is_file() else {}
    method = schemes.get(("wallDist", "method"))
    if method and method.text not in _EXACT_DISTANCES:
        raise UnsupportedError(
            f"{name}: wallDist has the method {method.text}. The compressible solver has the true "
            f"distance, as {' and '.join(_EXACT_DISTANCES)} have."
        )
