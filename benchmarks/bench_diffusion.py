"""Diffusion against SuperLU, PyAMG, Jacobi and PyGSP; its features against hop averages."""

from functools import partial
from typing import Any

import numpy as np
import pyamg
import pygsp
import scipy.sparse as sp
from scipy.sparse.linalg import cg, expm_multiply
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict

import aiw_graph as aiw
from aiw_graph._basis import state_of
from aiw_graph._core.runtime import empty_blocks
from aiw_graph._solvers.diffusion.resolvent import Tolerance

from .common import (
    Row,
    Rows,
    cora_features,
    in_new_process,
    knn_graph,
    laplacian,
    load,
    seconds,
    sphere,
    symmetric_lu,
)
from .fields import field


def noise(*shape: int) -> Any:
    return np.random.default_rng(0).standard_normal(shape)


def error(found: Any, right: Any) -> float:
    return float((np.linalg.norm(found - right, axis=0) / np.linalg.norm(right, axis=0)).max())


def accuracy() -> Rows:
    for name in ("toronto", "cortex_left", "milk_scan", "cora"):
        A, own = (load(name)[0], None) if name == "cora" else field(name)[:2]
        f, L, worst = noise(A.shape[0], 16), laplacian(A), np.zeros(2)
        for weighting in ("degree", "unit", *[own] * (name in ("cortex_left", "milk_scan"))):
            basis = aiw.build_basis(A, vertex_weight=weighting)
            S = basis.vertex_weight
            unit = S.sum() / A.sum()
            for time in unit * np.array([1, 100, 1e6]):
                right = symmetric_lu(sp.diags_array(S) + time * L).solve(S[:, None] * f)
                worst[0] = max(worst[0], error(aiw.diffuse(basis, f, time), right))
            for time in unit * np.array([1, 10]):
                right = expm_multiply(-time * sp.diags_array(1 / S) @ L, f[:, :2])
                worst[1] = max(worst[1], error(aiw.diffuse(basis, f[:, :2], time, "heat"), right))
        measured = "resolvent {:.2f}, heat {:.2f}".format(*worst / 1e-3)
        yield Row(f"Worst error over `tol`, `{name}`", measured, "", "3", worst.max() <= 3e-3)


def steps(basis: aiw.Basis, time: float, wavelets: bool = True) -> int:
    diffuser, blocks = (
        state_of(basis).diffusers.by_weight.iteration,
        empty_blocks(5, basis.n_nodes, 1),
    )
    blocks[0] = noise(basis.n_nodes)
    if wavelets:
        return diffuser.solve(blocks, np.array([time]), Tolerance(1e-3, 0.0))
    shares = np.array([1, time]) / (1 + time)
    return int(diffuser.iterate(blocks, shares, Tolerance(1e-3, 0.0, 5000), np.zeros(1, bool))[0])


def speed() -> Rows:
    A, X = sphere(100_000)[0], noise(100_000, 32)
    basis = aiw.build_basis(A)
    aiw.diffuse(basis, X, 1e3), aiw.diffuse(basis, X, 1, "heat")
    for time in (10, 1e2, 1e4, 1e6):
        (product,) = seconds(lambda: A @ X, repeat=7)
        times = seconds(
            *(partial(aiw.diffuse, basis, X, time, k) for k in ("resolvent", "heat")), repeat=1
        )
        resolvent, heat = np.array(times) / product
        beside = f"{steps(basis, time)} steps; without the wavelets {steps(basis, time, False)}"
        beside += "; resolvent {:.2f} s, heat {:.2f} s".format(*times)
        measured = f"resolvent {resolvent:.0f}, heat {heat:.0f} products"
        yield Row(
            f"32 channels, time {time:,.0f}",
            measured,
            beside,
            "60; 400",
            resolvent <= 60 and heat <= 400,
        )


def chebyshev() -> Rows:
    A, X = sphere(100_000)[0], noise(100_000, 32)
    basis, graph = aiw.build_basis(A, vertex_weight="unit"), pygsp.graphs.Graph(sp.csr_matrix(A))
    graph.estimate_lmax()
    for time in (0.1, 10):
        right, order = aiw.diffuse(basis, X[:, :1], time, "heat", 1e-9), 2
        reached = error(aiw.diffuse(basis, X, time, "heat")[:, :1], right)
        heat = pygsp.filters.Filter(graph, lambda x, time=time: np.exp(-time * x))
        while error(heat.filter(X[:, 0], order=order)[:, None], right) > max(reached, 1e-3):
            order += order // 6 + 1
        ours, peer = seconds(
            partial(aiw.diffuse, basis, X, time, "heat"),
            partial(heat.filter, X, order=order),
            repeat=1,
        )
        beside = f"PyGSP's Chebyshev filter of order {order}"
        yield Row(
            f"Heat, unit weights, time {time}",
            f"{peer / ours:.1f}x faster",
            beside,
            "1x",
            ours <= peer,
        )


def million() -> Rows:
    small, large, extra, _ = in_new_process(
        "import tracemalloc, aiw_graph as aiw; from benchmarks.bench_diffusion import *\n"
        "bases = [aiw.build_basis(sphere(n)[0]) for n in (10**5, 10**6)]\n"
        "print(*(steps(basis, 1e6) for basis in bases)); X = noise(10**6, 32)\n"
        "tracemalloc.start(); aiw.diffuse(bases[1], X, 100)\n"
        "print(tracemalloc.get_traced_memory()[1] / X.nbytes)"
    )
    beside = f"{small:.0f} on 100,000; memory {extra:.1f}x the signal, with the result"
    yield Row(
        "1,000,000 nodes, time 1,000,000",
        f"{large:.0f} steps",
        beside,
        "1.5x",
        large <= 1.5 * small,
    )


def hubs() -> Rows:
    for name in ("pubmed", "github_musae"):
        A = load(name)[0]
        basis, degree, ratios, errors = aiw.build_basis(A), A.sum(axis=1), [], []
        for time, channels in [(10, 1), (1e4, 1), (1e4, 32)]:
            X = noise(len(degree), channels)
            matrix = (sp.diags_array(degree) + time * laplacian(A)).tocsr()
            jacobi = partial(cg, matrix, rtol=1e-3, M=sp.diags_array(1 / matrix.diagonal()))
            ours, peer = seconds(
                partial(aiw.diffuse, basis, X, time),
                lambda X=X, run=jacobi, d=degree: [run(d * x) for x in X.T],
            )
            ratios.append(peer / ours)
            right = aiw.diffuse(basis, X[:, 0], time, tol=1e-9)
            errors.append(
                [
                    error(g, right)
                    for g in (aiw.diffuse(basis, X[:, 0], time), jacobi(degree * X[:, 0])[0])
                ]
            )
        measured = "{:.1f}x, {:.1f}x, {:.1f}x faster".format(*ratios)
        yield Row(
            f"`{name}`",
            measured,
            "worst errors: ours {:.0e}, SciPy's {:.0e}".format(*np.max(errors, axis=0)),
            "1x",
            min(ratios) >= 1,
        )


def feature_sets(A: Any, x: Any, with_bands: bool = True) -> list[Any]:
    """Ours, three hop averages, and `aiw_x`."""
    sets = [aiw.diffusion_features(A, x), aiw.diffusion_features(A, x, 3, ())]
    return sets + [aiw.wavelet_features(A, x, summary=False).nodes for _ in range(with_bands)]


def features() -> Rows:
    A, _, F = field("cortex_left")
    parts = np.digitize(
        (y := load("cortex_left")[1]["pos"][:, 1]), np.quantile(y, [0.25, 0.5, 0.75])
    )
    model = HistGradientBoostingRegressor(random_state=0)
    ours, *peers = (
        r2_score(F[:, 1], cross_val_predict(model, X, F[:, 1], groups=parts, cv=GroupKFold(4)))
        for X in feature_sets(A, F[:, 2])
    )
    beside = "three hop averages {:.2f}, `aiw_x` {:.2f}".format(*peers)
    yield Row("Sulcal depth from curvature, `cortex_left`, R²", f"{ours:.2f}", beside)

    A, arrays = load("minesweeper")
    y = arrays["labels"]
    splits = list(zip(arrays["train_masks"], arrays["test_masks"], strict=True))
    model = HistGradientBoostingClassifier(random_state=0)
    ours, *peers = (
        100
        * np.mean(
            [
                roc_auc_score(y[b], model.fit(X[a], y[a]).predict_proba(X[b])[:, 1])
                for a, b in splits
            ]
        )
        for X in feature_sets(A, arrays["x"])
    )
    beside = "three hop averages {:.1f}, `aiw_x` {:.1f}".format(*peers)
    yield Row("`minesweeper`, AUC", f"{ours:.1f}", beside, "1.5 behind", ours >= peers[0] - 1.5)

    A, arrays = load("cora")
    y = arrays["labels"]
    fit, check, test = (arrays[f"{part}_mask"] for part in ("train", "val", "test"))

    def accuracy(X: Any) -> float:
        models = (LogisticRegression(C=C, max_iter=1000).fit(X[fit], y[fit]) for C in (0.1, 1, 10))
        return 100 * max(models, key=lambda m: m.score(X[check], y[check])).score(X[test], y[test])

    ours, peer = map(accuracy, feature_sets(A, cora_features(arrays), with_bands=False))
    yield Row(
        "Cora, accuracy", f"{ours:.1f}%", f"three hop averages {peer:.1f}", "ahead", ours > peer
    )


def _peers(A: Any, X: Any, time: float) -> tuple[float, float, float]:
    """The seconds for SuperLU's factor, for PyAMG's set-up, and for PyAMG on one channel."""
    degree = A.sum(axis=1)
    matrix = sp.csr_matrix(sp.diags_array(degree) + time * laplacian(A))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    build = partial(pyamg.smoothed_aggregation_solver, matrix)
    solve = partial(build().solve, degree * X[:, 0], tol=1e-3, accel="cg")
    return tuple(seconds(partial(symmetric_lu, matrix), build, solve, repeat=2))


def peers() -> Rows:
    """Every time includes its set-up. The peers' costs for many channels or times are multiples."""
    cube = np.random.default_rng(0).random((50_000, 3))
    graphs = {"sphere": sphere(100_000)[0], "cube": knn_graph(cube)}
    for name, A in (
        graphs | {name: load(name)[0] for name in ("bunny_mesh", "city_roads")}
    ).items():
        basis, X, degree = aiw.build_basis(A), noise(A.shape[0], 256), A.sum(axis=1)
        factor, setup, each = _peers(A, X, 1e4)
        lu = symmetric_lu(sp.diags_array(degree) + 1e4 * laplacian(A))
        step = aiw.diffusion_operator(basis, 1e4)

        def ours(x: Any, time: Any, basis: aiw.Basis = basis) -> None:
            vars(state_of(basis)).pop("diffusers", None)
            aiw.diffuse(basis, x, time)

        one, wide = seconds(*(partial(lu.solve, X[:, :c]) for c in (1, 32)), repeat=2)
        cases = [
            ("1 channel", 1, 1e4, factor + one, setup + each, 1),
            ("32 channels", 32, 1e4, factor + wide, setup + 32 * each, 2),
            ("256 channels", 256, 1e4, factor + 8 * wide, setup + 256 * each, 2),
            (
                "32 times",
                32,
                np.geomspace(1e3, 1e5, 32),
                32 * (factor + one),
                32 * (setup + each),
                15,
            ),
        ]
        for what, channels, time, superlu, amg, least in cases:
            (took,) = seconds(partial(ours, X[:, :channels].copy(), time))
            ratio = min(superlu, amg) / took
            beside = f"{took:.2f} s; SuperLU {superlu:.2f} s, PyAMG {amg:.2f} s"
            yield Row(
                f"{name}, {what}", f"{ratio:.1f}x faster", beside, f"{least}x", ratio >= least
            )
        x = X[:, 0].copy()
        took, kept = seconds(partial(step.matvec, x), partial(lu.solve, x), repeat=7)
        beside = f"{1e3 * took:.1f} ms; SuperLU's solve {1e3 * kept:.1f} ms"
        yield Row(f"{name}, operator", f"{kept / took:.1f}x faster", beside)


MEASURES = [peers, accuracy, speed, chebyshev, million, hubs, features]
