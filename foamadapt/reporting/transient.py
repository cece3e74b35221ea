"""What the report of a transient run shows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from foamadapt.errors import InputError
from foamadapt.reporting import animation, figures
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.result import GoalHistory, Result
from foamadapt.unsteady import findings, frames
from foamadapt.unsteady.segments import Segments


def contents(found: Result, folder: RunFolder) -> dict[str, Any]:
    history, facts = found.history, folder.provenance()
    if not len(history):
        raise InputError(f"{folder.path} has no finished time step to report. {found.message}")
    segments = Segments(found.case, folder.store)
    segments.check()
    goals = [goal for goal in found.goals if isinstance(goal, GoalHistory)]
    last = history.iloc[-1]
    return {
        "goals": [
            (goal.goal, findings.sentence(goal), figures.data_url(_goal(history, goal)))
            for goal in goals
        ],
        "cells": figures.data_url(_cells(history)),
        "animation": _animation(segments.frames(), facts),
        "steps": len(history),
        "mean_cells": round(history.cells.mean()),
        "fraction": (last.seconds_criteria + last.seconds_mesh) / max(last.seconds, 1e-3),
    }


def _animation(files: dict[float, Path], facts: dict[str, Any]) -> str:
    times = list(files)
    picks = np.linspace(0, len(times) - 1, min(frames.COUNT, len(times))).round()
    read = (frames.read(times[int(i)], files[times[int(i)]], facts["shown"]) for i in picks)
    shown = [frame for frame in read if frame]
    if not shown:
        return ""
    label = "|U|" if facts["shown"] == "U" else facts["shown"]
    return animation.data_url(shown, facts["cut_normal"], label, facts["max_level"])


def _chart(height: float) -> tuple[Figure, Any]:
    figure = Figure((figures.WIDTH, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="time", xmargin=0)
    axes.grid(alpha=0.25)
    return figure, axes


def _cells(history: pd.DataFrame) -> Figure:
    figure, axes = _chart(2.6)
    axes.plot(history.time, history.cells, color=figures.BLUE, drawstyle="steps-post")
    axes.set(ylabel="cells", ylim=(0, 1.08 * history.cells.max()))
    return figure


def _goal(history: pd.DataFrame, goal: GoalHistory) -> Figure:
    """The jolt of an impulsive start would flatten the rest, so it may leave the frame."""
    figure, axes = _chart(2.8)
    values = history[goal.goal]
    axes.plot(history.time, values, color=figures.BLUE, linewidth=1)
    axes.axvspan(goal.since, goal.until, color=figures.GREEN, alpha=0.12, linewidth=0)
    later = values[len(values) // 20 :]
    low, high = later.min(), later.max()
    if values.max() - values.min() > 3 * (high - low) > 0:
        axes.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    return figure
