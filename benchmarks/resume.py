"""Do one and two ranks agree, and does a killed run resume to the same result?

    python -m benchmarks.resume OUT [--kills 20] [--seed 0] [--launcher WORDS]

Each trial starts afresh, gets SIGKILL at a random moment of a whole run's time, and is resumed.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import foamadapt
from benchmarks.problems.casefiles import copy_tutorial
from foamadapt.foam import text

OPTIONS = ["--goal", "drag", "--tol", "0.001%", "--max-cycles", "3"]
BUDGET_EXIT = 3


def run(case: Path, out: Path, *more: str, kill_after: float | None = None) -> bool:
    """Tell whether the run ended by itself."""
    words = [sys.executable, "-m", "foamadapt", "adapt", case, *OPTIONS, "--out", out, *more]
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, timeout=kill_after, check=False
        )
    except subprocess.TimeoutExpired:
        return False
    if done.returncode != BUDGET_EXIT:
        raise SystemExit(f"{out}: exit code {done.returncode}\n{done.stderr}")
    return True


def numbers(out: Path) -> np.ndarray:
    return foamadapt.load(out).history[["cells", "value", "corrected", "error_bar"]].to_numpy()


def delivered(out: Path) -> dict[Path, bytes]:
    files = (p for part in ("0", "constant/polyMesh") for p in (out / "case" / part).iterdir())
    return {p.relative_to(out): text.read(p) for p in files if p.is_file() and p.suffix != ".npz"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--launcher")
    options = parser.parse_args()
    out, case = options.out, options.out / "case"
    out.mkdir(parents=True)
    copy_tutorial("cylinder", case)

    run(
        case, out / "two", "--np", "2", *(["--launcher", options.launcher] * bool(options.launcher))
    )
    began = time.perf_counter()
    run(case, out / "one")
    seconds, whole = time.perf_counter() - began, numbers(out / "one")
    gaps = np.abs(numbers(out / "two") - whole).max(0) / whole[-1, [0, 1, 1, 1]]
    print(f"Cells: {whole[:, 0].astype(int).tolist()}")
    print(
        "Two ranks differ from one by",
        *(f"{x:.1e}" for x in gaps),
        "(cells, value, corrected, bar)",
    )

    rng, same, killed = np.random.default_rng(options.seed), 0, 0
    for attempt in range(3 * options.kills):
        trial, moment = out / f"killed-{attempt}", rng.uniform(0, seconds)
        if run(case, trial, kill_after=moment):
            continue
        kept = len(list(trial.glob("cycles/[0-9]*")))
        run(case, trial, "--resume")
        agrees = np.array_equal(numbers(trial), whole) and delivered(trial) == delivered(
            out / "one"
        )
        killed, same = killed + 1, same + agrees
        print(f"Killed at {moment:5.1f} s with {kept} cycles done: same={agrees}", flush=True)
        if killed == options.kills:
            break
    print(f"{same} of {killed} resumed runs give the same history, mesh and fields, bit for bit.")
    sys.exit(same < options.kills or bool(gaps.max() > 1e-5))


if __name__ == "__main__":
    main()
