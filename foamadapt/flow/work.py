"""A count of the work on flows and adjoints, for Hunter's cost metric (5.6).

Each residual, solver iteration and Krylov step counts for the cells of its mesh.
"""

from contextvars import ContextVar

_spent = ContextVar("spent", default=0)


def spend(steps: int, cells: int) -> None:
    _spent.set(_spent.get() + steps * cells)


def spent() -> int:
    """Return the count so far, of which only differences have a meaning."""
    return _spent.get()
