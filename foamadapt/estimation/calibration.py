"""The fitted constants of the error bar. They stand in calibration.json."""

import json
from dataclasses import dataclass
from pathlib import Path

FILE = Path(__file__).with_suffix(".json")


@dataclass(frozen=True)
class Constants:
    """`uncertainty.py` has the formula of each."""

    second_order_safety: float
    two_mesh_correction: float
    two_mesh_safety: float
    singular_safety: float
    hidden: float
    hidden_by_skewness: float
    hidden_compressible: float
    hidden_approximate: float
    remeshed_correction: float
    remeshed_singular_safety: float
    remeshed_irregular: float
    shock_tail: float
    inconsistency_doubt: float
    unresolved_safety: float


FITTED = Constants(**json.loads(FILE.read_bytes())["constants"])
