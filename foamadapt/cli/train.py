"""The `train` command."""

import shlex
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.cli.options import number, option

_TITLES = {"validation": "Validation", "test": "Test"}
_USES = {
    "classifier": "--indicator classifier",
    "anisotropy": "--anisotropy network",
    "superres": "--adjoint superres",
    "dual": "--adjoint network",
}
_MISSES = {
    "anisotropy": "the logarithm of the metric misses by {error:.2f}, and by "
    "{error_of_no_stretching:.2f} with no stretching.",
    "superres": "the error is {error_over_linear:.2f} of that of linear prolongation.",
    "dual": "the mean relative error is {relative_error:.1%}.",
}


def train(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="classifier, anisotropy, superres or dual")
    ],
    cases: Annotated[
        list[Path],
        typer.Argument(metavar="CASE...", help="Cases, or earlier runs. They are only read."),
    ],
    times: Annotated[
        list[str] | None,
        option(
            "A time or LOW..HIGH; with %, a fraction of the last. May be repeated. Default: up to "
            "10, evenly spaced.",
            "T",
        ),
    ] = None,
    test: Annotated[
        list[Path] | None, option("A case that is only scored. May be repeated.", "CASE")
    ] = None,
    test_times: Annotated[
        list[str] | None,
        option("Times that are only scored: of the test cases, or else of the others.", "T"),
    ] = None,
    inputs: Annotated[
        str | None, option("resolution (default), features, coordinates or neighbourhood.", "NAME")
    ] = None,
    labels: Annotated[
        str | None, option("error (default; against a once-refined run) or vorticity.", "NAME")
    ] = None,
    threshold: Annotated[
        float | None, number("Where a label turns to 'refine'. Default: 0.0005, or 0.05.", "X")
    ] = None,
    goal: Annotated[
        list[str] | None, option("Not for a classifier. Default: each case's own.", "G")
    ] = None,
    network: Annotated[
        str | None, option("For anisotropy: A (default), B, C or D.", "NAME")
    ] = None,
    max_cells: Annotated[
        int | None, option("Of the meshes to learn from. Default: 20000; for anisotropy 4000.", "N")
    ] = None,
    epochs: Annotated[
        int | None, option("Default: 200 at most; 30 for superres, 60 for dual.", "N")
    ] = None,
    seed: Annotated[int | None, option("Default: 0.", "N")] = None,
    out: Annotated[Path | None, option("The model's folder. Default: MODEL.", "DIR")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print only the model's card.")] = False,
) -> None:
    """Train a model on your own cases. Needs the 'train' extra."""
    options = {key: value for key, value in locals().items() if value is not None and key != "json"}
    trained = terminal.call(foamadapt.train, options, "give the same command")
    if json:
        print(dumps(trained.card, indent=1))
        return
    from foamadapt.learn.scores import table

    for name, scores in trained.card["scores"].items():
        if model == "classifier":
            print(f"\n{table(_TITLES[name], scores)}")
        else:
            print(f"\n{_TITLES[name]}: {_MISSES[model].format(**scores)}")
    folder = shlex.quote(str(trained.folder))
    print(f"\nModel: {trained.folder}\nUse it with {_USES[model]}:{folder}")
