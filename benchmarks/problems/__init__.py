"""Problems with known answers, most on both a structured and an irregular starting mesh.

`PROBLEMS` and `buoyant` are the calibration set of the error bar. New ones go in `validation`.
"""

from . import exact, gases, published, scalars, spatial
from .casefiles import Problem

__all__ = ["PROBLEMS", "Problem"]

PROBLEMS: tuple[Problem, ...] = (
    *published.cylinder(),
    *published.cavity(),
    *exact.kovasznay(),
    *exact.taylor_couette(),
    *exact.poiseuille(),
    *exact.jeffery_hamel(),
    *spatial.hagen_poiseuille(),
    *spatial.periodic_kovasznay(),
    *scalars.layer(),
    *scalars.plume(),
    *scalars.graetz(),
    *scalars.conduction(),
    *scalars.tube_wall(),
    *spatial.duct(),
    *spatial.couette_sector(),
    *spatial.oblique_kovasznay(),
    *published.flat_plate(),
    *gases.ramp(),
    *gases.fan(),
    *gases.source(),
    *gases.nozzle(),
    *gases.cone(),
    *gases.couette(),
    *gases.diamond(),
)
