"""Fidkowski and Chen's networks, which give a cell's stretching from its flow and its adjoint.

A trace-free tensor in the plane is the complex number S11 + i S12 here. All are taken in the frame
of the cell's velocity, so the answer turns with the mesh; it is averaged with its mirror image too.
"""

from dataclasses import dataclass

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import models
from foamadapt.mesh import hessian
from foamadapt.mesh.airfoils.plane import Points, joined, pairs
from foamadapt.mesh.forest import Mesh

TASK = "anisotropy"
VARIABLES = {"incompressible": ("Us", "Un", "p"), "compressible": ("Us", "Un", "p", "T", "nuTilda")}

_MOST_ASPECT = 1e4


def names(physics: str) -> list[str]:
    own = VARIABLES[physics]
    shapes = [
        f"{of}{name}{part}" for of in ("", "adjoint ") for name in own for part in (" 11", " 12")
    ]
    return shapes + [f"error {name}" for name in own]


def frame(flow: Floats) -> Points:
    """Return the direction of the velocity, which the first two columns hold."""
    return np.asarray(np.exp(1j * np.angle(joined(flow[:, :2]))))


def features(mesh: Mesh, physics: str, flow: Floats, adjoint: Floats, errors: Floats) -> Floats:
    """Return (cells, `names`): their (25) and (27). The arguments are (cells, variables)."""
    s, along = len(VARIABLES[physics]), frame(flow)[:, None]
    flow, adjoint, errors = (
        np.pad(x[:, :s], [(0, 0), (0, max(s - x.shape[1], 0))]) for x in (flow, adjoint, errors)
    )
    found = hessian.recover(mesh, np.hstack([flow, adjoint])).reshape(-1, 2, s, 2, 2)
    turned = (found[:, :, 0] + 1j * found[:, :, 1]) / along[..., None, None]
    found[:, :, 0], found[:, :, 1] = turned.real, turned.imag
    found = found.reshape(-1, 2 * s, 2, 2)
    mean, rest = (found[..., 0, 0] + found[..., 1, 1]) / 2, as_complex(found)
    one, two = np.abs(mean + np.abs(rest)) + 1e-300, np.abs(mean - np.abs(rest)) + 1e-300
    stretch = (np.log(one / two) / 2).clip(-np.log(_MOST_ASPECT), np.log(_MOST_ASPECT))
    shapes = stretch * np.exp(1j * np.angle(rest)) / along**2
    # The two momentum equations depend on the axes, so they share their errors evenly.
    errors[:, :2] = errors[:, :2].sum(1, keepdims=True) / 2
    errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
    return np.hstack([pairs(shapes).reshape(-1, 4 * s), errors])


def mirrored(inputs: Floats, physics: str) -> Floats:
    return np.where([name.endswith("12") for name in names(physics)], -inputs, inputs)


def as_complex(tensors: Floats) -> Points:
    return np.asarray((tensors[..., 0, 0] - tensors[..., 1, 1]) / 2 + 1j * tensors[..., 0, 1])


@dataclass(frozen=True, eq=False)
class Network:
    model: models.Model
    physics: str

    def shapes(self, inputs: Floats, along: Points) -> tuple[Floats, list[str]]:
        """Return trace-free logarithms (cells, 2, 2), and the inputs that are out of range."""
        both = np.vstack([inputs, mirrored(inputs, self.physics)])[:, : len(self.model.names)]
        plain, mirror = joined(self.model.predict(both)).reshape(2, -1)
        z = (plain + mirror.conj()) / 2 * along**2
        return np.stack([pairs(z), pairs(-1j * z)], 1), self.model.outside(both)


def load(name: str, physics: str) -> Network:
    model = models.load(TASK, name or physics)
    if (own := model.card.get("physics")) != physics:
        raise InputError(
            f"{model.folder} was trained on {own!s:.40} flow, and this case is {physics}. Give "
            "another model, or plain --anisotropy network."
        )
    if list(model.names) != names(physics)[: len(model.names)] or not model.takes(
        [len(model.names)]
    ):
        raise models.damaged(model.folder / models.CARD, "its inputs are not those of its network")
    return Network(model, physics)
