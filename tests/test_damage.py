"""What foamadapt stored and reads again: damage gives a clear error, or makes no difference."""

import json
import shutil

import flows
import numpy as np
import pytest
from flows import DROP

import foamadapt
from foamadapt import InputError
from foamadapt.analysis import cycle
from foamadapt.foam.resources import resource
from foamadapt.learn import classifier
from foamadapt.mesh import record
from foamadapt.mesh.airfoils import elements
from foamadapt.runs.folder import RunFolder


def damages(data, flips=12):
    """Yield broken forms of a file's bytes."""
    random = np.random.default_rng(len(data))
    yield from (b"", data[: len(data) // 2], bytes(len(data)), random.bytes(len(data)))
    yield from (b"[" * 100_000, b'{"format": 1}', b'{"format": 1, "checksum": 0}', b"null")
    for place in random.integers(len(data), size=flips):
        yield data[:place] + bytes([data[place] ^ 1 << random.integers(8)]) + data[place + 1 :]


def refusals(path, read, **options):
    """Return the errors for each damaged form. A form that is accepted must read the same."""
    whole, expected, found = path.read_bytes(), read(), []
    try:
        for data in damages(whole, **options):
            path.write_bytes(data)
            try:
                np.testing.assert_equal(read(), expected)
            except InputError as error:
                found.append(str(error))
    finally:
        path.write_bytes(whole)
    assert len(found) >= 8
    return found


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_channel):
    out = tmp_path_factory.mktemp("finished") / "run"
    return foamadapt.adapt(small_channel, DROP, 1e-9, max_cycles=2, out=out).folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def all_of(run):
    result, folder = foamadapt.load(run), RunFolder(run)
    arrays = cycle.load_arrays(folder.cycle_folder(1))
    cycle.solved_fields(folder.cycle_folder(1))
    return (
        repr(result),
        result.history.to_csv(),
        folder.take_up(),
        repr(cycle.load_all(folder)),
        arrays,
    )


@pytest.mark.parametrize(
    "name",
    [
        "result.json",
        "history.csv",
        "cycles/run.json",
        "cycles/000/cycle.json",
        "cycles/001/arrays.npz",
        "cycles/001/0/U",
        "cycles/start/mesh/owner",
        "cycles/start/system/fvSchemes",
    ],
)
def test_no_damage_to_a_run_folder_is_misread(run, name):
    assert all(str(run) in error for error in refusals(run / name, lambda: all_of(run)))


@pytest.mark.parametrize(
    ("lost", "instead"),
    [
        ("cycles/run.json", None),
        ("cycles/run.json", "result.json"),
        ("cycles/001/cycle.json", "cycles/000/cycle.json"),
        ("cycles/001/arrays.npz", "cycles/000/arrays.npz"),
        ("cycles/start/0/p", None),
    ],
)
def test_a_lost_or_swapped_file_stops_a_resume_and_costs_nothing(run, small_channel, lost, instead):
    (run / lost).unlink()
    if instead:
        shutil.copy(run / instead, run / lost)
    before = flows.snapshot(run / "case"), (run / "result.json").read_bytes()
    with pytest.raises(InputError, match="missing or damaged"):
        foamadapt.adapt(small_channel, out=run, resume=True, max_cycles=3)
    assert (flows.snapshot(run / "case"), (run / "result.json").read_bytes()) == before


@pytest.mark.report
def test_a_report_misses_a_lost_cycle(run):
    shutil.rmtree(run / "cycles/001")
    with pytest.raises(InputError, match=r"001/cycle\.json is missing"):
        foamadapt.report(run)


def test_a_run_folder_that_an_editor_saved_again_is_the_same(run):
    before = all_of(run)
    records = [path for path in run.rglob("*.json") if "start" not in path.parts]
    for path in records:
        path.write_text(json.dumps(json.loads(path.read_text()), indent=4))
    for path in (*records, run / "history.csv"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    np.testing.assert_equal(all_of(run), before)


def test_a_later_format_asks_for_an_upgrade(run):
    flows.replace_in(run / "result.json", '"format": 1', '"format": 3')
    with pytest.raises(InputError, match=r"format 3, not 2\. Upgrade"):
        foamadapt.load(run)


def test_no_damage_to_a_refinement_history_is_misread(run, tmp_path):
    path = run / "case/constant/polyMesh" / record.NAME
    poly = flows.open_case(run / "case", tmp_path)[0].mesh
    found = refusals(path, lambda: record.read(path, poly, tmp_path)[0].history, flips=150)
    assert all("is damaged" in error for error in found)
    path.write_bytes(b"")
    with pytest.raises(InputError, match="Restore it, or delete it"):
        foamadapt.refine(run / "case", all=True, out=tmp_path / "finer")


@pytest.mark.parametrize("name", ["card.json", "model.onnx", "weights.txt"])
def test_no_damage_to_a_model_is_misread(tmp_path, name):
    folder = shutil.copytree(classifier.load().model.folder, tmp_path / "model")

    def predict():
        model = classifier.load(str(folder)).model
        return model.card, model.predict(np.ones((1, len(model.names))))

    assert all(str(folder) in error for error in refusals(folder / name, predict, flips=30))


def test_a_card_that_an_editor_sorted_is_the_same(tmp_path):
    whole = classifier.load().model
    card = shutil.copytree(whole.folder, tmp_path / "model") / "card.json"
    card.write_text(json.dumps(json.loads(card.read_text()), sort_keys=True), "utf-8-sig")
    saved = classifier.load(str(card)).model
    assert saved.names == whole.names != tuple(sorted(whole.names))
    np.testing.assert_equal(saved.limits, whole.limits)


def test_damaged_sections_are_refused(tmp_path):
    path = shutil.copy(resource("cases") / "transonic" / elements.FILE, tmp_path / "sections.json")
    refusals(path, lambda: elements.load(path)[0].section.loop, flips=0)
