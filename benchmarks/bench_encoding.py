"""The harmonic encoding beside PyG's random walks, and the error of its estimates."""

from unittest import mock

import numpy as np
from torch_geometric.transforms import AddRandomWalkPE

import aiw_graph as aiw
import pyg_aiw
from aiw_graph._solvers import choice

from .common import Row, Rows, data_path, in_new_process, load, seconds
from .common_pyg import graphs

_RUN = """
import time, pyg_aiw
from torch_geometric.transforms import AddRandomWalkPE
from benchmarks.common import load, sphere
from benchmarks.common_pyg import as_data
transform, data = {transform}, as_data({graph}[0])
transform(as_data(sphere(500)[0]))
start = time.perf_counter()
transform(data)
print(time.perf_counter() - start)
"""
_OURS = "pyg_aiw.AddHarmonicPE()"


def molecules() -> Rows:
    data, transforms = graphs("NCI1"), (pyg_aiw.AddHarmonicPE(), AddRandomWalkPE(20))
    ours, theirs = seconds(*(lambda t=t: [t(graph) for graph in data] for t in transforms))
    beside = f"{ours:.2f} s; `AddRandomWalkPE(20)` {theirs:.2f} s"
    yield Row("NCI1", f"{theirs / ours:.1f}x faster", beside, "1.5x", theirs >= 1.5 * ours)


def meshes() -> Rows:
    for name in ("cortex_left", "bunny_mesh"):
        data_path(f"{name}.npz")
        (ours, memory), (theirs, their_memory) = (
            in_new_process(_RUN.format(transform=transform, graph=f"load({name!r})"))
            for transform in (_OURS, "AddRandomWalkPE(20)")
        )
        beside = f"{ours:.2f} s, {memory:.1f} GiB; walks {theirs:.1f} s, {their_memory:.1f} GiB"
        met = theirs >= 3 * ours and memory <= 1
        yield Row(f"`{name}`", f"{theirs / ours:.0f}x faster", beside, "3x, 1 GiB", met)


def large() -> Rows:
    data_path("city_roads.npz")
    for graph in ("load('city_roads')", "load('github_musae')", "sphere(1_000_000)"):
        took, memory = in_new_process(_RUN.format(transform=_OURS, graph=graph))
        yield Row(f"`{graph}`", f"{took:.1f} s", f"{memory:.1f} GiB")


def estimates() -> Rows:
    """Probing against a factor, each forced. By default `pubmed` is exact and the other probed."""
    for name in ("pubmed", "github_musae"):
        A, found = load(name)[0], []
        for budget in (-np.inf, np.inf):
            with mock.patch.object(choice, "_PROBING_WORK_A_WEIGHT", budget):
                nodes, edges = aiw.harmonic_encoding(A)
            found.append((np.exp(nodes), np.c_[edges[:, :-1], np.exp(edges[:, -1])]))
        for what, ours, true in zip(("nodes", "edges"), *found, strict=True):
            errors = np.median(np.abs(ours / true - 1), axis=0)
            beside, worst = ", ".join(f"{error:.1%}" for error in errors), errors.max()
            yield Row(f"`{name}`, {what}", f"median error {worst:.1%}", beside, "5%", worst <= 0.05)


MEASURES = [molecules, meshes, large, estimates]
