"""What `train superres` and `train dual` learn from: fine adjoints on the meshes of short runs."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.analysis.backends.base import WithAdjoint
from foamadapt.commands import steady
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import learned
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.estimation.two_level_compressible import CompressibleTwoLevel
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import dual, dual_training, superres_training
from foamadapt.runs import atomic, stored
from foamadapt.runs.folder import RunFolder

_MESHES = 3  # the starting mesh, and two refinements
_MOST_ROWS = 4000  # of each mesh, for the dual

log = logging.getLogger("foamadapt")


@dataclass(frozen=True, eq=False)
class TrainingData:
    """`kind` is what a model's card says that it is for."""

    rows: Floats
    kind: dict[str, Any]


def of(task: str, source: Path, options: dict[str, Any], seed: int, home: Path) -> TrainingData:
    """A case is adapted first. Its data is kept in `home`, and read from there if it is."""
    kept = home / "lesson"
    if not kept.is_dir():
        try:
            data = _make(task, source, options, np.random.default_rng(seed), home)
        except (InputError, SolverError) as error:
            raise type(error)(f"{source}: {error}") from None
        with atomic.folder(kept) as folder:
            arrays: dict[str, Any] = {"rows": data.rows.astype(np.float32), **data.kind}
            np.savez(folder / "arrays.npz", **arrays)
    found = stored.arrays(kept / "arrays.npz")
    return TrainingData(found.pop("rows"), {name: value.item() for name, value in found.items()})


def _make(
    task: str, source: Path, options: dict[str, Any], random: np.random.Generator, home: Path
) -> TrainingData:
    parts: list[TrainingData] = []
    path, failure = source, None
    if not RunFolder(source).record.is_file():
        log.info(f"{source}: adapting")
        asked: dict[str, Any] = {"method": "refine", "adjoint": "coarse", "solver": "newton"}
        asked |= {"tol": "1e-12", "max_cycles": _MESHES, "out": str(home / "run"), "resume": True}
        path = steady.run("adapt", source, asked | options, draw=str)
    for analysis, mesh, fields in islice(steady.revisit(path, home / "scratch"), _MESHES):
        assert isinstance(analysis.backend, WithAdjoint)
        log.debug(f"{source}: the fine adjoint of {mesh.n_cells:,} cells")
        try:
            with analysis.backend.reopen(mesh, fields) as levels:
                parts += (_of_dual if task == dual.TASK else _of_superres)(levels, random)
        except SolverError as error:
            log.info(f"{source}: the mesh of {mesh.n_cells:,} cells is left out. {error}")
            failure = error
    if not parts:
        raise SolverError(f"It has no mesh to learn from. {failure or 'Finish its run.'}")
    return TrainingData(np.vstack([part.rows for part in parts]), common_kind(parts))


def common_kind(sets: list[TrainingData]) -> dict[str, Any]:
    for data in sets:
        for name, value in data.kind.items():
            if value != (first := sets[0].kind[name]):
                raise InputError(
                    f"The cases differ in their {name}: {first} and {value}. Train one for each."
                )
    return sets[0].kind


def _of_superres(levels: TwoLevel, random: np.random.Generator) -> Iterator[TrainingData]:
    if (dimension := levels.mesh.space.dimension) == 1:
        raise InputError("Super-resolution needs a mesh in 2D or 3D. Leave out the 1D case.")
    scene, missed = levels.scene(), levels.fine_adjoints() - levels.prolong(levels.adjoints)
    kind = {"physics": scene.physics, "dimension": dimension, "variables": len(scene.basis)}
    for goal, adjoint in enumerate(levels.adjoints):
        rows = superres_training.rows(
            scene, adjoint, goal, missed[goal], levels.prolonged.residual, random
        )
        yield TrainingData(rows, kind)


def _of_dual(levels: TwoLevel, random: np.random.Generator) -> Iterator[TrainingData]:
    if not isinstance(levels, CompressibleTwoLevel):
        raise InputError(
            "The predicted dual is for the compressible solver. Give cases such as those of "
            "'foamadapt airfoil', or train superres."
        )
    for (frame, seen), fine in zip(
        learned.seen_by_dual(levels), levels.fine_adjoints(), strict=True
    ):
        rows = dual_training.rows(frame, seen, levels.prolonged.transfer.restrict(fine))
        yield TrainingData(random.permutation(rows)[:_MOST_ROWS], {"goal": frame.goal})
