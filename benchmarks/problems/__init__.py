"""Flows with known answers, each on a hexahedral and on a triangular starting mesh."""

from . import exact, published
from .casefiles import Problem

__all__ = ["PROBLEMS", "Problem"]

PROBLEMS: tuple[Problem, ...] = (
    *published.cylinder(),
    *published.cavity(),
    *exact.kovasznay(),
    *exact.taylor_couette(),
    *exact.poiseuille(),
    *exact.jeffery_hamel(),
)
