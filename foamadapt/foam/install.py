"""Finding OpenFOAM and the environment that its programs need."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam.cache import digest

OLDEST_VERSION = 1912

_DEBIAN_ROOT = Path("/usr/share/openfoam")
_DEBIAN_PROGRAMS = Path("/usr/bin")
_DEBIAN_EXAMPLES = Path("/usr/share/doc/openfoam-examples/examples")
_USUAL_PARENTS = ("~/OpenFOAM", "/usr/lib/openfoam", "/opt", "/opt/OpenFOAM", "/usr/local")
_HOW_TO_GET = (
    "On Debian or Ubuntu run 'sudo apt-get install openfoam'; or install a release from "
    f"openfoam.com (v{OLDEST_VERSION} or later) and source its etc/bashrc."
)

# The paths arrive as arguments. They are cleared because a bashrc reads arguments as settings.
_SOURCE_AND_RUN = '_given=("$@"); set --; . "${_given[0]}" >&2; exec "${_given[@]:1}"'
_PRINT_ENVIRONMENT = "import json, os; print(json.dumps(dict(os.environ)))"


@dataclass(frozen=True)
class Installation:
    """An OpenFOAM of the openfoam.com line."""

    version: int
    """The release as a number, such as 1912."""
    root: Path
    """WM_PROJECT_DIR."""
    env: Mapping[str, str] = field(repr=False, compare=False)
    """The whole environment for its programs."""
    wmake: Path | None
    """Its build tool, if it has both that and headers."""
    package: str | None
    """The version of the Debian package, if it is one."""
    build_id: str
    """Changes whenever code that was compiled against it must be compiled again."""

    def which(self, program: str) -> Path | None:
        """Return the path of one of its programs, or None."""
        return _which(program, self.env)

    @property
    def examples(self) -> Path | None:
        """The folder of its example cases, or else of Debian's, if either is installed."""
        folders = (self.root / "tutorials", _DEBIAN_EXAMPLES)
        # Look for a file: slim images keep the folders under /usr/share/doc, but empty.
        sample = "incompressible/simpleFoam/pitzDaily/system/controlDict"
        return next((folder for folder in folders if (folder / sample).is_file()), None)


@cache
def find_openfoam() -> Installation:
    """Return the sourced OpenFOAM, else the newest in the usual places, else Debian's package."""
    if chosen := os.environ.get("WM_PROJECT_DIR"):
        return _load(Path(chosen))
    refusals = []
    for root in _candidates():
        try:
            return _load(root)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0] if refusals else InputError(f"OpenFOAM was not found. {_HOW_TO_GET}")


def _candidates() -> Iterator[Path]:
    roots = [
        bashrc.parents[1]
        for parent in _USUAL_PARENTS
        for bashrc in Path(os.path.expanduser(parent)).glob("[Oo]pen[Ff][Oo][Aa][Mm]*/etc/bashrc")
    ]
    yield from sorted(roots, key=lambda root: _release(root) or 0, reverse=True)
    if (_DEBIAN_ROOT / "etc/controlDict").is_file():
        yield _DEBIAN_ROOT


def _load(root: Path) -> Installation:
    if not (root / "etc/controlDict").is_file():
        raise InputError(
            f"WM_PROJECT_DIR={root} is not an OpenFOAM installation: it has no etc/controlDict. "
            "Unset WM_PROJECT_DIR, or source the etc/bashrc of the OpenFOAM to use."
        )
    package = _debian_package() if root.resolve() == _DEBIAN_ROOT else None
    version = _first_number(package) if package else _release(root)
    if version is None:
        raise InputError(
            f"The OpenFOAM in {root} is from openfoam.org or another fork, whose C++ interface "
            f"foamadapt does not support. Use a shell where it is not sourced. {_HOW_TO_GET}"
        )
    if version < OLDEST_VERSION:
        raise InputError(f"The OpenFOAM in {root} is v{version}, which is too old. {_HOW_TO_GET}")

    env = _debian_environment() if package else _environment(root)
    solver = _which("simpleFoam", env)
    if not package and (precision := _precision(env, solver)) != "DP":
        raise InputError(
            f"The OpenFOAM in {root} is a single-precision build (WM_PRECISION_OPTION={precision}"
            "), whose rounding errors would swamp the adjoint and the error bar. Source a "
            "double-precision build (DP)."
        )
    if solver is None:
        raise InputError(
            f"The OpenFOAM in {root} has no simpleFoam: it is not compiled, or not whole. "
            f"{_HOW_TO_GET}"
        )
    has_headers = (root / "src/OpenFOAM/lnInclude").is_dir()
    wmake = root / "wmake/wmake"
    built = solver.stat()
    return Installation(
        version=version,
        root=root,
        env=env,
        wmake=wmake if has_headers and wmake.is_file() and "WM_OPTIONS" in env else None,
        package=package,
        build_id=digest(str(solver), package or built.st_mtime_ns, env.get("WM_OPTIONS")),
    )


def _precision(env: Mapping[str, str], solver: Path | None) -> str:
    """Return SP, SPDP or DP. The name of the solver's platform folder knows best."""
    for text in (solver.resolve().parent.parent.name if solver else "", env.get("WM_OPTIONS", "")):
        if found := re.search(r"(SPDP|SP|DP)Int\d\d", text):
            return found[1]
    return env.get("WM_PRECISION_OPTION") or "DP"


def _release(root: Path) -> int | None:
    """Return the YYMM number of an openfoam.com release; other lines have none."""
    for name, pattern in (
        ("META-INFO/api-info", r"^api=(\d{4})"),
        ("etc/bashrc", r"^export WM_PROJECT_VERSION=\"?v(\d{4})"),
    ):
        file = root / name
        if os.access(file, os.R_OK):
            found = re.search(pattern, file.read_text(errors="replace"), re.MULTILINE)
            if found:
                return int(found[1])
    return None


def _first_number(package: str) -> int | None:
    found = re.match(r"(?:\d+:)?(\d{4})", package)
    return int(found[1]) if found else None


def _debian_package() -> str | None:
    """Return the version of the source package behind the installed libraries."""
    if shutil.which("dpkg-query") is None:
        return None
    query = ["dpkg-query", "--show", "--showformat=${source:Version}", "libopenfoam"]
    return subprocess.run(query, capture_output=True, text=True, check=False).stdout or None


def _debian_environment() -> dict[str, str]:
    env = {**os.environ, "WM_PROJECT_DIR": str(_DEBIAN_ROOT)}
    if _which("simpleFoam", env) != _DEBIAN_PROGRAMS / "simpleFoam":
        env["PATH"] = f"{_DEBIAN_PROGRAMS}:{env.get('PATH', os.defpath)}"
    return env


def _environment(root: Path) -> dict[str, str]:
    """Return our own environment if `root` is sourced in it, else the one its bashrc makes."""
    bashrc = root / "etc/bashrc"
    sourced = "WM_PROJECT_DIR" in os.environ and "WM_OPTIONS" in os.environ
    if sourced or not bashrc.is_file():
        return dict(os.environ)
    printer = [sys.executable, "-I", "-S", "-c", _PRINT_ENVIRONMENT]
    try:
        result = subprocess.run(
            ["bash", "-c", _SOURCE_AND_RUN, "bash", bashrc, *printer],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=60,
            check=True,
        )
        return dict(json.loads(result.stdout))
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        raise InputError(
            f"Sourcing {bashrc} failed. Source it in your shell to see why, then run again."
        ) from error


def _which(program: str, env: Mapping[str, str]) -> Path | None:
    found = shutil.which(program, path=env.get("PATH"))
    return Path(found) if found else None
