"""The user's cache of things that are made once: headers, objects and programs."""

import fcntl
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from foamadapt.errors import InputError

logger = logging.getLogger("foamadapt")


def cache_root() -> Path:
    """Return $FOAMADAPT_CACHE, or else foamadapt's folder in the XDG cache."""
    if chosen := os.environ.get("FOAMADAPT_CACHE"):
        return Path(chosen).expanduser().absolute()
    xdg = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (xdg if xdg.is_absolute() else Path.home() / ".cache") / "foamadapt"


def writable_cache() -> Path:
    """Return the cache's folder, having made sure that it exists and takes files."""
    root = cache_root()
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        raise _unwritable(error) from error
    return root


def digest(*parts: object) -> str:
    """Return a short key for `parts`, whose `repr` must be the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def cached(kind: str, key: str, make: Callable[[Path, Path], None]) -> Path:
    """Return the cache's folder for `kind` and `key`, calling `make(folder, log)` if it is absent.

    `make` fills a scratch folder that is then renamed, so an entry is whole or absent. One process
    at a time makes entries of a kind; the others wait and take its result.
    """
    entry = cache_root() / kind / key
    if entry.is_dir():
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with _locked(entry.parent / "lock", kind):
            if not entry.is_dir():
                _make_whole(entry, make)
    except OSError as error:
        raise _unwritable(error) from error
    return entry


def _unwritable(error: OSError) -> InputError:
    return InputError(
        f"Cannot write to the cache {cache_root()}: {error}. "
        "Set FOAMADAPT_CACHE to a writable folder with 300 MB free."
    )


def _make_whole(entry: Path, make: Callable[[Path, Path], None]) -> None:
    scratch, log = entry.with_name("partial"), entry.with_name(f"{entry.name}.log")
    shutil.rmtree(scratch, ignore_errors=True)  # left by a process that was killed
    scratch.mkdir()
    log.write_text("")
    try:
        make(scratch, log)
        scratch.rename(entry)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _locked(path: Path, kind: str) -> Iterator[None]:
    with path.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            logger.info("Waiting for another foamadapt process that is preparing the %s", kind)
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
