"""Which walls have a wall function that needs its cells to stay in the logarithmic layer."""

import re

from foamadapt.foam.case import Case

# Spalding's law and the blended one hold down to the wall, so their cells may get thinner.
_HIGH_REYNOLDS = {
    "nut": re.compile(r"\btype\s+(?:nutk\w*|nutU(?:Rough|Tabulated)?|atmNut\w*)WallFunction;"),
    "epsilon": re.compile(
        r"\A(?!.*lowReCorrection\s+(?:true|on|yes|1);).*\btype\s+\w*[eE]psilonWallFunction;", re.S
    ),
}


def with_wall_function(case: Case) -> list[str]:
    if not case.turbulence_model:
        return []
    rules = dict(_HIGH_REYNOLDS)
    # A case often keeps the fields of models that it does not use.
    if not re.search(r"(?i)epsilon|KE$|LRR|SSG", case.turbulence_model):
        del rules["epsilon"]
    return [
        patch.name
        for patch in case.mesh.patches
        if patch.size and patch.type in ("wall", "mappedWall")
        if any(
            r.search(case.fields[k].condition(patch)) for k, r in rules.items() if k in case.fields
        )
    ]
