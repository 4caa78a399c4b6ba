"""The manual's two plots: error against coefficients kept, and time against size."""

from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import aiw_graph as aiw

from .bench_speed import shift_invert_eigsh
from .common import ROOT, Row, Rows, laplacian, load, seconds, smooth_signals, sphere
from .fields import field

SHARES = np.geomspace(0.005, 0.5, 9)


def save(figure: Any, name: str) -> Row:
    figure.savefig(ROOT / "docs" / name, dpi=90)
    return Row(f"docs/{name}", "written")


def fourier_errors(A: Any, F: Any) -> Any:
    """Keeping the largest coefficients among all eigenvectors."""
    squares = np.sort((np.linalg.eigh(laplacian(A).toarray())[1].T @ F) ** 2, axis=0)
    return np.sqrt(np.cumsum(squares, axis=0)[(len(F) * (1 - SHARES)).astype(int)])


def compression() -> Rows:
    roads, arrays = load("minnesota")
    flow, area, F = field("cylinder_flow")
    cases = {
        "Plane waves on Minnesota's roads": (roads, "degree", smooth_signals(arrays["pos"])),
        "Traffic in Toronto": field("toronto"),
        "Flow past a cylinder": (flow, area, F),
    }
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained", sharey=True)
    for (title, (A, weight, F)), ax in zip(cases.items(), axes, strict=True):
        curves = {}
        for name, order in [("aiw-graph", 1), ("Haar wavelets", 0)]:
            basis = aiw.build_basis(A, vertex_weight=weight, neighbor_order=order)
            curves[name] = [
                np.linalg.norm(aiw.compress(basis, F, s) - F, axis=0) for s in SHARES.tolist()
            ]
        if len(F) < 5000:
            curves["All eigenvectors"] = fourier_errors(A, F)
        for name, errors in curves.items():
            relative = errors / np.linalg.norm(F - F.mean(axis=0), axis=0)
            ax.loglog(SHARES, np.exp(np.log(relative).mean(axis=1)), "o-", label=name, markersize=3)
        ax.set(title=title, xlabel="share of coefficients kept")
    axes[0].set_ylabel("error against the signal's variation")
    axes[0].legend()
    yield save(figure, "compression.png")


def size() -> Rows:
    times: dict[str, list[float]] = {}
    sizes = [3000, 10_000, 30_000, 100_000, 300_000, 1_000_000]
    for n in sizes:
        A, x = sphere(n)[0], np.random.default_rng(0).standard_normal(n)
        built: list[aiw.Basis] = []
        calls = {
            "build_basis": lambda A=A, built=built: built.append(aiw.build_basis(A)),
            "diffuse for 10,000 steps": lambda x=x, built=built: aiw.diffuse(built[0], x, 1e4),
            "transform and inverse": lambda x=x, built=built: built[0].inverse(
                built[0].transform(x)
            ),
        } | ({"eigsh, 200 pairs": partial(shift_invert_eigsh, A)} if n <= 30_000 else {})
        for name, time in zip(
            calls, seconds(*calls.values(), repeat=1 + (n != 30_000 and n < 10**6)), strict=True
        ):
            times.setdefault(name, []).append(time)
    figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    for name, values in times.items():
        ax.loglog(sizes[: len(values)], values, "o-", label=name, markersize=3)
    ax.set(xlabel="nodes", ylabel="seconds")
    ax.legend()
    yield save(figure, "scaling.png")


MEASURES = [compression, size]
