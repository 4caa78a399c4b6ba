"""Denoising, compression, regression and classification against peers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pygsp
import scipy.sparse as sp

import aiw_graph as aiw

from .common import (
    Row,
    Rows,
    in_new_process,
    laplacian,
    load,
    smooth_signals,
    snr,
    symmetric_lu,
)
from .fields import harmonic_and_biharmonic, propagate

DRAWS = 10


def oracle_tikhonov(A: Any, f: Any, noisy: Any) -> float:
    identity, L = sp.eye_array(len(f)), laplacian(A)
    return max(snr(f, symmetric_lu(identity + t * L).solve(noisy)) for t in np.logspace(-2, 2, 33))


def pygsp_thresholding(A: Any, f: Any, noisy: Any, sigma: float) -> float:
    """Hard thresholds on a six-filter Meyer frame, with the best of a few thresholds."""
    graph = pygsp.graphs.Graph(sp.csr_matrix(A))
    graph.estimate_lmax()
    bank = pygsp.filters.Meyer(graph, Nf=6)
    spread = bank.analyze(np.random.default_rng(0).standard_normal(noisy.shape)).std(axis=(0, 1))
    spread[0] = 0  # the low pass is kept
    found = bank.analyze(noisy)
    kept = (found * (np.abs(found) > t * sigma * spread) for t in (1, 2, 2.5, 3, 4))
    return max(snr(f, bank.synthesize(coefficients)) for coefficients in kept)


def noisy_cases() -> Iterator[tuple[str, Any, Any, float, float | None]]:
    """Name, graph, signal, σ and target; a target of None is 3 dB above Tikhonov."""
    A, arrays = load("minnesota_gasper")
    for sigma, target in [(0.005, 20.01), (0.01, 15.51), (0.02, 10.61)]:
        yield f"Minnesota f1, σ = {sigma}", A, arrays["signal"][:, 0], sigma, target
    for name, data, level, target in [
        ("Cut Gaussian", "minnesota_mutgauss", 5, 15.5),
        ("Toronto", "toronto", 7, 10.4),
    ]:
        A, arrays = load(data)
        f = arrays["signal"].ravel().astype(float)
        yield f"{name}, from {level} dB", A, f, np.sqrt(np.mean(f**2)) / 10 ** (level / 20), target
    A, arrays = load("fandisk_mesh")
    x, y, z = ((arrays["pos"] - arrays["pos"].mean(axis=0)) / arrays["pos"].std(axis=0)).T
    yield "A jump on `fandisk_mesh`", A, np.sin(x) + y / 2 + 1.5 * (z + x / 2 > 0.3), 0.25, None


def denoising() -> Rows:
    for name, A, f, sigma, target in noisy_cases():
        noisy = f[:, None] + sigma * np.random.default_rng(0).standard_normal((len(f), DRAWS))
        basis = aiw.build_basis(A)
        given, estimated = (snr(f, aiw.denoise(basis, noisy, level)) for level in (sigma, None))
        tikhonov = oracle_tikhonov(A, f, noisy)
        target = tikhonov + 3 if target is None else target
        beside = (
            f"Tikhonov {tikhonov:.2f}, PyGSP {pygsp_thresholding(A, f, noisy, sigma):.2f}, "
            f"mean {snr(f, 0 * noisy + noisy.mean(axis=0)):.2f}"
        )
        yield Row(f"Denoise: {name}", f"{given:.2f} dB", beside, f"{target:.2f}", given > target)
        within = "" if name.startswith("Toronto") else "within 1 dB"
        yield Row("The same, σ estimated", f"{estimated:.2f} dB", "", within, estimated > given - 1)


def compression() -> Rows:
    for name, margin in [("minnesota", 4), ("fandisk_mesh", 8)]:
        A, arrays = load(name)
        f = smooth_signals(arrays["pos"])
        ours, haar = (
            snr(f, aiw.compress(aiw.build_basis(A, neighbor_order=order), f, 0.1))
            for order in (1, 0)
        )
        modes = np.linalg.eigh(laplacian(A).toarray())[1]
        spectrum = modes.T @ f
        fourier = snr(
            f, modes @ (spectrum * (np.abs(spectrum) >= np.quantile(np.abs(spectrum), 0.9, axis=0)))
        )
        beside = (
            f"Haar {haar:.1f}, Fourier {fourier:.1f}, mean {snr(f, 0 * f + f.mean(axis=0)):.1f}"
        )
        yield Row(
            f"Compress to 10%: `{name}`",
            f"{ours:.1f} dB",
            beside,
            f"Haar + {margin}",
            ours >= haar + margin,
        )


def condition_number(basis: aiw.Basis) -> float:
    wavelets = basis.inverse(np.eye(basis.n_nodes))
    return float(np.linalg.cond(wavelets / np.linalg.norm(wavelets, axis=0)))


def conditioning() -> Rows:
    for name in ("minnesota", "bunny_points"):
        ours, paper = (
            condition_number(aiw.build_basis(load(name)[0], preset=p)) for p in (None, "paper")
        )
        yield Row(
            f"Condition number: `{name}`",
            f"{ours:.1f}",
            f"paper's preset {paper:.0f}",
            "10",
            ours <= 10,
        )


def regression() -> Rows:
    rng = np.random.default_rng(0)
    along, across = rng.uniform(-1.5 * np.pi, 1.5 * np.pi, 5000), rng.uniform(0, 2, 5000)
    A, weight = aiw.point_cloud_graph(
        np.c_[np.sin(along), across, np.sign(along) * (np.cos(along) - 1)]
    )
    basis, paper = (aiw.build_basis(A, vertex_weight=weight, preset=p) for p in (None, "paper"))
    cases = [("position along it", along, 75), ("a wave", np.sin(along) + across / 2, 75)]
    for name, f, count in [*cases, ("a wave", cases[1][1], 4500)]:
        errors = []
        for _ in range(DRAWS):
            y = np.where(rng.permutation(5000) < count, f, np.nan)
            found = [
                aiw.regress(basis, y),
                *harmonic_and_biharmonic(A, weight, y),
                aiw.regress(paper, y, "paper"),
                np.nanmean(y),
            ]
            errors.append([np.sqrt(np.mean((g - f) ** 2)) / np.ptp(f) for g in found])
        ours, *peers = np.median(errors, axis=0)
        beside = "harmonic {:.2%}, biharmonic {:.2%}, paper's procedure {:.2%}, mean {:.1%}".format(
            *peers
        )
        target = "2.83%, and harmonic" if count == 75 else ""
        yield Row(
            f"Regress: S-curve, {name}, {count} samples",
            f"{ours:.2%}",
            beside,
            target,
            ours < min(0.0283, peers[0]),
        )


def classification() -> Rows:
    for name in ("cora", "pubmed"):
        A, arrays = load(name)
        truth, train, test = arrays["labels"], arrays["train_mask"], arrays["test_mask"]
        given = np.where(train, truth.astype(int), -1)
        found = aiw.classify(aiw.build_basis(A), given)
        guesses = (found, propagate(A, given), np.bincount(truth).argmax())
        ours, peer, constant = (100 * (guess == truth)[test].mean() for guess in guesses)
        beside = f"label propagation {peer:.1f}, commonest class {constant:.1f}"
        yield Row(
            f"Classify: `{name}`",
            f"{ours:.1f}%",
            beside,
            "1.5 points above",
            ours >= peer + 1.5 - 1e-9,
        )


def cost() -> Rows:
    calls = {"Denoise": "aiw.denoise(basis, f + rng.normal(0, 0.3, len(f)))"} | {
        f"Regress from {share:.1%}": f"aiw.regress(basis, np.where(draws < {share}, f, np.nan))"
        for share in (0.001, 0.1, 0.9)
    }
    for what, call in calls.items():
        build, task, memory = in_new_process(
            "import aiw_graph as aiw, numpy as np; from benchmarks.common import seconds, sphere\n"
            "A, points = sphere(10**5); x, y, z = points.T; f = 2 * x * y + z\n"
            "rng, basis = np.random.default_rng(0), aiw.build_basis(A)\n"
            "draws = rng.random(len(f))\n"
            f"print(*seconds(lambda: aiw.build_basis(A), lambda: {call}, repeat=1))"
        )
        measured = f"{task / build:.1f} builds, {memory:.1f} GiB"
        yield Row(
            f"{what}, 100,000 nodes",
            measured,
            f"{task:.1f} s",
            "30 builds, 2 GiB",
            task <= 30 * build and memory <= 2,
        )


MEASURES = [denoising, compression, conditioning, regression, classification, cost]
