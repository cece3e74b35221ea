"""Finding the blocks of a mesh, and dividing them anew."""

import re
from dataclasses import replace
from functools import cache

import blocks
import flows
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foamadapt
from benchmarks import refinement
from benchmarks.problems import casefiles, scalars
from foamadapt import goals
from foamadapt.analysis import pressure_level, regrading
from foamadapt.errors import InputError
from foamadapt.foam import polymesh
from foamadapt.foam.fields import Values, as_text
from foamadapt.mesh import forest, profiles
from foamadapt.mesh.blocks import structure
from foamadapt.mesh.blocks.grid import Grid
from foamadapt.mesh.blocks.hexahedra import NoBlocksError
from foamadapt.mesh.blocks.undoing import Undoing
from foamadapt.mesh.surface import Surface

SEEDS = st.integers(0, 10**6)
CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
HALF_ANGLE = np.radians(2.5)


def listed(rows):
    return " ".join(f"({' '.join(map(str, row))})" for row in rows)


def meshed(case, vertices, hexes, patches=(), arcs=(), more=""):
    """`hexes` are corners and counts, and `patches` a name, its entries and its faces."""
    blocks.write(case / "system/controlDict", blocks.CONTROLS)
    blocks.write(case / "system/fvSchemes", blocks.SCHEMES)
    blocks.write(case / "system/fvSolution", "")
    parts = {
        "vertices": listed(vertices),
        "blocks": " ".join(f"hex {listed(own)} simpleGrading (1 1 1)" for own in hexes),
        "edges": " ".join(f"arc {a} {b} {listed([via])}" for a, b, via in arcs),
        "boundary": " ".join(f"{n} {{ type {t}; faces ({listed(f)}); }}" for n, t, f in patches),
    }
    text = "".join(f"{name} ({part});\n" for name, part in parts.items())
    blocks.run(case, "blockMesh", f"{text} defaultPatch {{ name walls; type wall; }} {more}")
    return case


def polar(radius, angle, z):
    return float(radius * np.cos(angle)), float(radius * np.sin(angle)), z


def pair(kind, one, other, entries=""):
    return [
        ("one", f"{kind}; neighbourPatch other {entries}", one),
        ("other", f"{kind}; neighbourPatch one {entries}", other),
    ]


def pipe(case, ends="patch"):
    """An O-grid of radius 1 and length 2."""
    turns = np.pi / 2 * np.arange(4)
    vertices = [polar(r, a, z) for z in (0, 2) for r in (0.5, 1) for a in turns]
    lids = [(0, 1, 2, 3), *((i, i + 4, (i + 1) % 4 + 4, (i + 1) % 4) for i in range(4))]
    tops = [tuple(i + 8 for i in lid) for lid in lids]
    counts = [(4, 4, 3)] + 4 * [(3, 4, 3)]
    if ends == "empty":
        counts = [(a, b, 1) for a, b, _ in counts]
    arcs = [
        (i + 4 + 4 * z, (i + 1) % 4 + 4 + 4 * z, polar(1, turns[i] + np.pi / 4, z))
        for z in (0, 2)
        for i in range(4)
    ]
    patches = pair(ends, lids, tops) if ends == "cyclic" else [("ends", ends, lids + tops)]
    hexes = [(a + b, n) for a, b, n in zip(lids, tops, counts, strict=True)]
    return meshed(case, vertices, hexes, patches, arcs)


def moved(case, *options):
    flows.foam(case, "transformPoints", *options)
    return case


def rounded(case):
    """Give the points six digits, which blockMesh never does."""
    path = case / "constant/polyMesh/points"
    head, bracket, body = path.read_text().partition("(\n")
    body = re.sub(r"[-\d.]+\d(e-\d+)?", lambda number: f"{float(number[0]):.6g}", body)
    path.write_text(head + bracket + body)
    return case


def shuffled(case):
    text = "method random; sortCoupledFaceCells false; writeMaps false;"
    blocks.run(case, "renumberMesh", text, "-overwrite", "-dict", "system/renumberMeshDict")
    return case


def wedge(case, inner, back=-1):
    slope = float(np.tan(HALF_ANGLE))
    corners = [(0, inner), (2, inner), (2, 1), (0, 1)]
    vertices = [(x, r, side * r * slope) for side in (back, 1) for x, r in corners]
    front = (4, 5, 6, 7) if inner else (0, 1, 6, 7)
    patches = [("back", "wedge", [(0, 3, 2, 1)]), ("front", "wedge", [front])]
    patches += [("axis", "empty", [(0, 1, 1, 0)])] * (not inner)
    return meshed(case, vertices, [((0, 1, 2, 3, *front), (5, 4, 1))], patches)


def sector(case, layers):
    """A quarter of the ring between the radii 1 and 2, which repeats round its axis."""
    corners = [(1, 0), (2, 0), (2, np.pi / 2), (1, np.pi / 2)]
    vertices = [polar(r, a, z) for z in (0, 1) for r, a in corners]
    arcs = [
        (a + 4 * z, b + 4 * z, polar(r, np.pi / 4, z))
        for z in (0, 1)
        for a, b, r in ((0, 3, 1), (1, 2, 2))
    ]
    turn = "; transform rotational; rotationAxis (0 0 1); rotationCentre (0 0 0)"
    patches = pair("cyclic", [(0, 1, 5, 4)], [(3, 2, 6, 7)], turn)
    patches += [("flat", "empty", [(0, 1, 2, 3), (4, 5, 6, 7)])] * (layers == 1)
    return meshed(case, vertices, [(range(8), (3, 6, layers))], patches, arcs)


def two_cubes(case, kind, more=""):
    """Their cells do not match where they touch."""
    vertices = CUBE + [(x + 1, y, z) for x, y, z in CUBE]
    hexes = [(range(8), (2, 3, 2)), (range(8, 16), (2, 2, 3))]
    patches = pair(kind, [(1, 2, 6, 5)], [(8, 12, 15, 11)], "; transform noOrdering")
    return meshed(case, vertices, hexes, patches, more=more)


def fan(case):
    """A cyclic baffle, as for a jump in pressure, that ends inside the mesh."""
    blocks.select(
        blocks.box(case),
        ("disc", "faceSet", "boxToFace", "box (0.49 0.25 0.25) (0.51 0.75 1);"),
        ("disc", "faceZoneSet", "setToFaceZone", "faceSet disc;"),
    )
    sides = "master { name one; type cyclic; neighbourPatch other; }"
    sides += "slave { name other; type cyclic; neighbourPatch one; }"
    baffle = f"disc {{ type faceZone; zoneName disc; patches {{ {sides} }} }}"
    text = f"internalFacesOnly true; baffles {{ {baffle} }}"
    blocks.run(case, "createBaffles", text, "-overwrite")
    return case


def pinned(case):
    blocks.select(
        blocks.box(case, 5),
        ("pins", "pointSet", "boxToPoint", "box (0.39 0.19 -1) (0.41 0.61 2);"),
        ("pins", "pointZoneSet", "setToPointZone", "set pins;"),
    )
    return case


FLAT = {
    "notched": lambda case: shuffled(blocks.notched(case)),
    "periodic": blocks.periodic,
    "zoned": blocks.zoned,
    "zoned and renumbered": lambda case: shuffled(blocks.zoned(case)),
    "fan": fan,
    "pinned": pinned,
    "sliding": lambda case: two_cubes(case, "cyclicAMI"),
    "wedge": lambda case: wedge(case, 0),
    "hollow wedge": lambda case: wedge(case, 0.5),
    "one cell thick": lambda case: meshed(case, CUBE, [(range(8), (4, 1, 3))]),
}
ROUND = {
    "pipe": pipe,
    "periodic pipe": lambda case: pipe(case, "cyclic"),
    "renumbered pipe": lambda case: shuffled(pipe(case)),
    "disc": lambda case: pipe(case, "empty"),
    "plane sector": lambda case: sector(case, 1),
    "sector": lambda case: sector(case, 2),
}
MOVED = {  # each with its radius, its axis, and the rounding of its points
    "small": (lambda case: moved(pipe(case), "-scale", "(1e-3 1e-3 1e-3)"), 1e-3, 0, 0),
    "far": (lambda case: moved(pipe(case), "-translate", "(1e5 1e5 0)"), 1, 1e5, 1e-9),
    "far disc": (lambda c: moved(pipe(c, "empty"), "-translate", "(1e5 1e5 0)"), 1, 1e5, 1e-9),
    "six digits": (lambda case: rounded(pipe(case)), 1, 0, 2e-6),
}


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    @cache
    def of(name):
        make = MOVED[name][0] if name in MOVED else (FLAT | ROUND)[name]
        folder = tmp_path_factory.mktemp("blocks")
        return flows.open_case(make(folder / "case"), folder)

    return of


def graded(found, seed, finer=(0.5, 2.5)):
    """Return a random grading, with bands both coarser and finer than the start's."""
    random, nodes = np.random.default_rng(seed), []
    for x in found.nodes:
        s = np.linspace(0, 1, max(2, round((len(x) - 1) * random.uniform(*finer))) + 1)
        nodes.append(x[-1] * (s + random.uniform(-0.6, 0.6) * s * (1 - s)))
    return Grid(found, nodes)


def failed_checks(case, mesh, tmp_path_factory):
    folder = tmp_path_factory.mktemp("checked")
    case.write_settings(folder)
    polymesh.write(mesh.poly, folder / "constant/polyMesh")
    return refinement.failed_checks(folder)


def measures(mesh, poly):
    """Return the size and the first moments of the mesh and of each patch, zone and set."""
    geometry, found = mesh.geometry, {}
    areas = np.linalg.norm(geometry.face_areas, axis=1)
    kinds = {"cell": (geometry.volumes, geometry.centres), "face": (areas, geometry.face_centres)}
    groups = {("cell", "all"): np.arange(mesh.n_cells)}
    groups |= {("cell", name): cells for name, cells in poly.cell_zones.items()}
    groups |= {("face", p.name): p.faces for p in poly.patches if p.size}
    groups |= {(kind, f"set {name}"): x for name, (kind, x) in poly.sets.items() if kind in kinds}
    for (kind, name), members in groups.items():
        sizes, centres = (x[members] for x in kinds[kind])
        found[name] = [sizes.sum(), *sizes @ centres]
    for name, (faces, flips) in poly.face_zones.items():
        outward = geometry.face_areas[faces] * (1 - 2 * flips[:, None])
        found[f"zone {name}"] = (outward.T @ (1 + geometry.face_centres[faces])).ravel()
    for name, points in poly.point_zones.items():
        found[f"points {name}"] = [*poly.points[points].min(0), *poly.points[points].max(0)]
    return found


def assert_alike(one, other):
    assert one.keys() == other.keys()
    for name in one:
        assert one[name] == pytest.approx(other[name], abs=1e-11), name


def on_round_walls(mesh):
    faces = mesh.poly.faces_of(["walls"])
    areas = mesh.geometry.face_areas[faces]
    upright = np.abs(areas[:, 2]) < 0.5 * np.linalg.norm(areas, axis=1)
    return mesh.poly.points[mesh.poly.face_points(faces[upright])[1]]


@pytest.mark.parametrize("name", FLAT)
@settings(max_examples=2)
@given(seed=SEEDS)
def test_any_grading_keeps_the_patches_and_zones_and_can_be_undone(
    opened, tmp_path_factory, name, seed
):
    case, start = opened(name)
    mesh = graded(structure.find(start), seed).mesh()
    expected = measures(start, start.poly)
    assert_alike(measures(mesh, mesh.poly), expected)
    failed = failed_checks(case, mesh, tmp_path_factory)
    assert not failed or failed <= failed_checks(case, start, tmp_path_factory)

    split = mesh.refine(np.random.default_rng(seed).random(mesh.n_cells) < 0.2)[0]
    change = Undoing(split)
    assert refinement.same_mesh(change.with_zones(split.poly), start.poly)
    values = np.sin(3 * split.geometry.centres)
    back = change.map_values(Values("vector", values, None))
    assert start.geometry.volumes @ back == pytest.approx(split.geometry.volumes @ values)
    assert (back >= values.min(0) - 1e-12).all() and (back <= values.max(0) + 1e-12).all()
    assert np.abs(back - np.sin(3 * start.geometry.centres)).mean() < 0.15


@pytest.mark.parametrize("name", [*ROUND, *MOVED])
@settings(max_examples=2)
@given(seed=SEEDS)
def test_round_walls_stay_round(opened, tmp_path_factory, name, seed):
    case, start = opened(name)
    radius, axis, rounding = MOVED[name][1:] if name in MOVED else (1, 0, 0)
    grid = graded(structure.find(start), seed, (0.7, 2.5))
    assert len(grid.structure.blocks) == (1 if "sector" in name else 5)
    mesh = grid.mesh(splittable=True)
    assert failed_checks(case, mesh, tmp_path_factory) == set()
    # In 3D the engine splits onto facets.
    facets = 3e-5 * (start.space.dimension == 3)
    for made, slack in ((mesh, 0), (mesh.refine()[0], facets)):
        found = np.linalg.norm(on_round_walls(made)[:, :2] - axis, axis=1) / radius
        assert np.abs(found - np.rint(found)).max() < 1e-13 + slack + rounding


@pytest.mark.parametrize("back", [-0.9999, -1.0001])
def test_a_wedge_that_rounding_left_lopsided_keeps_its_volume(tmp_path, back):
    start = flows.open_case(wedge(tmp_path / "case", 0, back), tmp_path)[1]
    mesh = graded(structure.find(start), 0).mesh(splittable=True)
    for made in (mesh, mesh.refine()[0], start.refine()[0]):
        assert made.geometry.volumes.sum() == pytest.approx(start.geometry.volumes.sum())


def lobes(angle):
    """A radius that is 1 at the points of `pipe`, and that no fit through those could guess."""
    return 1 + 0.01 * np.sin(8 * angle) ** 2


@pytest.mark.parametrize("name", ["disc", "pipe", "periodic pipe", "sector"])
def test_new_points_lie_on_the_given_surface(opened, tmp_path, tmp_path_factory, name):
    angles = np.linspace(0, 2 * np.pi, 1601)
    points = [polar(lobes(a), a, z) for a in angles for z in (-1, 3)]
    facets = "".join(
        "facet normal 0 0 0\nouter loop\n"
        + "".join(f"vertex {x} {y} {z}\n" for x, y, z in points[i : i + 3][:: (-1) ** (i + 1)])
        + "endloop\nendfacet\n"
        for i in range(len(points) - 2)
    )
    (tmp_path / "wall.stl").write_text(f"solid wall\n{facets}endsolid wall\n")
    case = opened(name)[0]
    start = forest.plant(case.mesh, Surface(tmp_path / "wall.stl"))
    mesh = graded(structure.find(start), 1, (2, 3)).mesh(splittable=True)
    assert failed_checks(case, mesh, tmp_path_factory) == set()
    for made in (mesh, mesh.refine()[0]):
        x, y, _ = on_round_walls(made).T
        misses = np.hypot(x, y) - lobes(np.arctan2(y, x))
        assert np.abs(misses[misses < 0.5]).max() < 2e-5  # a sector has an outer wall too


@pytest.mark.parametrize(
    "make",
    [
        lambda case: meshed(case, CUBE, [((0, 1, 2, 3, 4, 5, 5, 4), (3, 3, 3))]),
        lambda case: two_cubes(case, "patch", "mergePatchPairs ((one other));"),
    ],
    ids=["collapsed", "merged"],
)
def test_other_cells_than_hexahedra_are_not_taken_for_blocks(tmp_path, make):
    with pytest.raises(NoBlocksError):
        structure.find(flows.open_case(make(tmp_path / "case"), tmp_path)[1])


def test_an_edge_of_no_length_is_not_taken_for_a_block(opened):
    poly = opened("one cell thick")[1].poly
    points = poly.points.copy()
    points[:, 1] *= points[:, 0]
    with pytest.raises(NoBlocksError, match="collapsed"):
        structure.find(forest.plant(replace(poly, points=points), curved=False))


@pytest.mark.parametrize("span", [(0.3, 1), (0.4, 0.5), (0.9, 1)])
@pytest.mark.parametrize("name", ["DT", "U", "T"])
def test_a_step_in_given_values_stays_where_it_is(tmp_path, name, span):
    source = blocks.box(tmp_path / "case", 10)
    flows.replace_in(source / "system/controlDict", "laplacianFoam", "scalarTransportFoam")
    start = flows.open_case(source, tmp_path / "bare")[1]

    def exact(mesh):
        places = mesh.geometry.face_centres[mesh.poly.faces_of(["x0"])]
        y = (places if name == "T" else mesh.geometry.centres)[:, [1]]
        return (1.0 + 9 * ((y > span[0]) & (y < span[1]))) * ([1, 0, 0] if name == "U" else 1)

    kind = "vector" if name == "U" else "scalar"
    inside, wall = as_text(kind, exact(start)), "zeroGradient"
    if name == "T":
        inside, wall = "uniform 0", f"fixedValue; value {inside}"
    text = f"dimensions [0 0 0 0 0 0 0]; internalField {inside}; boundaryField {{"
    text += f'".*" {{ type zeroGradient; }} x0 {{ type {wall}; }} }}'
    blocks.write(source / "0" / name, text, f"vol{kind.title()}Field")
    case, start = flows.open_case(source, tmp_path)
    (values,) = (x for x in case.fields[name].pieces if isinstance(x, Values))
    mesh = graded(regrading.blocks_of(case, start), 3).mesh()
    if values.patch:
        mapped, faces = profiles.map_patch(values.data, values.patch, mesh), values.patch.name
        sizes = [-m.geometry.face_areas[m.poly.faces_of([faces]), 0] for m in (mesh, start)]
    else:
        mapped = profiles.map_cells(values.data, mesh)
        sizes = [m.geometry.volumes for m in (mesh, start)]
    assert mapped == pytest.approx(exact(mesh))
    assert sizes[0] @ mapped == pytest.approx(sizes[1] @ values.data)


@pytest.mark.parametrize(
    ("values", "sheets"),
    [([1, 9, 1, 1, 1], [1, 1, 3]), ([0, 5, 8, 9, 8], [5]), ([1, 1, 1 + 5e-7, 1, 1], [5])],
    ids=["a layer beside the wall", "a parabola", "rounding"],
)
def test_only_steps_end_a_band(tmp_path, values, sheets):
    start = flows.open_case(blocks.box(tmp_path / "case", 5), tmp_path)[1]
    data = np.array(values, float)[(5 * start.geometry.centres[:, :1]).astype(int)]
    found = structure.find(start, [(None, data)])
    assert sorted(block.cells.size // 25 for block in found.blocks) == sheets


def test_a_coarser_face_takes_the_value_at_its_own_centre(tmp_path):
    start = flows.open_case(flows.channel(tmp_path / "case", flows.rectangle((2, 40))), tmp_path)[1]
    found = structure.find(start)
    mesh = Grid(found, [np.linspace(0, x[-1], 4) for x in found.nodes]).mesh()
    old, new = (
        np.sin(9 * m.geometry.face_centres[m.poly.faces_of(["inlet"]), 1:2]) for m in (start, mesh)
    )
    inlet = next(patch for patch in start.poly.patches if patch.name == "inlet")
    assert profiles.map_patch(old, inlet, mesh) == pytest.approx(new, abs=2e-3)


def test_a_goal_that_rests_on_the_reference_pressure_is_not_regraded(small_channel, tmp_path):
    closed = flows.channel(tmp_path / "case", outlet_p="")
    case, mesh = flows.open_case(closed, tmp_path)
    assert pressure_level.floats(case)
    assert not pressure_level.floats(refinement.load(small_channel))
    resting = ["probe:p:1,0.4,0", "mean:p:inlet", "force:inlet:1,0,0"]
    for text in [*resting, flows.DROP, "probe:Ux:1,0.4,0", "force:walls:1,1,0"]:
        assert pressure_level.moves(goals.parse(text, case, mesh), mesh) == (text in resting)
    with pytest.raises(InputError, match="pressure in the reference cell"):
        foamadapt.adapt(closed, resting[0], "1%", method="regrade", out=tmp_path / "run")


@pytest.mark.parametrize("selection", ["cellSet; cellSet hot", "points; points ((0.7 0.25 0))"])
def test_a_source_in_a_layered_wall_converges_on_its_exact_value(tmp_path, selection):
    """The wall is one cell high, its DT has a step at x = 1, and its fourth cell is heated."""
    case, mesh = tmp_path / "case", flows.rectangle((10, 1))
    scalars.write_case(case, mesh, 1, {})
    ends = dict.fromkeys(("inlet", "outlet"), "type fixedValue; value uniform 0;")
    free = dict.fromkeys(flows.SIDES, "type zeroGradient;")
    casefiles.write_field(case, mesh, "T", "0 0 0 1", "uniform 0", free | ends)
    layers = as_text("scalar", np.repeat([[1.0], [4.0]], 5, 0))
    casefiles.write_field(case, mesh, "DT", "0 2 -1 0", layers, free)
    blocks.select(case, ("hot", "cellSet", "labelToCell", "value (3);"))
    blocks.write(
        case / "constant/fvOptions",
        f"heat {{ type scalarSemiImplicitSource; selectionMode {selection}; volumeMode specific;"
        "injectionRateSuSp { T (1 0); } }",
    )
    found = foamadapt.adapt(case, "mean:T", "0.2%", method="regrade", out=tmp_path / "run")

    x = (np.arange(200_000) + 0.5) / 100_000
    resistance, heat = np.where(x < 1, 1, 0.25), (x - 0.6).clip(0, 0.2)
    slopes = resistance * (resistance @ heat / resistance.sum() - heat)
    exact = np.mean(slopes * (2 - x))
    (goal,) = found.goals
    assert found.status == "converged" and found.cells != 10
    assert abs(goal.corrected - exact) <= goal.error_bar
    assert abs(goal.value - exact) <= 0.002 * exact
