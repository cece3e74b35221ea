"""`foamadapt airfoil`: coordinate files as they come, and meshes on the exact section."""

import flows
import numpy as np
import pytest

import foamadapt
from foamadapt.foam import stream
from foamadapt.mesh.airfoils import coordinates, elements, plane
from foamadapt.mesh.surface import Surface

X = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2


def thickness(x):
    return 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1015 * x**4)


UPPER, LOWER = (np.c_[X, 0.05 * X * (1 - X) + side * thickness(X)] for side in (1, -1))
SELIG = np.r_[UPPER[::-1], LOWER[1:]]


def lines(points, between=" ", end="\n"):
    return "".join(f"{x:.7f}{between}{y:.7f}{end}" for x, y in points)


@pytest.mark.parametrize(
    "text",
    [
        "A title, 12% thick\n\n" + lines(SELIG, "\t", "\r\n") + "\r\n",
        "\ufeffx,y\n" + lines(SELIG[::-1], ","),
        "x;y\n" + lines(SELIG, ";").replace(".", ","),
        f"Lednicer\n41. 41.\n\n{lines(UPPER)}\n{lines(LOWER)}",
    ],
    ids=["tabs", "reversed", "decimal commas", "Lednicer"],
)
def test_each_form_of_a_file_gives_the_same_section(tmp_path, text):
    (tmp_path / "clean.dat").write_text(lines(SELIG))
    (tmp_path / "saved.dat").write_bytes(text.encode())
    clean, saved = (coordinates.read(tmp_path / f"{name}.dat") for name in ("clean", "saved"))
    assert np.array_equal(saved[0], clean[0])
    assert saved[1] == clean[1] == [0, 80]
    assert abs(plane.area(clean[0])) == pytest.approx(0.0822, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(SELIG * np.where(SELIG[:, :1] > 0.5, [1, -1], 1)), "crosses itself"),
        (lines(SELIG[:20]) + "0.5 0.06 oops\n" + lines(SELIG[20:]), "line 21"),
        (lines(SELIG[:60]), "cut short"),
        ("only a title\n", "no points"),
    ],
    ids=["crossed", "word", "short", "empty"],
)
def test_a_bad_section_is_refused(tmp_path, text, message):
    (tmp_path / "bad.dat").write_text(text)
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.airfoil(tmp_path / "bad.dat", out=tmp_path / "case")
    assert not (tmp_path / "case").exists()


def test_sections_that_overlap_are_refused(tmp_path):
    with pytest.raises(foamadapt.InputError, match="overlap"):
        foamadapt.airfoil("0012", "2412@0.5,0.02", out=tmp_path / "case")


@pytest.mark.parametrize("options", [{}, {"triangles": True}, {"reynolds": 1e6}])
def test_new_wall_points_lie_on_the_exact_section(tmp_path, options):
    case = foamadapt.airfoil("0012", coarseness=2, out=tmp_path / "case", **options)
    _, mesh = flows.open_case(case, tmp_path, Surface(case / "constant/sections.json"))
    fine = mesh.refine()[0].refine()[0].poly
    wall = next(p for p in fine.patches if p.name == "airfoil")
    x, y, _ = fine.points[fine.face_points(np.arange(wall.size) + wall.start)[1]].T
    assert x.max() == pytest.approx(1.0089304115)
    assert np.abs(np.abs(y) - thickness(x.clip(0)))[x > 1e-6].max() < 1e-8


def test_several_elements_with_an_open_edge_and_layers_pass_check_mesh(tmp_path):
    (tmp_path / "flap.dat").write_text(lines(0.3 * SELIG))
    flap = f"{tmp_path / 'flap.dat'}@1.02,-0.06"
    case = foamadapt.airfoil("23012", flap, reynolds=5000, coarseness=2, out=tmp_path / "case")
    refined = foamadapt.refine(case, all=True, out=tmp_path / "run").case
    assert all("Mesh OK" in flows.foam(folder, "checkMesh") for folder in (case, refined))


@pytest.mark.parametrize(
    ("points", "chord", "words", "length", "pivot"),
    [
        (SELIG, None, "", 1, 0.25),
        (0.3 * SELIG, None, "is 0.3, so it is scaled to 1", 1, 0.25),
        (300 * SELIG, 300, "", 1, 0.25),
        (0.3 * SELIG, 1, "For its own, give --chord 0.3.", 0.3, 0.075),
        (SELIG + np.array([2, 0]), None, "The moment is about (2.25, ", 1, 2.25),
    ],
)
def test_the_references_fit_the_section(tmp_path, caplog, points, chord, words, length, pivot):
    (tmp_path / "own.dat").write_text(lines(points))
    case = foamadapt.airfoil(tmp_path / "own.dat", chord=chord, out=tmp_path / "a")
    (element,) = elements.load(case / elements.FILE)
    (given,) = stream.coefficients(case).values()
    assert np.ptp(element.section.loop.real) == pytest.approx(length, rel=1e-3)
    assert (given["lRef"], given["CofR"][0]) == pytest.approx((1, pivot), rel=1e-3)
    warned = " ".join(r.message for r in caplog.records if r.levelname == "WARNING")
    assert words in warned if words else not warned
