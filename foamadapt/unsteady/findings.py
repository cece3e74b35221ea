"""What a transient run found, and what its user should know."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from foamadapt.foam import unsteady
from foamadapt.foam.case import Case
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.result import GoalHistory
from foamadapt.unsteady import signals
from foamadapt.unsteady.plan import Plan
from foamadapt.unsteady.segments import Segments

_NO_BAR = (
    "A transient run has no error bar. To see how much the mesh still matters, run it again with "
    "one more --max-level and more --max-cells."
)


def goals(history: pd.DataFrame, names: Sequence[str]) -> list[GoalHistory]:
    found = []
    for name in (name for name in names if name in history):
        rows = history[np.isfinite(history[name])]
        if len(rows):
            found.append(signals.summarise(name, rows.time.to_numpy(), rows[name].to_numpy()))
    return found


def sentence(goal: GoalHistory) -> str:
    text = (
        f"{goal.goal} ends at {goal.value:.6g}. From time {goal.since:.4g} to {goal.until:.4g} it "
        f"lies between {goal.minimum:.6g} and {goal.maximum:.6g}, with a mean of {goal.mean:.6g}"
    )
    return f"{text} and a frequency of {goal.frequency:.5g}." if goal.frequency else f"{text}."


def changes(case: Case, mesh: Mesh, solver: str, plan: Plan) -> list[str]:
    """Return what was done to the copy that changes its results."""
    notes = []
    if solver != case.application:
        notes.append(f"{case.application} has a fixed mesh, so its twin {solver} was used.")
    if solver not in unsteady.TESTED:
        notes.append(f"foamadapt has not been tested with {solver}. Check its results with care.")
    if unsteady.has_faulty_solver(case, mesh.geometry.face_areas):
        notes.append(
            f"Debian 12's build of {solver} finds wrong velocities in cells that do not lie along "
            "the axes, as some of this mesh's do, with or without refinement. It may diverge. Use "
            "another build of OpenFOAM."
        )
    step = unsteady.time_step(case, plan.levels)
    if step < case.control["deltaT"] and not unsteady.adjusts_step(case):
        notes.append(
            f"The time step is fixed, so it was cut to {step:g} to keep the Courant number of the "
            "finest cells."
        )
    if kept := plan.entries.get("keepHeight"):
        notes.append(
            f"The cells on {', '.join(kept)} keep their height, so that a wall function keeps its "
            "y+. --keep-height none splits them too."
        )
    return notes


def notes(history: pd.DataFrame, plan: Plan, segments: Segments) -> list[str]:
    if not len(history):
        return []
    found = [segments.warning] if segments.warning else []
    if plan.levels and not history.max_level.any():
        found.append(f"No cell was split: {segments.reason or 'the run was too short'}.")
    return [*found, _NO_BAR]
