"""Wang and Hu's predicted dual: the adjoint of an airfoil's drag or lift, from the flow alone.

A cell's inputs are 3 rows of 5: its place, the Mach number, the angle and its volume; its flow; and
its residual. The two spare places hold its distances from the section and from the trailing edge.
Lengths are in chords and vectors in wind axes, so the case's own axes and units do not matter.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from foamadapt.errors import InputError
from foamadapt.flow.compressible.problem import CompressibleProblem
from foamadapt.flow.compressible.properties import Model
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import Goal
from foamadapt.goals.quantities import Force, PorousForce
from foamadapt.learn import models
from foamadapt.mesh.forest import Mesh

TASK = "dual"
NAMES = (
    *("x", "y", "Mach number", "angle", "volume"),
    *("p", "Ux", "Uy", "T", "distance"),
    *("mass residual", "x residual", "y residual", "energy residual", "trailing edge"),
)
ODD = ("y", "angle", "Uy", "y residual")  # these change their sign in a mirror
_CHECKED = ("Mach number", "angle", "p", "Ux", "Uy", "T")  # the others are clipped to their range
_ALIGNED = 0.9995  # the cosine between a force and a wind axis


@dataclass(frozen=True, eq=False)
class Frame:
    """`axes` (2, 2) are the wind's, `outline` the section's points in them, from the leading edge.

    An adjoint is `scale` times that of a force in the solver's own units.
    """

    goal: str
    axes: Floats
    nose: Floats
    chord: float
    outline: Floats
    free: Floats
    mach: float
    scale: float

    def places(self, mesh: Mesh) -> Floats:
        return (mesh.space.flatten(mesh.geometry.centres) - self.nose) @ self.axes.T / self.chord

    def turned(self, values: Floats, back: bool = False) -> Floats:
        """Take (cells, 4) to wind axes, or `back`."""
        found = values.copy()
        found[:, 1:3] = values[:, 1:3] @ (self.axes if back else self.axes.T)
        return found

    def sizes(self, inputs: Floats) -> Floats:
        """Return (cells, 1): the usual size of the adjoint, which falls with the distance."""
        return np.asarray(self.scale / (1 + np.exp(inputs[:, [NAMES.index("distance")]])))


def frame(problem: CompressibleProblem, goal: Goal, mesh: Mesh) -> Frame:
    """Raise an `InputError` for what no predicted dual can serve."""
    setup, space = problem.setup, mesh.space
    term, *others = (
        term for term in goal.terms(mesh) if not isinstance(term.quantity, PorousForce)
    )
    if setup.gas.model != Model.EULER or space.dimension != 2 or space.wedge:
        raise InputError(
            "The predicted dual is for inviscid flow in 2D, and this case is not that. "
            "Use --adjoint superres or coarse."
        )
    start, units = {name: x.mean(0) for name, x in setup.start.items()}, setup.units
    stream = space.axes @ start["U"] / units.speed
    force = space.axes @ (
        term.quantity.direction if isinstance(term.quantity, Force) else np.zeros(3)
    )
    speed = float(np.linalg.norm(stream))
    along = stream / (speed or 1)
    axes = np.array([along, [-along[1], along[0]]])
    cosines = axes @ force
    if others or np.abs(cosines).max() < _ALIGNED:
        raise InputError(
            f"--goal {goal.name}: the predicted dual is for a force along or across the starting "
            "flow, such as drag or lift. Use --adjoint superres or coarse."
        )
    points = space.flatten(mesh.poly.points[np.unique(mesh.poly.face_points(term.places)[1])])
    tail = points[np.argmax(points @ along)]
    nose = points[np.argmax(np.linalg.norm(points - tail, axis=1))]
    chord, which = float(np.linalg.norm(tail - nose)), int(np.abs(cosines).argmax())
    return Frame(
        ("drag", "lift")[which],
        axes,
        nose,
        chord,
        (points - nose) @ axes.T / chord,
        np.array([1, speed, 0, 1]),
        speed / np.sqrt(setup.gas.gamma),
        term.weights[0] * units.pressure * np.sign(cosines[which]),
    )


def inputs(frame: Frame, mesh: Mesh, flow: Floats, residual: Floats) -> Floats:
    """Return (cells, `NAMES`). `residual` is the mean of the children's, for the prolonged flow."""
    places, tail = frame.places(mesh), frame.outline[np.argmax(frame.outline[:, 0])]
    areas = mesh.geometry.volumes / mesh.space.thickness
    sides = np.sqrt(areas)[:, None] * mesh.space.thickness
    found = np.empty((mesh.n_cells, len(NAMES)))
    found[:, 0] = np.arcsinh(10 * places[:, 0])
    found[:, 1] = np.arcsinh(30 * (places[:, 1] - tail[1] * places[:, 0].clip(0, 1)))
    found[:, 2:4] = frame.mach, -np.degrees(np.arctan2(tail[1], tail[0]))
    found[:, 4] = np.log(areas / frame.chord**2)
    found[:, 5:9] = frame.turned(flow) - frame.free
    found[:, 9] = np.log(scipy.spatial.KDTree(frame.outline).query(places, eps=0.02)[0] + 0.01)
    found[:, 10:14] = np.arcsinh(1000 * frame.turned(residual) / sides)
    found[:, 14] = np.log(np.linalg.norm(places - tail, axis=1) + 0.005)
    return found


@dataclass(frozen=True, eq=False)
class Network:
    model: models.Model

    def predict(self, frame: Frame, seen: Floats) -> tuple[Floats, list[str]]:
        """Return the adjoint (cells, 4), and the inputs that are out of range."""
        clipped = seen.clip(*self.model.limits)
        outside = self.model.outside(np.where(np.isin(NAMES, _CHECKED), seen, clipped))
        return frame.turned(self.model.predict(clipped), back=True) * frame.sizes(seen), outside


def load(name: str, problem: CompressibleProblem, mesh: Mesh) -> Network:
    frames = [frame(problem, goal, mesh) for goal in problem.goals]
    model = models.load(TASK, name or "drag")
    for goal, own in zip(problem.goals, frames, strict=True):
        if own.goal != model.card.get("goal"):
            raise InputError(
                f"{model.folder} predicts the dual of {model.card.get('goal')!s:.20}, and --goal "
                f"{goal.name} is {own.goal}. Make a model with 'foamadapt train {TASK}', or use "
                "--adjoint superres."
            )
    if model.names != NAMES or not model.takes([len(NAMES)]):
        raise models.damaged(model.folder / models.CARD, "its inputs are not those of its network")
    return Network(model)
