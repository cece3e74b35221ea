"""Make the shipped classifiers again.

    python -m benchmarks.models OUT [MODEL...] [--ship]

This runs the training cases in OUT, and trains in OUT/models. With --ship the models then replace
those in the package. Each is tested on times that come after all that it was trained on, and on
the cascade, which none is trained on.
"""

import argparse
import contextlib
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import foamadapt
from benchmarks.problems import training
from foamadapt.learn import classifier, models, samples, scores, snapshots

_ENSEMBLE = {"cases": training.TAUGHT[:3], "times": "..70%", "test_times": "75%.."}

RECIPES: dict[str, dict[str, Any]] = {
    "default": {"cases": training.TAUGHT, "test_times": "90%.."},
    # As in the paper, it is taught on a finer mesh than it is used on.
    "coordinates": {
        "cases": ["fine-step"],
        "times": "..50%",
        "test": ["step"],
        "test_times": "55%..",
        "inputs": "coordinates",
        "labels": "vorticity",
    },
    "features": {**_ENSEMBLE, "inputs": "features", "labels": "vorticity"},
    "neighbourhood": {**_ENSEMBLE, "inputs": "neighbourhood", "labels": "vorticity", "epochs": 40},
}


def on_cascade(model: classifier.Classifier) -> dict[str, Any]:
    case, card = training.solve("cascade", Path("cascade")), model.model.card
    truth, found = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for name in snapshots.times(case).values():
            snapshot = snapshots.read(case, name, Path(scratch))
            flow, error = snapshot.flow, None
            if card["labels"] == "error":
                flow, error = snapshots.with_error(snapshot, Path(scratch))
            truth.append(samples.of(flow, error, card["inputs"], card["threshold"]).classes)
            found.append(model.classify(flow).classes)
    names = list(card["scores"]["validation"]["classes"])
    return scores.measure(np.concatenate(truth), np.concatenate(found), names)


def make(name: str) -> Path:
    recipe, folder = RECIPES[name], Path("models") / name
    for case in (*recipe["cases"], *recipe.get("test", ())):
        training.solve(case, Path(case))
    shutil.rmtree(folder, ignore_errors=True)
    card = foamadapt.train(classifier.TASK, **recipe, out=folder).card
    card["scores"]["cascade"] = on_cascade(classifier.load(str(folder)))
    card["made_by"] = f"python -m benchmarks.models OUT {name}"
    models.write_card(folder, card)
    for part, found in card["scores"].items():
        print(scores.table(f"{name}, {part}", found), end="\n\n", flush=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("models", nargs="*", default=list(RECIPES))
    parser.add_argument("--ship", action="store_true")
    options = parser.parse_args()

    options.out.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(options.out):  # so that the cards name no path of this machine
        for name in options.models:
            folder = make(name)
            if options.ship:
                shutil.copytree(folder, models.SHIPPED / classifier.TASK / name, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
