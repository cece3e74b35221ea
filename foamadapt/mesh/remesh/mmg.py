"""Runs Mmg. It may abort or hang on a hard metric, so it gets a process of its own."""

import os
import signal
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh import metrics, rounding
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric
from foamadapt.mesh.simplices import Simplices

_MOST_PASSES = 8
_CONVERGED = 0.03  # the change of the number of points with a pass
_SECONDS = 120, 0.02  # at least, and for each cell


def adapt(target: TargetMetric, unit: float, start: dict[str, Any]) -> dict[str, Any]:
    """Adapt a mesh of simplices until its edges are `unit` long in the metric.

    It has `nodes`, `corners`, their `zones`, boundary `facets`, and their `patches`. In 2D the
    facets stay as they are. In 3D they stay within `gap` of their surface.
    """
    import mmgpy  # noqa: F401  (once, and not in each child)

    background = target.mesh.fans.simplices
    limited = metrics.limit(metrics.exp(target.logarithms), 1e-30, 1e30, target.aspect)
    cells = metrics.density(target.metric) @ target.mesh.fans.volumes
    seconds = int(_SECONDS[0] + _SECONDS[1] * cells)
    return _apart(lambda: _passes(start, background, metrics.log(limited / unit**2)), seconds)


def _apart(work: Callable[[], dict[str, Any]], seconds: int) -> dict[str, Any]:
    """A fork starts at once, where a new Python would take longer than Mmg does."""
    with tempfile.TemporaryFile() as file:
        with warnings.catch_warnings(action="ignore"):  # about other threads
            pid = os.fork()
        if not pid:
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(seconds)
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                os.closerange(3, file.fileno())  # the run folder's lock must not outlive the run
                np.savez(file, **work())
                file.flush()
                os._exit(0)
            finally:
                os._exit(1)
        try:
            code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        except BaseException:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            raise
        if code:
            raise RemeshError("Mmg took too long" if code == -signal.SIGALRM else "Mmg failed")
        file.seek(0)
        with np.load(file) as arrays:
            return dict(arrays)


def _passes(mesh: dict[str, Any], background: Simplices, logarithms: Floats) -> dict[str, Any]:
    """Mmg knows the metric only at the points that it starts from, so it runs to convergence."""
    d, before = logarithms.shape[1], 0  # the start's points may match the first pass's by chance
    for _ in range(_MOST_PASSES):
        found = background.weights(mesh["nodes"])[1] @ logarithms.reshape(-1, d * d)
        mesh |= _pass(mesh, metrics.exp(found.reshape(-1, d, d)))
        if abs(len(mesh["nodes"]) - before) <= _CONVERGED * before:
            break
        before = len(mesh["nodes"])
    return mesh


def _pass(mesh: dict[str, Any], metric: Floats) -> dict[str, Any]:
    import mmgpy

    d = metric.shape[1]
    middle = rounding.local_origin(mesh["nodes"])
    nodes, corners, facets = (
        mesh["nodes"] - middle,
        _labels(mesh["corners"]),
        _labels(mesh["facets"]),
    )
    zones, patches = (mesh[name].astype(np.int64) + 1 for name in ("zones", "patches"))
    sizes = np.linalg.eigvalsh(metric) ** -0.5
    options = {"hgrad": -1, "hgradreq": -1, "hmin": sizes.min() / 10, "hmax": 10 * sizes.max()}
    work: Any = mmgpy.MmgMesh2D() if d == 2 else mmgpy.MmgMesh3D()
    if d == 2:
        work.set_mesh_size(vertices=len(nodes), triangles=len(corners), edges=len(facets))
        work.set_vertices(nodes)
        work.set_triangles(corners, zones)
        work.set_edges(facets, patches)
        work.set_required_edges(np.arange(len(facets), dtype=np.int32))
        options |= {"nosizreq": 1, "hausd": float(np.ptp(nodes, axis=0).max())}
    else:
        work.set_mesh_size(vertices=len(nodes), tetrahedra=len(corners), triangles=len(facets))
        work.set_vertices(nodes)
        work.set_tetrahedra(corners, zones)
        work.set_triangles(facets, patches)
        options |= {"hausd": float(mesh["gap"])}
    work.set_field("tensor", np.ascontiguousarray(metric[:, *np.triu_indices(d)]))
    work.remesh(verbose=-1, **options)
    corners, zones = work.get_triangles_with_refs() if d == 2 else work.get_tetrahedra_with_refs()
    facets, patches = work.get_edges_with_refs() if d == 2 else work.get_triangles_with_refs()
    found = {"nodes": work.get_vertices() + middle, "corners": corners, "facets": facets}
    return found | {"zones": zones - 1, "patches": patches - 1}


def _labels(array: Labels) -> Labels:
    return np.ascontiguousarray(array, np.int32)
