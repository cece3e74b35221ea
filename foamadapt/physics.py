"""Which unknowns a case has in each cell, and what its adjoint leaves out."""

import re
from dataclasses import dataclass

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, options
from foamadapt.foam.case import Case
from foamadapt.mesh.geometry import Space

# The models whose equations are differentiated, with their unknowns. nut comes last.
_MODELS = {
    "SpalartAllmaras": ("nuTilda", "nut"),
    "kOmegaSST": ("k", "omega", "nut"),
    "kEpsilon": ("k", "epsilon", "nut"),
}
# Sources that remember earlier iterations, so that the flow alone does not give the residual.
_WITH_MEMORY = ("meanVelocityForce", "patchMeanVelocityForce", "directionalPressureGradient")
_CLIPPING = ("limitVelocity", "velocityDampingConstraint")
# Conditions and sources that read the flow far from where they act.
_FAR_REACHING = re.compile(
    r"\btype\s+(mapped\w*|fixedMean\w*|outletMapped\w*|matchedFlowRate\w*|flowRateOutlet\w*|"
    r"fanPressure|swirlFanVelocity|\w*[aA]ctuationDisk\w*|coded\w*|\w+CodedSource)\s*;"
)


@dataclass(frozen=True)
class Physics:
    """A cell's unknowns are the `components` of U, then p, then `transported`.

    A scalar case has no components and no p. `frozen` names a turbulence model that is left out.
    """

    application: str
    components: tuple[int, ...]
    transported: tuple[str, ...]
    frozen: str | None

    @property
    def n_flow(self) -> int:
        """The number of unknowns before the transported ones."""
        return len(self.components) + 1 if self.components else 0

    @property
    def per_cell(self) -> int:
        return self.n_flow + len(self.transported)

    @property
    def turbulence(self) -> tuple[str, ...]:
        return self.transported if self.components else ()

    @property
    def diffusing(self) -> slice:
        """The unknowns that walls act on by diffusion: those of U, or T."""
        return slice(0, len(self.components) or 1)

    @property
    def names(self) -> list[str]:
        flow = [*(f"U{'xyz'[d]}" for d in self.components), "p"]
        return [*flow[: self.n_flow], *self.transported]


def of(case: Case, space: Space) -> Physics:
    if case.application != "simpleFoam":
        return Physics(case.application, (), ("T",), None)
    empty = np.argmax(space.across[int(space.wedge) :], axis=1)
    components = tuple(d for d in range(3) if d not in empty)
    frozen = frozen_model(case)
    turbulence = () if frozen else _MODELS.get(case.turbulence_model or "", ())
    return Physics(case.application, components, turbulence, frozen)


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
