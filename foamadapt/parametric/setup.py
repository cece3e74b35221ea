"""Checking a range of conditions against its problem, before any solve."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from foamadapt.analysis.single import Analysis
from foamadapt.errors import InputError
from foamadapt.foam import machine
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.parametric import models, variation
from foamadapt.parametric.foreign import ForeignModel, Solver
from foamadapt.parametric.models import CaseModel
from foamadapt.parametric.pool import Pool
from foamadapt.parametric.sweep import Sweep
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.settings import Settings
from foamadapt.sampling import quadrature
from foamadapt.sampling.conditions import Conditions, describe

_OF_CASES = ("solver", "flux", "order", "adjoint", "keep_height", "geometry", "np", "launcher")
_BYTES_OF_A_WORKER = 600_000_000


def pool_for(settings: Settings, client: object, folder: RunFolder) -> Pool:
    """By default there is a local worker for each core that the samples and the memory can use."""
    scheduler, workers = client or settings.scheduler, settings.workers
    if workers is None and scheduler is None and settings.vary:
        samples = quadrature.SAMPLES if settings.samples is None else settings.samples
        workers = min(max(machine.allowed_cores() // (settings.np or 1), 1), samples)
        workers = min(workers, Pool(None, 0, folder.store).fitting(_BYTES_OF_A_WORKER))
    return Pool(scheduler, workers or 0, folder.store)


def of_case(
    analysis: Analysis, root: Mesh, conditions: Conditions, workers: Pool, folder: RunFolder
) -> tuple[Sweep, list[str]]:
    """Also return what the user should know."""
    command, settings = analysis.backend.command, analysis.backend.settings
    varied = variation.locate(conditions.names, folder.start, folder.raw, root.space)
    own = [target.own for target in varied.targets]
    nominal = _nominal(conditions, own, settings)
    model = models.of_case(command, analysis, root, varied)
    for condition in (nominal, *conditions.ends):
        check(model, conditions.names, condition, folder)
    notes = varied.check(nominal, conditions.ends, settings.goal)
    if not settings.nominal and not np.array_equal(nominal, own):
        notes.append(f"The case's own {describe(conditions.names, own)} is outside the range.")
    single = Analysis(command, analysis.problem, root, model.settings)
    sweep = Sweep(
        command, settings, conditions, tuple(nominal.tolist()), model, single, workers, folder
    )
    sweep.draw(0)
    return sweep, notes


def of_solver(
    solver: Solver, settings: Settings, conditions: Conditions, workers: Pool, folder: RunFolder
) -> Sweep:
    for name in (name for name in _OF_CASES if name in settings.stated):
        raise InputError(f"The option {name} is for OpenFOAM cases. Leave it out.")
    kind, _, fields = (settings.indicator or "").partition(":")
    if kind != "interpolation":
        raise InputError('Name the field that the mesh is for, as indicator="interpolation:u".')
    if len(set(settings.tol)) > 1:
        raise InputError("The tolerance is that of the field's interpolation error. Give one.")
    model = ForeignModel(solver, conditions.names, settings.goal, tuple(fields.split(",")))
    nominal = _nominal(conditions, [np.nan] * len(conditions.names), settings)
    settings = replace(settings, tol=settings.tol[:1])
    sweep = Sweep(
        "adapt", settings, conditions, tuple(nominal.tolist()), model, None, workers, folder
    )
    sweep.draw(0)
    return sweep


def check(model: CaseModel, names: tuple[str, ...], condition: Floats, folder: RunFolder) -> None:
    """Refuse a condition for which the case cannot be set up."""
    with tempfile.TemporaryDirectory(dir=folder.store.absolute()) as scratch:
        try:
            model.analysis(condition.tolist(), Path(scratch))
        except InputError as error:
            raise InputError(f"At {describe(names, condition.tolist())}: {error}") from None


def _nominal(conditions: Conditions, own: list[float], settings: Settings) -> Floats:
    if not settings.nominal:
        return conditions.nominal(own)
    if len(settings.nominal) != len(own):
        raise InputError(f"Give one --nominal for each of {', '.join(conditions.names)}.")
    return np.array(settings.nominal)
