"""Saying which file could not be written, and why."""

import errno
import io
import os
import re
import resource
import shutil
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from zipfile import ZipFile

from foamadapt.errors import FoamadaptError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)

_WAYS_OUT = {
    errno.ENOSPC: "Its disk is full: make room.",
    errno.EDQUOT: "Your quota is full: make room.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or use another disk.",
    errno.EROFS: "Use a folder that you can write.",
    errno.EACCES: "Check its permissions, and those of its folder.",
    errno.EPERM: "Check its owner, and that of its folder.",
}


class FileError(FoamadaptError, OSError):
    """The system refused to read or write a file."""


@contextmanager
def explained(then: str = "") -> Iterator[None]:
    """Raise a `FileError` for an `OSError`. `then` says what to do once its cause is gone."""
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        if not file_of(error):
            raise
        raise explain(error, then) from error


def explain(error: OSError, then: str = "") -> FileError:
    number, cause = error.errno, error.strerror or str(error)
    if isinstance(error, shutil.Error) and (found := re.search(r"\[Errno (\d+)", cause)):
        number, cause = int(found[1]), os.strerror(int(found[1]))
    return failure(file_of(error), number, cause, then)


def failure(name: object, number: int | None, cause: str, then: str = "") -> FileError:
    final = re.sub(r"(^|/)\.([^/]+)\.part(?=/|$)", r"\1\2", str(name))
    words = [f"{final}: {cause}.", _WAYS_OUT.get(number or 0, ""), then]
    error = FileError(" ".join(filter(None, words)))
    error.errno = number
    return error


def file_of(error: OSError) -> str:
    """Python names a file that it cannot open, but not one that it then cannot write.

    That one is still held by the innermost of the frames that the error has passed.
    """
    if isinstance(error, shutil.Error) and isinstance(error.args[0], list):  # of copytree
        return str(error.args[0][0][1])
    if isinstance(name := error.filename2 or error.filename, str | Path):
        return str(name)
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for value in frame.f_locals.values():
            if isinstance(value, io.IOBase | ZipFile):
                name = getattr(value, "filename", None) or getattr(value, "name", None)
                if isinstance(name, str | Path) and set(getattr(value, "mode", "")) & set("wax+"):
                    return str(name)
    return ""


def latest(*folders: Path) -> Path | None:
    """Return the file that was written last, or one that has reached the limit on size."""
    limit, found = resource.getrlimit(resource.RLIMIT_FSIZE)[0], []
    for path in (path for folder in folders for path in folder.rglob("*")):
        with suppress(OSError):
            if path.is_file():
                found.append((path.stat().st_size == limit, path.stat().st_mtime_ns, path))
    return max(found)[2] if found else None
