"""`foamadapt doctor`: what is installed, what is missing, and how to get it."""

import ctypes
import platform
import textwrap
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from foamadapt.errors import FoamadaptError, InputError
from foamadapt.flow.compressible.properties import Model
from foamadapt.foam.build import core_library, dynamic_library, gas_library, kernel, linear_library
from foamadapt.foam.cache import writable_cache
from foamadapt.foam.compiler import find_compiler
from foamadapt.foam.headers import header_root
from foamadapt.foam.install import find_openfoam
from foamadapt.foam.process import run
from foamadapt.learn import classifier, models

_LIBRARIES = ("foamlib", "PyFoam", "numpy", "scipy", "pandas", "vtk", "matplotlib", "jinja2")
_PROGRAMS = ("simpleFoam", "blockMesh", "checkMesh")


def doctor(with_compressible: bool = False) -> int:
    """Check each part, building what is not yet built. Return 0 if all is ready, else 2."""
    checks: list[tuple[str, Callable[[], object], set[str]]] = [
        ("Python", _python, set()),
        ("Cache", writable_cache, set()),
        ("Compiler", lambda: find_compiler().version, set()),
        ("OpenFOAM", _openfoam, set()),
        ("Programs", _programs, {"Cache", "OpenFOAM"}),
        ("Headers", lambda: header_root(find_openfoam()), {"Cache", "OpenFOAM"}),
        ("Engine", _engine, {"Cache", "Compiler"}),
        ("Solver", linear_library, {"Cache", "Compiler"}),
        ("Kernel", kernel, {"Compiler", "Headers"}),
        ("Library", dynamic_library, {"Compiler", "Headers"}),
        ("Models", _models, set()),
    ]
    if with_compressible:
        checks.append(("Compressible", _compressible, {"Cache", "Compiler"}))
    good: set[str] = set()
    for name, check, needs in checks:
        if lacking := needs - good:
            _show("skipped", name, f"needs: {', '.join(sorted(lacking))}")
            continue
        try:
            _show("ok", name, check())
            good.add(name)
        except FoamadaptError as error:
            _show("FAILED", name, error)
    if len(good) < len(checks):
        print("foamadapt is not ready. Mend what failed, then run 'foamadapt doctor' again.")
        return InputError.exit_code
    print("foamadapt is ready.")
    return 0


def _show(status: str, name: str, detail: object) -> None:
    head = f"{status:<8}{name:<14}"
    print(head + textwrap.indent(str(detail), " " * len(head)).lstrip(), flush=True)


def _python() -> str:
    try:
        versions = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{error.name} is missing. Run 'pip install {error.name}'.") from error
    return f"{platform.python_version()} with {', '.join(versions)}"


def _openfoam() -> str:
    openfoam = find_openfoam()
    package = f", Debian package {openfoam.package}" if openfoam.package else ""
    wmake = "with" if openfoam.wmake else "without"
    return f"v{openfoam.version} in {openfoam.root}{package}, {wmake} wmake"


def _programs() -> str:
    folder = writable_cache()
    for program in _PROGRAMS:
        run([program, "-help"], folder, folder / "doctor.log")
    return ", ".join(_PROGRAMS)


def _models() -> Path:
    for card in models.SHIPPED.glob(f"*/*/{models.CARD}"):
        models.load(*card.parts[-3:-1])
    for name in models.shipped(classifier.TASK):
        classifier.load(name)
    return models.SHIPPED


def _compressible() -> Path:
    built = [gas_library(dimension, int(model)) for dimension in (2, 3) for model in Model]
    return built[0].parents[1]


def _engine() -> Path:
    library = core_library()
    try:
        ctypes.CDLL(str(library))
    except OSError as error:
        raise InputError(f"{error}. Delete {library.parent} to have it built again.") from error
    return library
