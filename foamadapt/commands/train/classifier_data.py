"""What `train classifier` learns from: the cells of the times that cases have written."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError, SolverError
from foamadapt.foam.cache import digest
from foamadapt.learn import samples, snapshots
from foamadapt.learn.samples import Samples

_USUAL_TIMES = 10  # of each case
_MOST_CELLS = 20_000  # of each time

log = logging.getLogger("foamadapt")


class Reader:
    """Makes samples, and records their `sources` for the card."""

    def __init__(self, kind: str, labels: str, threshold: float, seed: int, scratch: Path) -> None:
        self._kind, self._labels, self._threshold = kind, labels, threshold
        self._random, self.scratch = np.random.default_rng(seed), scratch
        self.dimensions: set[int] = set()
        self.sources: list[dict[str, Any]] = []

    def read(self, case: Path, names: Sequence[str]) -> Samples:
        found = samples.join([self._one(case, name) for name in names])
        own = digest(found.inputs.astype(np.float32).tobytes())
        cells, refine = len(found.classes), (found.classes > 0).mean()
        self.sources.append({"case": str(case), "times": names, "cells": cells, "hash": own})
        log.info(f"{case}: {cells:,} cells at {len(names)} time(s), {refine:.0%} to be refined")
        return found

    def _one(self, case: Path, name: str) -> Samples:
        log.debug(f"{case} at time {name}")
        snapshot = snapshots.read(case, name, self.scratch)
        flow, error = snapshot.flow, None
        try:
            if self._labels == "error":
                flow, error = snapshots.with_error(snapshot, self.scratch)
        except SolverError as failure:
            cause = str(failure).rpartition(" Log: ")[0]
            raise SolverError(
                f"{case} cannot run on from time {name}, on its mesh or the split one: {cause} "
                "Choose other --times, or --labels vorticity, which runs no solver."
            ) from None
        if not np.ptp(flow.velocity[: flow.mesh.n_cells], axis=0).any():
            raise InputError(
                f"At time {name}, {case} has the same velocity in every cell. Run its solver "
                "first, or choose other --times."
            )
        self.dimensions.add(flow.mesh.space.dimension)
        found = samples.of(flow, error, self._kind, self._threshold)
        return found.rows(np.sort(self._random.permutation(len(found.classes))[:_MOST_CELLS]))


def choose(
    cases: Sequence[Path],
    wanted: Sequence[str],
    option: str,
    held: dict[Path, list[str]] | None = None,
) -> dict[Path, list[str]]:
    """Return the names of each case's times. Those that are `held` for the test are left out."""
    chosen = {}
    taken = {case.resolve(): names for case, names in (held or {}).items()}
    for case in cases:
        if not (written := snapshots.times(case)):
            raise InputError(f"{case} has written no velocity U. Run its solver first.")
        spans = [_span(text, option, max(written)) for text in wanted]
        names = [
            name
            for time, name in written.items()
            if any(low <= time <= high for low, high in spans) or not spans
            if name not in taken.get(case.resolve(), ())
        ]
        if not names:
            first, *_, last = [*written.values()] * 2
            kept = " that the test does not take" * (case.resolve() in taken)
            raise InputError(
                f"{' '.join([option, *wanted])}: {case} has no such time{kept}. "
                f"It has written {len(written)}, from {first} to {last}."
            )
        every = 1 if spans else -(-len(names) // _USUAL_TIMES)
        chosen[case] = names[::-every][::-1]
    return chosen


def _span(text: str, option: str, last: float) -> tuple[float, float]:
    def number(word: str) -> float:
        return float(word[:-1]) / 100 * last if word.strip().endswith("%") else float(word)

    first, dots, second = (word.strip() for word in text.partition(".."))
    try:
        low, high = map(number, (first or "-inf", second or "inf") if dots else (first, first))
    except ValueError:
        low = high = math.nan
    if not low <= high:
        raise InputError(f"{option} {text}: give a time or LOW..HIGH, such as 0.5..2 or 50%..100%.")
    return low * (1 - 1e-9), high * (1 + 1e-9)
