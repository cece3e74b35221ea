"""Vortex shedding (Schäfer-Turek 2D-2): is refinement in the solver faster than a uniform mesh?

Every run starts from one flow, developed on the tutorial's mesh, and covers the same nine periods
with the same schemes and Courant number. The uniform meshes are the tutorial's with each block's
cells multiplied, under the stock solver. For the adapted run the seconds
cover the whole command with its report. Runs that `--out` already holds are not repeated.
"""

import argparse
import json
import re
import shutil
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

import foamadapt
from benchmarks import measuring
from benchmarks.cost import scaled_case
from foamadapt.foam import build, dictionary, process, steps
from foamadapt.unsteady import signals

PUBLISHED = {"cd": 3.2274, "cl": 0.9866, "st": 0.30184}
ALLOWED = {"cd": 1, "cl": 3, "st": 1}  # per cent
DEVELOPED, END = 6, 9
DIAMETER = 0.1


def foam(case: Path, *words: str) -> None:
    process.run(list(words), case, case / f"log.{words[0]}")


def meshed(folder: Path, factor: int) -> Path:
    foam(scaled_case("shedding", factor, folder), "blockMesh")
    return folder


def started(out: Path, name: str, factor: int) -> Path:
    """Write a case that starts from the developed flow."""
    developed = out / "developed"
    if not (developed / str(DEVELOPED)).exists():
        dictionary.edit(meshed(developed, 1) / "system/controlDict", {("endTime",): DEVELOPED})
        foam(developed, "pimpleFoam")
    case = meshed(out / name, factor)
    (case / "0").rename(case / str(DEVELOPED))
    dictionary.edit(case / "system/controlDict", {("endTime",): END})
    foam(case, "mapFields", "../developed", "-consistent", "-sourceTime", str(DEVELOPED))
    return case


def errors(times: np.ndarray, drag: np.ndarray, lift: np.ndarray) -> dict[str, float]:
    """In per cent, over the last three periods of the lift."""
    swing = signals.summarise("lift", times, lift)
    found = {"cd": drag[(times >= swing.since) & (times <= swing.until)].max(), "cl": swing.maximum}
    found["st"] = (swing.frequency or np.nan) * DIAMETER
    found = {key: 100 * (value / PUBLISHED[key] - 1) for key, value in found.items()}
    return found | {"error": max(abs(found[key]) / limit for key, limit in ALLOWED.items())}


def uniform(out: Path, factor: int) -> dict[str, float]:
    case = started(out, f"uniform-{factor}", factor)
    with measuring.children() as usage:
        foam(case, "pimpleFoam")
    path = next(case.glob("postProcessing/forceCoeffs/*/coefficient.dat"))
    names = [line for line in path.read_text().splitlines() if line[0] == "#"][-1].split()[1:]
    table = pd.DataFrame(steps.table(path), columns=names)
    cells = int(re.findall(r"nCells: (\d+)", (case / "log.blockMesh").read_text())[0])
    found = errors(*(table[name].to_numpy() for name in ("Time", "Cd", "Cl")))
    return {"cells": cells, "steps": len(table), **asdict(usage), **found}


def adapted(out: Path, name: str, *options: str) -> dict[str, float]:
    case, run = started(out, name, 1), out / f"{name}-run"
    shutil.rmtree(run, ignore_errors=True)
    build.kernel(), build.dynamic_library(), build.core_library()
    usage = measuring.command("transient", case, run, *options)
    history = foamadapt.load(run).history
    each = history.seconds.diff()
    # What steps with a change take over the others, so with the solver's own work on the new mesh.
    plain = each[history.split + history.merged == 0].mean()
    found = errors(*(history[name].to_numpy() for name in ("time", "drag", "lift")))
    return {"cells": history.cells.mean(), "steps": len(history), **asdict(usage), **found} | {
        "solver_seconds": history.seconds.iloc[-1],
        "adapting_share": 1 - plain / each.mean(),
    }


def kept(path: Path, measure: Callable[..., dict[str, float]], *arguments: object) -> pd.Series:
    if not path.exists():
        path.write_text(json.dumps(measure(*arguments)))
    return pd.Series(json.loads(path.read_text()), name=path.stem)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/shedding"))
    parser.add_argument("--factors", type=int, nargs="*", default=[1, 2, 3, 4])
    parser.add_argument(
        "--adapted", nargs="*", default=["default"], help="default, or such as max-cells=9000"
    )
    options = parser.parse_args()
    out = options.out
    out.mkdir(parents=True, exist_ok=True)
    series = [kept(out / f"uniform-{n}.json", uniform, out, n) for n in options.factors]
    rows = []
    for words in options.adapted:
        given = [f"--{word}" for word in words.split(",") if "=" in word]
        name = re.sub(r"\W", "-", words)
        rows.append(row := kept(out / f"{name}.json", adapted, out, name, *given))
        if series:  # between the two uniform meshes whose errors lie on each side
            curve = np.log(pd.DataFrame(series).sort_values("error")[["error", "seconds"]])
            equal = np.interp(np.log(row.error), curve.error, curve.seconds, np.nan, np.nan)
            row["time_share"] = row.seconds / np.exp(equal)
    print(pd.DataFrame([*series, *rows]).to_string(float_format="{:.3f}".format, na_rep=""))
    print("cd, cl and st are errors in per cent; `error` is the worst over what is allowed.")


if __name__ == "__main__":
    main()
