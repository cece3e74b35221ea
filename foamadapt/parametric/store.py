"""Solved samples on disk. Each is a folder that appears whole, so a kill loses no finished one."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.analysis import cycle
from foamadapt.analysis.ensemble import Sample
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.runs import stored

STRETCHING = ("stretch", "wall_height")

_RECORD, _ERRORS, _ARRAYS = "sample.json", "errors.npy", "arrays.npz"
_AT_ONCE = 1_000_000  # numbers


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a folder of this process's own. If another finishes the same sample first, it wins."""
    part = Path(tempfile.mkdtemp(prefix=f".{path.name}-", dir=path.parent))
    try:
        yield part
        try:
            part.chmod(path.parent.stat().st_mode)
            part.rename(path)
        except OSError:
            if not path.is_dir():
                raise
    finally:
        shutil.rmtree(part, ignore_errors=True)


def save(
    folder: Path, sample: Sample, errors: Floats, fields: Fields, more: Mapping[str, Any]
) -> None:
    """`errors` is (rows, cells), and `more` is what the cycle keeps of the nominal condition."""
    np.save(folder / _ERRORS, errors)
    arrays: dict[str, Any] = {cycle.FIELD + name: values for name, values in fields.items()}
    np.savez(folder / _ARRAYS, **arrays, **more.get("arrays", {}))
    record = {"sample": asdict(sample), "solved": more.get("solved")}
    stored.write(folder / _RECORD, record | {"files": stored.checksums(folder, _ERRORS, _ARRAYS)})


def sample(folder: Path) -> Sample:
    stored.checked(folder / _RECORD, _ERRORS)  # it is read later, in parts
    return Sample.of(stored.read(folder / _RECORD)["sample"])


def solved(folder: Path) -> Any:
    """Return how the nominal condition was solved."""
    return stored.read(folder / _RECORD)["solved"]


def arrays(folder: Path) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Return the fields, and the other arrays."""
    found = stored.arrays(stored.checked(folder / _RECORD, _ARRAYS))
    others = {key: value for key, value in found.items() if not key.startswith(cycle.FIELD)}
    return cycle.fields_in(found), others


def errors(folder: Path, cells: slice = slice(None)) -> Floats:
    mapped = cells != slice(None)
    return np.array(np.load(folder / _ERRORS, "r" if mapped else None)[:, cells])


def stretching(folders: Sequence[Path], weights: Floats) -> dict[str, Floats]:
    """Return the samples' mean stretching, weighted by their errors, and their thinnest walls."""
    found: dict[str, Any] = {"stretch": 0.0}
    total: Any = 0.0
    for folder, weight in zip(folders, weights, strict=True):
        own, fraction = arrays(folder)[1], (weight * errors(folder) + 1e-300)[..., None, None]
        found["stretch"], total = found["stretch"] + fraction * own["stretch"], total + fraction
        if (heights := own.get("wall_height")) is not None:
            found["wall_height"] = np.minimum(found.get("wall_height", heights), heights)
    return found | {"stretch": found["stretch"] / total}


def errors_in_parts(folders: Sequence[Path], cells: int) -> Iterator[Floats]:
    """Yield (samples, rows, some cells), so that memory does not grow with the samples."""
    step = max(_AT_ONCE // len(folders), 1)
    for first in range(0, cells, step):
        part = slice(first, first + step) if step < cells else slice(None)
        yield np.array([errors(folder, part) for folder in folders])
