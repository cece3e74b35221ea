"""The cases that come with foamadapt."""

import filecmp
import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

from foamadapt.commands.options import gather
from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import applications, text
from foamadapt.foam.resources import resource
from foamadapt.parametric import burgers
from foamadapt.parametric.foreign import Solver
from foamadapt.runs import adaptdict, atomic

log = logging.getLogger("foamadapt")


def descriptions() -> dict[str, str]:
    dictionaries = sorted(resource("cases").glob("*/system/adaptDict"))
    return {p.parents[1].name: " ".join(adaptdict.read(p)["description"]) for p in dictionaries}


def find(name: str) -> Path:
    if name not in (known := descriptions()):
        raise InputError(f"There is no tutorial '{name}'.{did_you_mean(name, known)}")
    return resource("cases") / name


def source(name: str) -> Path | Solver:
    """Return a tutorial's case or solver. NAME-range has the case of NAME."""
    find(name)
    return burgers.Burgers() if name == "burgers" else find(name.removesuffix("-range"))


def options(name: str) -> dict[str, Any]:
    """Return the options of a tutorial that has no case of its own to hold them."""
    if source(name) == find(name):
        return {}
    settings = gather(find(name), {})
    stated = {key: getattr(settings, key) for key in settings.stated}
    return {"goal": "none"} | stated  # never the goals of the case that it borrows


def is_transient(case: Path) -> bool:
    control = text.read(case / "system" / "controlDict")
    name = text.entry(control, "application") or ""
    return name not in applications.KNOWN and applications.is_transient(name)


def warn_of_edits(name: str, copy: Path) -> None:
    """A tutorial always runs from its own case, and never from the user's `copy`."""
    if copy.is_dir():
        with tempfile.TemporaryDirectory() as scratch:
            copy_out(name, own := Path(scratch, "input"))
            files = [str(path.relative_to(own)) for path in own.rglob("*") if path.is_file()]
            if edited := filecmp.cmpfiles(own, copy, files, shallow=False)[1]:
                log.warning(
                    f"A tutorial does not read {copy}, so the edit of {edited[0]} there has no "
                    "effect. Give options on the command line, or run that folder as a case."
                )


def copy_out(name: str, target: Path) -> None:
    """Give the user a copy of the starting case to read and change."""
    if not target.exists():
        with atomic.folder(target) as copy:
            case = source(name)
            if not isinstance(case, Path):
                shutil.copyfile(burgers.__file__, copy / "burgers.py")
            for part in (part for part in (case, find(name)) if isinstance(part, Path)):
                shutil.copytree(part, copy, dirs_exist_ok=True, copy_function=shutil.copyfile)
