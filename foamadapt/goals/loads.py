"""Forces, moments and their coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary
from foamadapt.foam.case import Case
from foamadapt.goals import coefficients
from foamadapt.goals.base import Goal
from foamadapt.goals.function_objects import FunctionObject, vector
from foamadapt.goals.quantities import Force, PorousForce, Term, over
from foamadapt.goals.reader import Reader
from foamadapt.mesh.forest import Mesh

_COLUMNS = {"drag": "Cd", "lift": "Cl", "pitch": "CmPitch"}
_OF_OUTPUT = (
    "enabled log libs functionObjectLibs timeStart timeEnd triggerStart triggerEnd controlMode "
    "executeControl executeInterval evaluateControl evaluateInterval writeControl writeInterval "
    "outputControl outputInterval writeToFile writeFields writePrecision binData coefficients"
)
_SMALL = 1e-15  # which forceCoeffs adds to its reference force
_PLAIN = {"p": "p", "rho": "rho", "rhoInf": 1.0, "pRef": 0.0, "porosity": 0, "origin": (0, 0, 0)}


class Load(Goal):
    """The force along a direction, or the moment about an axis through the origin.

    `settings` are those of a `forces` object. The load is multiplied by `scale`, over `density`.
    """

    usage, needs_flow = ":PATCHES:X,Y,Z", True
    settings: Mapping[str, Any] = _PLAIN
    scale = density = 1.0

    def __init__(self, read: Reader, patches: str, direction: str) -> None:
        along = read.numbers(direction, 3)
        if not along.any():
            raise InputError("the direction is zero. Give one such as 1,0,0.")
        self.body, self.is_moment = read.patches(patches), read.word == "moment"
        self.along = along / np.linalg.norm(along)

    def terms(self, mesh: Mesh) -> list[Term]:
        settings = self.settings
        lever = {
            "direction": self.along * (not self.is_moment),
            "axis": self.along * self.is_moment,
        }
        lever["origin"] = np.array(settings["origin"], float)
        force = Force("", 0, p_ref=settings["pRef"] / settings["rhoInf"] * self.density, **lever)
        found = [over(force, mesh, self.body, self.scale / self.density)]
        if settings["porosity"]:
            porous = PorousForce("", 0, density=settings["rhoInf"], **lever)
            cells = np.arange(mesh.n_cells, dtype=np.int32)
            found.append(Term(porous, cells, np.full(len(cells), self.scale)))
        return found

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        settings = self.settings
        # A porous zone's force need not be in proportion to the density.
        density = settings["rhoInf"] if settings["porosity"] else self.density
        names = " ".join(case.mesh.patches[i].name for i in self.body)
        text = (
            f'type forces; libs ("libforces.so"); patches ({names}); p {settings["p"]}; '
            f"rho {settings['rho'] if coefficients.has_density(case) else 'rhoInf'}; "
            f"rhoInf {density}; pRef {settings['pRef'] / settings['rhoInf'] * density}; "
            f"porosity {int(settings['porosity'])}; CofR {vector(settings['origin'])};"
        )
        file = "moment.dat" if self.is_moment else "force.dat"
        return [FunctionObject(text, file, (self.scale / density * self.along).tolist())]


class Coefficient(Load):
    """Drag, lift or pitch, with the reference values of the case's forceCoeffs object."""

    usage = ""

    def __init__(self, read: Reader) -> None:
        found, self.note = coefficients.read(read.case, read.mesh)
        self.settings, self.body, self.column = found, found["patches"], _COLUMNS[read.word]
        self.along, self.is_moment = np.array(found[read.word], float), read.word == "pitch"
        length = found["lRef"] if self.is_moment else 1
        self.scale = 2 / (found["magUInf"] ** 2 * found["Aref"]) / length
        self.density = found["rhoInf"] if coefficients.has_density(read.case) else 1.0

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        """A steady run uses the case's own object."""
        own = next(iter(coefficients.force_objects(case).values()), None)
        if not (steady and own):
            return super().function_objects(case, mesh, steady)
        kept = {key: value for key, value in own.items() if key not in _OF_OUTPUT.split()}
        weight = 1 + _SMALL * self.scale / self.settings["rhoInf"]
        text = f'{dictionary.dumps(kept)} libs ("libforces.so");'
        return [FunctionObject(text, "coefficient.dat", [weight], self.column)]
