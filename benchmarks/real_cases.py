"""Adapts the simpleFoam cases of Debian's openfoam-examples, as they are shipped.

    python -m benchmarks.real_cases OUT [NAME...] [--cycles N] [--cases FOLDER]

The table has the first and the last cycle of each.
"""

import argparse
from pathlib import Path

import pandas as pd

import foamadapt
from benchmarks import examples
from foamadapt.analysis import messages

DROP = "pressure-drop:inlet:outlet"
GOALS = {
    "pipeCyclic": DROP,
    "mixerVessel2D": "moment:rotor:0,0,1",
    "airFoil2D": "lift",
    "pitzDaily": DROP,
    "pitzDailyExptInlet": DROP,
    "simpleCar": "force:body:1,0,0",
    "backwardFacingStep2D": DROP,
    "T3A": "force:plate:1,0,0",
    "rotorDisk": "mean:p:inlet",
    "squareBend": DROP,
    "turbineSiting": DROP,
    "windAroundBuildings": "force:buildings:1,0,0",
}


def measure(name: str, case: Path, out: Path, cycles: int) -> dict[str, object]:
    try:
        result = foamadapt.adapt(case, GOALS[name], "0.1%", out=out, max_cycles=cycles, resume=True)
    except foamadapt.FoamadaptError as error:
        print(f"{name}: {error}", flush=True)
        return {"goal": GOALS[name]}
    print(name, result.message, *result.notes, sep="\n  ", flush=True)
    row: dict[str, object] = {"goal": GOALS[name], "cycles": result.cycles}
    for which, cycle in (("first", result.history.iloc[0]), ("last", result.history.iloc[-1])):
        row[f"{which} cells"] = cycle.cells
        row[f"{which} value"] = messages.number(cycle.value, cycle.error_bar)
        bar = messages.interval(cycle.corrected, cycle.error_bar)
        row[f"{which} corrected"] = bar + " (too coarse)" * bool(cycle.too_coarse)
    return row | {"seconds": round(result.seconds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", default=list(GOALS))
    parser.add_argument("--cycles", type=int, default=2)
    parser.add_argument("--cases", type=Path, help="where the meshed cases are, or are put")
    options = parser.parse_args()
    rows = {}
    for name in options.names:
        case = examples.make(name, options.cases or options.out / "cases")
        rows[name] = measure(name, case, options.out / name, options.cycles)
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
