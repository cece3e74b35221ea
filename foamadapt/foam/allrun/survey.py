"""Finding a case's scripts, and reading them with nothing run."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import source, text
from foamadapt.foam.allrun import builtins, programs, syntax, tools
from foamadapt.foam.allrun import mirror as mirrors
from foamadapt.foam.allrun.expansion import MAX_LENGTH, UNKNOWN
from foamadapt.foam.allrun.mirror import Mirror
from foamadapt.foam.allrun.programs import Command, Kind
from foamadapt.foam.allrun.shell import Shell, Status
from foamadapt.foam.allrun.syntax import ScriptError

_END = r"(?:\.(?:ba)?sh)?(?:\.gz)?"
_MAIN = (r"all_?run", r"allrun[._-]serial", r"allrun[._-]par(?:allel)?", r"run(?:_?all|_?case)?")
_MESHING = (r"allrun[._-]pre", r"allrun[._-]mesh|all_?mesh", r"(?:make|run|create)?_?mesh")
_OTHER = r"allrun[._-][\w-]+"


class Surveyor:
    """A host that runs only what cannot touch a file."""

    dry = True

    def __init__(self, mirror: Mirror) -> None:
        self.mirror = mirror
        self.commands: list[Command] = []

    def call(self, command: Command) -> tuple[Status, bytes]:
        self.commands.append(command)
        known = UNKNOWN not in "".join(command.words) and UNKNOWN.encode() not in command.input
        if known and programs.PURE.fullmatch(command.name):
            try:
                return tools.run(command, self.mirror)[:2]
            except ScriptError:
                pass
        if command.kind not in (Kind.IGNORED, Kind.SOLVER) and not command.late:
            for path in tools.read_paths(command, self.mirror):
                if command.kind not in (Kind.QUERY, Kind.FOREIGN) or not os.path.isdir(path):
                    self.mirror.fetch(path)
        if command.kind in (Kind.QUERY, Kind.FOREIGN):
            return None, UNKNOWN.encode()
        return 0, b""


@dataclass(frozen=True)
class Survey:
    """What `scripts` may do, in order, and the files that they may read before the solver."""

    scripts: Sequence[Path]
    commands: Sequence[Command]
    used: Sequence[Path]

    @property
    def name(self) -> str:
        return " and ".join(script.name for script in self.scripts)

    @property
    def steps(self) -> list[Command]:
        return steps(self.commands)

    @property
    def solver(self) -> Command | None:
        return next((x for x in self.commands if x.kind is Kind.SOLVER), None)

    def fingerprint(self) -> bytes:
        """Hash the files in `used` by their own names, so that a case may be moved."""
        digest = hashlib.sha256()
        for path in self.used:
            is_own = path.parent == self.scripts[0].parent.resolve()
            files = source.under(path, Path(path.name))
            files = {
                x: file
                for x, file in files.items()
                if not source.is_backup(x.name) or x.suffix in (".orig", ".org")
            }
            for name, file in sorted((files or {Path(path.name): path}).items()):
                is_input = name.name != "adaptDict" and not (is_own and mirrors.is_output(path))
                if is_input and file.is_file() and os.access(file, os.R_OK):
                    with file.open("rb") as data:
                        digest.update(
                            os.fsencode(name) + hashlib.file_digest(data, "sha256").digest()
                        )
        return digest.digest()

    def has(self, kind: Kind) -> bool:
        return any(step.kind is kind for step in self.steps)


def of(case: Path) -> Survey | None:
    """A script for the mesh goes first if the main one makes no mesh, and does not call it."""
    main, meshing = _find(case, _MAIN), _find(case, _MESHING)
    if not main and len(others := [x for x in _named(case, _OTHER) if [x] != meshing]) == 1:
        main = others
    if not (main or meshing):
        return None
    found = _walk(case, main or meshing)
    if main and meshing and not found.has(Kind.MAKES_MESH):
        name = meshing[0].name.removesuffix(".gz")
        sites = [command.site for command in found.commands]
        if not any(x.script == name or (x.marked and name in x.text) for x in sites):
            return _walk(case, meshing + main)
    return found


def scripts(case: Path) -> list[Path]:
    """Return all the files that might be taken for the case's script."""
    return [path for pattern in (*_MAIN, *_MESHING, _OTHER) for path in _named(case, pattern)]


def unread(case: Path) -> list[str]:
    """Name the scripts of a case that has several, none of which is the main one."""
    return [path.name for path in _named(case, _OTHER)]


def above(case: Path) -> Path | None:
    """Return the Allrun of the folder above, if that names the case."""
    case = case.resolve()
    script = text.existing(case.parent / "Allrun")
    if script and os.access(script, os.R_OK) and script.stat().st_size < MAX_LENGTH:
        name = rb"(?<![\w.-])%s(?![\w.-])" % re.escape(os.fsencode(case.name))
        return script if re.search(name, text.read(script, pointers=True)) else None
    return None


def steps(commands: Sequence[Command]) -> list[Command]:
    """Return the commands that change the case before its solver runs."""
    return [x for x in commands if not x.late and x.kind is not Kind.SOLVER and changes(x)]


def changes(command: Command) -> bool:
    if command.name in (*programs.WRITES, "rm", "mv", "touch"):
        names = [Path(word) for word in command.words[1:] if not word.startswith("-")]
        if all(programs.is_log(x.name) or x.suffix in (".foam", ".OpenFOAM") for x in names):
            return False
    return command.kind not in programs.HARMLESS


def check_stages(commands: Sequence[Command]) -> None:
    """Refuse a script that changes the case after its solver has run, and then solves again."""
    first, change = None, None
    for command in commands:
        if command.kind is not Kind.SOLVER:
            change = change or (command if first and changes(command) else None)
        elif first is None:
            first = command
        elif change or (command.name, command.folder) != (first.name, first.folder):
            between = f", after {change.site}" if change else ""
            again = (
                "a second time" if command.site == first.site else f"after line {first.site.line}"
            )
            raise InputError(
                f"{command.site} runs a solver {again}{between}. foamadapt solves one set-up, and "
                f"cannot follow a run in stages. End the lines of the stages that you do not want "
                f"with '{syntax.SKIP}', or run the script yourself and give the solved case."
            )


def _walk(case: Path, scripts: Sequence[Path]) -> Survey:
    host = Surveyor(Mirror(case))
    Shell(host, builtins.TABLE).run(scripts)
    runs = (x for x in host.commands if not x.late and x.kind not in (Kind.FILES, Kind.FOREIGN))
    for folder in {host.mirror.case, *(command.folder for command in runs)}:
        host.mirror.gather(folder)
    return Survey(scripts, host.commands, sorted(host.mirror.used))


def _find(case: Path, patterns: Sequence[str]) -> list[Path]:
    return [path for pattern in patterns for path in _named(case, pattern)][:1]


def _named(case: Path, pattern: str) -> list[Path]:
    found = [x for x in case.iterdir() if re.fullmatch(f"(?:{pattern}){_END}", x.name, re.I)]
    found = [x for x in found if x.is_file() and not source.is_backup(x.name)]
    if "all" not in pattern[:3]:  # so common a name may be that of a mesh or of a log
        found = [x for x in found if x.suffix in (".sh", ".bash") or _names_shell(x)]
    return sorted(
        found, key=lambda path: (len(path.name), not path.name.startswith("Allrun"), path)
    )


def _names_shell(path: Path) -> bool:
    """Tell whether a file starts as a shell script, or is a program with no such line."""
    if not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        line = file.readline(200)
    if b"#!" in line[:8]:
        return re.search(rb"sh\b", line) is not None
    return line.isascii() and b"\0" not in line and bool(path.stat().st_mode & 0o111)
