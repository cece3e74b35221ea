"""The tutorials whose answers are published."""

from collections.abc import Iterator
from functools import partial
from math import hypot
from pathlib import Path

from .casefiles import Problem, copy_tutorial
from .meshes import Loop, circle, triangles


def cylinder() -> Iterator[Problem]:
    def build_triangles(folder: Path) -> None:
        corners = [(0, 0), (2.2, 0), (2.2, 0.41), (0, 0.41)]
        channel = Loop(corners, ["walls", "outlet", "walls", "inlet"], 0.075)
        mesh = triangles(
            channel,
            circle((0.2, 0.2), 0.05, "cylinder", 0.01),
            cell_size=lambda x, y: 0.03 + 0.05 * hypot(x - 0.2, y - 0.2),
        )
        copy_tutorial("cylinder", folder, mesh)

    truths = {"drag": 5.57953523384, "lift": 0.010618948146}
    source = "Schäfer-Turek 2D-1, values of Nabh"
    yield Problem("cylinder-hex", partial(copy_tutorial, "cylinder"), truths, source)
    yield Problem("cylinder-tri", build_triangles, truths, source)


def cavity() -> Iterator[Problem]:
    def build_triangles(folder: Path) -> None:
        square = Loop([(0, 0), (1, 0), (1, 1), (0, 1)], ["walls", "walls", "lid", "walls"], 0.05)
        copy_tutorial("cavity", folder, triangles(square))

    truths = {
        "probe:Ux:0.5,0.1717,0": -0.3885698,
        "probe:Uy:0.1578,0.5,0": 0.3769447,
        "probe:Uy:0.9092,0.5,0": -0.5270771,
    }
    source = "Botella-Peyret, Re 1000"
    yield Problem("cavity-hex", partial(copy_tutorial, "cavity"), truths, source)
    yield Problem("cavity-tri", build_triangles, truths, source)


def flat_plate() -> Iterator[Problem]:
    truths = {"skin-friction:plate:0.97,0,0": 0.002729}
    source = "NASA Turbulence Modeling Resource, incompressible codes; known to four digits"
    yield Problem("flat-plate-hex", partial(copy_tutorial, "flat-plate"), truths, source)
