"""Whether a run regrades the blocks of its mesh, and what those are for its case."""

from dataclasses import replace

import numpy as np

from foamadapt.analysis import pressure_level
from foamadapt.analysis.backends import Backend, Findings
from foamadapt.errors import InputError
from foamadapt.estimation import singular, sizing
from foamadapt.foam.case import Case
from foamadapt.foam.fields import Values
from foamadapt.goals import parse
from foamadapt.mesh import quality, staging
from foamadapt.mesh.blocks import structure
from foamadapt.mesh.blocks.grid import Grid
from foamadapt.mesh.blocks.hexahedra import NoBlocksError
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings

_TO_SPARE = 2.0  # a size over the present one, from which cells are called finer than needed


def with_grid(case: Case, root: Mesh, backend: type[Backend], settings: Settings) -> Mesh:
    """Return the starting mesh, with its blocks if the run is to regrade them."""
    if settings.method not in ("auto", "regrade"):
        return root
    asked = settings.method == "regrade"
    try:
        if reason := _obstacle(case, root, backend, settings, asked):
            raise NoBlocksError(reason)
        blocks = blocks_of(case, root)
        # Each grading puts the reference cell's centre elsewhere, which no bar can follow.
        for text in settings.goal if pressure_level.floats(case) else ():
            if pressure_level.moves(parse(text, case, root), root):
                raise NoBlocksError(f"{text} depends on the pressure in the reference cell")
        grid = Grid(blocks, blocks.nodes)
        if not quality.is_as_good(grid.split().mesh(), root, aspect=False):
            raise NoBlocksError("dividing its blocks anew would spoil cells")
        return grid.mesh()
    except NoBlocksError as error:
        if asked:
            raise InputError(
                f"--method regrade cannot serve this case: {error}. Use --method refine."
            ) from None
        return root


def _obstacle(
    case: Case, root: Mesh, backend: type[Backend], settings: Settings, asked: bool
) -> str:
    indicator = (settings.indicator or "adjoint").partition(":")[0]
    reasons = {
        "its solver needs splitting": not backend.regrades,
        "it has --vary": settings.vary,
        "cells at its walls keep their height": root.root.keep_height,
        f"--indicator {indicator} knows no directions": indicator in ("field", "classifier"),
        "--adjoint must be fine or coarse": settings.adjoint not in (None, "fine", "coarse"),
        "it is turbulent or compressible": not asked
        and (case.turbulence_model or case.is_compressible),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def blocks_of(case: Case, root: Mesh) -> structure.Structure:
    """Blocks end at the steps in the lists of values that are mapped from the starting mesh."""
    data = [
        (values.patch, values.data)
        for name, file in case.fields.items()
        for values in file.pieces
        if isinstance(values, Values) and (values.patch or staging.is_given(case, name))
    ]
    references = tuple(case.reference_cells(int).values())
    return replace(structure.find(root, data), references=references)


def add_surplus(mesh: Mesh, found: Findings, settings: Settings) -> None:
    """Say where a mesh that cannot be coarsened is finer than its goals need, and by how much."""
    goals, d = found.estimates, mesh.space.dimension
    indicators = found.arrays["indicator"] + 1e-300
    excess = [
        g.bound / max(settings.tolerance(i, g.corrected), 1e-300) for i, g in enumerate(goals)
    ]
    errors = (excess / indicators.sum(1)) @ indicators + 1e-300
    cells = sizing.cells_for(errors, 1, d)
    factors = (cells * (parts := errors ** (d / (d + 2))) / parts.sum()) ** (-1 / d)
    found.arrays["surplus"] = factors = factors.clip(1, 100)
    if max(excess) > 1 or not (spare := factors >= _TO_SPARE).any():
        return
    low, high = (
        singular.coordinates(x, mesh)
        for x in np.quantile(mesh.geometry.centres[spare], [0.05, 0.95], axis=0)
    )
    found.notes += (
        f"This mesh cannot be coarsened, since it is not regraded. {spare.sum():,} of its cells "
        f"are finer than the goals need, typically {np.median(factors[spare]):.2g} times in each "
        f"direction. Most lie between {low} and {high}. The field sizeToSpare has each factor.",
    )
