"""The inputs and the labels that a classifier learns from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.learn import inputs
from foamadapt.learn.features import Flow

THRESHOLDS = {"error": 5e-4, "vorticity": 0.05}
"""The kinds of label, and the default value of each above which a cell is to be split."""

SIZE_POWER = 0.5
"""With 0 an error would draw cells to each singular corner, and with 1 to the far wake."""


@dataclass(frozen=True, eq=False)
class Samples:
    """`excess` is each cell's error or vorticity over the threshold."""

    inputs: Floats
    excess: Floats
    classes: Labels

    def rows(self, chosen: NDArray[np.int64]) -> "Samples":
        return Samples(self.inputs[chosen], self.excess[chosen], self.classes[chosen])


def of(flow: Flow, error: Floats | None, kind: str, threshold: float) -> Samples:
    """Label by the `error` of the velocity round each cell, or without one by the vorticity.

    The neighbourhood has a third class: cells to be split in the two layers next to a wall.
    """
    if error is None:
        measure = flow.features[:, 1]
    else:
        scale = inputs.scales(flow)
        measure = flow.links.nearby(error) / scale.speed * (flow.sizes / scale.length) ** SIZE_POWER
    classes = (measure > threshold).astype(np.int32)
    if inputs.KINDS[kind].image:
        classes *= 1 + (flow.links.smooth(flow.links.total(1.0 * flow.links.wall)) > 0)
    return Samples(inputs.KINDS[kind].compute(flow), measure / threshold, classes)


def join(parts: Sequence[Samples]) -> Samples:
    return Samples(
        np.concatenate([part.inputs for part in parts]),
        np.concatenate([part.excess for part in parts]),
        np.concatenate([part.classes for part in parts]),
    )
