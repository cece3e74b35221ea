"""The commands that a shell runs itself, and the functions of OpenFOAM's RunFunctions."""

import os
import re
from pathlib import Path

from foamadapt.foam import text
from foamadapt.foam.allrun import conditions, syntax
from foamadapt.foam.allrun.expansion import UNKNOWN
from foamadapt.foam.allrun.shell import DECLARES, Builtin, Jump, Shell, Status, literal
from foamadapt.foam.allrun.syntax import ScriptError
from foamadapt.foam.install import find_openfoam

_ENVIRONMENT = re.compile(
    r"(?:Run|Clean|Log)Functions$|(?:bash|zsh)rc$|profile|activate$|conda\.sh$|etc/|modules?/init"
    r"|(?:setvars|mpivars)\.sh$"
)
_SWITCHES = dict.fromkeys(("t", "y", "true", "yes", "on"), 0)
_SWITCHES |= dict.fromkeys(("f", "n", "false", "no", "off"), 1)


def _jump(shell: Shell, name: str, words: list[str]) -> Status:
    value = (words or (shell.state.variables["?"] if name in ("exit", "return") else ["1"]))[0]
    raise Jump(name, int(value) if re.fullmatch(r"-?\d{1,9}", value) else 0, shell.site)


def _source(shell: Shell, name: str, words: list[str]) -> Status:
    file = "".join(words[:1])
    is_own = shell.path(file).is_relative_to(shell.mirror.case) and shell.is_script(file)
    return 0 if _ENVIRONMENT.search(file) and not is_own else shell.source(file)


def _shell(shell: Shell, name: str, words: list[str]) -> Status:
    while words and words[0].startswith("-"):
        flag, *words = words
        if flag.endswith("c"):
            return shell.subshell(syntax.Simple(shell.site, literal("eval", *words[:1])))
    return shell.script("".join(words[:1]), words[1:])


def _declare(shell: Shell, name: str, words: list[str]) -> Status:
    variables = shell.state.variables
    for key, equals, value in (word.partition("=") for word in words if word[:1] != "-"):
        if name == "local" and shell.locals:
            shell.locals[-1].setdefault(key, variables.get(key))
        variables.update({key: [value]} if equals else {})
        shell.state.exported.update([key] * (name == "export"))
    return 0


def _set(shell: Shell, name: str, words: list[str]) -> Status:
    """Options such as -e do nothing: a utility that fails always ends the run."""
    variables = shell.state.variables
    if name == "unset":
        shell.restore(dict.fromkeys(word for word in words if word.isidentifier()))
    elif name == "shift":
        variables["@"] = variables["@"][int(words[0]) if "".join(words).isdecimal() else 1 :]
    elif words and (words[0] == "--" or words[0][:1] not in ("-", "+")):
        variables["@"] = words[words[0] == "--" :]
    return 0


def _let(shell: Shell, name: str, words: list[str]) -> Status:
    value = ["0", *map(shell.words.calculate, words)][-1]
    return None if value == UNKNOWN else int(value == "0")


def _getopts(shell: Shell, name: str, words: list[str]) -> Status:
    if shell.state.variables["@"]:
        raise ScriptError("getopts is followed only where there are no arguments")
    shell.state.variables["OPTIND"] = ["1"]
    return 1


def _read(shell: Shell, name: str, words: list[str]) -> Status:
    keys = [word for word in words if word != "-r"]
    if not keys or not all(key.isidentifier() for key in keys):
        raise ScriptError("it asks a question")
    line, end, shell.io.input[:] = bytes(shell.io.input).partition(b"\n")
    values = os.fsdecode(line).strip().split(None, len(keys) - 1) + [""] * len(keys)
    shell.state.variables |= {key: [x] for key, x in zip(keys, values, strict=False)}
    return None if UNKNOWN.encode() in line else int(not end)


def _cd(shell: Shell, name: str, words: list[str]) -> Status:
    state, target = shell.state, _operand(words)
    if UNKNOWN in target:
        return shell.either()
    if name == "popd" or target == "-":
        target = str(state.folders.pop()) if state.folders else "."
    else:
        state.folders.append(state.folder)
    if not (shell.mirror.view(shell.path(target)).is_dir() or shell.dry):
        return 1
    state.folder = shell.path(target)
    state.variables["PWD"] = [str(state.folder)]
    return 0


def _real_path(shell: Shell, name: str, words: list[str]) -> Status:
    target = _operand(words)
    return shell.say(UNKNOWN if UNKNOWN in target else str(shell.path(target)))


def _operand(words: list[str]) -> str:
    return " ".join(word for word in words if word == "-" or not word.startswith("-"))


def _echo(shell: Shell, name: str, words: list[str]) -> Status:
    flags = words[0] if words and re.fullmatch("-[neE]+", words[0]) else ""
    line = " ".join(words[bool(flags) :])
    if "e" in flags:
        line = line.replace("\\n", "\n").replace("\\t", "\t")
    return shell.say(line, "" if "n" in flags else "\n")


def _tee(shell: Shell, name: str, words: list[str]) -> Status:
    for file in (word for word in words if not word.startswith(("-", "/dev/"))):
        shell.write((">>" if "-a" in words else ">", shell.path(file)), shell.io.input, shell.site)
    shell.io.output.extend(shell.io.input)
    return 0


def _test(shell: Shell, name: str, words: list[str]) -> Status:
    def locate(file: str) -> Path | None:
        there = shell.mirror.view(shell.path(file))
        return None if shell.dry else text.existing(there) or there

    holds = conditions.holds(words[:-1] if name == "[" else words, locate, name == "[[")
    return None if holds is None else int(not holds)


def _which(shell: Shell, name: str, words: list[str]) -> Status:
    if name == "command" and words[:1] not in (["-v"], ["-V"]):
        return shell.command(words, functions=False) if words else 0
    program = _operand(words).replace(UNKNOWN, "?")
    known = program in shell.builtins or program in shell.state.functions
    return shell.say(program) if known or find_openfoam().which(program) else 1


def _xargs(shell: Shell, name: str, words: list[str]) -> Status:
    mark, listed = "", os.fsdecode(bytes(shell.io.input))
    while words and (flag := re.fullmatch(r"-(?:I(.*)|(i)|r|P\d+)", words[0])):
        if flag[1] == "":
            mark, words = "".join(words[1:2]), words[2:]
        else:
            mark, words = flag[1] or ("{}" if flag[2] else mark), words[1:]
    if not words or words[0].startswith("-"):
        raise ScriptError("these options of xargs are not supported")
    calls = [[x.replace(mark, line) for x in words] for line in listed.splitlines() if mark]
    calls += [[*words, *listed.split()]] * bool(listed.split() and not mark)
    return [0, *(shell.command(call, functions=False) for call in calls)][-1]


def _find(shell: Shell, name: str, words: list[str]) -> Status:
    if "-exec" not in words:
        return shell.program([name, *words])
    at = words.index("-exec")
    with shell.streams(input=bytearray(os.fsencode(shell.output(name, *words[:at])))):
        return _xargs(shell, name, ["-I{}", *words[at + 1 : -1]])


def _run(shell: Shell, name: str, words: list[str]) -> Status:
    """As in OpenFOAM, a program is not run a second time while its log is there."""
    suffix, again, extra = "", False, ["-parallel"] * (name == "runParallel")
    while words and words[0][:1] in ("-", ""):
        flag, *words = words
        again |= flag in ("-a", "-append", "-o", "-overwrite")
        if flag in ("-s", "-suffix", "-n", "-np", "-decomposeParDict") and words:
            value, *words = words
            suffix = f".{value}" if flag.startswith("-s") else suffix
            extra += [flag, value] * flag.startswith("-d")
    if not words:
        return 0
    log = shell.path(f"log.{os.path.basename(words[0])}{suffix}")
    if not (again or shell.dry) and log in shell.logs and shell.mirror.view(log).exists():
        return 0
    with shell.redirected([syntax.Redirect("", ">", *literal(str(log)))]):
        return shell.command([*words, *extra], functions=False)


def _get(shell: Shell, name: str, words: list[str]) -> Status:
    key, file = "numberOfSubdomains", (words or ["system/decomposeParDict"])[0]
    if name == "getApplication":
        if application := shell.application():
            return shell.say(application)
        key, file = "application", "system/controlDict"
    return shell.program(["foamDictionary", "-entry", key, "-value", file])


def _is_true(shell: Shell, name: str, words: list[str]) -> Status:
    value = "".join(words[:1])
    if value == "-dict":
        value = shell.output("foamDictionary", "-value", *words[1:]).strip()
    return None if UNKNOWN in value else _SWITCHES.get(value, 2)


def _clone(shell: Shell, name: str, words: list[str]) -> Status:
    old, new = (*words, ".", ".")[:2]
    parts = [*shell.mirror.glob(shell.path(old), "0*"), "constant", "system"]
    parts = [part for part in parts if part in ("0", "0.orig", "constant", "system")]
    return shell.program(["mkdir", new]) or shell.program(
        ["cp", "-r", *(f"{old}/{part}" for part in parts), new]
    )


def _clean(shell: Shell, name: str, words: list[str]) -> Status:
    if shell.is_script("Allclean") and "Allclean" not in shell.site.script:
        return shell.script("./Allclean", [])
    return shell.program([name])


def _eval(shell: Shell, name: str, words: list[str]) -> Status:
    return shell.lines(" ".join(words), shell.site.script)


_NAMES: dict[Builtin, str] = {
    _jump: "exit return break continue",
    _source: ". source",
    _shell: "sh bash dash ksh zsh sbatch qsub",
    _eval: "eval",
    _declare: " ".join(DECLARES),
    _set: "set unset shift",
    _let: "let",
    _getopts: "getopts",
    _read: "read",
    _cd: "cd pushd popd",
    _real_path: "pwd readlink realpath",
    _echo: "echo",
    _tee: "tee",
    _test: "test [ [[",
    _which: "command which type",
    _xargs: "xargs",
    _find: "find",
    _run: "runApplication runParallel",
    _get: "getApplication getNumberOfProcessors",
    _is_true: "isTrue",
    _clone: "cloneCase",
    _clean: "foamCleanTutorials",
    lambda shell, name, words: int(name == "false"): ": true false",
    lambda shell, name, words: int(("-test" in words) == (name == "notTest")): "isTest notTest",
    lambda shell, name, words: int("-parallel" not in words): "isParallel",
    lambda shell, name, words: int(find_openfoam().wmake is None): "canCompile",
}
TABLE = {name: builtin for builtin, names in _NAMES.items() for name in names.split()}
