"""One field's condition on one patch, and the entries of it that the compressible solver knows."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from foamlib import FoamFile

from foamadapt.errors import InputError
from foamadapt.flow.compressible.properties import UnsupportedError
from foamadapt.foam import query
from foamadapt.foam.case import Case
from foamadapt.foam.fields import Values
from foamadapt.foam.polymesh import Floats, Patch

FREE = ("zeroGradient", "inletOutlet", "slip", "waveTransmissive", "advective")

_PLAIN = ("fixedValue", "zeroGradient", "slip", "noSlip")  # OpenFOAM ignores their other entries
_ALWAYS = "type value patchType useImplicit field"
_KNOWN = {
    "advective": "fieldInf lInf",
    "flowRateInletVelocity": "massFlowRate volumetricFlowRate rhoInlet extrapolateProfile",
    "freestream": "freestreamValue",
    "freestreamPressure": "freestreamValue",
    "freestreamVelocity": "freestreamValue",
    "inletOutlet": "inletValue",
    "movingWallVelocity": "",
    "outletInlet": "outletValue",
    "pressureInletOutletVelocity": "inletValue",
    "pressureInletVelocity": "",
    "supersonicFreestream": "UInf pInf TInf gamma",
    "surfaceNormalFixedValue": "refValue",
    "totalPressure": "p0 gamma rho",
    "totalTemperature": "T0 gamma rho",
    "uniformFixedValue": "uniformValue",
    "waveTransmissive": "fieldInf lInf gamma",
}
# The fields that a condition looks up must be the solver's own.
_FIELDS = {"U": "U", "p": "p", "T": "T", "phi": "phi", "rho": "rho", "psi": "thermo:psi"}
_SAME_GAMMA = 1e-3


class Entry:
    def __init__(self, case: Case, name: str, patch: Patch) -> None:
        self.name, self._patch, self._file = name, patch, case.fields[name]
        self._words = _top_level(self._file.condition(patch))
        self.type = self.word("type")

    def word(self, key: str) -> str:
        return self._words.get(key, "")

    def check(self) -> None:
        """Refuse whatever could make the condition another than the solver takes it for."""
        if not self.type:
            raise InputError(
                f"0/{self.name} has no condition for patch '{self._patch.name}'. Add one."
            )
        if self.type in _PLAIN or self.type not in _KNOWN:
            return
        known = f"{_ALWAYS} {_KNOWN[self.type]}".split()
        for key, text in self._words.items():
            if key not in known and _FIELDS.get(key) != text:
                raise self.unsupported(f"with '{f'{key} {text}'[:40].strip()}'")
        if text := self.word("extrapolateProfile"):
            parsed: Any = FoamFile.loads(f"switch {text};")
            where = f"0/{self.name}: {self._patch.name}/extrapolateProfile"
            if query.switch(parsed["switch"], where):
                raise self.unsupported("with extrapolateProfile")

    def check_gamma(self, gamma: float) -> None:
        if self.word("gamma") and abs((given := self.value("gamma").item()) - gamma) > _SAME_GAMMA:
            raise self.unsupported(f"with gamma {given:g} in a gas whose gamma is {gamma:.4g}")

    @property
    def relaxes(self) -> bool:
        """Whether an outflow condition pulls the field towards `fieldInf`."""
        outflow = self.type in ("waveTransmissive", "advective")
        return bool(outflow and self.word("lInf") and self.value("lInf").min() > 0)

    def value(self, key: str) -> Floats:
        for before, piece in pairwise(self._file.pieces):
            listed = isinstance(piece, Values) and piece.patch is self._patch
            if listed and re.search(rf"\b{key}\s+$", str(before)[-100:]):
                assert isinstance(piece, Values)
                return piece.data
        found = numbers(self.word(key))
        if found is None:
            raise self.unsupported(f"without a constant {key}")
        return found

    def given(self, keys: Mapping[str, str], free: bool = True) -> dict[str, Floats]:
        """Return the value under the key for this type, or nothing if the inside's holds."""
        if self.type in keys:
            return {self.name: self.value(keys[self.type])}
        if free and self.type in FREE:
            return {}
        raise self.unsupported()

    def unsupported(self, detail: str = "with the other fields' conditions") -> UnsupportedError:
        return UnsupportedError(
            f"0/{self.name}: on patch '{self._patch.name}' the compressible solver does not "
            f"support {self.type} {detail}. docs/physics.md lists those that it does."
        )


def numbers(text: str) -> Floats | None:
    words = re.sub(r"^(uniform|constant)\b|[()]", " ", text).split()
    try:
        return np.array([[float(word) for word in words]]) if len(words) in (1, 3) else None
    except ValueError:
        return None


def _top_level(text: str) -> dict[str, str]:
    """Return the entries of a block's text. A dictionary in it has no text."""
    nested = 1
    while nested:
        text, nested = re.subn(r"\{[^{}]*\}", ";", text)
    statements = (part.split() for part in text.partition("}")[0].split(";"))
    return {words[0]: " ".join(words[1:]) for words in statements if words}
