"""A private copy of the part of the file system that a script touches.

Each path has its twin under one root, and is copied there when it is first read. So a script may
name `../common` or its own absolute path, and still nothing outside the root is written.
"""

import gzip
import os
import re
import shutil
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import text
from foamadapt.foam.allrun.syntax import ScriptError

MAX_FILES = 100_000

_OUTPUT = re.compile(
    r"processors?[\d_-]*|postProcessing|VTK|En[sS]ight|dynamicCode|\.git|logs?|log\..*|.*\.log"
)
_BULKY = ("polyMesh", "triSurface", "geometry", "boundaryData")
_SMALL_FILE = 1_000_000
_NAMED = re.compile(rb'"(?:(<case>|\$\{?FOAM_CASE\}?)/|<(system|constant)>/)?([^"\n\0]{1,300})"')


class Mirror:
    """With no `root` nothing is copied, and only the paths that would be are noted in `used`.

    The case's twin is made `without` some of its folders, and without the output of earlier runs.
    """

    def __init__(
        self, case: Path, root: Path | None = None, without: Collection[Path] = ()
    ) -> None:
        self.case, self.root = case.resolve(), root and root.resolve()
        self.used: dict[Path, None] = {}
        self._taken = set(without)  # the twin alone counts for these, and all under them
        self._count = 0
        if self.root:
            shutil.rmtree(self.root, ignore_errors=True)
            self._copy(self.case, self.twin(self.case), (self.case,))
            self._taken.add(self.case)

    def path(self, folder: Path, name: str) -> Path:
        path = Path("/", os.path.normpath(folder / name.replace("\0", "?")).lstrip("/"))
        if not path.is_relative_to(self.case):  # it may be the case under another name
            real = Path(os.path.realpath(path))
            return real if real.is_relative_to(self.case) else path
        return path

    def twin(self, path: Path) -> Path:
        assert self.root
        return self.root / path.relative_to("/")

    def view(self, path: Path) -> Path:
        """Return where a path can be read as the script has left it."""
        own = self.root and (self._is_taken(path) or os.path.lexists(self.twin(path)))
        return self.twin(path) if own else path

    def glob(self, folder: Path, pattern: str) -> list[str]:
        found = ["/"] if pattern.startswith("/") else [""]
        for part in filter(None, pattern.split("/")):
            names = [
                f"{stem}{name}/"
                for stem in found
                for name in (self._list(folder, stem) if re.search(r"[*?[]", part) else [part])
                if name == part or (fnmatchcase(name, part) and name[0] != ".") or part == ".*"
            ]
            found = [x for x in names if os.path.lexists(self.view(self.path(folder, x)))]
            if len(found) > MAX_FILES:
                raise ScriptError(f"it names over {MAX_FILES:,} files")
        if pattern.endswith("/"):
            return [name for name in found if self.view(self.path(folder, name)).is_dir()]
        return [name.removesuffix("/") for name in found]

    def fetch(self, path: Path) -> None:
        """Make a path ready to be read. A gzipped file stands in for a missing one."""
        if self.case.is_relative_to(path):
            return
        if not os.path.lexists(self.view(path)) and (packed := text.existing(self.view(path))):
            self.used[Path(f"{path}.gz")] = None
            if self.root:
                self.reach(path).write_bytes(_tidied(text.read(packed), self.case))
        self.used[path] = None
        if self.root and not self._is_taken(path) and os.path.exists(path):
            self._copy(path, self.reach(path), (path.resolve(),))
            self._taken.add(path)

    def reach(self, path: Path) -> Path:
        """Return the twin of a path that is to be written, and make the folders on its way."""
        self.confine(twin := self.twin(path))
        for folder in (*reversed(path.parents), path):
            if not self._is_taken(folder) and os.path.isdir(folder):
                self.twin(folder).mkdir(parents=True, exist_ok=True)
        return twin

    def forget(self, path: Path) -> None:
        """Let a path stay away once its twin is removed."""
        if self.case.is_relative_to(path):
            raise ScriptError("it removes the case itself")
        self._taken.add(path)

    def confine(self, twin: Path) -> None:
        assert self.root
        if not Path(os.path.realpath(twin)).is_relative_to(self.root):
            raise ScriptError("it leads out of foamadapt's copy of the case")

    def follow_links(self) -> None:
        """Fetch what the script's links point to."""
        assert self.root
        for folder, folders, files in os.walk(self.root):
            for link in (Path(folder, name) for name in folders + files):
                if link.is_symlink():
                    self.confine(link)
                    self.fetch(Path("/", os.path.relpath(os.path.realpath(link), self.root)))

    def gather(self, case: Path) -> None:
        """Fetch a case, and what its dictionaries name outside it."""
        if text.existing(case / "system" / "controlDict"):
            self.fetch(case)
        home = self.view(case)
        parts = ("system", "constant", *self.glob(case, "0*"))
        left = [case / file.relative_to(home) for part in parts for file in _texts(home / part)]
        seen = set(left)
        while left:
            for path in self._named(left.pop(), case):
                if path not in seen:
                    seen.add(path)
                    self.fetch(path)
                    left += [path] * any(_texts(self.view(path), deep=False))

    def scrub(self, message: str) -> str:
        """Name the user's files in place of their twins."""
        return message.replace(f"{self.root}/", "/") if self.root else message

    def _named(self, file: Path, case: Path) -> Iterator[Path]:
        data = re.sub(text.COMMENT, b" ", text.plain(self.view(file).read_bytes()))
        for root, part, found in set(_NAMED.findall(data)):
            name = os.fsdecode(found)
            bases = [case / part.decode()] if root or part else [file.parent, case]
            for base in [*bases, case / "constant" / "triSurface"]:
                path = self.path(base, name)
                there = self.view(path)
                if not name.startswith("/") and (text.existing(there) or os.path.isdir(there)):
                    if not (path.is_relative_to(case) and os.path.isdir(there)):
                        yield path
                    break

    def _is_taken(self, path: Path) -> bool:
        return path in self._taken or not self._taken.isdisjoint(path.parents)

    def _list(self, folder: Path, stem: str) -> list[str]:
        path = self.path(folder, stem)
        places = {self.view(path), *([] if self._is_taken(path) else [path])}
        return sorted({x for place in places if os.access(place, os.R_OK) and place.is_dir()
                       for x in os.listdir(place)})  # fmt: skip

    def _copy(self, path: Path, twin: Path, chain: tuple[Path, ...]) -> None:
        """Links become what they point to. `chain` holds the folders on the way, to end a loop."""
        assert self.root
        if (count := self._count + 1) > MAX_FILES:
            raise InputError(f"{chain[0]} holds over {MAX_FILES:,} files. Move some out of it.")
        self._count = count
        if path.is_file() and not os.path.lexists(twin):
            _copy_file(path, twin, self.case)
        elif path.is_dir() and os.access(path, os.R_OK | os.X_OK):
            twin.mkdir(parents=True, exist_ok=True)
            for entry in sorted(path.iterdir()):
                real = Path(os.path.realpath(entry))
                loops = any(x.is_relative_to(real) for x in (*chain, self.case, self.root))
                if not (loops or entry in self._taken or (path == self.case and is_output(entry))):
                    self._copy(entry, twin / entry.name, (*chain, real))


def is_output(path: Path) -> bool:
    """Tell whether an entry of a case's folder was left by a run."""
    return _OUTPUT.fullmatch(path.name) is not None


def _texts(path: Path, deep: bool = True) -> Iterator[Path]:
    if os.path.isfile(path):
        if path.stat().st_size < _SMALL_FILE and path.suffix != ".gz" and os.access(path, os.R_OK):
            yield path
    elif deep:
        for folder, folders, files in os.walk(path):
            folders[:] = [name for name in folders if name not in _BULKY]
            yield from (file for name in files for file in _texts(Path(folder, name)))


def _copy_file(path: Path, twin: Path, case: Path) -> None:
    """A file that cannot be read is left for whatever needs it to refuse."""
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            head = file.read(text.HEAD)
        data = text.read(path) if text.header(head) or path.stat().st_size < _SMALL_FILE else b""
    except Exception:  # damaged archives fail in many ways that share no class
        data = b""
    if (tidy := _tidied(data, case)) != data:
        twin.write_bytes(gzip.compress(tidy, 1) if path.suffix == ".gz" else tidy)
    elif os.access(path, os.R_OK):
        shutil.copyfile(path, twin)


def _tidied(data: bytes, case: Path) -> bytes:
    """Return text as OpenFOAM can read it, with the case's own path no longer spelt out."""
    if not text.header(data) and b"\0" in data and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data
    data = text.plain(data)
    if text.header(data).get("format") != "ascii":
        return data
    return re.sub(rb'"%s(?=["/])' % re.escape(os.fsencode(case)), b'"<case>', data)
