"""The goals that a transient run follows at every time step."""

from collections.abc import Sequence
from contextlib import suppress

from foamadapt import goals
from foamadapt.errors import InputError
from foamadapt.foam.case import Case
from foamadapt.goals import coefficients, monitors
from foamadapt.goals.monitors import Monitor
from foamadapt.mesh.forest import Mesh


def parse(names: Sequence[str], case: Case, mesh: Mesh) -> list[Monitor]:
    """With no names, a case that has a forceCoeffs object gets its drag and lift."""
    if not names and coefficients.force_objects(case):
        with suppress(InputError):
            coefficients.read(case, mesh)
            names = ("drag", "lift")
    parsed = [goals.parse(name, case, mesh) for name in names]
    found = monitors.of(parsed, case, mesh, steady=False)
    for goal in (goal for i, goal in enumerate(parsed) if i not in found):
        raise InputError(
            f"--goal {goal.name}: a transient run cannot follow this goal. Use a force, a moment, "
            "their coefficients, pressure-drop, flow-rate, probe, mean or an integral with no "
            "weight."
        )
    return list(found.values())
