import os
import signal

import pytest
from flows import channel, open_case, replace_in, tutorial
from hypothesis import Phase, settings

from foamadapt.foam.install import find_openfoam

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    phases=[Phase.generate],
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the runs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_slow_report(monkeypatch, request):
    """Drawing takes longer than most runs here."""
    if not request.node.get_closest_marker("report"):
        monkeypatch.setattr("foamadapt.api.report", lambda run: None)


@pytest.fixture(scope="session")
def small_channel(tmp_path_factory):
    """A case that tests only read."""
    return channel(tmp_path_factory.mktemp("shared") / "channel")


@pytest.fixture(scope="session")
def cylinder(tmp_path_factory):
    """The cylinder tutorial's case and starting mesh."""
    folder = tmp_path_factory.mktemp("cylinder")
    return open_case(tutorial("cylinder", folder / "case"), folder)


@pytest.fixture
def own_solver(tmp_path, monkeypatch):
    """The channel, for simpleFoam under a name that has no adjoint."""
    (tmp_path / "ownSolver").symlink_to(find_openfoam().which("simpleFoam"))
    monkeypatch.setitem(find_openfoam().env, "PATH", f"{os.environ['PATH']}:{tmp_path}")
    case = channel(tmp_path / "case")
    replace_in(case / "system/controlDict", "simpleFoam", "ownSolver")
    return case
