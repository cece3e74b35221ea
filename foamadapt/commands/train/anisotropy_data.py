"""What `train anisotropy` learns from: the cells of meshes that MOESS has converged to."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.analysis import cycle
from foamadapt.commands import steady
from foamadapt.errors import InputError
from foamadapt.foam.cache import digest
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import anisotropy
from foamadapt.runs.folder import RunFolder

_LAST_CYCLES = 4
_MOST_CELLS = 12_000  # of each case, so that all count alike

log = logging.getLogger("foamadapt")


def collect(
    sources: Sequence[Path], options: dict[str, Any], seed: int, scratch: Path
) -> tuple[str, list[Floats], list[dict[str, Any]]]:
    """Return the physics, and each source's rows and record. A case is adapted first."""
    rows, records = [], []
    for i, source in enumerate(sources):
        path = source
        if not RunFolder(source).record.is_file():
            log.info(f"{source}: adapting with MOESS")
            asked = {"method": "remesh", "anisotropy": "moess:record", "adjoint": "coarse"}
            asked |= {"tol": "1e-12", "out": str(scratch / str(i))}
            path = steady.run("adapt", source, asked | options, draw=str)
        found = _read(RunFolder(path))
        rows.append(found[np.random.default_rng(seed).permutation(len(found))[:_MOST_CELLS]])
        own = digest(rows[-1].astype(np.float32).tobytes())
        records.append({"case": str(source), "cells": len(rows[-1]), "hash": own})
    kinds = {len(anisotropy.names(physics)) + 2: physics for physics in anisotropy.VARIABLES}
    if len({part.shape[1] for part in rows}) > 1:
        raise InputError("The cases mix compressible and incompressible flow. Train one for each.")
    return kinds[rows[0].shape[1]], rows, records


def _read(folder: RunFolder) -> Floats:
    rows = []
    for done in cycle.load_all(folder)[1:][-_LAST_CYCLES:]:
        arrays = cycle.load_arrays(folder.cycle_folder(done.number))
        if "features" in arrays:
            rows.append(np.hstack([arrays["features"], arrays["answers"]]))
    if not rows:
        raise InputError(
            f"{folder.path} has no remeshed cycle to learn from. Give a case, or a run of several "
            "cycles with --anisotropy moess:record."
        )
    return np.vstack(rows)
