"""The run folder: claiming it, and keeping its files whole and up to date."""

import errno
import fcntl
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from foamadapt.errors import FoamadaptError, InputError
from foamadapt.foam import writes
from foamadapt.runs import stored

_FULL = 65_536  # free bytes


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.store = path / "cycles"
        self.start = self.store / "start"
        self.scratch = self.store / "scratch"
        self.raw = self.store / "unexpanded"
        self.samples = self.store / "samples"
        self.failures = self.store / "failed"
        self.record = self.store / "run.json"

    def cycle_folder(self, number: int) -> Path:
        return self.store / f"{number:03d}"

    def is_full(self) -> bool:
        return shutil.disk_usage(self.path).free < _FULL

    @contextmanager
    def room(self, go_on: str = "add --resume") -> Iterator[None]:
        """Name the file of a failed write. On a full disk OpenFOAM writes on, and fails later."""
        then = f"Finished work is kept: {go_on} to go on."
        try:
            with writes.explained(then):
                yield
        except (OSError, FoamadaptError) as error:
            number = getattr(error, "errno", None)
            if number not in writes.NO_ROOM and not self.is_full():
                raise
            last = writes.latest(self.path) or self.path
            shutil.rmtree(self.scratch, ignore_errors=True)
            if isinstance(error, writes.FileError) and number in writes.NO_ROOM:
                raise
            cause = error.__cause__
            name = writes.file_of(cause) if isinstance(cause, OSError) else last
            raise writes.failure(name, errno.ENOSPC, os.strerror(errno.ENOSPC), then) from None

    def remember(self, provenance: Mapping[str, Any]) -> None:
        files = stored.checksums(self.store, self.start.name, self.raw.name)
        stored.write(self.record, {**provenance, "files": files})

    def provenance(self) -> dict[str, Any]:
        record = stored.read(self.record)
        if not {"input_hash", "files"} <= set(record) or "status" in record:
            raise stored.damaged(self.record)
        del record["files"]
        return record

    def take_up(self) -> dict[str, Any] | None:
        """Return the provenance of the run that began here, if one did, and check its start."""
        if not self.record.exists() and not (self.path / "result.json").exists():
            return None
        for folder in (self.start, self.raw):
            stored.checked(self.record, folder.name)
        return self.provenance()


def choose(case: Path, out: str | None, resume: bool) -> Path:
    """Return the run folder's path: by default CASE-run, CASE-run-2 and so on."""
    case = case.resolve()
    if out is not None:
        if Path(out).resolve().is_relative_to(case):
            raise InputError(f"--out {out} is inside the case, which is only read. Go outside it.")
        return Path(out)
    home = case.parent if Path.cwd().is_relative_to(case) else Path()
    return numbered(home / f"{case.name}-run", last=resume)


def numbered(path: Path, *, last: bool) -> Path:
    """Return the first of PATH, PATH-2 and so on that is free, or the last that is taken."""
    taken, free, number = path, path, 1
    while free.exists():
        number += 1
        taken, free = free, path.with_name(f"{path.name}-{number}")
    return taken if last else free


@contextmanager
def claim(path: Path, resume: bool) -> Iterator[RunFolder]:
    """Hold the folder against other runs. Bad input to a new run leaves nothing behind."""
    folder = RunFolder(path)
    existed = path.exists()
    if existed and not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a new or empty folder.")
    if existed and any(path.iterdir()):
        ours = (folder.store / "lock").exists()
        if not (resume and ours):
            way_out = "Add --resume to go on with it, or give" if ours else "Give"
            raise InputError(f"--out {path} is not empty. {way_out} a new or empty folder.")
    new = not folder.record.exists() and not (path / "result.json").exists()
    try:
        folder.store.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder.store / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise InputError(
            f"--out {path}: cannot write {error.filename}: {error.strerror}. Give a folder that "
            "you can write."
        ) from None
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"Another run is using {path}. Wait for it to end.") from None
        try:
            yield folder
        except InputError:
            if new and not folder.record.exists():
                shutil.rmtree(folder.store if existed else path, ignore_errors=True)
            raise
    finally:
        os.close(lock)
