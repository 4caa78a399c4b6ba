"""Trees that are kept or given, beside a new build."""

from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

import aiw_graph as aiw

from .common import Row, Rows, data_path, load, seconds, smooth_signals, snr, sphere


def _without(A: sp.csr_array, count: int) -> sp.csr_array:
    upper = sp.triu(A).tocsr()
    upper.data[np.random.default_rng(0).choice(upper.nnz, count, replace=False)] = 0
    upper.eliminate_zeros()
    return sp.csr_array(upper + upper.T)


def _with_node(A: sp.csr_array) -> sp.csr_array:
    link = sp.csr_array(([1.0], ([A.shape[0] // 2], [0])), shape=(A.shape[0], 1))
    return sp.block_array([[A, link], [link.T, None]], format="csr")


def _mesh(name: str, stretch: float = 1) -> tuple[Any, Any, Any]:
    arrays = np.load(data_path(f"{name}.npz"))
    points = arrays["pos"].astype(float)
    moved = points * np.r_[stretch, np.ones(points.shape[1] - 1)]
    return *aiw.mesh_graph(moved, arrays["faces"]), points


def comparable() -> Rows:
    cases = []
    for name in ("minnesota", "toronto"):
        A, arrays = load(name)
        f = smooth_signals(arrays["pos"], 1)[:, 0]
        cases.append((f"`{name}`, 5 edges closed", (A, "degree"), (_without(A, 5), "degree"), f))
        cases.append((f"`{name}`, one new node", (A, "degree"), (_with_node(A), "degree"), f))
    thickness = np.load(data_path("cortex_left.npz"))["signal"][:, 0].astype(float)
    meshes = _mesh("cortex_left")[:2], _mesh("cortex_left", 1.03)[:2]
    for what, (A, weight), (B, new_weight), f in [
        *cases,
        ("a cortex, 3% wider", *meshes, thickness),
    ]:
        old, n = aiw.build_basis(A, vertex_weight=weight), len(f)
        g = np.append(f, [f[n // 2]] * (B.shape[0] - n))
        kept, new = (
            np.corrcoef(old.transform(f), basis.transform(g)[:n])[0, 1]
            for basis in (aiw.build_basis(B, vertex_weight=new_weight, tree=t) for t in (old, None))
        )
        yield Row(f"Correlation, {what}", f"{kept:.3f}", f"new {new:.2f}", "0.99", kept >= 0.99)


def _approximation(basis: aiw.Basis, f: Any) -> float:
    return snr(f, np.column_stack([aiw.compress(basis, x, basis.n_nodes // 20) for x in f.T]))


def wear() -> Rows:
    A, arrays = load("toronto")
    old, f = aiw.build_basis(A), smooth_signals(arrays["pos"])
    for share in (0.01, 0.1, 0.3):
        B = _without(A, int(share * A.nnz / 2))
        kept, new = (_approximation(aiw.build_basis(B, tree=t), f) for t in (old, None))
        yield Row(f"`toronto`, {share:.0%} of the edges closed", f"{kept:.1f} dB", f"new {new:.1f}")


def louvain() -> Rows:
    for name in ("bunny_mesh", "fandisk_mesh", "cortex_left", "cylinder_flow"):
        A, area, points = _mesh(name)
        levels = list(nx.community.louvain_partitions(nx.from_scipy_sparse_array(A), seed=0))
        groups, f = np.empty((len(area), len(levels)), int), smooth_signals(points)
        for column, parts in zip(groups.T[::-1], levels, strict=True):
            for number, part in enumerate(parts):
                column[list(part)] = number
        every, top, default = (
            _approximation(aiw.build_basis(A, vertex_weight=area, groups=given), f)
            for given in (groups, groups[:, 0], None)
        )
        measured = f"{every:.1f} dB under {len(levels)} levels, {top:.1f} under the top one"
        met = min(every, top) > default - 1.5
        yield Row(f"Louvain, `{name}`", measured, f"default {default:.1f}", "within 1.5 dB", met)


def speed() -> Rows:
    for n in (300, 3000, 30_000, 300_000):
        A, points = sphere(n)
        old, build = aiw.build_basis(A), partial(aiw.build_basis, A)
        changed = partial(aiw.build_basis, _with_node(_without(A, 5)))
        cells = np.unique((points * 4).astype(int), axis=0, return_inverse=True)[1]
        new, same, edited, *grouped = seconds(
            build,
            partial(build, tree=old),
            partial(changed, tree=old),
            *(partial(build, groups=g) for g in (cells, np.arange(n), np.arange(n) % 1000)),
            repeat=9 if n < 10_000 else 2,
        )
        measured = f"{same / new:.2f}, and {edited / new:.2f} after edits"
        beside = "cells, single nodes and scattered groups: "
        beside += ", ".join(f"{time / new:.2f}" for time in grouped)
        met = max(same, edited) <= new
        yield Row(f"Time over a new build's, {n:,} nodes", measured, beside, "no slower", met)


MEASURES = [comparable, wear, louvain, speed]
