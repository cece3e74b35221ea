"""Where the C++ sources and the tutorial cases are."""

from pathlib import Path
from typing import Literal

from foamadapt.errors import InputError


def resource(name: Literal["solvers", "cases"]) -> Path:
    """Return the folder `name`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / name, package.parent / name):
        if folder.is_dir():
            return folder
    raise InputError(f"{package} has no '{name}' folder. Install foamadapt again.")
