"""OpenFOAM's examples, set up by their own Allrun in a real shell. A stub ends it at the solver."""

import gzip
import os
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

from foamadapt.foam import headers, process, source, text
from foamadapt.foam.child import Child
from foamadapt.foam.install import find_openfoam

# `kill 0` ends the script's process group, which holds nothing else.
STUB = """#!/bin/sh
case "$*" in *-postProcess*) exec "{program}" "$@" ;; esac
echo "$PWD $*" > "$REACHED"
kill -KILL 0
"""
MPIRUN = """#!/bin/sh
case "$(command -v "$3")" in "{stubs}"/*) shift 2; exec "$@" ;; esac
exec "{program}" --oversubscribe "$@"
"""
SLICES = "\nnumberOfSubdomains {0}; method simple; simpleCoeffs {{ n ({0} 1 1); }}\n"


class ScriptFailedError(Exception):
    pass


def install(home: Path) -> None:
    """Lay out a project folder that has RunFunctions, the examples unpacked, and the stubs."""
    if home.is_dir():
        return
    openfoam, part = find_openfoam(), home.with_suffix(".part")
    assert openfoam.examples
    shutil.rmtree(part, ignore_errors=True)
    shutil.copytree(openfoam.examples, part / "tutorials", ignore_dangling_symlinks=True)
    (part / "etc").symlink_to(openfoam.root / "etc")
    if (openfoam.root / "bin/tools/RunFunctions").is_file():
        (part / "bin").symlink_to(openfoam.root / "bin")
    else:  # Debian's package has no scripts
        assert openfoam.package
        with tarfile.open(headers._download(openfoam.package, part / "apt", part / "log")) as tar:
            for member in tar:
                member.name = member.name.partition("/")[2]
                if member.name.startswith("bin/") and member.isfile():
                    tar.extract(member, part)
        shutil.rmtree(part / "apt")
    for packed in list(part.glob("tutorials/**/*.gz")):  # Debian packs every file over 4 kB
        packed.with_suffix("").write_bytes(data := gzip.decompress(packed.read_bytes()))
        packed.with_suffix("").chmod(0o755 if data.startswith(b"#!") else 0o644)
        if "resources" not in packed.parts:
            packed.unlink()
    for path in part.glob("tutorials/**/decomposeParDict*"):  # Debian has no scotch
        if re.search(r"scotch|metis|kahip", text.entry(path.read_bytes(), "method") or ""):
            count = text.entry(path.read_bytes(), "numberOfSubdomains")
            agrees = path.suffix  # with another dictionary of the same run
            path.write_text(path.read_text() + SLICES.format(count if agrees else 2))
    (part / "stubs").mkdir()
    programs = Path(str(openfoam.which("simpleFoam"))).parent
    stubs = {
        x: STUB for x in programs.glob("*Foam") if not re.search("ToFoam|^potentialFoam", x.name)
    }
    for program, form in (stubs | {Path(str(openfoam.which("mpirun"))): MPIRUN}).items():
        stub = part / "stubs" / program.name
        stub.write_text(form.format(program=program, stubs=home / "stubs"))
        stub.chmod(0o755)
    part.rename(home)


def set_up(home: Path, name: str) -> Path:
    """Return a copy of an example as its solver finds it, with no script left in it."""
    example = home / "tutorials" / name
    case, reached = (example.with_name(f"{example.name}.{x}") for x in ("shell", "reached"))
    shutil.rmtree(case, ignore_errors=True)
    reached.unlink(missing_ok=True)
    shutil.copytree(example, case)
    given = find_openfoam().env
    environment = {
        **given,
        "PATH": os.pathsep.join(map(str, [home / "stubs", home / "bin", given["PATH"]])),
        "WM_PROJECT_DIR": str(home),
        "FOAM_TUTORIALS": str(home / "tutorials"),
        "REACHED": str(reached),
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    }
    with (
        (case / "output").open("wb") as log,
        Child(
            ["foamRunTutorials"], cwd=case, env=environment, stdout=log, stderr=subprocess.STDOUT
        ) as x,
    ):
        x.wait()
    for path in sorted(case.glob("log.*"), key=os.path.getmtime):
        if "checkMesh" not in path.name and re.search(
            rb"FOAM FATAL|not found\n?\Z", path.read_bytes()
        ):
            raise ScriptFailedError(str(process.failure(path.name, path, 1)).partition(". Log")[0])
    if not reached.exists():
        raise ScriptFailedError("its script reaches no solver")
    if not any(Path(reached.read_text().split()[0]).glob("**/0/*")):
        raise ScriptFailedError("the script of the folder above sets it up")
    folder, *arguments = reached.read_text().split()
    case = Path(folder)
    gone = [x for x in case.iterdir() if re.match(r"All|makeMesh|0[._]ori?g", x.name)]
    if "-parallel" in arguments:
        _keep_parts(case)
    else:
        gone += source.processors(case)
    for path in gone:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in case.glob("0/*.orig"):
        path.unlink()
    return case


def _keep_parts(case: Path) -> None:
    """Leave the processor folders as the only start, unless they are just the whole case's."""
    output = (case / "output").read_text()
    ran = set(re.findall(r"Running (\w+) \(\d+ processes", output)) - {"patchSummary", "checkMesh"}
    if len(ran) > 1 or "for processor directories" in output:  # one of them is the solver
        shutil.rmtree(case / "0", ignore_errors=True)
    else:
        for part in source.processors(case):
            shutil.rmtree(part)
