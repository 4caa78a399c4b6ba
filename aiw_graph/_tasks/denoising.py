"""Denoising by shrinking coefficients, with Stein's unbiased risk estimate (SURE) as the guide.

All work is in units of the noise level.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._basis import Basis, Interior, interior_of
from .._input import as_columns, read_choice, read_numbers, read_real, read_signal
from .._runtime import Array, thread_map

_STEP = 0.1
_THRESHOLDS = np.r_[np.arange(0, 5, _STEP), 1e3]
_SCALES = 32  # octaves of region size; the last holds the means, which are never shrunk
# Averaging over trees hides the bias of a large threshold, which one tree's SURE cannot know.
_THRESHOLD_FACTORS = (1.0, 1.5)
_WIENER_PASSES = 3
_PROBES = 3
_PROBE_SIZE = 0.3
_NEGLIGIBLE_NOISE = 1e-12


def noise_level(trees: list[Interior], columns: Array) -> Array:
    """σ of each column, from the median size of the finest details."""
    levels = []
    for basis in trees:
        sizes = basis.region_size[basis.level >= 0]
        if not len(sizes):
            return np.zeros(columns.shape[1])
        finest = (basis.level >= 0) & (basis.region_size <= np.median(sizes))
        levels.append(np.median(np.abs(basis.whitened(columns)[finest]), axis=0))
    return np.mean(levels, axis=0) / 0.6744897501960817


def _scales(basis: Interior) -> Array:
    def compute() -> Array:
        return np.where(basis.level < 0, _SCALES - 1, basis.band_of(_SCALES - 1, 2)).astype(np.int8)

    return basis.remember("scales", compute)


def _sure_thresholds(trees: list[Interior], signal: Array) -> Array:
    """By scale, the James-Stein threshold of least estimated risk over all the trees."""
    bins = len(_THRESHOLDS)
    sums = np.zeros((3, _SCALES * bins))
    for basis in trees:
        size = np.minimum(np.abs(basis.whitened(signal)[:, 0]), _THRESHOLDS[-1])
        cell = _scales(basis).astype(int) * bins + np.minimum(size / _STEP, bins - 2).astype(int)
        for row, weight in zip(sums, (None, size**2, np.maximum(size, 0.01) ** -2), strict=True):
            row += np.bincount(cell, weight, len(row))
    count, squares, inverse_squares = sums.reshape(3, _SCALES, bins)

    def above(table: Array) -> Array:
        return np.cumsum(table[:, ::-1], axis=1)[:, ::-1]

    risk = 2 * above(count) + (_THRESHOLDS**4 + 2 * _THRESHOLDS**2) * above(inverse_squares)
    risk += np.cumsum(squares, axis=1) - squares
    thresholds = _THRESHOLDS[risk.argmin(axis=1)]
    thresholds[-1] = 0
    return thresholds


def _shrink(trees: list[Interior], noisy: Array, gain: Callable[[Interior, Array], Array]) -> Array:
    """Multiply the coefficients by a gain, and average the results over the trees."""

    def total(some: list[Interior]) -> Array:
        result = np.zeros_like(noisy)
        for basis in some:
            coefficients = basis.whitened(noisy)
            coefficients *= gain(basis, coefficients)
            result += basis.unwhitened(coefficients)
        return result

    groups = [trees[start : start + 4] for start in range(0, len(trees), 4)]
    return np.sum(thread_map(total, groups, noisy.size), axis=0) / len(trees)


def _james_stein(thresholds: Array) -> Callable[[Interior, Array], Array]:
    def gain(basis: Interior, coefficients: Array) -> Array:
        squared = thresholds[_scales(basis), None] ** 2
        return 1 - squared / np.maximum(coefficients**2, squared + 1e-30)

    return gain


def _wiener(pilot: Array) -> Callable[[Interior, Array], Array]:
    def gain(basis: Interior, coefficients: Array) -> Array:
        power = basis.whitened(pilot) ** 2
        return np.where(basis.level[:, None] < 0, 1, power / (power + 1))

    return gain


def _blend(estimates: list[Array], noisy: Array) -> Array:
    """The convex combination of least SURE. The probes' responses give each one's divergence."""
    from scipy.optimize import nnls

    probes = noisy[:, 1:] - noisy[:, :1]
    divergence = np.array([np.vdot(e[:, 1:] - e[:, :1], probes) for e in estimates])
    divergence /= _PROBES * _PROBE_SIZE**2
    residuals = np.array([e[:, 0] - noisy[:, 0] for e in estimates])
    gram = np.einsum("in,jn->ij", residuals, residuals)
    size = gram.trace() + len(noisy)
    # A stiff penalty holds the weights' sum to 1.
    factor = np.linalg.cholesky(gram / size + 1e-9 * np.eye(len(gram)) + 1e3)
    weights = nnls(factor.T, np.linalg.solve(factor, 1e3 - divergence / size), maxiter=1000)[0]
    return np.tensordot(weights / weights.sum(), estimates, 1)


def _denoise_adaptively(families: list[list[Interior]], signal: Array, seed: int) -> Array:
    probes = np.random.default_rng(seed).choice([-1.0, 1.0], (len(signal), _PROBES))
    noisy = np.hstack([signal, signal + _PROBE_SIZE * probes])
    estimates = []
    for trees in families:
        thresholds = _sure_thresholds(trees, signal)
        estimates += [
            _shrink(trees, noisy, _james_stein(k * thresholds)) for k in _THRESHOLD_FACTORS
        ]
    for _ in range(_WIENER_PASSES):
        gain = _wiener(_blend(estimates, noisy))
        estimates += [_shrink(trees, noisy, gain) for trees in families]
    return _blend(estimates, noisy)[:, 0]


def _threshold(basis: Interior, signal: Array, method: str, threshold: float | None) -> Array:
    if threshold is None:
        threshold = np.sqrt(2 * np.log(basis.n_nodes)) * (1 if method == "hard" else 0.5)
    values = basis.whitened(signal)[:, 0]
    excess = np.maximum(np.abs(values) - threshold, 0)
    kept = values * (excess > 0) if method == "hard" else np.sign(values) * excess
    return basis.unwhitened(np.where(basis.level < 0, values, kept)[:, None])[:, 0]


def read_sigma(sigma: Any, channels: tuple[int, ...]) -> Array:
    """A noise level for each channel, flat."""
    levels = read_numbers(sigma if np.ndim(sigma) else [sigma], lambda _: "sigma")
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError(f"sigma must be finite and not negative, got {sigma!r}")
    if levels.size != 1 and levels.shape != channels:
        raise ValueError(f"sigma has shape {levels.shape}, but the channels have shape {channels}")
    return np.broadcast_to(levels.ravel(), int(np.prod(channels))).astype(np.float64)


def denoise(
    basis: Basis,
    y: Any,
    sigma: Any = None,
    *,
    method: str = "auto",
    n_trees: int = 16,
    threshold: float | None = None,
) -> Array:
    """Remove white noise from a signal, each channel on its own.

    Parameters
    ----------
    y : (N,) or (N, ...) array
    sigma : float, one per channel, or None
        The noise's standard deviation. None estimates it from the finest details.
    method : "auto", "hard" or "soft"
        "hard" and "soft" threshold on the basis's own tree alone.
    n_trees : int
        Trees that "auto" averages over. The basis keeps them for later calls.
    threshold : float, optional
        For "hard" and "soft", in units of `sigma`. By default ``sqrt(2 log N)``, halved for "soft".

    Notes
    -----
    "auto" shrinks by James-Stein with a threshold for each scale, then makes three Wiener passes,
    each with Haar wavelets and with the basis's own. SURE picks the thresholds and the blend.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> signal = np.repeat([0.0, 1.0], 100)
    >>> noisy = signal + 0.1 * np.random.default_rng(0).standard_normal(200)
    >>> cleaned = aiw.denoise(aiw.build_basis(np.eye(200, k=1)), noisy)
    >>> bool(np.linalg.norm(cleaned - signal) < 0.5 * np.linalg.norm(noisy - signal))
    True
    """
    inside = interior_of(basis)
    y = read_signal(y, inside.n_nodes)
    read_choice("method", method, ("auto", "hard", "soft"))
    if threshold is not None:
        threshold = read_real("threshold", threshold)
        if method == "auto":
            raise ValueError("threshold goes with method='hard' or 'soft'; 'auto' picks its own")
    levels = None if sigma is None else read_sigma(sigma, y.shape[1:])
    trees = inside.random_trees(n_trees if method == "auto" else 1)
    families = [trees, [tree.haar() for tree in trees]] if len(inside.lifting.weights) else [trees]
    seed = inside.recipe.options.seed if inside.recipe else 0
    cleaned = np.array(as_columns(y), np.float64)
    for channel in range(cleaned.shape[1] if inside.tree.depth else 0):
        signal = cleaned[:, [channel]]
        if levels is None:  # what the signal leaks into the details only ever raises the estimate
            level = min(noise_level(family[:4], signal)[0] for family in families)
        else:
            level = levels[channel]
        if level <= _NEGLIGIBLE_NOISE * np.abs(signal).max():
            continue
        if method == "auto":
            cleaned[:, channel] = level * _denoise_adaptively(families, signal / level, seed)
        else:
            cleaned[:, channel] = level * _threshold(inside, signal / level, method, threshold)
    return cleaned.astype(y.dtype).reshape(y.shape)
