"""Hunter's networks for uniform grids in 1D and 2D: the CNN with pixel shuffle, and the GAN.

An image is (cells, [cells,] channels). A network gives what linear prolongation misses.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.learn import fitting

Batches = Callable[[], tuple[Floats, Floats]]

_WIDTH = 24
_ADVERSARIAL = 0.01  # the weight of the discriminator's verdict, beside the squared error


def shuffle(x: Any, factor: int, dimension: int) -> Any:
    """Turn each pixel's channels into a block of pixels."""
    ops = fitting.keras().ops
    sizes, channels = ops.shape(x)[1:-1], x.shape[-1] // factor**dimension
    blocks = ops.reshape(x, (-1, *sizes, *[factor] * dimension, channels))
    order = [axis for i in range(1, dimension + 1) for axis in (i, i + dimension)]
    fine = [size * factor for size in sizes]
    return ops.reshape(ops.transpose(blocks, (0, *order, 2 * dimension + 1)), (-1, *fine, channels))


def _layers(dimension: int, widths: Sequence[int], last: int) -> Any:
    keras = fitting.keras()
    convolve = keras.layers.Conv1D if dimension == 1 else keras.layers.Conv2D
    body = [
        convolve(
            width,
            3,
            padding="same",
            dilation_rate=2**i if i < len(widths) - 1 else 1,
            activation="elu",
        )
        for i, width in enumerate(widths)
    ]
    return keras.Sequential([*body, convolve(last, 1)])


def train(
    batches: Batches, factor: int, steps: int, adversarial: bool, seed: int = 0
) -> Callable[[Floats], Floats]:
    """`batches` gives coarse inputs and fine answers. The GAN's discriminator sees both."""
    keras = fitting.keras()
    import tensorflow as tf

    keras.utils.set_random_seed(seed)
    inputs, answers = (x.astype(np.float32) for x in batches())
    d, ops = inputs.ndim - 2, keras.ops
    generator, critic = (
        _layers(d, [_WIDTH] * 4, factor**d * answers.shape[-1]),
        _layers(d, [16, 16], 1),
    )
    rate = keras.optimizers.schedules.CosineDecay(3e-3, steps)
    optimizers = keras.optimizers.Adam(rate), keras.optimizers.Adam(5e-4, beta_1=0.5)

    def generate(coarse: Any) -> Any:
        return shuffle(generator(coarse), factor, d)

    def verdict(coarse: Any, fine: Any) -> Any:
        sizes = ops.shape(coarse)[1:-1]
        blocks = ops.reshape(
            fine, (-1, *(n for size in sizes for n in (size, factor)), fine.shape[-1])
        )
        order = (0, *range(1, 2 * d, 2), *range(2, 2 * d + 1, 2), 2 * d + 1)
        stacked = ops.reshape(
            ops.transpose(blocks, order), (-1, *sizes, factor**d * fine.shape[-1])
        )
        return critic(ops.concatenate([coarse, stacked], -1))

    verdict(inputs, generate(inputs))
    shapes = [tf.TensorSpec((None,) * (d + 1) + x.shape[-1:]) for x in (inputs, answers)]

    @tf.function(input_signature=shapes)
    def step(coarse: Any, fine: Any) -> None:
        with tf.GradientTape(persistent=True) as tape:
            made = generate(coarse)
            losses = [ops.mean((made - fine) ** 2)]
            if adversarial:
                real, false = verdict(coarse, fine), verdict(coarse, made)
                losses[0] += _ADVERSARIAL * ops.mean(ops.softplus(-false))
                losses.append(ops.mean(ops.softplus(-real) + ops.softplus(false)))
        for loss, network, optimizer in zip(losses, (generator, critic), optimizers, strict=False):
            optimizer.apply(tape.gradient(loss, network.weights), network.weights)

    for _ in range(steps):
        step(*(x.astype(np.float32) for x in batches()))
    return lambda coarse: np.asarray(generate(coarse.astype(np.float32)), float)
