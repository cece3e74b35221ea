"""RUN/case is the user's to work in, so nothing that they add or edit there is ever lost.

A record inside the case holds the checksums of our own files. Whatever must make way for a resumed
run goes to RUN/kept, and a note says so.
"""

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from foamadapt.errors import InputError
from foamadapt.foam import steps
from foamadapt.runs import atomic, result, stored
from foamadapt.runs.folder import numbered

_RECORD = ".delivered.json"
_SHOWN = 4
_MESH = ("constant/polyMesh/owner", "constant/polyMesh/points")
_OF_ONE_MESH = re.compile(
    r"([-+]?[\d.]+(e[-+]?\d+)?|processor.*|postProcessing|VTK|EnSight|log\..*)(/.*)?|.*polyMesh.*"
)
_READ_BY_SOLVERS = re.compile(r"(system|constant)/(fvOptions|\w+Properties|dynamicMeshDict)(\.gz)?")

log = logging.getLogger("foamadapt")


def deliver(case: Path, cycle: int, write: Callable[[Path], None]) -> None:
    """Make `case` what `write` writes, unless it is that already. `cycle` stands for that content.

    Added files stay. If any would not fit the new mesh, or ours were edited, the old case is kept.
    """
    if case.is_dir() and not _record(case):
        _adopt(case, cycle, write)
    known = _record(case)
    if known.get("cycle") == cycle and all((case / name).exists() for name in known["files"]):
        return
    with atomic.folder(case) as new:
        write(new)
        record = {"cycle": cycle, "files": _checksums(new), "notes": known.get("notes", [])}
        ours = known.get("files", record["files"])
        added = list(_added(case, ours)) if case.is_dir() else []
        misfits = _edited(case, ours) + [name for name in added if not _fits(name, new)]
        for name in (name for name in added if name not in misfits):
            _link(case / name, new / name)
        if misfits:
            kept = _place(case, "case")
            record["notes"] = _noted(
                record["notes"],
                f"The case was written anew, without what had changed in it: {_some(misfits)}. "
                f"The old one is whole, with its mesh, in {_short(kept)}.",
            )
        stored.write(new / _RECORD, record)
        if misfits:
            case.rename(kept)


def seal(case: Path, *changing: str) -> None:
    """Record the settings of a case that a solver is about to run in, but for `changing` ones."""
    files = {
        k: v for k, v in _checksums(case, "system/*", "constant/*").items() if k not in changing
    }
    stored.write(case / _RECORD, {"files": files, "notes": []})


@contextmanager
def rewriting(case: Path, *names: str) -> Iterator[None]:
    """Let the block replace some files of a sealed case, once any edited ones are kept."""
    if unsealed := not _record(case):
        seal(case)
    record = _record(case)
    ours = {name: -1 if unsealed else record["files"].get(name, -1) for name in names}
    if edited := _edited(case, ours):
        kept = _place(case, "settings")
        for name in edited:
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(case / name, kept / name)
        record["notes"] = _noted(
            record["notes"],
            f"A run writes {_some(edited)} anew, so edits there have no effect. What stood there "
            f"before is in {_short(kept)}.",
        )
        stored.write(case / _RECORD, record)
    try:
        yield
    finally:
        record["files"] |= _checksums(case, *names)
        stored.write(case / _RECORD, record)


def keep_times(case: Path, times: Sequence[Path]) -> None:
    """Move time folders out of a sealed case, with what function objects wrote at those times."""
    if not times:
        return
    kept, record = _place(case, "times"), _record(case)
    names = {float(path.name): path.name for path in times}
    outputs = [
        path
        for folder in case.glob("postProcessing/*")
        for time, path in steps.times(folder).items()
        if time >= min(names)
    ]
    record["notes"] = _noted(
        record["notes"],
        f"The run's logs do not show that it finished the times {_some([*names.values()])}, so "
        f"it goes on from before them. They are in {_short(kept)}.",
    )
    stored.write(case / _RECORD, record)
    for path in (*times, *outputs):
        target = kept / path.relative_to(case)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(target)


def keep_tables(run: Path) -> list[str]:
    """Copy aside the tables of a run that were edited, before they are written anew."""
    notes: list[str] = []
    for path in result.edited_tables(run):
        kept = _place(run / "case", "tables")
        kept.mkdir()
        shutil.copy2(path, kept)
        notes = _noted(notes, f"{path.name} is written anew. The edited one is in {_short(kept)}.")
    return notes


def notes(case: Path, *, is_running: bool) -> list[str]:
    """Say what was kept, and what became of edits. A solver reads those where it `is_running`."""
    record = _record(case)
    files = record.get("files", {})
    changed = _edited(case, files)
    changed += filter(_READ_BY_SOLVERS.fullmatch, _added(case, files) if files else ())
    if not changed:
        return list(record.get("notes", ()))
    effect = "The solver read them as they stand, but options"
    if not is_running:
        effect = "The results do not depend on them: settings and options"
    return [
        *record["notes"],
        f"These files in the run's case are not as foamadapt writes them: {_some(changed)}. "
        f"{effect} come from the original case.",
    ]


def _adopt(case: Path, cycle: int, write: Callable[[Path], None]) -> None:
    """Give a record to a case that has none, as those of release 0.1.0, if it has this mesh."""
    with tempfile.TemporaryDirectory(prefix=".", dir=case.parent) as scratch:
        write(Path(scratch))
        files = _checksums(Path(scratch))
    if not _edited(case, {name: files[name] for name in _MESH}):
        stored.write(case / _RECORD, {"cycle": cycle, "files": files, "notes": []})


def _record(case: Path) -> dict[str, Any]:
    try:
        return stored.read(case / _RECORD)
    except InputError:
        return {}


def _checksums(case: Path, *patterns: str) -> dict[str, int]:
    paths = (path for pattern in patterns or ["**/*"] for path in case.glob(pattern))
    return {str(p.relative_to(case)): stored.crc(p) for p in sorted(paths) if p.is_file()}


def _edited(case: Path, ours: Mapping[str, int]) -> list[str]:
    return [
        name
        for name, checksum in ours.items()
        if os.path.lexists(path := case / name)
        and (path.is_symlink() or not path.is_file() or stored.crc(path) != checksum)
    ]


def _added(case: Path, ours: Mapping[str, int], inside: str = "") -> Iterator[str]:
    """Yield the topmost files and folders that hold nothing of ours."""
    for path in sorted((case / inside).iterdir()):
        name = inside + path.name
        if path.is_dir() and not path.is_symlink() and any(x.startswith(f"{name}/") for x in ours):
            yield from _added(case, ours, f"{name}/")
        elif name not in (*ours, _RECORD, f".{_RECORD}.part"):
            yield name


def _fits(name: str, new: Path) -> bool:
    """Tell whether an addition can stay without spoiling the `new` case."""
    taken = any((new / place).exists() for place in (name, name.removesuffix(".gz")))
    return not (taken or _OF_ONE_MESH.fullmatch(name) or _READ_BY_SOLVERS.fullmatch(name))


def _link(source: Path, target: Path) -> None:
    """The original stays until the old case goes. A hard link takes no room."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir() and not source.is_symlink():
        target.mkdir()
        for path in source.iterdir():
            _link(path, target / path.name)
        shutil.copystat(source, target)
        return
    try:
        os.link(source, target, follow_symlinks=False)
    except OSError:
        shutil.copy2(source, target, follow_symlinks=False)


def _place(case: Path, name: str) -> Path:
    (case.parent / "kept").mkdir(exist_ok=True)
    return numbered(case.parent / "kept" / name, last=False)


def _short(kept: Path) -> str:
    return f"kept/{kept.name} in the run folder"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_SHOWN]) + f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)


def _noted(earlier: Sequence[str], note: str) -> list[str]:
    log.warning(note)
    return [*earlier, note]
