"""Keras for any task: fitting a network, and exporting it. Nothing else imports TensorFlow."""

import contextlib
import importlib.util
import io
import logging
import os
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats

VALIDATION = 0.3
PATIENCE = 10

_BATCH = 512
_FIRST_RATE = 1e-2
_DECAY_RATE = 0.1  # in each epoch

log = logging.getLogger("foamadapt")


def check_installed() -> None:
    if not all(map(importlib.util.find_spec, ("tensorflow", "keras", "tf2onnx"))):
        raise InputError(
            "Training needs TensorFlow, which the 'train' extra brings. In a clone, run "
            "scripts/setup --train, or pip install -c constraints.txt '.[train]'."
        )


@cache
def keras() -> Any:
    """Import Keras on TensorFlow, set so that a seed gives the same weights again."""
    check_installed()
    os.environ |= {"KERAS_BACKEND": "tensorflow", "TF_CPP_MIN_LOG_LEVEL": "3"}
    os.environ |= {"TF_ENABLE_ONEDNN_OPTS": "0", "ORT_DISABLE_TELEMETRY": "1"}
    with silence():
        import keras
        import tensorflow as tf

        with contextlib.suppress(RuntimeError):  # the caller has started TensorFlow already
            tf.config.threading.set_intra_op_parallelism_threads(1)
            tf.config.threading.set_inter_op_parallelism_threads(1)
    return keras


def split(
    count: int, seed: int, fraction: float = VALIDATION
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the rows for training and those for validation."""
    rows = np.random.default_rng(seed).permutation(count)
    cut = round(fraction * count)
    return rows[cut:], rows[:cut]


def standardiser(inputs: Floats) -> Any:
    """Return a layer that gives each channel a mean of 0 and, if it varies, a deviation of 1."""
    rows = inputs.reshape(-1, inputs.shape[-1])
    scale = 1 / np.where(rows.std(0) > 1e-6, rows.std(0), 1)
    return keras().layers.Rescaling(scale.tolist(), (-rows.mean(0) * scale).tolist())


def fit(
    network: Any,
    loss: Any,
    training: tuple[Floats, ...],
    validation: tuple[Floats, ...],
    epochs: int,
) -> int:
    """Fit to (inputs, targets, weights) until the validation loss stalls. Return the epochs."""
    k = keras()
    batches = -(-len(training[0]) // _BATCH)
    rate = k.optimizers.schedules.InverseTimeDecay(_FIRST_RATE, batches, _DECAY_RATE)
    network.compile(k.optimizers.Adam(rate), loss, steps_per_execution=batches, jit_compile=False)

    def report(epoch: int, found: dict[str, float]) -> None:
        log.debug(f"epoch {epoch + 1}, validation loss {found['val_loss']:.4g}")

    inputs, targets, weights = (array.astype(np.float32) for array in training)
    with silence():
        history = network.fit(
            inputs,
            targets,
            sample_weight=weights,
            validation_data=tuple(array.astype(np.float32) for array in validation),
            batch_size=_BATCH,
            validation_batch_size=16 * _BATCH,
            epochs=epochs,
            verbose=0,
            callbacks=[
                k.callbacks.EarlyStopping(patience=PATIENCE, restore_best_weights=True),
                k.callbacks.LambdaCallback(on_epoch_end=report),
            ],
        )
    return len(history.epoch)


def graph(network: Any) -> bytes:
    """Return the network in ONNX."""
    with tempfile.TemporaryDirectory() as folder, silence():
        path = Path(folder) / "model.onnx"
        network.export(str(path), format="onnx", verbose=False)
        return path.read_bytes()


def layers(network: Any) -> list[str]:
    """Return a sequential network as the lines that solvers/dynamic/network.hpp reads."""
    lines = []
    for layer in network.layers:
        kind = type(layer).__name__
        if kind == "Rescaling":
            lines += ["rescale", words(layer.scale), words(layer.offset)]
        elif kind in ("Dense", "Conv2D"):
            kernel, bias = layer.get_weights()
            name = "dense" if kind == "Dense" else f"convolve {len(kernel)}"
            lines += [f"{name} {len(bias)} {layer.activation.__name__}", words(kernel), words(bias)]
        else:
            lines += {"MaxPooling2D": ["pool"], "Flatten": ["flatten"]}[kind]
    return lines


def words(numbers: Any) -> str:
    return " ".join(f"{x:.9g}" for x in np.asarray(numbers, float).ravel())


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """TensorFlow writes to standard error about hardware that training does not need."""
    for name in ("tensorflow", "tf2onnx", "absl"):
        logging.getLogger(name).disabled = True
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        yield
