"""Fitting a network to numbers, for a set count of epochs, with a checkpoint after each."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.learn import fitting

_BATCH, _RATE = 256, 4e-3
_LEAST_BATCHES = 100  # in an epoch, which repeats the rows of a small case

log = logging.getLogger("foamadapt")


def fit(
    network: Any, loss: Any, data: tuple[Floats, ...], epochs: int, seed: int, checkpoint: Path
) -> None:
    """Fit to (inputs, targets, weights). Going on from a `checkpoint` gives the same weights."""
    keras, rows = fitting.keras(), len(data[0])
    batches = max(rows // _BATCH, _LEAST_BATCHES)
    steps = epochs * batches
    rate = keras.optimizers.schedules.CosineDecay(
        _RATE / 20, steps - steps // 30, 0.003, warmup_target=_RATE, warmup_steps=steps // 30
    )
    optimizer = keras.optimizers.Adam(rate, global_clipnorm=1.0)
    optimizer.build(network.trainable_variables)
    network.compile(optimizer, loss, steps_per_execution=batches, jit_compile=False)
    variables = [*network.trainable_variables, *optimizer.variables]
    arrays = [array.astype(np.float32) for array in data]
    for epoch in range(_restore(variables, checkpoint), epochs):
        order = np.resize(np.random.default_rng([seed, epoch]).permutation(rows), batches * _BATCH)
        inputs, targets, weights = (array[order] for array in arrays)
        with fitting.silence():
            options = {"batch_size": _BATCH, "shuffle": False, "verbose": 0}
            found = network.fit(inputs, targets, sample_weight=weights, **options)
        part = checkpoint.with_suffix(".part.npz")
        np.savez(part, np.array(epoch + 1), *(np.asarray(v) for v in variables))
        part.replace(checkpoint)
        log.debug(
            f"{checkpoint.stem}: epoch {epoch + 1} of {epochs}, loss {found.history['loss'][0]:.4g}"
        )


def _restore(variables: list[Any], checkpoint: Path) -> int:
    """Return the epochs that are done."""
    try:
        with checkpoint.open("rb") as file, np.load(file) as archive:
            done, *values = archive.values()
    except Exception:  # a missing or damaged one fails in many ways, and training starts over
        return 0
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)
    return int(done)
