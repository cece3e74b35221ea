"""Walking through a script: its variables, branches, loops, functions and the scripts it calls.

Programs are handed to a `Host`. Where that runs nothing, as after the solver, a status may be
unknown (None) and both branches of a test are walked.
"""

import errno
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from foamadapt.errors import InputError
from foamadapt.foam import text
from foamadapt.foam.allrun import programs, syntax
from foamadapt.foam.allrun.expansion import MAX_LENGTH, UNKNOWN, Expander
from foamadapt.foam.allrun.mirror import Mirror
from foamadapt.foam.allrun.programs import Command, Kind
from foamadapt.foam.allrun.syntax import Node, ScriptError, Site
from foamadapt.foam.install import find_openfoam

MAX_COMMANDS = 10_000

Status = int | None

_MAX_DEPTH = 100  # of commands, functions and scripts together
_OTHER_LANGUAGE = re.compile(rb"#!(?![^\n]*\b(?:ba|da|k|z)?sh\b)|\x7fELF")
DECLARES = ("export", "local", "readonly", "declare", "typeset")


class Host(Protocol):
    mirror: Mirror
    dry: bool

    def call(self, command: Command) -> tuple[Status, bytes]:
        """Return a program's status and output."""


class Jump(Exception):
    """`exit`, `return`, `break` or `continue`."""

    def __init__(self, word: str, value: int, site: Site) -> None:
        self.word, self.value, self.site = word, value, site


class _EndlessError(Exception):
    pass


@dataclass
class State:
    """What a subshell has its own copy of."""

    folder: Path
    variables: dict[str, list[str]]
    exported: set[str] = field(default_factory=set)  # by the script
    functions: dict[str, Node] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)  # of pushd

    def copy(self) -> "State":
        parts = dict(self.variables), set(self.exported), dict(self.functions), list(self.folders)
        return State(self.folder, *parts)


@dataclass(frozen=True)
class Streams:
    input: bytearray = field(default_factory=bytearray)
    output: bytearray = field(default_factory=bytearray)
    log: Path | None = None


class Shell:
    def __init__(self, host: Host, builtins: Mapping[str, "Builtin"]) -> None:
        self.builtins = builtins
        self._host, self.mirror = host, host.mirror
        self.state = State(self.mirror.case, _environment())
        self.io, self.site = Streams(), Site("", 0, "")
        self._late, self._certain = False, True
        self._count = self._depth = 0
        self.logs: set[Path] = set()
        self.locals: list[dict[str, list[str] | None]] = []

    def run(self, scripts: Sequence[Path]) -> None:
        """Walk scripts that lie in the case's folder, one after the other."""
        try:
            for script in scripts:
                self.site = Site(script.name, 1, "#!")
                self._guarded(partial(self.script, f"./{script.name}", []))
        except _EndlessError as error:
            if not self._late:
                self._refuse(str(error))

    @property
    def dry(self) -> bool:
        return self._host.dry or self._late

    @property
    def words(self) -> Expander:
        glob = partial(self.mirror.glob, self.state.folder)
        return Expander(self.state.variables, self._substitute, glob)

    def path(self, name: str) -> Path:
        return self.mirror.path(self.state.folder, name)

    def say(self, line: str, end: str = "\n") -> int:
        self.io.output.extend(os.fsencode(line + end))
        return 0

    # Control flow

    def _node(self, node: Node) -> Status:
        self._count, self._depth = self._count + 1, self._depth + 1
        try:
            if self._count > MAX_COMMANDS:
                raise _EndlessError(f"the script takes over {MAX_COMMANDS:,} steps")
            if self._depth > _MAX_DEPTH:
                raise _EndlessError(f"calls nest over {_MAX_DEPTH} deep")
            self.site = getattr(node, "site", self.site)
            status = self._guarded(partial(self._walk, node))
        finally:
            self._depth -= 1
        self.state.variables["?"] = [UNKNOWN if status is None else str(status)]
        return status

    def _guarded(self, action: Callable[[], Status]) -> Status:
        try:
            return action()
        except ScriptError as error:
            return self._refuse(str(error))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            return self._refuse(error.strerror or "a file cannot be copied")

    def _walk(self, node: Node) -> Status:
        match node:
            case syntax.Simple():
                return self._call([":"], Kind.IGNORED) if node.site.marked else self._simple(node)
            case syntax.Block(commands, True):
                return self.subshell(syntax.Block(commands))
            case syntax.Block(commands):
                return [0, *map(self._node, commands)][-1]
            case syntax.Pipeline(commands, negated):
                status = self._pipeline(commands)
                return int(not status) if negated and status is not None else status
            case syntax.AndOr(first, rest):
                status = self._node(first)
                for sign, command in rest:
                    if status is None:
                        self.either(command, syntax.Block([]))
                    elif (status == 0) == (sign == "&&"):
                        status = self._node(command)
                return status
            case syntax.If(condition, then, otherwise):
                if (status := self._node(condition)) is None:
                    return self.either(then, otherwise)
                return self._node(otherwise if status else then)
            case syntax.For() | syntax.While():
                return self._loop(node)
            case syntax.Case(_, word, arms):
                if UNKNOWN in (value := self.words.text(word)):
                    return self.either(*(body for _, body in arms))
                for patterns, body in arms:
                    if any(fnmatchcase(value, self.words.pattern(x)) for x in patterns):
                        return self._node(body)
            case syntax.Function(name, body):
                self.state.functions[name] = body
            case syntax.Redirected(_, body, redirects):
                with self.redirected(redirects):
                    return self._node(body)
        return 0

    def _loop(self, node: syntax.For | syntax.While) -> Status:
        items = self.words.fields(node.words) if isinstance(node, syntax.For) else []
        items += [UNKNOWN] * any(UNKNOWN in item for item in items)  # it may stand for several
        while True:
            if isinstance(node, syntax.For):
                if not items:
                    return 0
                self.state.variables[node.name] = [items.pop(0)]
            elif (status := self._node(node.condition)) != 0:
                return self.either(node.body, syntax.Block([])) if status is None else 0
            try:
                self._node(node.body)
            except Jump as jump:
                if jump.word not in ("break", "continue"):
                    raise
                if jump.value > 1:
                    raise Jump(jump.word, jump.value - 1, jump.site) from None
                if jump.word == "break":
                    return 0
            if isinstance(node, syntax.While):
                self._node(node.step)

    def either(self, *branches: Node) -> Status:
        """Walk branches of which any may be taken. Variables on which they differ are unknown."""
        if not self.dry:
            raise ScriptError("it depends on a line that was not run")
        before, late, certain = self.state, self._late, self._certain
        ends = []
        for branch in branches:
            self.state, self._late, self._certain = before.copy(), late, False
            with suppress(Jump):
                self._node(branch)
                ends.append((self.state, self._late))
        self.state, self._certain = before, certain
        self._late = any(late for _, late in ends) if ends else self._late
        for name in {name for state, _ in ends for name in state.variables}:
            values = {tuple(state.variables.get(name, ())) for state, _ in ends}
            before.variables[name] = list(values.pop()) if len(values) == 1 else [UNKNOWN]
        for state, _ in ends:
            before.functions |= state.functions
        return None

    def subshell(self, node: Node) -> Status:
        outer, self.state = self.state, self.state.copy()
        try:
            return self._node(node)
        except Jump as jump:
            return jump.value
        finally:
            self.state = outer

    def _substitute(self, node: Node) -> str:
        site = self.site
        with self.streams(output=bytearray(), log=None) as streams:
            status = self.subshell(node)
        self.site = site
        self.state.variables["?"] = [UNKNOWN if status is None else str(status)]
        return os.fsdecode(bytes(streams.output))

    def _pipeline(self, commands: list[Node]) -> Status:
        if len(commands) == 1:
            return self._node(commands[0])
        data, log = self.io.input, self.io.log
        match commands[-1]:
            case syntax.Simple(_, [(syntax.Text("tee"),), *_, word]):
                log = self.path(self.words.text(word))
        for command in commands[:-1]:
            with self.streams(input=data, output=bytearray(), log=log) as streams:
                self.subshell(command)
            data = streams.output
        with self.streams(input=data):
            return self.subshell(commands[-1])

    @contextmanager
    def streams(self, **changes: Any) -> Iterator[Streams]:
        outer, self.io = self.io, replace(self.io, **changes)
        try:
            yield self.io
        finally:
            self.io = outer

    @contextmanager
    def redirected(self, redirects: Sequence[syntax.Redirect]) -> Iterator[None]:
        site, streams, target = self.site, self.io, None
        for redirect in redirects:
            sign, value = redirect.operator, self.words.text(redirect.word)
            if sign.startswith("<<"):
                data = os.fsencode(value + "\n" * (sign == "<<<"))
                streams = replace(streams, input=bytearray(data))
            elif sign == "<":
                data = os.fsencode(self.output("cat", value))
                streams = replace(streams, input=bytearray(data))
            elif redirect.stream in ("", "1", "&") and sign != "<&":
                is_file = not re.fullmatch(r"/dev/.*|&[\d-]", "&" * ("&" in sign) + value)
                target = (">>" if sign == ">>" else ">", self.path(value)) if is_file else None
                streams = replace(streams, output=bytearray(), log=target and target[1])
        with self.streams(input=streams.input, output=streams.output, log=streams.log):
            try:
                yield
            except Jump:
                self.write(target, streams.output, site)
                raise
        self.write(target, streams.output, site)

    def write(self, target: tuple[str, Path] | None, data: bytearray, site: Site) -> None:
        if target:
            self.site = site
            self.logs.add(target[1])
            with self.streams(input=data, log=None):
                self.program([target[0], str(target[1])])

    # Commands

    def _simple(self, node: syntax.Simple) -> Status:
        match node.words:
            case [(syntax.Text("exec"),)]:  # it only sends the script's output elsewhere
                return 0
            case [(syntax.Text("[["),), *rest]:
                words = ["[[", *map(self.words.text, rest)]
            case [(syntax.Text(name),), *rest] if name in DECLARES:
                words = [name, *map(self.words.text, rest)]
            case _:
                words = self.words.fields(node.words)
        self.site = node.site
        with self.redirected(node.redirects):
            if not words:
                return self._assign(node.assignments)
            kept = {x.name: self.state.variables.get(x.name) for x in node.assignments}
            exported = set(self.state.exported)
            self._assign(node.assignments)
            self.state.exported |= set(kept)
            status = self.command(words)
            self.restore(kept)
            self.state.exported -= set(kept) - exported
            return status

    def _assign(self, assignments: Sequence[syntax.Assignment]) -> Status:
        variables, status = self.state.variables, "0"
        for each in assignments:
            old = variables.get(each.name, []) * each.appends
            self.state.exported.update({each.name} & find_openfoam().env.keys())
            if isinstance(each.value, list):
                variables[each.name] = old + self.words.fields(each.value)
            else:
                variables[each.name] = ["".join(old[:1]) + self.words.text(each.value)]
                if any(isinstance(part, syntax.Substitution) for part in each.value):
                    status = variables["?"][0]
            if sum(map(len, variables[each.name])) + len(variables[each.name]) > MAX_LENGTH:
                raise _EndlessError(f"a variable grows past {MAX_LENGTH:,} characters")
        return None if status == UNKNOWN else int(status)

    def restore(self, kept: dict[str, list[str] | None]) -> None:
        for name, value in kept.items():
            self.state.variables.pop(name, None)
            if value is not None:
                self.state.variables[name] = value

    def command(self, words: list[str], functions: bool = True) -> Status:
        name, arguments = words[0], words[1:]
        if functions and name in self.state.functions:
            return self._function(self.state.functions[name], arguments)
        if builtin := self.builtins.get(os.path.basename(name) if name[:1] == "/" else name):
            return builtin(self, os.path.basename(name), arguments)
        if (inner := programs.unwrapped(words)) is not None:
            while inner and re.match(r"\w+=", inner[0]):
                self.command(["export", inner.pop(0)])
            status = self.command(inner, functions=False) if inner else 0
            if name == "exec":
                raise Jump("exit", status or 0, self.site)
            return status
        if self.is_script(name) and ("/" in name or not find_openfoam().which(name)):
            return self.script(name, arguments)
        return self.program(words)

    def output(self, *words: str) -> str:
        """Return what a command prints."""
        return self._substitute(syntax.Simple(self.site, literal(*words)))

    def _function(self, body: Node, arguments: list[str]) -> Status:
        self.locals.append({"@": self.state.variables["@"]})
        self.state.variables["@"] = arguments
        try:
            return self._node(body)
        except Jump as jump:
            if jump.word != "return":
                raise
            return jump.value
        finally:
            self.restore(self.locals.pop())

    def application(self) -> str | None:
        control = text.existing(self.mirror.view(self.path("system/controlDict")))
        return text.entry(text.read(control), "application") if control else None

    # Scripts and programs

    def is_script(self, name: str) -> bool:
        if UNKNOWN in name or not (file := text.existing(self.mirror.view(self.path(name)))):
            return False
        if name.startswith("/") and find_openfoam().which(os.path.basename(name)) == file:
            return False
        return file.stat().st_size <= MAX_LENGTH and not _OTHER_LANGUAGE.match(_read(file))

    def script(self, name: str, arguments: list[str]) -> Status:
        outer = self.state
        given = _environment() | {x: outer.variables.get(x, [""]) for x in outer.exported}
        given |= {"0": [name], "BASH_SOURCE": [name], "@": arguments, "PWD": [str(outer.folder)]}
        self.state = State(outer.folder, given, set(outer.exported))
        try:
            return self.source(name)
        except Jump as jump:
            if jump.value and jump.word == "exit" and not self.dry:
                self.site = jump.site
                raise ScriptError("the script gives up there") from None
            return jump.value
        finally:
            self.state = outer

    def source(self, name: str) -> Status:
        if UNKNOWN in name or not (file := text.existing(self.mirror.view(self.path(name)))):
            raise ScriptError("there is no such script")
        if not self.is_script(name):
            raise ScriptError(
                f"{name} is no shell script of under 1 MB. Rename it, if it has been run"
            )
        path = self.path(name)
        self.mirror.used[path.with_name(file.name)] = None
        shown = os.path.relpath(path, self.mirror.case)
        try:
            return self.lines(os.fsdecode(_read(file)).replace(UNKNOWN, ""), shown)
        except Jump as jump:
            if jump.word != "return":
                raise
            return jump.value

    def lines(self, script: str, name: str) -> Status:
        try:
            return [0, *map(self._node, syntax.parse(script, name))][-1]
        except syntax.ParseError as error:
            self.site = error.site
            names = re.findall(r"[\w.-]+", re.sub(r"(?m)(?:^|\s)#.*", "", error.rest))
            solver = self.application()
            again = any(x == "getApplication" or programs.is_solver(x, solver) for x in names)
            status = self._refuse(str(error))
            if self._late and again:
                self._call([solver or UNKNOWN], Kind.SOLVER)
            return status

    def program(self, words: list[str]) -> Status:
        name, application = os.path.basename(words[0]), self.application()
        if UNKNOWN in words[0]:
            solves = self.dry and re.search("(?i)(?<!run)app|solver", self.site.text)
            return self._call(words, Kind.SOLVER if solves else Kind.FOREIGN)
        if words[0].startswith("/") or programs.is_solver(name, application):
            words = [name, *words[1:]]
        return self._call(words, programs.kind_of(words, application))

    def _refuse(self, reason: str) -> Status:
        return self._call([self.site.text.partition(" ")[0]], Kind.FOREIGN, reason)

    def _call(self, words: list[str], kind: Kind, fault: str = "") -> Status:
        state = self.state
        command = Command(
            self.site,
            [word for word in words if word != "-parallel"],
            kind,
            state.folder,
            {x: state.variables[x][0] for x in state.exported if state.variables.get(x)},
            bytes(self.io.input),
            self.io.log,
            "-parallel" in words,
            self._certain,
            self._late,
            fault,
        )
        status, output = self._host.call(command)
        self.io.output.extend(output)
        self._late |= kind is Kind.SOLVER
        return status


Builtin = Callable[[Shell, str, list[str]], Status]
"""It gets its own name and its arguments."""


def _environment() -> dict[str, list[str]]:
    openfoam = find_openfoam()
    given = {"WM_PROJECT_DIR": str(openfoam.root), "WM_PROJECT": "OpenFOAM", **openfoam.env}
    if openfoam.examples and not os.path.isdir(given.get("FOAM_TUTORIALS", "")):
        given["FOAM_TUTORIALS"] = str(openfoam.examples)
    given.pop("IFS", None)
    return {name: [x] for name, x in given.items()} | {"@": [], "?": ["0"], "$": ["1"], "!": ["1"]}


def literal(*words: str) -> list[syntax.Word]:
    return [(syntax.Text(word, True),) for word in words]


def _read(script: Path) -> bytes:
    if len(data := text.read(script)) > MAX_LENGTH:
        raise InputError(f"{script} has over {MAX_LENGTH:,} bytes, too many for a script.")
    return data if data.startswith(b"\x7fELF") else text.plain(data)
