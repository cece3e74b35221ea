"""Which walls have a wall function that needs its cells to stay in the logarithmic layer."""

import re

from foamadapt.foam import query
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Patch

# Spalding's law and the blended one hold down to the wall, so their cells may get thinner.
_OF_NUT = re.compile(r"(?:nutk\w*|nutU(?:Rough|Tabulated)?|atmNut\w*)WallFunction")
_OF_EPSILON = re.compile(r"\w*[eE]psilonWallFunction")
_HAS_EPSILON = re.compile(r"(?i)epsilon|KE$|LRR|SSG")


def with_wall_function(case: Case) -> list[str]:
    return [
        patch.name
        for patch in case.mesh.patches
        if case.turbulence_model and patch.size and patch.type in ("wall", "mappedWall")
        if _is_high_reynolds(case, patch)
    ]


def _is_high_reynolds(case: Case, patch: Patch) -> bool:
    nut, epsilon = case.fields.get("nut"), case.fields.get("epsilon")
    if nut and _OF_NUT.fullmatch(nut.type_on(patch)):
        return True
    # A case often keeps the fields of models that it does not use.
    used = _HAS_EPSILON.search(case.turbulence_model or "")
    if not (used and epsilon and _OF_EPSILON.fullmatch(epsilon.type_on(patch))):
        return False
    given = re.search(r"\blowReCorrection\s+([^;]*);", epsilon.condition(patch))
    return not (given and query.switch(given[1], f"0/epsilon: {patch.name}/lowReCorrection"))
