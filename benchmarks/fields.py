"""Measured fields, and the simple methods that a user would try on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize

import aiw_graph as aiw

from .common import data_path, laplacian, load, normalized, symmetric_lu

FIELDS = ("cortex_left", "cylinder_flow", "milk_scan", "toronto")


def field(name: str) -> tuple[Any, Any, Any]:
    """The adjacency, the vertex weights and the signals as columns."""
    arrays = np.load(data_path(f"{name}.npz"))
    if "faces" in arrays:
        A, weight = aiw.mesh_graph(arrays["pos"], arrays["faces"])
    elif name.endswith("scan"):
        A, weight = aiw.point_cloud_graph(arrays["pos"])
    else:
        A = load(name)[0]
        weight = A.sum(axis=1)
    return A, weight, arrays["signal"].reshape(len(weight), -1).astype(float)


def pems() -> tuple[Any, Any]:
    arrays = np.load(data_path("pems_speed.npz"))
    A = sp.csr_array((arrays["weight"], tuple(arrays["edges"].T)), shape=(len(arrays["pos"]),) * 2)
    return A + A.T, arrays["signal"].ravel().astype(float)


def least_energy(Q: Any, y: Any) -> Any:
    """Harmonic interpolation for Q = L, and biharmonic for L S^-1 L."""
    unknown, filled = np.isnan(y).reshape(len(y), -1)[:, 0], np.nan_to_num(y)
    filled[unknown] = symmetric_lu(Q[unknown][:, unknown]).solve(-Q[unknown] @ filled)
    return filled


def harmonic_and_biharmonic(A: Any, weight: Any, y: Any) -> list[Any]:
    L = laplacian(A)
    return [least_energy(Q.tocsr(), y) for Q in (L, L @ sp.diags_array(1 / weight) @ L)]


def matern(spectrum: tuple[Any, Any], y: Any) -> Any:
    """A graph Matérn process whose smoothness, range, size and noise have the best likelihood."""
    (values, modes), known = spectrum, ~np.isnan(y)
    centred = (y[known] - y[known].mean()) / y[known].std()

    def parts(logs: Any) -> tuple[Any, Any]:
        smoothness, shift, size, noise = np.exp(logs)
        power = (1 + np.maximum(values, 0) / shift) ** -smoothness
        loaded = modes[known] * (size * power / power.mean())
        return loaded, loaded @ modes[known].T + noise * np.eye(len(centred))

    def cost(logs: Any) -> float:
        K = parts(logs)[1]
        return np.linalg.slogdet(K)[1] + centred @ np.linalg.solve(K, centred)

    start = np.log([1.5, 0.01 * np.median(values), 1, 0.1])
    loaded, K = parts(minimize(cost, start, bounds=[(-2, 3), (-20, 10), (-5, 8), (-9, 2)]).x)
    return y[known].mean() + y[known].std() * modes @ (np.linalg.solve(K, centred) @ loaded)


def tikhonov(A: Any, noisy: Any, power: int) -> Iterator[Any]:
    """(I + t L^power)^-1 for a range of t."""
    L = laplacian(A) / np.median(A.sum(axis=1))
    Q = L @ L if power == 2 else L
    for t in np.logspace(-2.5, 2 * power - 0.5, 8 * power + 9):
        yield symmetric_lu(sp.eye_array(len(noisy)) + t * Q).solve(noisy)


def total_variation(A: Any, noisy: Any, sigma: Any) -> Iterator[Any]:
    """For a range of strengths, by accelerated projected gradients on the dual."""
    edges, n = sp.triu(A).tocoo(), len(noisy)
    rows, count = np.arange(edges.nnz), np.diff(A.tocsr().indptr)
    B = sp.csr_array(
        (np.repeat([1.0, -1], edges.nnz), (np.tile(rows, 2), np.r_[edges.coords])), (edges.nnz, n)
    )
    step = 1 / (count[edges.row] + count[edges.col])[:, None]
    flow = np.zeros((edges.nnz, noisy.shape[1]))
    for strength in np.logspace(-1, 1.4, 13):
        bound, ahead = strength * sigma * edges.data[:, None] / np.median(A.sum(axis=1)), flow
        for k in range(100):
            flow, old = np.clip(ahead + step * (B @ (noisy - B.T @ ahead)), -bound, bound), flow
            ahead = flow + k / (k + 3) * (flow - old)
        yield noisy - B.T @ flow


def propagate(A: Any, labels: Any) -> Any:
    """Label propagation: 50 steps with α = 0.9."""
    spread = seeds = (labels[:, None] == np.arange(labels.max() + 1)) * 1.0
    walk = normalized(A)
    for _ in range(50):
        spread = np.clip(0.9 * (walk @ spread) + 0.1 * seeds, 0, 1)
    return spread.argmax(axis=1)
