"""Goals for any case, each with the stock function object that gives the same number."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.foam import dictionary
from foamadapt.foam.case import Case

FIELD_OBJECT = 'libs ("libfieldFunctionObjects.so"); writeFields no;'


@dataclass(frozen=True)
class Twin:
    """A `goal` is a `column` of the `table` of a function object with these `entries`."""

    goal: str
    entries: str
    table: str
    column: int | str


def twins(case: Case, has_density: bool) -> list[Twin]:
    found = []
    objects = case.control.get("functions")
    entries = objects.values() if isinstance(objects, dict) else ()
    for own in [x for x in entries if isinstance(x, dict) and x.get("type") == "forceCoeffs"][:1]:
        clock = ("timeStart", "timeEnd", "executeControl", "executeInterval", "binData", "enabled")
        text = dictionary.dumps({key: own[key] for key in own if key not in clock})
        names = {"drag": "Cd", "lift": "Cl", "pitch": "CmPitch"}
        found += [Twin(goal, text, "coefficient", column) for goal, column in names.items()]
    walls, inlets = (
        [patch.name for patch in case.mesh.patches if patch.type == kind and patch.size]
        for kind in ("wall", "patch")
    )
    flows = "p" in case.fields or "p_rgh" in case.fields
    if walls and flows:
        load = f'type forces; libs ("libforces.so"); patches ({" ".join(walls)}); CofR (0 0 0); '
        load += "rho rho;" if has_density else "rho rhoInf; rhoInf 1;"
        found.append(Twin(f"force:{','.join(walls)}:1,0,0", load, "force", 1))
        found.append(Twin(f"force:{','.join(walls)}:0,1,0", load, "force", 2))
        found.append(Twin(f"moment:{','.join(walls)}:0,0,1", load, "moment", 3))
    scalar = "p" if "p" in case.fields else "T" if "T" in case.fields else "p_rgh"
    for patch in (inlets + walls)[:2]:
        on = f"type surfaceFieldValue; {FIELD_OBJECT} regionType patch; name {patch}; operation"
        mean = f"{on} areaAverage; fields ({scalar});"
        found.append(Twin(f"mean:{scalar}:{patch}", mean, "surfaceFieldValue", 1))
        if flows and patch in inlets:
            found.append(
                Twin(f"flow-rate:{patch}", f"{on} sum; fields (phi);", "surfaceFieldValue", 1)
            )
    inside = f"type volFieldValue; {FIELD_OBJECT} operation"
    mean = f"{inside} volAverage; fields ({scalar});"
    found.append(Twin(f"mean:{scalar}", mean, "volFieldValue", 1))
    if flows and "U" in case.fields:
        integral = f"{inside} volIntegrate; fields (U);"
        found.append(Twin("integral:Ux", integral, "volFieldValue", 1))
    return found


def functions(found: list[Twin], control: str) -> str:
    """`control` is timeStep, or writeTime for the iterations whose fields are written."""
    when = f"executeControl {control}; writeControl {control}; writeInterval 1; log no;"
    return "".join(f"stock{i} {{ {twin.entries} {when} }}\n" for i, twin in enumerate(found))


def read(folder: Path, number: int, twin: Twin) -> tuple[float, float] | None:
    """Return the last value, and the size of its row, against which rounding is judged."""
    for path in sorted(folder.glob(f"postProcessing/stock{number}/*/{twin.table}*.dat"))[-1:]:
        lines = path.read_text().splitlines()
        if rows := [line for line in lines if line.strip() and line[0] != "#"]:
            row = np.array(re.sub("[()]", " ", rows[-1]).split(), float)
            names = [line for line in lines if line.startswith("#")][-1][1:].split()
            column = names.index(twin.column) if isinstance(twin.column, str) else twin.column
            return float(row[column]), float(np.abs(row[1:]).max())
    return None
