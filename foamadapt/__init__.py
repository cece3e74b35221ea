"""Mesh error estimates and goal-oriented mesh adaptation for OpenFOAM cases."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from foamadapt.errors import FoamadaptError, InputError, SolverError

if TYPE_CHECKING:
    from foamadapt.api import (
        Solver,
        adapt,
        airfoil,
        estimate,
        evaluate,
        load,
        refine,
        report,
        solve,
        transient,
        tutorial,
    )
    from foamadapt.commands.train.training import train
    from foamadapt.runs.result import GoalResult, Result

__all__ = [
    "FoamadaptError",
    "GoalResult",
    "InputError",
    "Result",
    "Solver",
    "SolverError",
    "adapt",
    "airfoil",
    "estimate",
    "evaluate",
    "load",
    "refine",
    "report",
    "solve",
    "train",
    "transient",
    "tutorial",
]


def __getattr__(name: str) -> Any:
    """Import the numerical libraries on first use, so that `foamadapt --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'foamadapt' has no attribute '{name}'")
    module = "foamadapt.runs.result" if name.endswith("Result") else "foamadapt.api"
    return getattr(import_module(module), name)


def __dir__() -> list[str]:
    return __all__
