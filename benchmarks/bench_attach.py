"""Attaching the tree to meshes of every size, on one thread, with the reading of the mesh."""

from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_limits
from torch_geometric.data import Data
from torch_geometric.transforms import AddLaplacianEigenvectorPE, FaceToEdge

import aiw_graph as aiw
import pyg_aiw
from aiw_graph import interop

from .common import ROOT, Row, Rows, in_new_process, seconds
from .mesh_networks import eigenpairs, meshes

TRANSFORMS = {
    kind.__name__: lambda data, kind=kind: kind()(data)  # A new one has no last build to reuse.
    for kind in (
        pyg_aiw.AddWaveletCoefficients,
        pyg_aiw.AddWaveletFeatures,
        pyg_aiw.AddDiffusionFeatures,
        pyg_aiw.AddHarmonicPE,
    )
}


def sheet(n: int) -> Data:
    """A curved sheet in the Delaunay triangles of random points."""
    points = np.random.default_rng(n).random((n, 2))
    pos = torch.Tensor(np.c_[points, 0.2 * np.sin(4 * points[:, 0])])
    return Data(pos=pos, face=torch.tensor(Delaunay(points).simplices.T).long())


def on_each(function: Any, graphs: list[Data]) -> Any:
    return lambda: [function(data) for data in graphs]


def against_eigsh() -> Rows:
    """The peer's time is that of `eigsh` and its factor alone, and ours includes the mesh."""
    cases = {"`human_parts`": meshes("human_parts")[:8], "`plates`": meshes("plates")[:8]}
    cases["`plates`, others"] = meshes("plates")[200:208]
    cases["`plates`, finer"] = [own for own in meshes("plates") if own.num_nodes >= 3000][:4]
    sizes = (250, 300, 400, 600, 1000, 1500, 1600, 2200, 3000, 6000, 20_000)
    for name, graphs in (cases | {f"Sheet of {n:,}": [sheet(n)] for n in sizes}).items():
        read = [aiw.mesh_graph(data.pos, data.face.T) for data in graphs]
        edges = [FaceToEdge()(data) for data in graphs]
        with threadpool_limits(1), interop.thread_limit(1):
            times = seconds(
                on_each(TRANSFORMS["AddWaveletCoefficients"], graphs),
                on_each(lambda pair: eigenpairs(*pair), read),
                on_each(AddLaplacianEigenvectorPE(16, is_undirected=True), edges),
                repeat=7,
            )
        ours, peer, encoding = 1e3 * np.array(times) / len(graphs)
        least = 2.5 if graphs[0].num_nodes >= 3000 else 1
        beside = f"{ours:.1f} ms; `eigsh` {peer:.1f} ms, PyG's 16 eigenvectors {encoding:.1f} ms"
        yield Row(name, f"{peer / ours:.2f}x faster", beside, f"{least}x", peer >= least * ours)


def by_size() -> Rows:
    """Also draws docs/transforms.png. A step is a rise of the time for each node, or a jump."""
    import matplotlib.pyplot as plt

    sizes = np.unique(np.r_[np.geomspace(20, 20_000, 22), 128, 129, 400, 401, 1500, 1501].round())
    figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
    for name, transform in TRANSFORMS.items():
        with threadpool_limits(1), interop.thread_limit(1):
            calls = [partial(transform, sheet(int(n))) for n in sizes]
            each = 1e6 * np.array(seconds(*calls, repeat=3)) / sizes
        axes.loglog(sizes, each, ".-", label=name)
        steps = np.where(
            np.diff(sizes) == 1, np.exp(np.abs(np.diff(np.log(each)))), each[1:] / each[:-1]
        )
        beside = ", ".join(f"{t:.0f}" for t in np.interp([100, 1000, 10_000], sizes, each))
        yield Row(
            f"`{name}`",
            f"largest step {steps.max():.1f}x, at {sizes[steps.argmax() + 1]:.0f} nodes",
            f"{beside} µs a node on 100, 1,000 and 10,000",
        )
    axes.set(xlabel="Vertices of the mesh", ylabel="Microseconds for each vertex")
    axes.legend(frameon=False, fontsize="small")
    figure.savefig(ROOT / "docs" / "transforms.png", dpi=110)


def faces() -> Rows:
    """From the mesh to the basis, each in a process of its own."""
    code = """
import time, numpy as np, aiw_graph as aiw
def build(side, location):
    i = np.arange(side * side).reshape(side, side)
    points = np.c_[np.divmod(i.ravel(), side)] + np.random.default_rng(0).random((i.size, 2)) / 3
    quads = np.stack([i[:-1, :-1], i[1:, :-1], i[1:, 1:], i[:-1, 1:]], -1).reshape(-1, 4)
    began = time.perf_counter()
    graph, size = aiw.mesh_graph(points, quads, location=location)
    read = time.perf_counter() - began
    aiw.build_basis(graph, vertex_weight=size)
    return read, time.perf_counter() - began
build(200, {0!r})
print(*build(1000, {0!r}))
"""
    found = [np.array(in_new_process(code.format(where))) for where in ("face", "vertex")]
    read, whole, memory = found[0] / found[1]
    measured = f"reading {read:.2f}, with the build {whole:.2f}, memory {memory:.2f}"
    yield Row("A million faces over a million vertices", measured, f"{found[0][1]:.1f} s")


MEASURES = [against_eigsh, by_size, faces]
