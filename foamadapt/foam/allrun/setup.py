"""Choosing which of a script's steps a case still needs, and running those."""

import hashlib
import os
import re
import shutil
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import meshing, source, text
from foamadapt.foam.allrun import builtins, programs, survey, tools
from foamadapt.foam.allrun.decomposition import MESH, PART
from foamadapt.foam.allrun.expansion import UNKNOWN
from foamadapt.foam.allrun.mirror import Mirror
from foamadapt.foam.allrun.programs import OF_MESH, Command, Kind
from foamadapt.foam.allrun.runner import Kept, Refusal, Runner, exported
from foamadapt.foam.allrun.shell import Shell
from foamadapt.foam.allrun.survey import Survey
from foamadapt.foam.steps import times

MIRROR = "mirror"

_MOST_LISTED = 12
_REPEATABLE = re.compile(r"renumberMesh|topoSet|setsToZones|createPatch|surface(?!Transform)\w+")
_EDITS_FIELDS = re.compile(r"\w*Baffles|subsetMesh|splitMesh\w*|stitchMesh|rotateMesh")


@dataclass(frozen=True)
class SetUp:
    """A case as its solver would find it.

    Its processor folders count if it is `decomposed`, and their mesh alone if it is `split_mesh`.
    `baked` names the included files whose values a step wrote out, and that step.
    """

    case: Path
    notes: Sequence[str] = ()
    programs: Sequence[str] = ()
    solver: str | None = None
    environment: dict[str, str] = field(default_factory=dict)
    baked: dict[str, str] = field(default_factory=dict)
    decomposed: bool = False
    split_mesh: bool = False


class _OtherMeshError(Exception):
    pass


def follow(case: Path, found: Survey, scratch: Path, logs: Path, omitted: Collection[str]) -> SetUp:
    """Set a case up under `scratch`, unless it is set up already. `omitted` programs do not run."""
    job = _Job(case, found, scratch, logs, omitted)
    if not source.is_meshed(case):
        return job.afresh()
    is_solved = source.has_results(case) or bool(found.solver and _has_log(found.solver))
    if unfinished := job.compared(is_solved):
        return unfinished
    if is_solved and job.has_fields:
        return job.as_it_stands()
    return job.round_the_mesh(is_solved)


def is_decomposed(case: Path, found: Survey) -> bool:
    """Tell whether the processor folders hold a set-up that the whole case lacks."""
    parts = source.processors(case)
    if not (parts and source.has_mesh(parts[0])):
        return False
    steps = [step for step in found.steps if step.name != "rm"]
    in_parts = any(step.parallel or "processor" in " ".join(step.words) for step in steps)
    return in_parts and (found.solver is None or found.solver.parallel)


def listed(steps: Iterable[Command]) -> str:
    """Name steps for a note. Plain file commands are left out where there are others."""
    steps = [step for step in steps if survey.changes(step)]
    main = [step for step in steps if step.kind is not Kind.FILES or step.name == "restore0Dir"]
    names = list(dict.fromkeys(step.name.replace(UNKNOWN, "?") for step in main or steps))
    names = ["a redirection" if name in programs.WRITES else name for name in names]
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return ", ".join(names[:_MOST_LISTED]) + more


class _Job:
    def __init__(
        self, case: Path, found: Survey, scratch: Path, logs: Path, omitted: Collection[str]
    ) -> None:
        self._case, self._found, self._scratch, self._logs = case, found, scratch, logs
        self._runner = partial(Runner, logs=logs, omitted=omitted)
        self._decomposed = is_decomposed(case, found)
        self._split_mesh = self._decomposed and any(
            step.parallel and step.kind in OF_MESH for step in found.steps
        )
        self._files = source.files(case, self._decomposed, self._split_mesh)

    @property
    def has_fields(self) -> bool:
        """Whether the case has starting fields of its own, and not only their templates."""
        starts = {place.parent for place in self._files if place.parent.name == "0"}
        is_template = source.starts_from_template(self._case, self._files)
        return bool(starts - {Path("0")} if is_template else starts)

    def afresh(self) -> SetUp:
        """Follow the whole script, for a case that has no mesh."""
        found, mirror, notes = self._found, self._mirror(), []
        survey.check_stages([command for command in found.commands if command.certain])
        twin = mirror.twin(mirror.case)
        if not (found.has(Kind.MAKES_MESH) or found.has(Kind.FOREIGN)):
            named = {step.name for step in found.steps}
            if source.has_mesh(twin):
                shutil.copytree(twin / f"{MESH}.orig", twin / MESH, dirs_exist_ok=True)
            elif "extrudeMesh" not in named:
                source.check_recipe(twin, self._case)
                mirror.gather(mirror.case)
                notes += meshing.make_first(twin, self._logs, found.name, named)
        return self._result(self._walk(self._runner(mirror)), *notes)

    def compared(self, is_solved: bool) -> SetUp | None:
        """Mesh afresh if the user's mesh is one that the script only passes through."""
        steps = self._found.steps
        on_mesh = [i for i, step in enumerate(steps) if step.kind in OF_MESH]
        if len(on_mesh) < 2 or not self._found.has(Kind.MAKES_MESH) or self._decomposed:
            return None
        if _is_ours(self._case) or not (own := _signature(self._case)):
            return None
        if is_solved and source.start_time(self._case):
            return None
        results = [path for time, path in times(self._case.resolve()).items() if time and is_solved]
        mirror, matched = self._mirror(results), False
        twin = mirror.twin(mirror.case)
        tools.remove_mesh(twin)

        def watch(command: Command) -> None:
            nonlocal matched
            matched = matched or _signature(twin) == own
            if not matched and programs.SLOW.fullmatch(command.name):
                raise _OtherMeshError

        try:
            result = self._result(self._walk(self._runner(mirror, watch=watch)))
        except (InputError, _OtherMeshError) as error:
            early = {step.site for step in steps[: on_mesh[-1] + 1]}
            is_early = not isinstance(error, Refusal) or error.site in early
            if matched and is_early and not is_solved:
                raise
            return None
        is_final = _signature(result.case) == own
        if not (matched or is_final) or (is_final and self.has_fields):
            return None
        note = "The case's own mesh lacks steps of the script, so it was made afresh."
        return replace(result, notes=[*result.notes, *[note] * (not is_final)])

    def as_it_stands(self) -> SetUp:
        found = self._found
        notes = [
            f"The case has a mesh and has been solved, so it is taken as it stands. These steps of "
            f"{found.name} were not run again: {left}. Remove the mesh to have them run."
            for left in filter(None, [listed(found.steps)])
        ]
        solvers = [x for x in found.commands if x.kind is Kind.SOLVER]
        try:
            survey.check_stages(found.commands)
        except InputError:
            notes.append(
                f"{found.name} runs solvers in stages ({solvers[-1].site}). Only the settings that "
                "the case has now are solved."
            )
        names = {solver.name for solver in solvers}
        return SetUp(
            self._case,
            notes,
            [step.name for step in found.steps],
            names.pop() if len(names) == 1 and UNKNOWN not in solvers[0].name else None,
            exported(solvers[-1]) if solvers else {},
            decomposed=self._decomposed,
            split_mesh=self._split_mesh,
        )

    def round_the_mesh(self, is_solved: bool) -> SetUp:
        """Keep the user's mesh, and run the steps that it and their logs do not show to be done."""
        steps = self._found.steps
        on_mesh = [i for i, step in enumerate(steps) if step.kind in OF_MESH]
        logged = [i for i, step in enumerate(steps) if _has_log(step)]
        last = max(logged, default=-1)
        makers = [i for i in on_mesh if steps[i].kind is Kind.MAKES_MESH]
        slow = [i for i in logged if programs.SLOW.fullmatch(steps[i].name)]
        is_made = (makers and not slow) or (self._split_mesh and not logged)
        if is_solved or is_made or _is_ours(self._case):
            last = max(last, *on_mesh, -1)
        elif makers:  # only a missing log can show a later step to be left
            last = max(last, *makers, *(i for i in on_mesh if not steps[i].log))
        pending = [steps[i] for i in on_mesh if i > last]
        self._check_unambiguous(pending)
        frozen = [
            i
            for i, step in enumerate(steps[: last + 1])
            if (i in logged and step.kind is Kind.SETS_UP)
            or step.kind is Kind.FOREIGN
            or _EDITS_FIELDS.fullmatch(step.name)
            or "-rotateFields" in step.words
        ]
        cut = max(frozen, default=-1) if self.has_fields else -1

        mirror, own = self._mirror(), self._scratch / "own"
        twin = mirror.twin(mirror.case)
        self._settle(twin, own)
        sites = [step.site for step in steps]
        queries = {x.site for x in self._before(steps[last])} if last >= 0 else set()
        kept = Kept(
            {step.site for step in pending},
            {*sites[: last + 1], *queries},
            set(sites[: cut + 1]),
            partial(_reinstate, own),
        )
        runner = self._walk(self._runner(mirror, kept=kept))
        if not pending and not any(source.has_mesh(x) for x in (twin, twin / PART)):
            kept.reinstate(twin)
        return self._result(runner, keeps_mesh=True)

    def _before(self, step: Command) -> Sequence[Command]:
        commands = self._found.commands
        return commands[: max(i for i, command in enumerate(commands) if command is step)]

    def _check_unambiguous(self, pending: Sequence[Command]) -> None:
        """A script that has no solver and writes no log leaves no sign of having been run."""
        for step in pending:
            if not (self._found.solver or step.log or _REPEATABLE.fullmatch(step.name)):
                raise Refusal(
                    step.site,
                    "nothing tells whether the case's mesh has been through it. Put "
                    "runApplication before it, whose log will tell",
                )

    def _mirror(self, without: Collection[Path] = ()) -> Mirror:
        return Mirror(self._case, self._scratch / MIRROR, without)

    def _settle(self, twin: Path, own: Path) -> None:
        """Put the user's mesh, wherever it is kept, in the twin's `constant` and under `own`."""
        is_split = any(place.parts[0].startswith("processor") for place in self._files)
        tools.remove_mesh(twin)
        for place, path in self._files.items():
            if place.is_relative_to(MESH) or place.parts[0].startswith("processor"):
                (twin / place).parent.mkdir(parents=True, exist_ok=True)
                data = text.read(path)
                (twin / place).write_bytes(text.plain(data) if text.header(data) else data)
        if is_split:
            meshing.gather(twin, self._logs)
        shutil.copytree(twin / MESH, own / MESH)

    def _walk(self, runner: Runner) -> Runner:
        Shell(runner, builtins.TABLE).run(self._found.scripts)
        survey.check_stages(runner.commands)
        return runner

    def _result(self, runner: Runner, *first: str, keeps_mesh: bool = False) -> SetUp:
        case, name = runner.finish(), self._found.name
        if not source.is_meshed(case):
            raise InputError(f"{name} leaves the case with no mesh. Make the starting mesh first.")
        solver = next((x for x in runner.commands if x.kind is Kind.SOLVER), None)
        notes = [*first]
        if ran := listed(runner.ran):
            notes.append(f"These steps of {name} were run on a copy of the case: {ran}.")
        if left := listed(runner.skipped):
            reason = "The case has its mesh, so these" if keeps_mesh else "These"
            notes.append(f"{reason} steps of {name} were not run: {left}.")
        if serial := listed(
            x for x in runner.ran if x.parallel and programs.SLOW.fullmatch(x.name)
        ):
            notes.append(f"One process ran {serial}, so the mesh may differ a little from yours.")
        marked = {x.site.line: x.site for x in reversed(runner.commands) if x.site.marked}
        notes += [f"{site} is marked to be skipped." for site in reversed(marked.values())]
        return SetUp(
            case,
            [*notes, *dict.fromkeys(runner.failed)],
            [step.name for step in (*runner.ran, *runner.skipped)],
            solver.name if solver else None,
            exported(solver) if solver else {},
            runner.baked,
        )


def _reinstate(own: Path, case: Path) -> None:
    for part in (case, *source.processors(case)):
        tools.remove(part / MESH)
        shutil.copytree(own / MESH, part / MESH)


def _has_log(command: Command) -> bool:
    if (log := command.log) is None or not os.path.isfile(log):
        return False
    return command.kind in OF_MESH or programs.is_log(f"{log.parent.name}.{log.name}")


def _is_ours(case: Path) -> bool:
    """Only foamadapt notes the counts in the header of `points`."""
    if not (points := case / MESH / "points").is_file():
        return False
    with points.open("rb") as file:
        return "nCells" in text.header(file.read(text.HEAD)).get("note", "")


def _signature(case: Path) -> bytes:
    """Return a hash of the mesh in `constant`, without its files' headers. Empty if it has none."""
    if not text.existing(case / MESH / "faces"):
        return b""
    digest = hashlib.sha256()
    names = ["points", "faces", "owner", "neighbour", "boundary", "cellZones", "faceZones"]
    names += sorted(f"sets/{x.name.removesuffix('.gz')}" for x in (case / MESH).glob("sets/*"))
    for name in names:
        if file := text.existing(case / MESH / name):
            digest.update(text.plain(text.read(file)).partition(b"FoamFile")[2].partition(b"}")[2])
    return digest.digest()
