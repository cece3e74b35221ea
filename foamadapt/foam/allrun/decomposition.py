"""A script's parallel steps on one process.

decomposePar makes one subdomain, `processor0`, which is a plain copy of the mesh and the fields.
A script's own work on `processor*` then applies to that, and no scotch and no MPI are needed.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from foamadapt.foam import steps
from foamadapt.foam.allrun.programs import Command
from foamadapt.foam.allrun.tools import remove

PART = "processor0"
MESH = Path("constant/polyMesh")


def apply(command: Command, case: Path) -> None:
    """Do as decomposePar, reconstructPar, reconstructParMesh or redistributePar."""
    name, flags, part = command.name, set(command.words), case / PART
    if name == "decomposePar" or "-decompose" in flags:
        if "-fields" in flags:
            _copy(case, part, [place for place in _state(case) if place != MESH])
        else:
            split(case)
    elif name == "reconstructParMesh":
        _copy(part, case, [path.relative_to(part) for path in part.glob("*/polyMesh")])
    elif name == "reconstructPar":
        zero = flags & {"-withZero", "-zeroTime"} or command.option("-time") in ("0", "0:")
        _copy(part, case, [Path(x.name) for time, x in steps.times(part).items() if time or zero])
    elif "-reconstruct" in flags:
        join(case)


def split(case: Path) -> None:
    remove(case / PART)
    (case / PART).mkdir()
    _copy(case, case / PART, _state(case))


def join(case: Path) -> None:
    """Give the whole case the subdomain's mesh and fields."""
    _copy(case / PART, case, _state(case / PART))


@contextmanager
def entered(case: Path) -> Iterator[None]:
    """Let the subdomain's mesh and fields stand in for the whole case's."""
    aside = case / ".whole"
    _move(case, aside)
    _move(case / PART, case)
    yield
    _move(case, case / PART)
    _move(aside, case)
    remove(aside)


def _state(case: Path) -> list[Path]:
    names = [MESH, *(Path(path.name) for path in steps.times(case).values())]
    return [name for name in names if (case / name).is_dir()]


def _copy(old: Path, new: Path, names: list[Path]) -> None:
    for name in names:
        remove(new / name)
        shutil.copytree(old / name, new / name, ignore_dangling_symlinks=True)


def _move(old: Path, new: Path) -> None:
    for name in _state(old):
        (new / name).parent.mkdir(parents=True, exist_ok=True)
        (old / name).rename(new / name)
