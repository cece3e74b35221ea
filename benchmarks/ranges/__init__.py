"""One mesh for a range of conditions, against its baselines."""

import os
from pathlib import Path

import numpy as np

import foamadapt
from foamadapt.analysis import cycle
from foamadapt.commands import steady
from foamadapt.mesh.forest import Mesh


def adapt(source, out: Path, **options) -> foamadapt.Result:
    """Run in this process, with no report. A run that is already in `out` is taken up."""
    options = {"out": out, "resume": True, "workers": 0} | options
    return foamadapt.load(steady.run("adapt", source, options, draw=str))


def mesh_of(result: foamadapt.Result, root: Mesh, number: int) -> Mesh:
    folder = result.folder / "cycles" / f"{number % result.cycles:03d}"
    return root.with_history(cycle.load_arrays(folder)["history"])


def midpoints(low: float, high: float, count: int) -> np.ndarray:
    """Conditions for checking. No run draws them."""
    return low + (high - low) * (np.arange(count) + 0.5) / count


def between(x: float, xs, ys) -> float:
    """Interpolate on logarithmic axes. Outside the data there is no answer."""
    order = np.argsort(xs)
    logs = np.log(np.asarray(xs, float))[order], np.log(np.asarray(ys, float))[order]
    return float(np.exp(np.interp(np.log(x), *logs, left=np.nan, right=np.nan)))


def processor_seconds() -> float:
    return sum(os.times()[:4])
