"""A small steady run would spend most of its time importing libraries that it does not use."""

import os
import re

import flows


def test_a_steady_run_leaves_slow_libraries_alone(tmp_path, small_channel):
    words = ["estimate", small_channel, "--goal", flows.DROP, "--out", tmp_path / "run"]
    done = flows.command(*words, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    imported = set(re.findall(r"\| +(scipy\.\w+|\w+)", done.stderr))
    assert "scipy.sparse" in imported
    assert not imported & {"pandas", "matplotlib", "scipy.interpolate", "scipy.optimize", "dask"}
