"""Why the engine has its own Laplacian solver: set-up and 16 solves, each on one thread."""

import multiprocessing
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import approx_chol
import networkx as nx
import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

import aiw_graph as aiw
from aiw_graph._basis import state_of
from aiw_graph._core.graph import read_graph
from aiw_graph._solvers.diffusion import diffuser
from aiw_graph._solvers.eigen import lowest
from aiw_graph._solvers.factor import plan_elimination
from aiw_graph._solvers.iterative import LaplacianSolver, blocks_of

from .common import Row, Rows, knn_graph, laplacian, load, seconds, sphere, symmetric_lu

TOLERANCE = 1e-3
PATIENCE = 30  # seconds


def with_cg(L: Any, loads: Any, preconditioner: Any) -> Any:
    return np.column_stack([cg(L, b.copy(), rtol=TOLERANCE, M=preconditioner)[0] for b in loads.T])


def ours(A: Any, L: Any, loads: Any) -> Any:
    solver, blocks = LaplacianSolver(read_graph(A)), blocks_of(loads)
    for block in blocks:
        solver.solve(block, TOLERANCE)
    return np.hstack(blocks)


SOLVERS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "SuperLU": lambda A, L, b: symmetric_lu(L + 1e-10 * sp.eye_array(len(b))).solve(b),
    "PyAMG": lambda A, L, b: with_cg(L, b, pyamg.smoothed_aggregation_solver(L).aspreconditioner()),
    "approx-chol": lambda A, L, b: with_cg(L, b, approx_chol.factorize(L)),
    "Jacobi CG": lambda A, L, b: with_cg(L, b, sp.diags_array(1 / L.diagonal())),
}


def patient_seconds(call: Callable[[], Any]) -> float:
    """In a child, which can be stopped where SuperLU cannot."""
    context = multiprocessing.get_context("fork")
    result = context.Value("d", np.inf)

    def work() -> None:
        with threadpool_limits(1):
            result.value = seconds(call, repeat=1)[0]

    child = context.Process(target=work)
    child.start()
    child.join(PATIENCE)
    child.kill()
    return result.value


def compare(name: str, A: Any) -> Row:
    order = sp.csgraph.reverse_cuthill_mckee(A, symmetric_mode=True)  # good locality for all
    A = A[order][:, order]
    L, loads = laplacian(A), np.random.default_rng(0).standard_normal((A.shape[0], 16))
    L.indices, L.indptr = L.indices.astype(np.int32), L.indptr.astype(np.int32)
    loads -= loads.mean(axis=0)
    residual = np.linalg.norm(L @ ours(A, L, loads) - loads) / np.linalg.norm(loads)
    our_time = patient_seconds(lambda: ours(A, L, loads))
    times = {k: patient_seconds(lambda s=s: s(A, L, loads)) for k, s in SOLVERS.items()}
    beside = ", ".join(
        f"{k} {t / our_time:.1f}x" if t < np.inf else f"{k} over {PATIENCE} s"
        for k, t in times.items()
    )
    return Row(name, f"{our_time:.2f} s, residual {residual:.0e}", beside)


def solvers() -> Rows:
    yield compare("Sphere, 100,000", sphere(100_000)[0])
    yield compare("Cube, 50,000", knn_graph(np.random.default_rng(0).random((50_000, 3))))
    hubs = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(30_000, 3, seed=0), dtype=float)
    yield compare("Hubs, 30,000", hubs)


def _no_elimination(*graph: Any) -> Any:
    plan = plan_elimination(*graph)
    plan.series_parallel[:] = False
    return plan


def twins() -> Rows:
    """What each second implementation gains. One that gains under 1.5 times is not kept."""
    chains = sp.block_diag([nx.to_scipy_sparse_array(nx.ladder_graph(15))] * 64)
    basis, X = aiw.build_basis(chains), np.random.default_rng(0).random((chains.shape[0], 32))

    def diffuse() -> None:
        vars(state_of(basis)).pop("diffusers", None)
        aiw.diffuse(basis, X, np.geomspace(10, 1e4, 32))

    cases = {
        "Series-parallel elimination, 64 chains of rings at 32 times": (
            diffuse,
            mock.patch.object(diffuser, "plan_elimination", _no_elimination),
        )
    }
    for name in ("fandisk_mesh", "cortex_left", "bunny_mesh"):
        mesh = aiw.mesh_graph(load(name)[1]["pos"], load(name)[1]["faces"])[0]
        cases[f"Block Lanczos against ARPACK, 200 eigenvectors of `{name}`"] = (
            partial(aiw.build_basis, mesh, embedding="spectral"),
            mock.patch.object(lowest, "_LEAST_BLOCK_COUNT", np.inf),
        )
    for what, (run, switched_off) in cases.items():
        ours, other = seconds(run, switched_off(run), repeat=2)
        yield Row(what, f"{other / ours:.1f}x faster", f"{ours:.3f} s; without it {other:.3f} s")


MEASURES = [solvers, twins]
