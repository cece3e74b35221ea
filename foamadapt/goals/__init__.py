"""The numbers that users care about, each defined once for every backend.

A kind of goal is a subclass of `Goal` with a line in `KINDS`. It weighs the `quantities` that
backends supply, so no backend knows a kind of goal.
"""

import inspect
import re

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam.case import Case
from foamadapt.goals import boundary, loads, volume
from foamadapt.goals.base import Goal
from foamadapt.goals.reader import Reader
from foamadapt.mesh.forest import Mesh

__all__ = ["KINDS", "Goal", "Reader", "parse"]

KINDS: dict[str, type[Goal]] = {
    "drag": loads.Coefficient,
    "lift": loads.Coefficient,
    "pitch": loads.Coefficient,
    "force": loads.Load,
    "moment": loads.Load,
    "pressure-drop": boundary.PressureDrop,
    "flow-rate": boundary.FlowRate,
    "probe": volume.Probe,
    "mean": volume.Mean,
    "integral": volume.Integral,
    "wall-flux": boundary.WallFlux,
    "skin-friction": boundary.SkinFriction,
}


def parse(text: str, case: Case, mesh: Mesh) -> Goal:
    """Read a goal, or raise an `InputError` that says what is wrong with it."""
    word, *arguments = (part.strip() for part in re.split(r":(?![^\[\]]*\])", text))
    try:
        goal = _build(Reader(word, case, mesh), arguments)
    except InputError as error:
        raise InputError(f"--goal {text}: {error}") from None
    goal.name = text
    return goal


def _build(read: Reader, arguments: list[str]) -> Goal:
    if (kind := KINDS.get(read.word)) is None:
        raise InputError(f"there is no goal '{read.word}'.{did_you_mean(read.word, KINDS)}")
    if kind.needs_flow and "p" not in read.field_names():
        others = ", ".join(word for word, other in KINDS.items() if not other.needs_flow)
        raise InputError(f"{read.case.application} solves no flow. Use {others}.")
    try:
        inspect.signature(kind).bind(read, *arguments)
    except TypeError:
        raise InputError(f"write it as {read.word}{kind.usage}.") from None
    return kind(read, *arguments)
