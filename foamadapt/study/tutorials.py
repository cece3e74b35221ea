"""The cases that come with foamadapt."""

import shutil
from pathlib import Path

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import applications, text
from foamadapt.foam.resources import resource
from foamadapt.study import adaptdict, atomic


def descriptions() -> dict[str, str]:
    dictionaries = sorted(resource("cases").glob("*/system/adaptDict"))
    return {p.parents[1].name: " ".join(adaptdict.read(p)["description"]) for p in dictionaries}


def find(name: str) -> Path:
    if name not in (known := descriptions()):
        raise InputError(f"There is no tutorial '{name}'.{did_you_mean(name, known)}")
    return resource("cases") / name


def is_transient(case: Path) -> bool:
    control = text.read(case / "system" / "controlDict")
    name = text.entry(control, "application") or ""
    return name not in applications.KNOWN and applications.is_transient(name)


def copy_out(name: str, target: Path) -> None:
    """Give the user a copy of the starting case to read and change."""
    if not target.exists():
        with atomic.folder(target) as copy:
            shutil.copytree(find(name), copy, dirs_exist_ok=True, copy_function=shutil.copyfile)
