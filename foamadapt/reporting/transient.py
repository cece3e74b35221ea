"""What the report of a transient run shows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from foamadapt.errors import InputError
from foamadapt.reporting import animation
from foamadapt.reporting.canvas import BLUE, GREEN, Axis, Picture, Style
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
            (goal.goal, findings.sentence(goal), _goal(history, goal).data_url()) for goal in goals
        ],
        "cells": _cells(history).data_url(),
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


def _time(history: pd.DataFrame) -> Axis:
    first, last = history.time.iloc[0], history.time.iloc[-1]
    return Axis(first, last, "time") if last > first else Axis.round([first], "time")


def _cells(history: pd.DataFrame) -> Picture:
    picture, times = Picture(312), history.time.to_numpy()
    panel = picture.chart(_time(history), Axis(0, 1.08 * history.cells.max(), "cells"))
    panel.stairs(np.append(times, times[-1]), history.cells, Style(BLUE, "-"))
    return picture


def _goal(history: pd.DataFrame, goal: GoalHistory) -> Picture:
    """The jolt of an impulsive start would flatten the rest, so it may leave the frame."""
    picture, values = Picture(336), history[goal.goal]
    later, y = values[len(values) // 20 :], Axis.round(values.to_numpy())
    low, high = later.min(), later.max()
    if values.max() - values.min() > 3 * (high - low) > 0:
        y = Axis.round([low - 0.25 * (high - low), high + 0.25 * (high - low)])
    panel = picture.chart(_time(history), y)
    panel.box((goal.since, goal.until), (y.low, y.high), f"{GREEN}1f")
    panel.plot(history.time, values, Style(BLUE, "-", width=1.5))
    return picture
