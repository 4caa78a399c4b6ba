"""One graph for many samples: `FixedGraph` beside the compiled kernels and hand-written pooling."""

import time
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves
from torch_geometric.data import Data
from torch_geometric.utils import scatter

import pyg_aiw

from .common import Row, Rows, data_path, load, seconds, sphere


def _data(A: Any) -> Data:
    edges = torch.tensor(np.array(A.nonzero())).long()
    return pyg_aiw.AddWaveletCoefficients()(Data(edge_index=edges, num_nodes=A.shape[0]))


def _mesh(name: str) -> Data:
    arrays = np.load(data_path(f"{name}.npz"))
    return Data(pos=torch.tensor(arrays["pos"]), face=torch.tensor(arrays["faces"].T).long())


def _both_passes(function: Any, x: Tensor, graph: Any) -> Any:
    x.requires_grad_()
    gradient = torch.randn_like(function(x, graph).detach())
    return lambda: torch.autograd.grad(function(x, graph), x, gradient)


def _compare(name: str, data: Data) -> Row:
    graph, n, began = pyg_aiw.FixedGraph(data), data.num_nodes, time.perf_counter()
    layouts = [(torch.randn(8, n, 8), graph), (torch.randn(n, 8, 8), data)]
    calls = [_both_passes(pyg_aiw.wavelet_transform, *layout) for layout in layouts]
    calls[0]()
    prepared = time.perf_counter() - began
    held = sum(x.nbytes for x in tree_leaves(vars(graph._view.constants)) if torch.is_tensor(x))
    calls += [_both_passes(pyg_aiw.inverse_wavelet_transform, *layout) for layout in layouts]
    ours, kernels, inverse, its_kernels = seconds(*calls, repeat=3 if n > 10**5 else 30)
    beside = f"inverse {inverse / its_kernels:.2f}; {held / n:.0f} bytes a node; "
    beside += f"first call {prepared:.2f} s"
    what = f"Both passes over the kernels' time, {name}, {n:,} nodes"
    return Row(what, f"{ours / kernels:.2f}", beside, "1.3", ours <= 1.3 * kernels)


def transform() -> Rows:
    for name in ("pems_speed", "cora", "github_musae"):
        yield _compare(f"`{name}`", _data(load(name)[0]))
    for name in ("cylinder_flow", "cortex_left", "bunny_mesh"):
        yield _compare(f"`{name}`", pyg_aiw.AddWaveletCoefficients()(_mesh(name)))


def million() -> Rows:
    yield _compare("a sphere", _data(sphere(10**6)[0]))


def pooling() -> Rows:
    pool = pyg_aiw.WaveletPool(4)

    def ours(x: Tensor, graph: Any, depth: int = 4) -> Tensor:
        pooled = pool(x, graph)
        coarse = ours(pooled.x, pool.coarse_graph(graph), depth - 1) if depth > 1 else pooled.x
        return pool.unpool(coarse, pooled.cluster)

    def by_hand(x: Tensor, clusters: list[Tensor]) -> Tensor:
        coarse = scatter(x, clusters[0], dim=-2, reduce="mean")
        coarse = by_hand(coarse, clusters[1:]) if clusters[1:] else coarse
        return coarse.index_select(-2, clusters[0])

    for name in ("cylinder_flow", "bunny_mesh"):
        graph = level = pyg_aiw.FixedGraph(pyg_aiw.AddWaveletCoefficients()(_mesh(name)))
        clusters, x = [], torch.randn(8, graph.num_nodes, 32)
        for _ in range(4):
            clusters.append(pyg_aiw.regions(level, max_size=4))
            level = pool.coarse_graph(level)
        a, b = seconds(_both_passes(ours, x, graph), _both_passes(by_hand, x, clusters), repeat=20)
        yield Row(
            f"Four levels of pooling and back over `scatter`'s time, `{name}`", f"{a / b:.2f}"
        )


def same_graph() -> Rows:
    mesh = _mesh("cylinder_flow")

    def sixteen(make: Any, reuse: bool) -> None:
        transform = make()
        for _ in range(16):
            (transform if reuse else make())(mesh)

    for make in (pyg_aiw.AddWaveletCoefficients, pyg_aiw.AddDiffusionFeatures):
        once, each = seconds(*(partial(sixteen, make, reuse) for reuse in (True, False)))
        yield Row(f"`{make.__name__}` on 16 equal meshes", f"{each / once:.1f}x faster")


MEASURES = [transform, million, pooling, same_graph]
