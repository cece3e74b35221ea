"""Running a script's commands in the mirror, up to the solver."""

import os
import re
import shutil
from collections.abc import Callable, Collection
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import process, source, text
from foamadapt.foam.allrun import decomposition, programs, syntax, tools
from foamadapt.foam.allrun.expansion import UNKNOWN
from foamadapt.foam.allrun.mirror import Mirror
from foamadapt.foam.allrun.programs import Command, Kind
from foamadapt.foam.allrun.shell import Status
from foamadapt.foam.allrun.survey import Surveyor, changes
from foamadapt.foam.allrun.syntax import ScriptError, Site

_NOT_PATHS = ("-entry", "-set", "-add", "-merge", "-func")
_OF_RANKS = ("-decomposeParDict", "-fileHandler", "-roots", "-hostRoots", "-case")
_OF_INSTALLATION = re.compile(r"PATH|PWD|HOME|LD_\w+|WM_\w+|OMP\w+|FOAM_(?!SIGFPE|SETNAN)\w+")
_SOLVER_OPTIONS = (*_OF_RANKS, "-noFunctionObjects", "-opt-switch", "-debug-switch", "-info-switch")


class Refusal(InputError):
    def __init__(self, site: Site, reason: str) -> None:
        super().__init__(
            f"{site} cannot be followed: {reason.rstrip('.')}. Mend that line; or do the step "
            f"yourself, if the case needs it, and end the line with '{syntax.SKIP}'."
        )
        self.site = site


@dataclass(frozen=True)
class Kept:
    """How a script is followed round a mesh that the user's case already has.

    Of the steps on the mesh, only those `pending` run, and `reinstate` puts that mesh back for
    the others. Lines that are `done` may fail or be foreign, and those `frozen` do not run at all.
    """

    pending: Collection[Site]
    done: Collection[Site]
    frozen: Collection[Site]
    reinstate: Callable[[Path], None]


class Runner:
    """`watch` hears of each step on the mesh before it runs."""

    dry = False

    def __init__(
        self,
        mirror: Mirror,
        logs: Path,
        kept: Kept | None = None,
        omitted: Collection[str] = (),
        watch: Callable[[Command], None] = lambda command: None,
    ) -> None:
        self.mirror, self._logs, self._kept, self._omitted = mirror, logs, kept, omitted
        self._watch, self._later = watch, Surveyor(Mirror(mirror.case))
        self.commands = self._later.commands
        self.ran: list[Command] = []
        self.skipped: list[Command] = []
        self.failed: list[str] = []
        self.baked: dict[str, str] = {}  # included files, and the step that wrote out their values
        self._split_is_ahead = False
        self._decomposition: Path | None = None

    def call(self, command: Command) -> tuple[Status, bytes]:
        if command.late:
            return self._later.call(command)
        self.commands.append(command)
        kept, site = self._kept, command.site
        is_done = kept is not None and site in kept.done
        on_mesh = command.kind in programs.OF_MESH
        if kept and ((on_mesh and site not in kept.pending) or site in kept.frozen):
            if on_mesh and not any(step.kind in programs.OF_MESH for step in self.ran):
                kept.reinstate(self.mirror.twin(self.mirror.case))
            if changes(command):
                return self._skip(command)
        has_no_output = command.name in programs.WRITES and any(
            x.site == site for x in self.skipped
        )
        if command.name in self._omitted or has_no_output:
            return self._skip(command)
        if on_mesh:
            self._watch(command)
        try:
            return self._run(command, is_done)
        except ScriptError as error:
            if not is_done:
                raise Refusal(site, self.mirror.scrub(str(error))) from None
            return self._skip(command)[0], UNKNOWN.encode() * (command.log is None)

    def finish(self) -> Path:
        """Return the case as its solver would find it."""
        solver = next((x for x in self.commands if x.kind is Kind.SOLVER), None)
        folder = self._case_of(solver) if solver else self.mirror.case
        self.mirror.gather(folder)
        case = self.mirror.twin(folder)
        if solver.parallel if solver else self._split_is_ahead:
            decomposition.join(case)
        for part in source.processors(case):
            tools.remove(part)
        usual = case / "system" / "decomposeParDict"
        if (chosen := self._decomposition) and chosen.is_file() and chosen != usual:
            usual.write_bytes(chosen.read_bytes())
        return case

    def _skip(self, command: Command) -> tuple[Status, bytes]:
        self.skipped.append(command)
        return 0, b""

    def _run(self, command: Command, is_done: bool) -> tuple[Status, bytes]:
        name, kind, mirror = command.name, command.kind, self.mirror
        if kind is Kind.FOREIGN:
            raise ScriptError(command.fault or _why_foreign(command, mirror))
        if kind is Kind.IGNORED:
            return 0, b""
        if UNKNOWN in "".join(command.words) or command.input.strip() == UNKNOWN.encode():
            raise ScriptError("it depends on a line that was not run")
        if kind is Kind.SOLVER:
            return self._reach(command), b""
        for path in tools.read_paths(command, mirror):
            mirror.fetch(path)
            if (file := text.existing(mirror.view(path))) and file.stat().st_size < text.HEAD:
                text.read(file)  # refuses a Git LFS pointer
        case = mirror.reach(self._case_of(command))
        if name in programs.WRITES:
            tools.write(command, mirror)
        elif name == "restore0Dir":
            split = any(word.startswith("-processor") for word in command.words)
            self._split_is_ahead |= split
            whole = [case] * (not split or "-all" in command.words)
            for part in whole + source.processors(case) * (split or "-all" in command.words):
                tools.restore(case, part / "0")
        elif programs.CLEANERS.fullmatch(name):
            tools.clean(case, name)
        elif kind is Kind.DECOMPOSES:
            decomposition.apply(command, case)
            self._split_is_ahead &= name in ("redistributePar", "surfaceRedistributePar")
            if chosen := command.option("-decomposeParDict"):
                self._decomposition = mirror.twin(mirror.path(command.folder, chosen))
            return 0, b""
        elif any(x.fullmatch(name) for x in (programs.PURE, programs.FILTERS, programs.MOVERS)):
            return self._tool(command, is_done)
        else:
            return self._utility(command, case)
        self.ran.append(command)
        return 0, b""

    def _case_of(self, command: Command) -> Path:
        return self.mirror.path(command.folder, command.option("-case") or ".")

    def _reach(self, solver: Command) -> Status:
        if solver.name in ("foamRun", "foamMultiRun"):
            raise InputError(
                f"{solver.site} runs a solver of openfoam.org, which is not supported. Set the "
                "case up for a solver of openfoam.com, such as simpleFoam."
            )
        if not self._case_of(solver).is_relative_to(self.mirror.case):
            raise ScriptError(f"it solves another case, {self._case_of(solver)}")
        for word in solver.words:
            if re.match("-[a-z]", word) and word not in _SOLVER_OPTIONS:
                raise ScriptError(f"foamadapt cannot give the solver the option {word}")
        return 0

    def _tool(self, command: Command, is_done: bool) -> tuple[Status, bytes]:
        """As in a shell, a command that fails does not end the script. But no data may be lost."""
        status, output, complaint = tools.run(command, self.mirror)
        name, text_of = command.name, " ".join(command.words[1:])
        if status and not is_done and not re.search("processor|log", text_of):
            lost = re.search(r"stat '([^']*)': No such", complaint) if name == "cp" else None
            path = self.mirror.path(command.folder, lost[1]) if lost else self.mirror.case
            vital = name in ("sed", "awk", "tar", "unzip", "bc") and complaint
            if vital or not path.is_relative_to(self.mirror.case):
                raise ScriptError(complaint)
            if name not in ("rm", "rmdir", "mkdir") and (changes(command) or name == "cat"):
                self.failed.append(f"{command.site} failed, and was passed over: {complaint}.")
        elif not status:
            self.ran.append(command)
        return 0 if name == "rm" else status, output  # the copy lacks old logs and results

    def _utility(self, command: Command, case: Path) -> tuple[Status, bytes]:
        mirror, name = self.mirror, command.name
        mirror.gather(self._case_of(command))
        if command.parallel and not (case / decomposition.PART).is_dir():
            decomposition.split(case)
        number = sum(step.name == name for step in self.commands)
        log = self._logs / (f"log.{name}" + f".{number}" * (number > 1))
        self._split_is_ahead |= command.parallel and changes(command)
        environment = exported(command)
        with (
            decomposition.entered(case) if command.parallel else nullcontext(),
            TemporaryFile(dir=self._logs) as given,
            TemporaryFile(dir=self._logs) as taken,
        ):
            if name.startswith(("set", "potential")) and command.kind is Kind.SETS_UP:
                _from_templates(case)
            included = _includes(case) if changes(command) else {}
            given.write(command.input)
            given.seek(0)
            words = self._arguments(command)
            try:
                process.run(words, case, log, stdin=given, stdout=taken, env=environment)
                failure = None
            except (InputError, SolverError) as error:
                failure = re.sub(r"\. Log: .*", "", str(error))
            taken.seek(0)
            output = taken.read()
            log.write_bytes(output + (log.read_bytes() if log.exists() else b""))
            now = _includes(case) if included else {}
        for file, names in included.items():
            if file not in now or (file.name == f"{name}Dict" and command.kind is Kind.SETS_UP):
                self.baked |= dict.fromkeys(names, str(command.site))
        if failure and command.kind is not Kind.QUERY:
            _check_pointers(case, mirror)
            failure = failure.replace("/proc/self/cwd/", f"{case}/")
            raise ScriptError(failure)
        self.ran.append(command)
        return int(bool(failure)), output

    def _arguments(self, command: Command) -> list[str]:
        """A utility runs in its case. Twins are given by relative names, which have no blanks."""
        mirror, case = self.mirror, self._case_of(command)
        words = [command.name]
        for before, word in zip(command.words, command.words[1:], strict=False):
            if before in _OF_RANKS or word in _OF_RANKS:
                continue
            if before not in _NOT_PATHS and re.match(r"/|\.\.|.*/\.\./", word):
                twin = mirror.reach(mirror.path(command.folder, word))
                word = os.path.relpath(twin, mirror.twin(case))
            elif case != command.folder and word.strip(".") and "." in word.strip("0123456789."):
                path = mirror.path(command.folder, word)
                word = os.path.relpath(path, case) if mirror.view(path).is_file() else word
            words.append(word)
        return words


def exported(command: Command) -> dict[str, str]:
    """Return the variables that the script sets for a program's dictionaries."""
    pairs = command.environment.items()
    return {
        x: value for x, value in pairs if not _OF_INSTALLATION.fullmatch(x) and UNKNOWN not in value
    }


def _why_foreign(command: Command, mirror: Mirror) -> str:
    if UNKNOWN in command.name:
        return "it depends on a line that was not run"
    if "/" in command.name and not mirror.view(mirror.path(command.folder, command.name)).exists():
        return "there is no such file"
    return f"'{command.name}' is neither a utility of this OpenFOAM nor a plain file command"


def _from_templates(case: Path) -> None:
    """openfoam.org's utilities read `U.orig` for a missing `U`, so its scripts do not copy it."""
    found = source.files(case) if source.starts_from_template(case, source.files(case)) else {}
    for place, path in found.items():
        if place.parts[0] == "0" and not text.existing(case / place):
            (case / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, f"{case / place}{'.gz' * (path.suffix == '.gz')}")


def _includes(case: Path) -> dict[Path, set[str]]:
    found: dict[Path, set[str]] = {}
    for path in (x for part in ("0", "constant", "system") for x in case.glob(f"{part}/*")):
        if path.is_file():
            with path.open("rb") as file:
                names = re.findall(rb'#s?include(?:IfPresent)?\s*"([^"\n]+)"', file.read(1 << 20))
            found |= {path: {os.path.basename(os.fsdecode(x)) for x in names}} if names else {}
    return found


def _check_pointers(case: Path, mirror: Mirror) -> None:
    for path in [*case.rglob("*"), *map(mirror.view, mirror.used)]:
        if path.is_file() and path.stat().st_size < text.HEAD and path.suffix != ".gz":
            text.read(path)
