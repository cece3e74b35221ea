"""Super-resolution of an adjoint on any mesh: what linear prolongation misses in each child.

The network sees differences of the adjoint round a child, in units of their own size and in a frame
made of the flow and the child's place in its parent. So its answer scales with the goal, turns with
the mesh, and does not depend on the units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import models
from foamadapt.mesh import metrics
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_faces
from foamadapt.mesh.transfer import Transfer, gradient

TASK = "superres"
SCALARS = {"scalar": 1, "incompressible": 1, "compressible": 2}
DIFFERENCES = 16
CHECKED = ("speed", "aspect ratio")
"""The first inputs, whose range is checked. The speed is a cell's Péclet or Mach number."""


@dataclass(frozen=True, eq=False)
class Scene:
    """All but `transfer` is on the coarse mesh, with the solver's k columns.

    `basis` (m, k) picks a vector's components along the mesh's axes, if there is one, and then the
    scalars. `flow` is over its usual size, and `scales` is the usual size of each residual.
    `given` (goals, boundary faces, components) is the adjoint where a boundary fixes it, else NaN.
    `sources` (goals, children, k) is what a probe weighs a child by, less what its parent implies,
    over that equation's diagonal.
    """

    physics: str
    transfer: Transfer
    basis: Floats
    flow: Floats
    scales: Floats
    velocity: Floats
    speed: Floats
    given: Floats
    sources: Floats

    @cached_property
    def frames(self) -> Floats:
        """(children, d, d): along the flow, then towards the child, then across both."""
        arms, d = self.transfer.arms, self.velocity.shape[1]
        # The last term only decides where nothing else does.
        spanning = np.stack([_unit(self.velocity[self.transfer.parent]), _unit(arms)], 2)
        still = ~spanning[:, :, 0].any(1)
        spanning[still, :, 0] = spanning[still, :, 1]
        spanning = np.concatenate([spanning, np.tile(np.eye(d), (len(arms), 1, 1))], 2)[..., :d]
        axes, upper = np.linalg.qr(spanning)
        axes *= np.where(np.einsum("ndd->nd", upper) < 0, -1, 1)[:, None]
        return np.asarray(axes.transpose(0, 2, 1))

    @cached_property
    def turns(self) -> Floats:
        """(children, m, m): from the rows of `basis` to the child's frame."""
        m, d = len(self.basis), self.velocity.shape[1]
        found = np.tile(np.eye(m), (len(self.transfer.parent), 1, 1))
        if m > SCALARS[self.physics]:
            found[:, :d, :d] = self.frames
        return found

    @cached_property
    def weights(self) -> Floats:
        """(children, m): an adjoint times these is in the goal's units."""
        return np.asarray(np.sqrt(self.scales**2 @ self.basis.T**2)[self.transfer.parent])

    @cached_property
    def context(self) -> Floats:
        """(children, inputs): all that does not depend on the adjoint."""
        transfer, parent, frames = self.transfer, self.transfer.parent, self.frames
        mesh, fine, d = transfer.coarse, transfer.fine, self.velocity.shape[1]
        size = (fine.fans.volumes * 2**d) ** (1 / d)
        shape = metrics.trace_free(metrics.log(mesh.fans.metric))
        turned = frames @ shape[parent] @ frames.transpose(0, 2, 1)
        aspect = np.linalg.norm(shape, axis=(1, 2))[parent]
        vectors = [transfer.arms / size[:, None], *_walls(fine)]
        vectors += [part[parent] for part in _walls(mesh)]
        for own, rows in ((mesh, parent), (fine, slice(None))):
            places = own.space.flatten(own.geometry.centres)
            vectors.append((_mean(own) @ places - places)[rows] / size[:, None])
        sizes = np.log(mesh.fans.volumes)
        numbers = [self.speed, sizes - _mean(mesh) @ sizes, np.diff(mesh.adjacency.indptr) - 2 * d]
        flow = self.flow @ self.basis.T
        linear = transfer.prolong(flow)
        changes = np.stack([linear - flow[parent], (_mean(mesh) @ flow - flow)[parent]], 1)
        changes = np.arcsinh(30 * np.einsum("nab,njb->nja", self.turns, changes))
        return np.column_stack(
            [
                numbers[0][parent],
                aspect,
                *(number[parent] for number in numbers[1:]),
                np.arcsinh(turned[:, *np.triu_indices(d)]),
                *(np.arcsinh(np.einsum("nab,nb->na", frames, x)) for x in vectors),
                changes.reshape(len(parent), -1),
            ]
        )


def inputs(scene: Scene, adjoint: Floats, goal: int) -> tuple[Floats, Floats]:
    """Return each child's inputs, and the matrix (children, m, m) that makes an answer an adjoint.

    The last `DIFFERENCES` times m inputs change their sign with the adjoint.
    """
    found = _differences(scene, adjoint @ scene.basis.T, goal) * scene.weights[:, None]
    found = np.einsum("nab,njb->nja", scene.turns, found).reshape(len(found), -1)
    size = np.linalg.norm(found, axis=1, keepdims=True) + 1e-300
    back = scene.turns.transpose(0, 2, 1) * (size / scene.weights)[..., None]
    return np.hstack([scene.context, found / size]), back


@dataclass(frozen=True, eq=False)
class Network:
    model: models.Model

    def details(self, scene: Scene, adjoints: Floats) -> tuple[Floats, list[str]]:
        """Return what to add to the prolonged adjoints, and the inputs that are out of range."""
        found = []
        for goal, adjoint in enumerate(adjoints):
            seen, back = inputs(scene, adjoint, goal)
            if not self.model.takes(seen.shape[1:]):
                raise models.damaged(self.model.folder, "its network takes other inputs")
            found.append(np.einsum("nab,nb->na", back, self.model.predict(seen)) @ scene.basis)
        return np.array(found), self.model.outside(scene.context[:, : len(CHECKED)])


def load(name: str, physics: str, dimension: int) -> Network:
    model = models.load(TASK, name or physics)
    own = model.card.get("physics"), model.card.get("dimension")
    if own != (physics, dimension):
        raise InputError(
            f"{model.folder} was trained on {own[0]!s:.40} cases in {own[1]!s:.9}D, and this one "
            f"is {physics} and {dimension}D. Make a model with 'foamadapt train {TASK}', or use "
            "--adjoint coarse."
        )
    if model.names != CHECKED or not model.takes_rows:
        raise models.damaged(model.folder / models.CARD, "its inputs are not those of its network")
    return Network(model)


def _differences(scene: Scene, adjoint: Floats, goal: int) -> Floats:
    """Return (children, `DIFFERENCES`, m). Each is linear in the adjoint."""
    transfer, parent = scene.transfer, scene.transfer.parent
    mesh, poly = transfer.coarse, transfer.coarse.poly
    given, source = scene.given[goal], scene.sources[goal] @ scene.basis.T
    near, fine_near, linear = _mean(mesh), _mean(transfer.fine), transfer.prolong(adjoint)

    # How far each cell's linear fit misses the values that its boundary faces must have.
    slopes, cells = gradient(mesh, adjoint), poly.owner[poly.boundary_faces]
    places = mesh.geometry.face_centres[poly.boundary_faces], mesh.geometry.centres[cells]
    arms = mesh.space.flatten(places[0]) - mesh.space.flatten(places[1])
    on_faces = adjoint[cells] + np.einsum("fd,fdm->fm", arms, slopes[cells])
    miss, k = np.zeros_like(adjoint), given.shape[1]
    np.add.at(miss[:, :k], cells, np.nan_to_num(given - on_faces[:, :k]))

    found = [linear - adjoint[parent], transfer.prolong_quadratic(adjoint) - linear]
    found += [miss[parent], transfer.prolong(near @ miss)]
    rough = fine_near @ linear - linear
    found += [rough, fine_near @ rough, fine_near @ (fine_near @ (fine_near @ rough))]
    bend = near @ adjoint - adjoint
    wide = near @ (near @ bend)
    found += [bend[parent], (near @ bend - bend)[parent], transfer.prolong(bend) - bend[parent]]
    size = mesh.fans.volumes ** (1 / mesh.space.dimension)
    along = np.einsum("nd,ndm->nm", _unit(scene.velocity) * size[:, None], slopes)
    found += [transfer.prolong(wide), along[parent] / 4]
    found += [source, fine_near @ source, fine_near @ (fine_near @ (fine_near @ source))]
    for _ in range(12):
        wide = near @ wide
    return np.stack([*found, 3 * transfer.prolong(wide)], 1)


def _mean(mesh: Mesh) -> sparse.csr_matrix:
    near = mesh.adjacency + sparse.identity(mesh.n_cells)
    return sparse.csr_matrix(sparse.diags(1 / np.diff(near.indptr)) @ near)


def _walls(mesh: Mesh) -> list[Floats]:
    """Return the sum of the normals (cells, d) of each cell's faces on walls, and on the rest."""
    poly, faces, found = mesh.poly, side_faces(mesh.poly), []
    on_wall = np.isin(faces, poly.faces_of([p.name for p in poly.patches if p.type == "wall"]))
    for own in (faces[on_wall], faces[~on_wall]):
        sums = np.zeros((mesh.n_cells, mesh.space.dimension))
        np.add.at(sums, poly.owner[own], _unit(mesh.geometry.face_areas[own] @ mesh.space.axes.T))
        found.append(sums)
    return found


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))
