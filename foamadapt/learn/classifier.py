"""A trained classifier, applied to a flow."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.learn import models
from foamadapt.learn.features import Flow
from foamadapt.learn.inputs import KINDS, Kind
from foamadapt.learn.links import TINY

TASK = "classifier"
DEFAULT = "default"
CLASSES = ("coarsen", "refine", "boundary layer")

_SUREST = 30.0  # a logit


@dataclass(frozen=True, eq=False)
class Classification:
    """`odds` are those that a cell needs a split. `classes` index `CLASSES`.

    `fractions` add up to one, and stand for each cell's part of the error.
    """

    odds: Floats
    fractions: Floats
    classes: Labels
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Classifier:
    """`dimensions` are those of the meshes that it was trained on."""

    model: models.Model
    kind: Kind
    dimensions: tuple[int, ...]

    @property
    def weights(self) -> Path:
        """The file for the `classifier` criterion in a solver."""
        return self.model.folder / models.WEIGHTS

    def __str__(self) -> str:
        return f"the classifier '{self.model.folder.name}'"

    def classify(self, flow: Flow) -> Classification:
        inputs, dimension = self.kind.compute(flow), flow.mesh.space.dimension
        logits = self.model.predict(inputs)
        notes = []
        if outside := self.model.outside(inputs, flow.varies):
            notes.append(f"its input {', '.join(outside)} of the cells")
        if dimension not in self.dimensions:
            notes.append(f"it has seen no mesh in {dimension}D")
        note = (
            f"The classifier is outside the range of its training ({'; '.join(notes)}), so it may "
            "choose cells badly. 'foamadapt train classifier' trains one on your own cases."
        )
        found = odds(logits) * flow.varies
        graded = is_graded(self.model.card["inputs"], self.model.card.get("labels"))
        parts = (found if graded else found / (1 + found)) + TINY
        chosen = classes(logits) * flow.varies
        return Classification(found, parts / parts.sum(), chosen, (note,) if notes else ())


def load(name: str = "") -> Classifier:
    """Return a shipped classifier by its name, the one in a folder, or else the default."""
    model = models.load(TASK, name or DEFAULT)
    kind, dimensions = KINDS.get(str(model.card.get("inputs"))), model.card.get("dimensions")
    if kind is None or kind.names != model.names or not isinstance(dimensions, list):
        raise models.damaged(model.folder / models.CARD, "foamadapt does not know its inputs")
    if not model.takes(kind.shape):
        raise models.damaged(model.folder / models.CARD, "its inputs are not those of the network")
    return Classifier(model, kind, tuple(dimensions))


def is_graded(inputs: object, labels: object) -> bool:
    """Tell whether a classifier learns odds that equal a cell's error over the threshold."""
    return (inputs, labels) == ("resolution", "error")


def odds(logits: Floats) -> Floats:
    """One output is a sigmoid's argument. Several are a softmax's, and the first is to coarsen."""
    against = logits if logits.shape[1] == 1 else logits[:, 1:] - logits[:, :1]
    return np.asarray(np.exp(against.clip(-_SUREST, _SUREST)).sum(1))


def classes(logits: Floats) -> Labels:
    found = logits[:, 0] > 0 if logits.shape[1] == 1 else logits.argmax(1)
    return np.asarray(found, np.int32)
