"""Small 3D cases that OpenFOAM's own programs mesh."""

import flows

from foamadapt.foam import dictionary

SIDES = {"x0": (0, 4, 7, 3), "x1": (1, 2, 6, 5), "y0": (0, 1, 5, 4)}
SIDES |= {"y1": (3, 7, 6, 2), "z0": (0, 3, 2, 1), "z1": (4, 5, 6, 7)}
CONTROLS = """application laplacianFoam; startFrom startTime; startTime 0; stopAt endTime;
endTime 1; deltaT 1; writeControl timeStep; writeInterval 1; writePrecision 17;"""
SCHEMES = """ddtSchemes { default Euler; } gradSchemes { default Gauss linear; } divSchemes {}
laplacianSchemes { default Gauss linear corrected; } interpolationSchemes {} snGradSchemes {}"""
SNAPPY = """castellatedMesh true; snap true; addLayers true; mergeTolerance 1e-6;
geometry { ball { type searchableSphere; centre (0.5 0.5 0.1); radius 0.33; }
  half { type searchableBox; min (0 0 0); max (0.4 0.6 0.5); } }
castellatedMeshControls { maxLocalCells 9999; maxGlobalCells 9999; minRefinementCells 0;
  nCellsBetweenLevels 1; features (); refinementSurfaces { ball { level (0 0); } }
  resolveFeatureAngle 30; refinementRegions { half { mode inside; levels ((1 1)); } }
  locationInMesh (0.93 0.94 0.95); allowFreeStandingZoneFaces true; }
snapControls { nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5; }
addLayersControls { relativeSizes true; layers { ball { nSurfaceLayers 2; } } expansionRatio 1.2;
  finalLayerThickness 0.3; minThickness 0.05; nGrow 0; featureAngle 120; nRelaxIter 3;
  nSmoothSurfaceNormals 1; nSmoothNormals 3; nSmoothThickness 10; maxFaceThicknessRatio 0.5;
  maxThicknessToMedialRatio 0.3; minMedialAxisAngle 90; minMedianAxisAngle 90;
  nBufferCellsNoExtrude 0; nLayerIter 50; }
meshQualityControls { maxNonOrtho 65; maxBoundarySkewness 4; maxInternalSkewness 4; maxConcave 80;
  minVol 1e-13; minTetQuality 1e-15; minArea -1; minTwist 0.02; minDeterminant 0.001;
  minFaceWeight 0.05; minVolRatio 0.01; minTriangleTwist -1; nSmoothScale 4; errorReduction 0.75; }
"""


def run(case, program, text, *options):
    write(case / "system" / f"{program}Dict", text)
    flows.foam(case, program, *options)


def write(path, text, kind="dictionary"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(dictionary.header(kind, path.name) + text)


def box(case, n=4, cyclic=""):
    """The unit cube, periodic along the `cyclic` axes."""
    write(case / "system" / "controlDict", CONTROLS)
    write(case / "system" / "fvSchemes", SCHEMES)
    write(case / "system" / "fvSolution", "PISO { pRefCell 21; }")
    patches = ""
    for name, face in SIDES.items():
        other = f"{name[0]}{1 - int(name[1])}"
        kind = f"cyclic; neighbourPatch {other}" if name[0] in cyclic else "wall"
        patches += f"{name} {{ type {kind}; faces (({' '.join(map(str, face))})); }}\n"
    run(
        case,
        "blockMesh",
        "vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));"
        f"blocks (hex (0 1 2 3 4 5 6 7) ({n} {n} {n}) simpleGrading (1 1 1));"
        f"edges (); boundary ({patches});",
    )
    return case


def select(case, *actions):
    """Run topoSet. An action is a name, a type, a source and that source's entries."""
    entries = (
        f"{{ name {name}; type {kind}; action new; source {source}; {rest} }}"
        for name, kind, source, rest in actions
    )
    run(case, "topoSet", f"actions ({' '.join(entries)});")


def periodic(case):
    return box(case, 3, "xyz")


def notched(case):
    """A cube without one eighth: it has convex and concave edges and corners."""
    box(case)
    centres = [(x, y, z) for x in range(4) for y in range(4) for z in range(4)]
    kept = " ".join(str(x + 4 * y + 16 * z) for x, y, z in centres if min(x, y, z) < 2)
    select(case, ("kept", "cellSet", "labelToCell", f"value ({kept});"))
    flows.foam(case, "subsetMesh", "kept", "-patch", "x1", "-overwrite")
    return case


def zoned(case):
    """Periodic along z, with a baffle and a zone of each kind. The face zone is a closed shell."""
    box(case, cyclic="z")
    select(
        case,
        ("core", "cellSet", "boxToCell", "box (0.25 0.25 0.25) (0.75 0.75 0.75);"),
        ("core", "cellZoneSet", "setToCellZone", "set core;"),
        ("skin", "faceSet", "cellToFace", "set core; option all;"),
        ("shell", "faceZoneSet", "setsToFaceZone", "faceSet skin; cellSet core;"),
        ("floor", "pointSet", "boxToPoint", "box (-1 -1 -1) (2 0.01 2);"),
        ("floor", "pointZoneSet", "setToPointZone", "set floor;"),
        ("fin", "faceSet", "boxToFace", "box (0.49 0 0) (0.51 0.25 0.5);"),
        ("plate", "faceZoneSet", "setToFaceZone", "faceSet fin;"),
    )
    sides = "".join(f"{side} {{ name {side}; type wall; }}" for side in ("master", "slave"))
    baffle = f"plate {{ type faceZone; zoneName plate; patches {{ {sides} }} }}"
    run(case, "createBaffles", f"internalFacesOnly true; baffles {{ {baffle} }}", "-overwrite")
    return case


def snappy(case):
    """A ball with two layers, and a level jump that crosses them."""
    run(box(case, 6), "snappyHexMesh", SNAPPY, "-overwrite")
    return case
