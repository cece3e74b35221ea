"""Building foamadapt's C++ on first use, into the user's cache."""

import logging
import platform
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam.cache import cached, digest
from foamadapt.foam.child import call
from foamadapt.foam.compiler import Compilation, build_failure, find_compiler, job_count
from foamadapt.foam.headers import header_root
from foamadapt.foam.install import Installation, find_openfoam
from foamadapt.foam.makefiles import read_recipe
from foamadapt.foam.resources import resource

logger = logging.getLogger("foamadapt")

_CORE = "libfoamadaptCore.so"
_CORE_ARCHIVE = "libfoamadaptCore.a"
_GAS = "libfoamadaptGas.so"
_LINEAR = "libfoamadaptLinear.so"
_KERNEL = "foamadaptKernel"
_DYNAMIC = "libfoamadaptDynamic.so"
_SUFFIXES = (".C", ".H", ".cpp", ".hpp")
_FLAGS = ("-std=c++17", "-O2", "-Wall", "-Wextra", "-fPIC")
_FOAM_FLAGS = ("-DNoRepository", "-ftemplate-depth-100", "-pthread")
_FOAM_LIBRARIES = ("-lOpenFOAM", "-lPstream", "-ldl", "-pthread")


def core_library(folder: Path | None = None) -> Path:
    """Return the shared library of solvers/core (or `folder`), which needs no OpenFOAM."""
    files = _read_sources(folder or resource("solvers") / "core")
    return _plain_library("core", _CORE, "the refinement engine", files)


def gas_library(dimension: int, model: int) -> Path:
    """Return the shared library of solvers/gas for one dimension and one model of flow."""
    files = _read_sources(resource("solvers") / "gas") | _shared("linear")
    del files["linear/api.cpp"]
    flags = ("-O3", "-fopenmp", f"-DGAS_DIMENSION={dimension}", f"-DGAS_MODEL={model}")
    return _plain_library("gas", _GAS, "the compressible solver", files, *flags)


def linear_library() -> Path:
    """Return the shared library of solvers/linear, the multigrid cycle."""
    files = _read_sources(resource("solvers") / "linear")
    return _plain_library("linear", _LINEAR, "the linear solver", files, "-O3", "-fopenmp")


def _plain_library(
    kind: str, product: str, title: str, files: Mapping[str, bytes], *more: str
) -> Path:
    flags = (*_FLAGS, *more)

    def make(entry: Path, log: Path) -> None:
        compiler = find_compiler()
        logger.info("Compiling %s (once)", title)
        with _working_copy(files, entry) as copy:
            build = Compilation(compiler, files, copy, entry.with_name("objects"), log)
            objects = build.compile([name for name in files if name.endswith(".cpp")], flags)
            build.link(objects, [*more, "-shared", "-Wl,--no-undefined"], entry / product)
            if product == _CORE:
                build.archive(objects, entry / _CORE_ARCHIVE)

    # Machines that share a home folder may differ in processor and C library.
    key = digest(platform.machine(), platform.libc_ver(), flags, files)
    return cached(kind, key, make) / product


def kernel(folder: Path | None = None) -> Path:
    """Return the OpenFOAM application of solvers/kernel (or `folder`)."""
    return _build("kernel", _KERNEL, _read_sources(folder or resource("solvers") / "kernel"))


def dynamic_library() -> Path:
    """Return the OpenFOAM library of solvers/dynamic, which holds `adaptiveFvMesh`.

    It links the engine statically, so it works wherever it is copied to.
    """
    files = _read_sources(resource("solvers") / "dynamic") | _shared("core")
    files[_CORE_ARCHIVE] = core_library().with_name(_CORE_ARCHIVE).read_bytes()
    return _build("dynamic", _DYNAMIC, files)


def _shared(part: str) -> dict[str, bytes]:
    """Return the sources of a part that another includes, in a folder of its name."""
    files = _read_sources(resource("solvers") / part)
    return {f"{part}/{name}": text for name, text in files.items()}


def _build(kind: str, product: str, files: Mapping[str, bytes]) -> Path:
    openfoam = find_openfoam()

    def make(entry: Path, log: Path) -> None:
        with _working_copy(files, entry) as copy:
            if openfoam.wmake:
                _wmake(openfoam, openfoam.wmake, copy / product, log)
            else:
                _compile_directly(openfoam, files, copy / product, log)
            (copy / product).rename(entry / product)

    key = digest(openfoam.build_id, bool(openfoam.wmake), _FLAGS, _FOAM_FLAGS, files)
    return cached(kind, key, make) / product


def _wmake(openfoam: Installation, wmake: Path, target: Path, log: Path) -> None:
    logger.info("Compiling %s for OpenFOAM v%d with wmake (once)", target.name, openfoam.version)
    env = {**openfoam.env, "FOAM_USER_APPBIN": ".", "FOAM_USER_LIBBIN": "."}
    kind = ["libso"] if target.suffix == ".so" else []
    failed = call([wmake, "-j", str(job_count()), *kind], target.parent, log, env)
    if failed or not target.is_file():
        raise build_failure(log)


def _compile_directly(
    openfoam: Installation, files: Mapping[str, bytes], target: Path, log: Path
) -> None:
    compiler = find_compiler()
    headers = header_root(openfoam)
    logger.info("Compiling %s for OpenFOAM v%d (once)", target.name, openfoam.version)
    recipe = read_recipe(files, headers)
    # Debian's libraries are built one way, whatever the environment says.
    settings = {} if openfoam.package else openfoam.env
    flags = [
        *_FLAGS,
        *_FOAM_FLAGS,
        f"-DOPENFOAM={openfoam.version}",
        f"-DWM_{settings.get('WM_PRECISION_OPTION', 'DP')}",
        f"-DWM_LABEL_SIZE={settings.get('WM_LABEL_SIZE', '32')}",
        "-I.",
        *recipe.compile_flags,
        *("-isystem", str(headers / "OpenFOAM/lnInclude")),
        *("-isystem", str(headers / "OSspecific/POSIX/lnInclude")),
    ]
    search = [f"-L{path}" for path in settings.get("LD_LIBRARY_PATH", "").split(":") if path]
    if folder := settings.get("FOAM_LIBBIN"):  # conda sets no LD_LIBRARY_PATH
        for place in (folder, f"{folder}/{settings.get('FOAM_MPI', 'dummy')}", f"{folder}/dummy"):
            search += [f"-L{place}", "-Xlinker", "-rpath", "-Xlinker", place]
    build = Compilation(compiler, files, target.parent, log.with_name("objects"), log)
    # Models and boundary conditions register themselves on loading, so no symbol names them.
    libraries = [*search, "-Wl,--no-as-needed", *recipe.link_flags, *_FOAM_LIBRARIES]
    shared = ["-shared", "-Wl,--no-undefined"] if target.suffix == ".so" else []
    build.link(build.compile(recipe.sources, flags), [*shared, *libraries], target)


def _read_sources(folder: Path) -> dict[str, bytes]:
    """Read the sources once, so that an edit during a build cannot poison the cache."""
    paths = [path for path in folder.rglob("[!.]*") if path.suffix in _SUFFIXES]
    if not paths:
        raise InputError(f"{folder} has no C++ sources. Install foamadapt again.")
    paths += [path for name in ("files", "options") if (path := folder / "Make" / name).is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(paths)}


@contextmanager
def _working_copy(files: Mapping[str, bytes], entry: Path) -> Iterator[Path]:
    copy = entry / "source"
    for name, content in files.items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(content)
    yield copy
    shutil.rmtree(copy)
