"""Which unknowns a case has in each cell, and what its adjoint leaves out."""

import re
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, options
from foamadapt.foam.case import Case
from foamadapt.mesh.geometry import Space

# The models whose equations are differentiated, with the fields that they transport.
_MODELS = {
    "SpalartAllmaras": ("nuTilda",),
    "kOmegaSST": ("k", "omega"),
    "kEpsilon": ("k", "epsilon"),
}
# Sources that remember earlier iterations, so that the flow alone does not give the residual.
_WITH_MEMORY = ("meanVelocityForce", "patchMeanVelocityForce", "directionalPressureGradient")
_CLIPPING = ("limitVelocity", "velocityDampingConstraint")
# Conditions and sources that read the flow far from where they act.
_FAR_REACHING = re.compile(
    r"\btype\s+(mapped\w*|fixedMean\w*|outletMapped\w*|matchedFlowRate\w*|flowRateOutlet\w*|"
    r"fanPressure|swirlFanVelocity|\w*[aA]ctuationDisk\w*|coded\w*|\w+CodedSource)\s*;"
)


class Role(Enum):
    VELOCITY = auto()
    PRESSURE = auto()
    SCALAR = auto()  # transported, such as T
    TURBULENCE = auto()  # transported, and positive
    EDDY_VISCOSITY = auto()  # algebraic, and positive


@dataclass(frozen=True)
class Unknown:
    field: str
    role: Role
    component: int = 0

    @property
    def name(self) -> str:
        return self.field + "xyz"[self.component] * (self.role == Role.VELOCITY)


@dataclass(frozen=True)
class Physics:
    """A cell's `unknowns`, in the kernel's order. `frozen` names a turbulence model left out."""

    application: str
    unknowns: tuple[Unknown, ...]
    frozen: str | None = None

    def columns(self, *roles: Role) -> list[int]:
        """Return where the unknowns with these roles are, in an array (cells, unknowns)."""
        return [i for i, unknown in enumerate(self.unknowns) if unknown.role in roles]

    def fields(self, *roles: Role) -> dict[str, list[int]]:
        """Return the columns of each field that has one of these roles."""
        found: dict[str, list[int]] = {}
        for i in self.columns(*roles):
            found.setdefault(self.unknowns[i].field, []).append(i)
        return found

    def components(self, columns: list[int]) -> list[int]:
        return [self.unknowns[i].component for i in columns]

    @property
    def has_flow(self) -> bool:
        return bool(self.columns(Role.VELOCITY))

    @property
    def primary(self) -> tuple[str, list[int]]:
        """The field that walls act on by diffusion, and its columns: U, or T if U is given."""
        return next(iter(self.fields(Role.VELOCITY, Role.SCALAR).items()))

    @property
    def turbulence(self) -> dict[str, list[int]]:
        return self.fields(Role.TURBULENCE, Role.EDDY_VISCOSITY)


def of(case: Case, space: Space) -> Physics:
    if case.application != "simpleFoam":
        return Physics(case.application, (Unknown("T", Role.SCALAR),))
    empty, frozen = np.argmax(space.across[int(space.wedge) :], axis=1), frozen_model(case)
    unknowns = [Unknown("U", Role.VELOCITY, d) for d in range(3) if d not in empty]
    unknowns.append(Unknown("p", Role.PRESSURE))
    if case.turbulence_model and not frozen:
        unknowns += [Unknown(name, Role.TURBULENCE) for name in _MODELS[case.turbulence_model]]
        unknowns.append(Unknown("nut", Role.EDDY_VISCOSITY))
    return Physics(case.application, tuple(unknowns), frozen)


def frozen_model(case: Case) -> str | None:
    return (
        None if case.turbulence_model in _MODELS and case.turbulence_runs else case.turbulence_model
    )


def check_stress_model(case: Case) -> None:
    """Refuse a laminar model that lags the flow by an iteration, which no residual can show."""
    path = case.folder / "constant" / "turbulenceProperties"
    settings = dictionary.read(path) if path.is_file() and not case.turbulence_model else {}
    block = settings.get("laminar", {})
    model = block.get("model", block.get("laminarModel")) if isinstance(block, dict) else None
    if model not in (None, "Stokes"):
        raise InputError(
            "constant/turbulenceProperties: the adjoint and Newton's method cannot represent the "
            f"laminar model {model}. Estimate or adapt with --indicator interpolation:U."
        )


def omissions(case: Case) -> list[str]:
    """Name what the adjoint leaves out. Raise an `InputError` if that would spoil the estimate."""
    kinds = options.kinds(case.folder)
    if lost := [kind for kind in kinds if kind.startswith(_WITH_MEMORY)]:
        raise InputError(
            f"fvOptions: the adjoint cannot represent {lost[0]}, whose force depends on earlier "
            "iterations. Give the force as a vectorSemiImplicitSource, or adapt with "
            "--indicator interpolation:U."
        )
    notes = [
        f"The adjoint leaves out the fvOption {kind}. The bar holds only if that is inactive in "
        "the converged flow."
        for kind in kinds
        if kind in _CLIPPING
    ]
    sources = [f"type {kind};" for kind in kinds]
    conditions = [p for file in case.fields.values() for p in file.pieces if isinstance(p, str)]
    notes += [
        f"{kind} may read the flow far from where it acts. The residual has it whole, but the "
        "adjoint sees only neighbouring cells, so the estimate may miss error that passes this way."
        for kind in dict.fromkeys(_FAR_REACHING.findall("".join([*sources, *conditions])))
    ]
    if (model := frozen_model(case)) and not case.turbulence_runs:
        notes.append(
            f"constant/turbulenceProperties switches turbulence off, so the {model} model is not "
            "solved, and the eddy viscosity is that of the starting fields."
        )
    elif model:
        notes.append(
            f"The eddy viscosity of the {model} model is frozen in the adjoint, so the indicator "
            "misses the model's own mesh error, and the bar is less sure. With --vary the bar may "
            "miss that error too."
        )
    return notes
