"""Meshes, values and bars do not depend on where a case lies."""

import re
import shutil
from dataclasses import replace

import flows
import numpy as np
import pytest
import vessels
from foamlib import FoamFile
from test_facets import binary, solid

import foamadapt
from benchmarks.problems import PROBLEMS, casefiles, meshes, solids
from foamadapt.foam import polymesh
from foamadapt.mesh import facets, forest
from foamadapt.mesh.remesh.remesher import Remesher
from foamadapt.mesh.remesh.target import TargetMetric
from foamadapt.mesh.surface import Surface

NEAR, TOWN, MAP = np.zeros(3), np.array([5e3, 5e3, 0]), np.array([5e5, 5e6, 300])


def tube(centre, radius, count=2000):
    """The facets of a cylinder along z."""
    turn = np.linspace(0, 2 * np.pi, count + 1)
    ring = centre + radius * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    low, high = (np.add(ring, (0, 0, z * radius)) for z in (-2, 4))
    return np.stack([low[:-1], low[1:], high[1:], low[:-1], high[1:], high[:-1]], 1).reshape(
        -1, 3, 3
    )


def write_obj(path, corners):
    points = "".join("v {} {} {}\n".format(*p) for p in corners.reshape(-1, 3).tolist())
    path.write_text(
        points + "".join(f"f {i + 1} {i + 2} {i + 3}\n" for i in range(0, corners.size // 3, 3))
    )
    return path


def moved(poly, shift):
    return replace(poly, points=poly.points + shift)


def move(case, poly, shift):
    shutil.rmtree(case / "constant/polyMesh", ignore_errors=True)
    polymesh.write(moved(poly, shift), case / "constant/polyMesh")
    (case / "system/blockMeshDict").unlink(missing_ok=True)
    return case


def slipping(folder, start, names):
    casefiles.write_case(folder / "case", start, 1, dict.fromkeys(names, "type slip;"), {})
    return flows.open_case(folder / "case", folder)[0].mesh


def test_text_files_keep_all_their_digits(tmp_path):
    corners = tube(MAP, 0.05, 40)
    (tmp_path / "a.stl").write_text(solid(corners))
    for path in (tmp_path / "a.stl", write_obj(tmp_path / "a.obj", corners)):
        found = facets.read(path)
        assert (found.corners == corners).all()
        assert found.rounding < 1e-8


@pytest.mark.parametrize("form", ["binary", "seven digits", "single precision"])
def test_a_file_with_too_few_digits_is_noted_or_refused(tmp_path, cylinder, form):
    def plant(shift):
        corners, path = tube(np.add(shift, (0.2, 0.2, 0)), 0.05), tmp_path / "body.stl"
        if form == "binary":
            path.write_bytes(binary(count=len(corners), corners=corners))
        elif form == "seven digits":
            path.write_text(solid(np.vectorize(lambda x: float(f"{x:e}"))(corners)))
        else:
            path.write_text(solid(corners.astype(np.float32)))
        forest.plant(moved(cylinder[0].mesh, shift), surface := Surface(path))
        return surface.note

    assert not plant(NEAR)
    assert "rounded by up to" in plant(TOWN / 100)
    with pytest.raises(foamadapt.InputError, match="ASCII STL or OBJ with 15 digits"):
        plant(TOWN)


def test_the_cylinders_values_and_bars_do_not_depend_on_its_place(tmp_path, cylinder):
    def estimate(shift):
        case = flows.tutorial("cylinder", tmp_path / f"case{shift[0]}")
        flows.replace_in(
            case / "0/U",
            "pos().y()*(0.41 - pos().y())",
            f"(pos().y() - {shift[1]})*({shift[1] + 0.41} - pos().y())",
        )
        (case / "body.stl").write_text(solid(tube(np.add(shift, (0.2, 0.2, 0)), 0.05)))
        probe = "probe:p:{},{},{}".format(*(np.add(shift, (0.31, 0.22, 0))))
        found = foamadapt.estimate(
            move(case, cylinder[0].mesh, shift),
            ["lift", probe],
            geometry=case / "body.stl",
            adjoint="coarse",
            out=tmp_path / f"run{shift[0]}",
        )
        return np.array([(g.value, g.corrected, g.error_bar) for g in found.goals])

    near = estimate(NEAR)
    assert (np.abs(estimate(MAP) - near) < 2e-3 * near[:, 2:]).all()


def test_a_gas_does_not_depend_on_its_place(tmp_path):
    next(p for p in PROBLEMS if p.name == "gas-nozzle-hex").build(case := tmp_path / "case")
    poly = flows.open_case(case, tmp_path)[0].mesh
    near, far = (
        foamadapt.estimate(move(case, poly, x), "flow-rate:outlet", out=tmp_path / str(x[0])).goals[
            0
        ]
        for x in (NEAR, MAP)
    )
    for name in ("value", "corrected", "error_bar"):
        assert getattr(far, name) == pytest.approx(getattr(near, name), abs=1e-2 * near.error_bar)


@pytest.fixture(scope="module")
def starts(tmp_path_factory):
    """Curved walls, whose turns from face to face are sharp or very gentle."""
    sides = ["left", "right", "inner", "outer", "back", "front"]
    cube = solids.Block(solids.box((0, 0, 0), (1, 1, 1)), sides, (8, 3, 4))
    cube = slipping(tmp_path_factory.mktemp("cube"), cube, sides)
    plane = slipping(tmp_path_factory.mktemp("plane"), flows.rectangle(), flows.SIDES)
    names = ["inner", "outer", "axis", "walls"]
    wedge = slipping(
        tmp_path_factory.mktemp("wedge"), solids.wedge(1, (0, 1), names, (8, 6)), names
    )

    def arched(poly, rise):
        x, y, z = poly.points.T
        return replace(poly, points=np.column_stack([x, y + rise * np.sin(1 + x), z]))

    x, y, z = cube.points.T
    ring = np.column_stack([(1 + y) * np.sin(1.5 * x), (1 + y) * np.cos(1.5 * x), z])
    widening = 1 + np.outer(0.2 * np.sin(wedge.points[:, 0]), [0, 1, 1])
    return {
        "plane": arched(plane, 0.3),
        "gentle plane": arched(plane, 3e-3),
        "wedge": replace(wedge, points=wedge.points * widening),
        "gentle solid": arched(cube, 3e-3),
        "tube": replace(cube, points=ring),
    }


@pytest.mark.parametrize(
    "name", ["plane", "gentle plane", "wedge", "gentle solid", "tube", "snapped"]
)
def test_a_refined_mesh_moves_with_its_start(tmp_path, starts, name):
    def refined(shift):
        surface = (
            Surface(write_obj(tmp_path / "a.obj", tube(shift, 1))) if name == "snapped" else None
        )
        mesh = forest.plant(moved(starts.get(name, starts["tube"]), shift), surface)
        return mesh.refine()[0].refine()[0].poly.points - shift

    assert np.abs(refined(MAP) - refined(NEAR)).max() < 1e-7


@pytest.mark.parametrize("name", ["plane", "wedge", "tube"])
def test_remeshing_works_far_away(starts, name):
    def remeshed(shift):
        mesh = forest.plant(moved(starts[name], shift))
        return Remesher(mesh).make(TargetMetric(mesh, 1.5 * mesh.fans.metric, ["walls"], 3.0, 1))

    near, far = remeshed(NEAR), remeshed(MAP)
    assert far.n_cells == pytest.approx(near.n_cells, rel=0.05)
    assert far.geometry.volumes.sum() == pytest.approx(near.geometry.volumes.sum(), rel=3e-3)


def test_a_solver_snaps_to_a_text_file_with_all_its_digits_and_warns_of_a_binary_one(tmp_path):
    grid = meshes.annulus(0.4, 1, (3, 16))
    grid.points[:] += TOWN[:2]
    grid.write(case := tmp_path / "case")
    entries = "criteria { a { type range; field Ux; min -9; } }"
    entries += 'snap { patches (inner); surface "a.stl"; }'
    vessels.water(case, entries, 2, step=1e-4, speed=1)
    corners = tube(TOWN, 0.4, 4000)
    (case / "a.stl").write_text(solid(corners))
    assert "Export it" not in vessels.solve(case)
    points = np.asarray(FoamFile(case / "0.0002/polyMesh/points")[None])
    radii = np.linalg.norm((points - TOWN)[:, :2], axis=1)
    assert (radii < 0.41).sum() == 2 * 64
    assert radii[radii < 0.41] == pytest.approx(0.4, abs=2e-7)

    (case / "a.stl").write_bytes(binary(count=len(corners), corners=corners))
    assert re.search("is binary.*Export it as ASCII", vessels.solve(case))
