"""The report's charts."""

from collections.abc import Sequence

import numpy as np

from foamadapt.analysis.cycle import Cycle
from foamadapt.commands.publishing import STAGES
from foamadapt.reporting.canvas import BLUE, GREEN, ORANGE, RED, Axis, Picture, Style

_OF_WALLS = (BLUE, ORANGE, GREEN, RED, "#8558b0", "#8c564b")


def convergence(cycles: Sequence[Cycle], goal: int, tolerance: float | None) -> Picture:
    """The goal with its bars against cells, and beside it the bound on the error."""
    cells = np.array([done.cells for done in cycles])
    found = [done.estimates[goal] for done in cycles]
    values, middles, bars, bounds = np.transpose(
        [(g.value, g.corrected, g.error_bar, g.bound) for g in found]
    )
    band = [middles[-1] - tolerance, middles[-1] + tolerance] if tolerance else []
    picture, x = Picture(432), cells_axis(cells.tolist())
    left = picture.chart(
        x, Axis.round([*values, *(middles - bars), *(middles + bars), *band]), (0, 2)
    )
    right = picture.chart(x, Axis.round([*bars, *bounds, tolerance or bars[0]], log=True), (1, 2))
    if band:
        left.box((x.low, x.high), band, f"{GREEN}26")
    left.plot(cells, values, Style(ORANGE, "-", "o"), "value")
    left.ranges(cells, middles - bars, middles + bars, BLUE)
    left.plot(cells, middles, Style(BLUE, marker="s"), "corrected ± bar")
    if rough := [i for i, g in enumerate(found) if g.short_cut]:
        hollow = Style(BLUE, marker="s", hollow=True)
        left.plot(cells[rough], middles[rough], hollow, "by an approximate adjoint")
    right.plot(cells, bounds, Style(ORANGE, "-", "o"), "estimated error of value")
    right.plot(cells, bars, Style(BLUE, "-", "s"), "bar")
    if tolerance:
        right.plot((x.low, x.high), tolerance, Style(GREEN, "--"), "tolerance")
    return picture


def cells_axis(cells: Sequence[int]) -> Axis:
    def spell(count: float) -> str:
        unit, prefix = (1e6, "M") if count >= 1e6 else (1e3, "k") if count >= 1e3 else (1, "")
        return f"{count / unit:g}{prefix}"

    return Axis(min(cells) / 1.5, max(cells) * 1.5, "cells", log=True, spell=spell)


def timing(cycles: Sequence[Cycle]) -> Picture:
    ends = np.cumsum([[0, *(done.seconds.get(x, 0) for x in STAGES)] for done in cycles], axis=1)
    picture = Picture(144 + 30 * len(cycles))
    picture.legend_outside = True
    rows = Axis(len(cycles) - 0.5, -0.5, "cycle", ticks=range(len(cycles)))
    panel = picture.chart(Axis(0, 1.05 * ends.max() or 1, "seconds"), rows)
    for row, own in enumerate(ends):
        for i, (stage, colour) in enumerate(zip(STAGES, (GREEN, ORANGE, BLUE), strict=True)):
            panel.box(own[i : i + 2], (row - 0.4, row + 0.4), colour, "" if row else stage)
    return picture


def y_plus(cycles: Sequence[Cycle], walls: Sequence[str]) -> Picture:
    """The mean y+ of each wall against the cycle, with its range."""
    picture = Picture(360)
    picture.legend_outside = True
    every = [done.y_plus[wall] for done in cycles for wall in walls if wall in done.y_plus]
    x = Axis(-0.5, len(cycles) - 0.5, "cycle", ticks=range(len(cycles)))
    panel = picture.chart(x, Axis.round(every, "y+", log=True))
    for wall, colour in zip(walls, _OF_WALLS, strict=False):
        numbers = [done.number for done in cycles if wall in done.y_plus]
        low, mean, high = np.transpose([c.y_plus[wall] for c in cycles if wall in c.y_plus])
        panel.ranges(numbers, low, high, colour)
        panel.plot(numbers, mean, Style(colour, "-", "o"), wall)
    return picture
