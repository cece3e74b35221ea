"""Freezes what the installed release stores and accepts: `python freeze.py FOLDER`.

tests/test_released.py holds all later code to the result, so a frozen folder is never edited.
The stored files are in an archive because their checksums count empty folders, which Git drops.
"""

import inspect
import json
import re
import shutil
import sys
import tarfile
import tempfile
from contextlib import chdir
from dataclasses import asdict
from pathlib import Path

import typer
from foamadapt.study import stored, tutorials

import foamadapt
from foamadapt.cli.commands import app
from foamadapt.foam.resources import resource

DROP = "pressure-drop:inlet:outlet"
CHANNEL = """FoamFile { version 2.0; format ascii; class dictionary; object blockMeshDict; }
vertices ((0 0 0) (2 0 0) (2 1 0) (0 1 0) (0 0 0.1) (2 0 0.1) (2 1 0.1) (0 1 0.1));
blocks (hex (0 1 2 3 4 5 6 7) (4 6 1) simpleGrading (1 1 1));
defaultPatch { name frontAndBack; type empty; }
boundary
(
    inlet { type patch; faces ((0 4 7 3)); }
    outlet { type patch; faces ((1 2 6 5)); }
    walls { type wall; faces ((0 1 5 4) (3 7 6 2)); }
);
"""
OPTIONS = f"""FoamFile {{ version 2.0; format ascii; class dictionary; object adaptDict; }}
goals ("{DROP}");
tol 1%;
"""
RANGE = "constant/transportProperties:nu=0.01..0.04"
RUNS = {  # the command, its case, the options of the first call, and those of the second
    "steady": ("adapt", "channel", {"max_cycles": 2, "adjoint": "all"}, {"max_cycles": 3}),
    "remeshed": ("adapt", "channel", {"max_cycles": 2, "method": "remesh"}, {"max_cycles": 3}),
    "range": (
        "adapt",
        "channel",
        {"max_cycles": 1, "vary": RANGE, "samples": 2, "workers": 0},
        {"max_cycles": 2},
    ),
    "transient": ("transient", "tank", {"end_time": 0.02, "max_level": 1}, {"end_time": 0.1}),
}


def write(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def substitute(path, old, new):
    path.write_bytes(re.sub(old, new, path.read_bytes()))


def cases():
    channel = shutil.copytree(resource("cases") / "step", Path("channel"))
    (channel / "system/blockMeshDict").write_text(CHANNEL)
    (channel / "system/adaptDict").write_text(OPTIONS)
    tank = shutil.copytree(resource("cases") / "dam-break", Path("tank"))
    substitute(tank / "system/blockMeshDict", rb"48 30 1", b"6 4 1")
    foamadapt.airfoil("2412", coarseness=4, far_field=10, angle=2, out="airfoil")


def run(name, command, case, first, second):
    """Return what the release finds when it goes on."""
    call = getattr(foamadapt, command)
    folder = call(case, out=name, **first).folder
    (folder / "report.html").unlink()
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, Path(scratch, name))
        result = call(case, out=copy, resume=True, **second)
    make_portable(folder, case)
    found = {"status": result.status, "cells": result.history.cells.tolist()}
    found["goals"] = [asdict(goal) for goal in result.goals]
    return {"command": command, "case": case, "options": second, **found}


def make_portable(folder, case):
    """Take out the machine's paths, and seal the records again."""
    for log in folder.rglob("log.*"):
        if log.parent.name.startswith("leg-"):  # a transient run's history is read from these
            substitute(log, rb"(?s)\A.*?(?=\nStarting time loop)", b"")
        else:
            log.unlink()
    for path in folder.glob("case/constant/dynamicMeshDict"):
        substitute(path, rb'"/[^"]*/lib', b'"lib')
    for path in (folder / "result.json", folder / "cycles/run.json"):
        stored.write(path, stored.read(path) | {"case": case})
    for path in folder.glob("cycles/leg-*/leg.json"):
        record = stored.read(path)
        stored.write(path, record | {"files": stored.checksums(path.parent, *record["files"])})


def model(scratch):
    """Return what a run finds that the new model steers."""
    solved = foamadapt.solve(resource("cases") / "cavity", out=scratch / "run").case
    solved = shutil.copytree(solved, Path("cavity"))
    foamadapt.train("classifier", solved, times=0, epochs=40, out="model")
    shutil.rmtree(solved)
    options = {"indicator": "classifier:model", "max_cycles": 2, "out": scratch / "steered"}
    return {"cells": foamadapt.adapt("channel", **options).history.cells.tolist()}


def interface():
    names = {name: getattr(foamadapt, name) for name in foamadapt.__all__}
    commands = typer.main.get_command(app).commands
    return {
        "commands": {
            name: " ".join(word for p in command.params for word in spellings(p))
            for name, command in commands.items()
        },
        "functions": {
            name: plain_signature(found)
            for name, found in names.items()
            if inspect.isfunction(found) or name.endswith("Result")
        },
        "names": " ".join(names),
        "tutorials": " ".join(tutorials.descriptions()),
    }


def spellings(parameter):
    """ARGUMENT, --flag, --option= or, if it may be repeated, --option=..."""
    if parameter.param_type_name == "argument":
        return [parameter.name.upper()]
    end = "" if parameter.is_flag else "=..." if parameter.multiple else "="
    return [word + end for word in (*parameter.opts, *parameter.secondary_opts)]


def plain_signature(function):
    whole = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in whole.parameters.values()]
    return str(inspect.Signature(parameters))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    target = Path(sys.argv[1]).absolute()
    target.mkdir()
    write(target / "interface.json", interface())
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryDirectory() as scratch:
        with chdir(home):
            cases()
            expected = {name: run(name, *how) for name, how in RUNS.items()}
            write(target / "expected.json", expected | {"model": model(Path(scratch))})
        with tarfile.open(target / "stored.tar.gz", "w:gz") as archive:
            for path in sorted(Path(home).iterdir()):
                archive.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main()
