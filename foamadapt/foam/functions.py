"""A case's function objects: which of them are enabled, and which may change its solution."""

from collections.abc import Mapping
from typing import Any

from foamadapt.errors import InputError
from foamadapt.foam import query

_CHANGING = {
    "timeActivatedFileUpdate": "Put the last of its files in place",
    "limitFields": "Use an fvOption such as limitVelocity in its place",
    "setFlow": "Give the flow in the starting fields",
    "externalCoupled": "Give the coupled patches their final values",
    "hydrostaticPressure": "Run it once, and start from the fields that it writes",
    "stabilityBlendingFactor": "Use a scheme that needs no blending factor",
}
# These only read the solution, unless their `result` is one of its fields.
_READING = """
abort add age AMIWeights areaWrite binField blendingFactor boundaryProbes caseInfo cellDecomposer
cloudInfo columnAverage comfort components continuityError CourantNo Curle ddt ddt2 derivedFields
DESModelRegions div DMD electricPotential energySpectrum energyTransport ensightWrite enstrophy
fieldAverage fieldCoordinateSystemTransform fieldExtents fieldMinMax fieldStatistics
fieldValueDelta flowType flux fluxSummary foamReport forceCoeffs forces grad graphFunctionObject
heatTransferCoeff histogram icoUncoupledKinematicCloud interfaceHeight Lambda2 lambVector log MachNo
mag magSqr mapFields momentum momentumError multiFieldValue nearWallFields norm parProfiling
patchProbes PecletNo pow pressure probes processorField propellerInfo proudmanAcousticPower Q
randomise readFields reference regionSizeDistribution residuals resolutionIndex runTimeControl
runTimePostProcessing scalarTransport sets setTimeStep solverInfo streamFunction streamLine
subtract surfaceDistance surfaceFieldValue surfaceInterpolate surfaces thermoCoupleProbes timeInfo
turbulenceFields valueAverage volFieldValue vorticity vtkWrite wallBoundedStreamLine wallHeatFlux
wallShearStress writeCellCentres writeCellVolumes writeDictionary writeObjects yPlus zeroGradient
""".split()  # noqa: SIM905
_SOLVED = ("U", "Urel", "p", "p_rgh", "phi", "T", "k", "epsilon", "omega", "nuTilda", "nut")


def listed(control: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    objects = control.get("functions")
    entries = objects.items() if isinstance(objects, dict) else ()
    return {name: entry for name, entry in entries if isinstance(entry, dict) and "type" in entry}


def enabled(control: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: entry
        for name, entry in listed(control).items()
        if query.switch(entry.get("enabled", True), f"system/controlDict: {name}/enabled")
    }


def check_left_out(control: Mapping[str, Any]) -> list[str]:
    """Refuse to leave out an object that changes the solution. Name those that may."""
    notes = []
    for name, entry in enabled(control).items():
        kind = str(entry["type"]).strip('"')
        written = entry.get("field" if kind == "exprField" else "result")
        if kind in _CHANGING or (isinstance(written, str) and written in _SOLVED):
            raise InputError(
                f"system/controlDict: the function object '{name}' ({kind}) changes the solution, "
                "and function objects do not run in these solves. "
                f"{_CHANGING.get(kind, 'Give its result another name')}, and add 'enabled false;'."
            )
        if kind not in _READING:
            notes.append(
                f"The function object '{name}' ({kind}) is not run. If it changes the solution, "
                "these results are not those of your own run."
            )
    return notes
