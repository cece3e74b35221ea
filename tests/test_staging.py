"""Data in a case that depend on its mesh, after refinement."""

import flows
import numpy as np

from benchmarks.problems import casefiles, meshes, solids
from foamadapt.foam import dictionary
from foamadapt.mesh import staging

SIDES = ["inlet", "outlet", *["walls"] * 4]
DUCT = solids.Block(solids.box((0, 0, 0), (1, 1, 1)), SIDES, (3, 4, 4))
OUTLET = {"outlet": "type fixedValue; value uniform 0;"}


def refined(folder, inlet, edit=lambda case: None):
    """Stage a duct split once, run it for a step, and read its inlet back."""
    source, staged = folder / "case", folder / "staged"
    velocity = {"inlet": inlet, "outlet": "type zeroGradient;", "walls": "type noSlip;"}
    casefiles.write_case(source, DUCT, 1, velocity, OUTLET)
    edit(source)
    case, start = flows.open_case(source, folder)
    mesh = start.refine()[0]
    staging.stage(case, mesh, staged)
    steps = {("endTime",): 1, ("writeInterval",): 1, ("writeFormat",): "ascii"}
    dictionary.edit(staged / "system" / "controlDict", steps)
    flows.foam(staged, "simpleFoam")
    inlet = dictionary.read(staged / "1" / "U")["boundaryField"]["inlet"]
    return mesh, inlet, mesh.geometry.face_centres[mesh.poly.patches[0].faces]


def test_boundary_data_are_sampled_afresh(tmp_path):
    def write_data(case):
        folder = case / "constant" / "boundaryData" / "inlet"
        (folder / "0").mkdir(parents=True)
        places = [(1, 0), (0, 0), (0, 1), (1, 1)]
        (folder / "points").write_text(meshes.foam_list([f"(0 {y} {z})" for y, z in places]))
        (folder / "0/U").write_text(meshes.foam_list([f"({y + 2 * z} 0 0)" for y, z in places]))

    _, inlet, centres = refined(tmp_path, "type timeVaryingMappedFixedValue;", edit=write_data)
    np.testing.assert_allclose(inlet["value"][:, 0], centres @ [0, 1, 2], atol=1e-3)


def test_every_list_of_a_condition_is_mapped_and_fractions_stay_fractions(tmp_path):
    y = (np.arange(16) % 4 + 0.5) / 4

    def listed(kind, items):
        return f"nonuniform List<{kind}> {meshes.foam_list(items)}"

    fractions = listed("scalar", (1 + 1 / 64 - (y - 0.5) ** 2).tolist())
    values = listed("vector", [f"({1 + v} 0 0)" for v in y])
    text = f"type mixed; refValue {values}; refGradient uniform (0 0 0); valueFraction {fractions};"
    _, inlet, centres = refined(tmp_path, text)
    np.testing.assert_allclose(inlet["refValue"][:, 0], 1 + centres[:, 1], atol=1e-6)
    assert inlet["valueFraction"].max() == 1
    assert len(np.unique(inlet["valueFraction"].round(6))) > 2


def test_reference_cells_stay_where_they_were(tmp_path):
    keys = {("SIMPLE", "pRefCell"): 17, ("potentialFlow", "PhiRefCell"): 47}

    def number(case):
        dictionary.edit(case / "system/fvSolution", {("potentialFlow",): {}, **keys})

    mesh, _, _ = refined(tmp_path, "type fixedValue; value uniform (1 0 0);", edit=number)
    solution = dictionary.read(tmp_path / "staged/system/fvSolution")
    assert [mesh.root_cell[solution[block][key]] for block, key in keys] == [17, 47]


def test_a_field_that_the_solver_only_reads_is_mapped(tmp_path):
    def heat(case):
        x = meshes.foam_list(((np.arange(48) % 3 + 0.5) / 3).tolist())
        walls = dict.fromkeys(SIDES, "type zeroGradient;")
        casefiles.write_field(
            case,
            DUCT,
            "T",
            "0 0 0 1",
            f"nonuniform List<scalar> {x}",
            walls,
        )

    mesh, _, _ = refined(tmp_path, "type fixedValue; value uniform (1 0 0);", edit=heat)
    mapped = dictionary.read(tmp_path / "staged/0/T")["internalField"]
    np.testing.assert_allclose(mapped, mesh.geometry.centres[:, 0], atol=1e-5)


def test_a_repeated_edit_follows_the_file_and_the_value_s_type(tmp_path):
    path = tmp_path / "controlDict"
    for _ in range(2):
        for other in (1, 2):
            for value in (0, False, 0.0):
                path.write_text(dictionary.header("dictionary", path.name) + f"other {other};")
                dictionary.edit(path, {("entry",): value})
                found = dictionary.read(path)
                assert (found["other"], repr(found["entry"])) == (other, repr(value))
