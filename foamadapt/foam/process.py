"""Running OpenFOAM's programs, and saying why one failed."""

import errno
import os
import re
import signal
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import writes
from foamadapt.foam.child import Arguments, Child
from foamadapt.foam.install import find_openfoam

# Open MPI refuses root, which many containers run as. MPICH would refuse its flag for that.
_AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
_TOO_LARGE = "File size limit exceeded"  # as a launcher reports the signal
_TAIL_BYTES = 200_000
_GIST_LENGTH = 400
_FATAL = re.compile(r"FOAM FATAL (?:IO )?ERROR ?:?(?: \(openfoam[^)]*\))?")
_END_OF_MESSAGE = re.compile(r"^\s*(?:From |FOAM (?:parallel run )?(?:exiting|aborting))", re.M)
_LIST_OF_CHOICES = re.compile(r"^\s*Valid .*", re.MULTILINE | re.DOTALL)
_LAUNCHER_MESSAGE = re.compile(r"\A-{70,}\n(.*?)\n(?:\n|-{70})", re.DOTALL)
_PLACE = re.compile(r"^file: (.*?)\.?$", re.MULTILINE)


@dataclass(frozen=True)
class Ranks:
    """How many processes share a case, and the words that start them; `{np}` is the count."""

    count: int = 1
    launcher: tuple[str, ...] = ()

    def words(self) -> list[str]:
        words = self.launcher or ("mpirun", "-np", "{np}")
        return [word.replace("{np}", str(self.count)) for word in words]


SERIAL = Ranks()


def start(
    args: Arguments,
    cwd: Path,
    log: Path,
    ranks: Ranks = SERIAL,
    whole: bool = False,
    **popen_kwargs: Any,
) -> Child:
    """Start an OpenFOAM program in `cwd`. Its output replaces `log`, unless it is redirected.

    The program cannot outlive this process. Use the result in a `with` block to have it killed
    by an exception as well. An `env` adds to OpenFOAM's environment. With several `ranks` the
    case must be decomposed, unless each is to read it `whole`.
    """
    openfoam = find_openfoam()
    cwd = cwd.resolve()
    env = {**openfoam.env, **popen_kwargs.pop("env", {}), "PWD": name_for_openfoam(cwd)}
    program = openfoam.which(os.fspath(args[0]))
    if program is None:
        raise InputError(
            f"The OpenFOAM in {openfoam.root} has no program '{args[0]}'. "
            "Run 'foamadapt doctor' to check the installation."
        )
    log.parent.mkdir(parents=True, exist_ok=True)
    log.write_bytes(b"")
    with log.open("ab") as output:
        streams = {"stdout": output, "stderr": output, **popen_kwargs}
        # The bare name goes first because OpenFOAM would abort on a space in its own path too.
        command: Arguments = [program.name, *args[1:]]
        if ranks.count > 1:
            # mpirun resets PWD, and would leave its ranks running if it were killed outright.
            name = program.name if openfoam.which(program.name) == program else program
            command = [*ranks.words(), "env", f"PWD={env['PWD']}", name, *args[1:]]
            command += [] if whole else ["-parallel"]
            return Child(command, gently=True, cwd=cwd, env=_AS_ROOT | env, **streams)
        return Child(command, executable=program.absolute(), cwd=cwd, env=env, **streams)


def name_for_openfoam(cwd: Path) -> str:
    """OpenFOAM takes the case's path from PWD, and aborts on spaces and quotes or expands `$`."""
    return "/proc/self/cwd" if re.search(r"""[\s"'$]""", str(cwd)) else str(cwd)


def run(
    args: Arguments,
    cwd: Path,
    log: Path,
    on_line: Callable[[str], object] | None = None,
    **options: Any,
) -> None:
    """Run an OpenFOAM program to its end, or raise `SolverError`.

    `on_line` gets each line of output without its line end. If it raises, the program is killed.
    `options` are those of `start`.
    """
    if on_line is None:
        with start(args, cwd, log, **options) as child:
            child.wait()
    else:
        with (
            start(
                args, cwd, log, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options
            ) as child,
            log.open("ab", buffering=0) as output,
        ):
            for line in child.stdout or ():
                output.write(line)
                on_line(line.decode(errors="replace").rstrip("\n"))
    if child.returncode:
        raise failure(Path(args[0]).name, log, child.returncode, cwd)


def failure(program: str, log: Path, returncode: int | None, *folders: Path) -> Exception:
    """Return the error for a program that ended badly, with the cause that its log gives.

    That is a `SolverError`, unless a file beside the log or in the `folders` grew too large.
    """
    text = _tail(log)
    if returncode == -signal.SIGXFSZ or _TOO_LARGE in text:
        name = writes.latest(log.parent, *folders)
        return OSError(errno.EFBIG, os.strerror(errno.EFBIG), name)
    cause = _fatal_message(text) or _abnormal_end(text, returncode)
    if "solverPerformance" in cause:  # OpenFOAM cannot read back a residual that is no number
        cause = "the solution diverged"
    return SolverError(f"{program} failed: {cause.rstrip('.')}. Log: {log}")


def _tail(log: Path) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
            return file.read().decode(errors="replace")
    except OSError:
        return ""


def _fatal_message(text: str) -> str:
    """Return the last fatal error on one line; earlier ones were caught and only warned of."""
    *before, last = _FATAL.split(re.sub(r"^\[\d+\] ?", "", text, flags=re.MULTILINE))
    if not before:
        return ""
    message = _END_OF_MESSAGE.split(last)[0]
    place = _PLACE.search(message)
    gist = " ".join(_LIST_OF_CHOICES.sub("", _PLACE.sub("", message)).split())
    if len(gist) > _GIST_LENGTH:
        gist = gist[:_GIST_LENGTH] + " [cut]"
    return f"{gist} ({place[1]})" if place else gist


def _abnormal_end(text: str, returncode: int | None) -> str:
    if returncode == -signal.SIGFPE or "sigFpe::sigHandler" in text:
        return "floating point exception, which usually means that the solution diverged"
    if "bad_alloc" in text or "bad_array_new_length" in text or "cannot satisfy memory" in text:
        return "it ran out of memory"
    if launcher := _LAUNCHER_MESSAGE.search(text):
        return " ".join(launcher[1].split())[:_GIST_LENGTH]
    if returncode == -signal.SIGKILL:
        return "it was killed (SIGKILL), perhaps for lack of memory"
    if returncode is not None and returncode < 0:
        return f"it ended on signal {-returncode} ({signal.strsignal(-returncode)})"
    last_line = text.strip().rpartition("\n")[2].strip()[:_GIST_LENGTH]
    end = f"exit code {returncode}" if returncode else "it stopped early"
    return f"{end}, after '{last_line}'" if last_line else end
