"""`train`: a model from the user's own cases."""

import logging
import math
import os
import shlex
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from foamadapt.analysis import cycle
from foamadapt.commands.train import adjoint_data, anisotropy_data, classifier_data
from foamadapt.commands.train.classifier_data import choose
from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import case as case_files
from foamadapt.foam import writes
from foamadapt.foam.cache import digest
from foamadapt.learn import (
    anisotropy,
    classifier,
    dual,
    dual_training,
    fitting,
    models,
    samples,
    stretchers,
    superres,
    superres_training,
    training,
)
from foamadapt.learn.inputs import KINDS
from foamadapt.learn.samples import THRESHOLDS
from foamadapt.runs import atomic
from foamadapt.runs import folder as folders

_Path = str | os.PathLike[str]
_Times = str | float | Sequence[str | float] | None

_EPOCHS = {
    classifier.TASK: 200,
    anisotropy.TASK: 200,
    superres.TASK: superres_training.EPOCHS,
    dual.TASK: dual_training.EPOCHS,
}
_USUAL_CELLS = {anisotropy.TASK: 4000, superres.TASK: 20_000, dual.TASK: 20_000}

log = logging.getLogger("foamadapt")


@dataclass(frozen=True)
class TrainedModel:
    """`card` is the content of `folder`/card.json."""

    folder: Path
    card: dict[str, Any]


@writes.explained()
def train(
    model: str,
    cases: _Path | Sequence[_Path],
    *,
    times: _Times = None,
    test: _Path | Sequence[_Path] = (),
    test_times: _Times = None,
    inputs: str = "resolution",
    labels: str = "error",
    threshold: float | None = None,
    goal: str | Sequence[str] | None = None,
    network: str = "A",
    max_cells: int | None = None,
    epochs: int | None = None,
    seed: int = 0,
    out: _Path | None = None,
) -> TrainedModel:
    """Train a "classifier" on the times that cases have written. This needs the `train` extra.

    A time is a number or "LOW..HIGH"; with "%" it is a fraction of each case's last time.
    The `test` cases, or the `test_times`, are only scored.

    An "anisotropy" model takes `goal`, `network` and `max_cells` in place of the times and labels,
    and "superres" and "dual" take `goal` and `max_cells`. These three also learn from earlier runs.
    """
    for word, known, name in (
        (model, tuple(_EPOCHS), "train"),
        (network, tuple(stretchers.NETWORKS), "--network"),
        (inputs, tuple(KINDS), "--inputs"),
        (labels, tuple(THRESHOLDS), "--labels"),
    ):
        if word not in known:
            raise InputError(f"{name} {word}: there is no such choice.{did_you_mean(word, known)}")
    epochs = _EPOCHS[model] if epochs is None else epochs
    threshold = THRESHOLDS[labels] if threshold is None else threshold
    for fits, option, way_out in (
        (0 < threshold < math.inf, f"--threshold {threshold}", "a number above zero"),
        (epochs > 0, f"--epochs {epochs}", "a whole number, 1 or more"),
        (0 <= seed < 2**31, f"--seed {seed}", "a whole number from 0 to 2147483647"),
    ):
        if not fits:
            raise InputError(f"{option}: give {way_out}.")
    taught, tested = _paths(cases), _paths(test)
    if not taught:
        raise InputError("Name at least one case to train on.")
    fitting.check_installed()
    if model != classifier.TASK:
        path = _target(out, model, [*taught, *tested])
        asked = {"goal": goal, "max_cells": _USUAL_CELLS[model] if max_cells is None else max_cells}
        if model == anisotropy.TASK:
            return _train_anisotropy(taught, tested, asked, network, epochs, seed, path)
        return _train_adjoint(model, taught, tested, asked, epochs, seed, path)
    held = choose(tested or taught * bool(_words(test_times)), _words(test_times), "--test-times")
    chosen = choose(taught, _words(times), "--times", held)
    path = _target(out, model, [*taught, *tested])

    options = {"times": times, "test": tested, "test-times": test_times, "inputs": inputs}
    options |= {"labels": labels, "threshold": threshold, "epochs": epochs, "seed": seed}
    with atomic.folder(path) as target, threadpool_limits(1):
        reader = classifier_data.Reader(inputs, labels, threshold, seed, target / "scratch")
        data = samples.join([reader.read(case, names) for case, names in chosen.items()])
        dimensions, sources = sorted(reader.dimensions), reader.sources[:]
        tests = [reader.read(case, names) for case, names in held.items()]
        trained = training.train(data, inputs, labels, dimensions, seed, epochs)
        card = _card(model, taught, options, seed)
        card |= {"inputs": inputs, "labels": labels, "threshold": threshold}
        card |= {"data": sources, **trained.card}
        if tests:
            card["test_data"] = reader.sources[len(sources) :]
            trained.card["scores"]["test"] = trained.score(samples.join(tests))
        shutil.rmtree(reader.scratch)
        models.save(target, card, trained.graph, trained.weights)
    return TrainedModel(path, dict(classifier.load(str(path.resolve())).model.card))


def _train_anisotropy(
    taught: list[Path],
    tested: list[Path],
    options: dict[str, Any],
    network: str,
    epochs: int,
    seed: int,
    path: Path,
) -> TrainedModel:
    stated = {"test": tested, **options, "network": network, "epochs": epochs, "seed": seed}
    with atomic.folder(path) as target, threadpool_limits(1):
        physics, rows, records = anisotropy_data.collect(
            [*taught, *tested], options, seed, target / "runs"
        )
        shutil.rmtree(target / "runs", ignore_errors=True)
        own, held = np.vstack(rows[: len(taught)]), rows[len(taught) :]
        trained = stretchers.train(
            network, physics, own, np.vstack(held) if held else None, seed, epochs
        )
        card = _card(anisotropy.TASK, taught, stated, seed) | trained.card
        card |= {"data": records[: len(taught)], "test_data": records[len(taught) :]}
        models.save(target, card, trained.graph)
    return TrainedModel(path, dict(anisotropy.load(str(path.resolve()), physics).model.card))


def _train_adjoint(
    task: str,
    taught: list[Path],
    tested: list[Path],
    options: dict[str, Any],
    epochs: int,
    seed: int,
    path: Path,
) -> TrainedModel:
    """Data and checkpoints wait beside the model's folder, so that the same call can go on."""
    card = _card(task, taught, {"test": tested, **options, "epochs": epochs, "seed": seed}, seed)
    kept, found, records = path.with_name(f"{path.name}.checkpoints"), [], []
    with threadpool_limits(1):
        for source in (*taught, *tested):
            home = kept / digest(task, options, seed, _fingerprint(source))
            found.append(adjoint_data.of(task, source, options, seed, home))
            rows = found[-1].rows
            records.append(
                {"case": str(source), "cells": len(rows), "hash": digest(rows.tobytes())}
            )
            log.info(f"{source}: {len(rows):,} cells to learn from")
            kind = adjoint_data.common_kind(found)
        card |= kind | {"data": records[: len(taught)], "test_data": records[len(taught) :]}
        home = kept / digest(card)
        home.mkdir(exist_ok=True)
        parts = [data.rows for data in found]
        own, held = parts[: len(taught)], parts[len(taught) :]
        if task == dual.TASK:
            more, graph = dual_training.train(own, held, kind["goal"], epochs, seed, home)
        else:
            more, graph = superres_training.train(own, held, kind["variables"], epochs, seed, home)
    with atomic.folder(path) as target:
        models.save(target, card | more, graph)
    shutil.rmtree(kept)
    return TrainedModel(path, dict(models.load(task, str(path.resolve())).card))


def _fingerprint(source: Path) -> str:
    folder = folders.RunFolder(source)
    if folder.record.is_file():
        return f"{folder.provenance()} {[done.cells for done in cycle.load_all(folder)]}"
    case_files.check(source)
    return case_files.fingerprint(source)


def _card(task: str, cases: Sequence[Path], options: dict[str, Any], seed: int) -> dict[str, Any]:
    command = ["foamadapt", "train", task, *map(str, cases)]
    for name, values in options.items():
        command += [w for value in _words(values) for w in (f"--{name.replace('_', '-')}", value)]
    versions = {name: metadata.version(name) for name in ("foamadapt", "keras")}
    return {"task": task, "seed": seed, "command": shlex.join(command), "versions": versions}


def _target(out: _Path | None, model: str, cases: Sequence[Path]) -> Path:
    path = Path(folders.numbered(Path(model), last=False) if out is None else out)
    for case in cases:
        folders.choose(case, str(path), resume=False)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"--out {path} is not empty. Give a new or empty folder.")
    if path.resolve() == Path.cwd():
        raise InputError(f"--out {path} is the working folder. Give one inside it.")
    home = next(folder for folder in path.resolve().parents if folder.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(f"--out {path}: {home} cannot be written. Give a folder that can.")
    return path.resolve() if path.is_symlink() or path.name == ".." else path


def _paths(given: _Path | Sequence[_Path]) -> list[Path]:
    return [Path(p) for p in ([given] if isinstance(given, str | os.PathLike) else given)]


def _words(given: Any) -> list[str]:
    values = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [str(value).strip() for value in values]
