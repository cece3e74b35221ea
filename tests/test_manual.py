"""The snippets and the links of the README and the manual."""

import re
import shlex
from pathlib import Path

import flows
import pytest
import typer
import vessels
from flows import command
from test_dynamic import square

from foamadapt.cli.commands import app
from foamadapt.commands.options import gather
from foamadapt.foam import build
from foamadapt.runs.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, *pages):
    found = (re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S) for page in pages)
    return [text for some in found for kind, text in some if kind == language]


def commands(*pages):
    lines = "".join(blocks("sh", *pages)).replace('"$SLURM_NTASKS"', "64").splitlines()
    found = (shlex.split(line.partition(" > ")[0], comments=True) for line in lines)
    return [words[1:] for words in found if words and words[0].endswith("foamadapt")]


def python(page, number=0):
    names = {}
    exec(blocks("python", ROOT / "docs" / page)[number], names)
    return names


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("words", commands(*PAGES), ids=" ".join)
def test_each_command_is_understood(words):
    given = typer.main.get_command(app).commands[words[0]].make_context("", words[1:]).params
    if words[0] in ("adapt", "estimate", "tutorial", "transient"):
        options = {key: value for key, value in given.items() if key in vars(Settings())}
        assert gather(Path("myCase"), options).stated


@pytest.mark.slow
def test_the_two_commands_of_the_readme_run(tmp_path):
    flows.tutorial("cylinder", tmp_path / "myCase").joinpath("system/adaptDict").unlink()
    estimate, adapt = commands(ROOT / "README.md")[-2:]
    assert "Without mesh error it would be 5.58" in command(*estimate).stdout
    # test_loop.py runs this to its end.
    assert command(*adapt, "--max-cycles", "1").returncode == 3


def test_the_python_page(tmp_path, capsys):
    drag = python("python.md")["drag"]
    assert abs(drag.corrected - 5.579535) < drag.error_bar
    assert "Highest pressure: 0.1" in capsys.readouterr().out
    assert (tmp_path / "bound.png").is_file()


def test_a_solver_in_python():
    assert python("python.md", 1)["run"].status == "converged"


@pytest.mark.slow
def test_refinement_by_a_function():
    history = python("python.md", 2)["result"].history
    assert (history.time.iloc[-1], history.max_level.max()) == (0.1, 2)


def test_the_dictionary_of_options(tmp_path):
    (tmp_path / "system").mkdir()
    (tmp_path / "system/adaptDict").write_text(blocks("", ROOT / "docs/commands.md")[0])
    assert gather(tmp_path, {}).tol == ("0.1%", "1e-4")


def test_the_dictionary_of_the_dynamic_mesh(tmp_path):
    case = vessels.water(square(tmp_path / "case"), count=2)
    text = blocks("", ROOT / "docs/dynamic-mesh.md")[0]
    text = text.replace("/path/to/libfoamadaptDynamic.so", str(build.dynamic_library()))
    (case / "constant/dynamicMeshDict").write_text(text)
    assert max(vessels.logged(vessels.solve(case), "split")) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_each_page_that_the_source_names_exists():
    sources = [*ROOT.glob("foamadapt/**/*.py"), *ROOT.glob("solvers/**/*.[CHch]*")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text())}
    assert named
    assert {name for name in named if not (ROOT / name).is_file()} == set()


def test_the_reference_has_each_option():
    text = (ROOT / "docs/commands.md").read_text()
    found = typer.main.get_command(app).commands.values()
    flags = {(p.secondary_opts or p.opts)[0] for one in found for p in one.params}
    assert {flag for flag in flags if flag.startswith("--")} <= set(re.findall(r"--[\w-]+", text))
