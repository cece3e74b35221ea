"""The file commands of a script, such as cp and sed, run inside the mirror."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from foamadapt.foam import source, steps, text
from foamadapt.foam.allrun import programs
from foamadapt.foam.allrun.mirror import Mirror
from foamadapt.foam.allrun.programs import Command
from foamadapt.foam.allrun.syntax import ScriptError
from foamadapt.foam.child import Child

_SECONDS = 600
_MOST_OUTPUT = 1 << 30
_FLAG = r"-[A-Za-z0-9]+|--[a-z-]*"
# What would let a tool start a program, or reach a file that is not among its arguments.
_UNSAFE = {
    "awk": r"(?s)-[^Fv].*|.*(?:system|getline|@|(?<!\|)\|(?!\|)|print[^;}]*>).*",
    "find": r"-(?:exec|ok|fprint|fls|follow|files0|[HL]$).*",
    "sort": r"-[a-zA-Z]*[oT].*|--.*",
    "date": r"[^+].*",
    "hostname": r"[^-].*|-.*[Fb].*",
    "sed": r"(?:-[a-zA-Z]*i|--in).*/.*",
    "tar": r"-(?![xzjJvfCk]+$).*",
    "unzip": r"-(?![oqnd]+$).*",
}


def read_paths(command: Command, mirror: Mirror) -> Iterator[Path]:
    """Yield what a command may read: each of its arguments that names a file."""
    name, words = command.name, [word for word in command.words[1:] if "\0" not in word]
    if name == "restore0Dir":
        words = ["0.orig"]
    elif name in ("cp", "mv", "ln") and not {"-t", "-s"} & set(words) and len(words) > 1:
        words = words[:-1]
    elif name in (*programs.WRITES, "rm", "rmdir", "mkdir") or programs.PURE.fullmatch(name):
        words = []
    for word in filter(None, words):
        path = mirror.path(command.folder, word)
        if os.path.isdir(there := mirror.view(path)) or text.existing(there):
            yield path
        elif name.endswith("ToFoam") and not re.search(r"^-|[*?[]", word):  # several files' stem
            yield from (path.parent / x for x in mirror.glob(path.parent, f"{path.name}.*"))


def run(command: Command, mirror: Mirror) -> tuple[int, bytes, str]:
    """Return a tool's status, its output and its complaint."""
    name, words = command.name, list(command.words[1:])
    moves = programs.MOVERS.fullmatch(name)
    unsafe = _UNSAFE.get("awk" if name.endswith("awk") else name)
    for word in words:
        odd = moves and word.startswith("-") and not re.fullmatch(_FLAG, word)
        if odd or (unsafe and re.fullmatch(unsafe, word)):
            raise ScriptError(f"'{word[:60]}' could reach beyond the case")
    if name == "tar" and not re.fullmatch(r"-?[zjJvfk]*x[zjJvfk]*", "".join(words[:1])):
        raise ScriptError("tar is followed only where it unpacks, as in `tar -xzf FILE`")
    if (program := shutil.which(name)) is None:
        raise ScriptError(f"this machine has no {name}")
    folder = Path("/")
    if not programs.PURE.fullmatch(name):
        folder = mirror.reach(command.folder)
        words = [_confined(word, command, mirror, bool(moves)) for word in words]
    words = ["--sandbox"] * (name == "sed") + words
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = {"LC_ALL": "C", "PATH": os.environ.get("PATH", os.defpath)}
    try:
        with Child(
            [program, *words], False, _MOST_OUTPUT, cwd=folder, env=environment, **pipes
        ) as x:
            output, complaint = x.communicate(command.input, _SECONDS)
    except subprocess.TimeoutExpired:
        raise ScriptError(f"it takes over {_SECONDS} s") from None
    if moves and name not in ("rm", "mkdir", "touch"):
        mirror.follow_links()
    return x.returncode, output, mirror.scrub(" ".join(os.fsdecode(complaint).split()))


def write(command: Command, mirror: Mirror) -> None:
    path = Path(command.words[1])
    if command.name == ">>" and not programs.is_log(path.name):
        mirror.fetch(path)
    twin = mirror.reach(path)
    try:
        with twin.open("ab" if command.name == ">>" else "wb") as file:
            file.write(command.input)
    except OSError as error:
        if not programs.is_log(os.path.relpath(path, command.folder).replace("/", ".")):
            raise ScriptError(f"{path} cannot be written: {error.strerror}") from None


def restore(case: Path, target: Path) -> None:
    """Do as restore0Dir: replace `target` by 0.orig."""
    if (case / "0.orig").is_dir():
        remove(target)
        shutil.copytree(case / "0.orig", target)


def clean(case: Path, name: str) -> None:
    """Do as one of OpenFOAM's CleanFunctions, so far as that bears on the solver's start."""
    whole = name in ("cleanCase", "cleanCase0", "foamCleanTutorials", "foamCleanCase")
    gone = [case / "0"] * (name == "cleanCase0") + source.processors(case) * whole
    if whole or name in ("cleanTimeDirectories", "pyFoamClearCase.py"):
        gone += [path for time, path in steps.times(case).items() if time]
        gone += [*case.glob("log"), *case.glob("log[.-]*")]
    if name == "foamCleanPolyMesh" or (whole and not any(case.glob("constant/*/blockMeshDict*"))):
        remove_mesh(case)
    if whole and text.existing(case / "system" / "blockMeshDict.m4"):
        gone.append(case / "system" / "blockMeshDict")
    for path in gone:
        remove(path)


def remove_mesh(case: Path) -> None:
    mesh = case / "constant" / "polyMesh"
    recipes = set(mesh.glob("blockMeshDict*"))
    for path in set(mesh.glob("*")) - recipes if recipes else [mesh]:
        remove(path)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _confined(word: str, command: Command, mirror: Mirror, is_path: bool) -> str:
    """Return an argument that names the twin of what it named."""
    path = mirror.path(command.folder, word)
    is_read = command.kind is programs.Kind.QUERY or command.words[:2] == ["cp", word]
    if not word or word.startswith("-") or (word == "/dev/null" and is_read):
        return word
    if not (is_path or os.path.lexists(path) or os.path.lexists(mirror.view(path))):
        mirror.confine(mirror.twin(command.folder) / word.lstrip("/"))
        return word
    twin = mirror.reach(path)
    if command.name in ("rm", "rmdir") or (command.name == "mv" and word != command.words[-1]):
        mirror.forget(path)
    if word.startswith("/"):
        return str(twin) + "/" * word.endswith("/") + "/." * word.endswith("/.")
    mirror.confine(mirror.twin(command.folder) / word)
    return word
