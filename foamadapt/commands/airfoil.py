"""Makes a case of the flow past an airfoil."""

import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import freestream, polymesh, writes
from foamadapt.foam.freestream import Flow
from foamadapt.mesh.airfoils import elements, mesher, recipe
from foamadapt.mesh.airfoils.recipe import Recipe, within
from foamadapt.runs import atomic, folder

_Path = str | os.PathLike[str]
_TURBULENT_FROM = 1e5
_MODELS = {"laminar": False, "spalart-allmaras": True}

log = logging.getLogger("foamadapt")


@writes.explained()
def airfoil(
    *sections: _Path | Sequence[_Path],
    mach: float = 0.5,
    angle: float = 0.0,
    reynolds: float | None = None,
    turbulence: str | None = None,
    y_plus: float | None = None,
    far_field: float = 150.0,
    coarseness: float = 1.0,
    triangles: bool = False,
    chord: float | None = None,
    out: _Path | None = None,
) -> Path:
    """Make a meshed case, and return its folder. With no `reynolds` the flow is inviscid.

    A section is NACA digits, "diamond[:THICKNESS]" or a coordinate file, then any offset "@X,Y".
    Files are divided by `chord`, which for a single file is by default its own length.
    """
    lists = [part if isinstance(part, list | tuple) else [part] for part in sections]
    words = [str(word) for part in lists for word in part]
    flow = _flow(mach, angle, reynolds, turbulence)
    layout = Recipe(far_field, coarseness, _wall_height(flow, y_plus), triangles)
    if chord is not None:
        within("--chord", chord, 1e-6, 1e6)
    path = folder.numbered(Path("airfoil"), last=False) if out is None else Path(out)
    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise InputError(f"--out {path} is taken. Give a new or empty folder.")

    chord, scaled = (chord, "") if chord else elements.own_chord(words)
    found = elements.parse(words, chord)
    pivot, remarks = _references(found, chord)
    mesh = mesher.make(found, layout)
    files = freestream.files(
        flow,
        [element.patch for element in found],
        pivot,
        description=_description(found, flow),
        # Without friction or shocks the drag tends to zero, so no fraction of it can be met.
        tol="0.5%" if reynolds or mach >= 1 else "1e-4",
        geometry=elements.FILE,
    )
    files |= {elements.FILE: elements.dumps(found), recipe.FILE: recipe.dumps(layout)}
    try:
        with atomic.folder(path.resolve()) as case:
            polymesh.write(mesh, case / "constant" / "polyMesh")
            for name, text in files.items():
                (case / name).parent.mkdir(exist_ok=True)
                (case / name).write_text(text)
    except OSError as error:
        raise InputError(f"--out {path} cannot be written. {writes.explain(error)}") from None
    for remark in filter(None, [scaled, *remarks]):
        log.warning(remark)
    log.info(
        "%s: %s cells, for %s.", _description(found, flow), f"{mesh.n_cells:,}", flow.application
    )
    return path


def _references(found: Sequence[elements.Element], chord: float) -> tuple[complex, list[str]]:
    """Return the centre of the moment, and how the first section differs from the unit chord."""
    (nose, tail), offset, remarks = found[0].ends, found[0].offset, []
    length, pivot = abs(tail - nose), offset + 0.25
    if abs(length - 1) > elements.SLACK:
        remarks.append(
            f"The first section is {length * chord:.4g} long, but Aref, lRef and the Reynolds "
            f"number are for a chord of {chord:g}. For its own, give --chord {length * chord:.4g}."
        )
    own = nose + (tail - nose) / 4
    if abs(own - pivot) > elements.SLACK:
        # The elements of a wing share the axes, and the chord, of the stowed section.
        pivot = own if len(found) == 1 else pivot
        remarks.append(
            f"The first section runs from {elements.place(nose)} to {elements.place(tail)} chords. "
            f"The moment is about {elements.place(pivot)}, and --angle counts from the x axis."
        )
    return pivot, remarks


def _flow(mach: float, angle: float, reynolds: float | None, turbulence: str | None) -> Flow:
    within("--mach", mach, 0.01, 10)
    within("--angle", angle, -90, 90)
    if reynolds is None:
        if turbulence is not None:
            raise InputError("--turbulence needs a viscous flow. Give --reynolds too.")
        return Flow(mach, angle)
    within("--reynolds", reynolds, 1, 1e9)
    if turbulence is None:
        return Flow(mach, angle, reynolds, reynolds >= _TURBULENT_FROM)
    if turbulence.lower() not in _MODELS:
        raise InputError(
            f"There is no --turbulence {turbulence}.{did_you_mean(turbulence, _MODELS)}"
        )
    return Flow(mach, angle, reynolds, _MODELS[turbulence.lower()])


def _wall_height(flow: Flow, y_plus: float | None) -> float:
    """Return the height of the first cells, from the boundary layer half-way along a flat plate."""
    if y_plus is not None:
        if not flow.turbulent:
            raise InputError("--y-plus is for turbulent flow. Drop it, or see --turbulence.")
        within("--y-plus", y_plus, 0.05, 10)
    if flow.reynolds is None:
        return 0.0
    height = 0.15 / math.sqrt(flow.reynolds)
    if flow.turbulent:
        friction = 0.027 * (flow.reynolds / 2) ** (-1 / 7)
        height = min(2 * (y_plus or 1) / (flow.reynolds * math.sqrt(friction / 2)), 1)
    return float(f"{height:.3g}")


def _description(found: Sequence[elements.Element], flow: Flow) -> str:
    names = {e.name for e in found}
    name = names.pop() if len(names) == 1 else "Airfoil"
    name += f" ({len(found)} elements)" * (len(found) > 1)
    viscous = f"Re {flow.reynolds:g}" if flow.reynolds else "inviscid"
    model = ", Spalart-Allmaras" * flow.turbulent
    return f"{name} at Mach {flow.mach:g} and {flow.angle:g} degrees, {viscous}{model}"
