"""report.html: one file, with no scripts and nothing to fetch."""

import math
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from foamadapt.analysis import cycle, messages
from foamadapt.errors import InputError
from foamadapt.reporting import distribution, figures, maps, sweep
from foamadapt.runs import atomic, result
from foamadapt.runs.folder import RunFolder

_MOST_WALLS, _MOST_MESHES = 6, 12


def write(path: Path) -> Path:
    found, folder = result.read(path), RunFolder(path)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    if result.is_transient(found):
        from foamadapt.reporting import transient  # only its animation needs Matplotlib

        template, contents = "transient.html.j2", transient.contents(found, folder)
    else:
        template, contents = "report.html.j2", _steady(found, folder)
    provenance = folder.provenance()
    page = environment.get_template(template).render(
        name=Path(provenance["case"]).name, result=found, provenance=provenance, **contents
    )
    atomic.write_text(path / "report.html", page)
    return path / "report.html"


def _steady(found: result.Result, folder: RunFolder) -> dict[str, Any]:
    cycles = cycle.load_all(folder, found.cycles)
    if not cycles:
        raise InputError(f"{folder.path} has no finished cycle to report. {found.message}")
    last = cycle.load_arrays(folder.cycle_folder(len(cycles) - 1))
    views = maps.views(last)
    scalar = "adjoint" in last and last["adjoint"].shape[2] == 1
    adjoint = "adjoint" if scalar else "adjoint velocity"

    def draw(values: Any, label: str) -> str:
        return maps.magnitude(last, values, views, label).data_url()

    goals = [
        {
            "name": goal.goal,
            "convergence": figures.convergence(cycles, i, goal.tolerance).data_url(),
            "indicator": draw(last["indicator"][i], "indicator"),
            "fits": (fits := distribution.fits(last["indicator"][i])),
            "distribution": fits and distribution.draw(last["indicator"][i], fits).data_url(),
            "adjoint": "adjoint" in last
            and draw(np.linalg.norm(last["adjoint"][i][:, :3], axis=1), adjoint),
            "rows": [(done, done.estimates[i]) for done in cycles],
        }
        for i, goal in enumerate(found.goals)
        if cycles[-1].estimates
    ]
    meshes, deepest = [], max(done.max_level for done in cycles)
    for done in cycles[:: -math.ceil(len(cycles) / _MOST_MESHES)][::-1]:
        arrays = cycle.load_arrays(folder.cycle_folder(done.number))
        if arrays["dimension"] == 3:  # each cycle is cut in its own places
            shown = maps.views(arrays)
        else:
            shown = views if done is cycles[-1] else views[-1:]
        meshes.append((done, maps.mesh(arrays, shown, deepest).data_url()))
    peaks = {wall: found[2] for done in cycles for wall, found in done.y_plus.items()}
    walls = sorted(peaks, key=lambda wall: -peaks[wall])[:_MOST_WALLS]

    provenance = folder.provenance()
    return {
        "goals": goals,
        "cycles": cycles,
        "meshes": meshes,
        "surplus": "surplus" in last and draw(last["surplus"], "size to spare"),
        "scalar": scalar,
        "guided": "adjoint" in last
        and provenance["settings"].get("indicator") in (None, "adjoint"),
        "solid": last["dimension"] == 3,
        "walls": walls,
        "other_walls": len(peaks) - len(walls),
        "y_plus": walls and figures.y_plus(cycles, walls).data_url(),
        "solver": cycles[-1].solver,
        "timing": figures.timing(cycles).data_url(),
        "messages": messages,
        "sweep": found.range and sweep.contents(found.range, cycles, last, views, found.goals),
    }
