"""From values on some nodes to values on all."""

from typing import Any

import numpy as np

from .._basis import Basis, Interior, interior_of
from .._input import as_columns, read_choice, read_signal
from .._runtime import Array, serial_blas
from .denoising import read_sigma
from .posterior import Posterior
from .prior import Prior


def _paper_regression(basis: Interior, y: Array) -> Array:
    """Section 4: estimate the α that the samples allow, reconcile siblings, and invert."""
    tree, merges, (indptr, neighbors, weights) = basis.tree, basis.tree.merges, basis.prediction
    samples = y[tree.order]
    sampled = np.where(np.isnan(samples), 0, tree.volume)
    weighted = np.nan_to_num(samples) * sampled

    def averages(level: int) -> Array:
        """By region start; NaN where a region has no sample, which then spreads to its α."""
        starts, table = tree.region_starts(level), np.full(len(y), np.nan)
        with np.errstate(invalid="ignore"):
            table[starts] = np.add.reduceat(weighted, starts) / np.add.reduceat(sampled, starts)
        return table

    coarse = averages(0)
    coefficients = np.where(np.isnan(coarse), weighted.sum() / sampled.sum(), coarse)
    for level in range(tree.depth):
        low, high = merges.level_starts[level : level + 2]
        child, parent, fine = merges.child[low:high], merges.parent[low:high], averages(level + 1)
        entries = slice(indptr[low], indptr[high])
        row = np.repeat(np.arange(high - low), np.diff(indptr[low : high + 1]))
        pulls = weights[entries] * (coarse[neighbors[entries]] - coarse[parent[row]])
        scale, (elders, own) = merges.scale[low:high], merges.volumes[low:high].T
        rise = scale * (fine[child] - coarse[parent])
        alpha = rise - scale * np.bincount(row, pulls, high - low)
        # Predictions cancel over a family, so this is the sum of its α, the eldest child's too.
        eldest = np.diff(parent, prepend=-1) != 0
        family = np.cumsum(eldest) - 1
        excess = np.bincount(family, rise + eldest * scale / own * elders * (fine - coarse)[parent])
        coefficients[child] = np.nan_to_num(alpha - (excess / (np.bincount(family) + 1))[family])
        coarse = fine
    return basis.apply(tree.by_node(coefficients), inverse=True)


def _gaussian_regression(
    posterior: Posterior, values: Array, sigma: float | None, keep_known: bool, with_std: bool
) -> tuple[Array, Array | float]:
    known, baseline = posterior.known, posterior.baseline(values[:, None])
    centred = values[:, None] - baseline[known]
    size = np.abs(centred).max() or 1.0
    fit = posterior.fit(centred / size, None if sigma is None else sigma / size)
    mean = (baseline + size * posterior.mean(centred / size, fit))[:, 0]
    if keep_known:
        mean[known] = values
    if not with_std:
        return mean, 0.0
    std = size * posterior.deviation(fit)
    labels = posterior.prior.trees[0].tree.labels(0)
    if keep_known:  # what was fitted as noise is then part of the signal
        std = np.hypot(std, size * np.sqrt(fit.amplitude * fit.noise))
        std[known] = 0
    std[~np.isin(labels, labels[known])] = values.std()
    return mean, std


def regress(
    basis: Basis,
    y: Any,
    method: str = "auto",
    *,
    sigma: Any = None,
    return_std: bool = False,
    n_trees: int = 8,
) -> Any:
    """Extend a signal from the nodes where it is known, each channel on its own.

    Parameters
    ----------
    y : (N,) or (N, ...) array
        NaN marks the unknown nodes. A component without a known value gets the overall mean.
    method : "auto" or "paper"
        "auto" is the posterior mean under a Gaussian prior on the coefficients, whose smoothness
        and size are fitted to the known values. "paper" is the procedure of section 4.
    sigma : None, "auto", or the noise's standard deviation (one, or one per channel)
        With None, known nodes keep their values, and noise is only allowed for in predicting the
        others. Otherwise the known nodes are denoised too; "auto" estimates the level.
    return_std : bool
        Also return the posterior standard deviation of each value.
    n_trees : int
        Trees that the prior averages over.

    Returns
    -------
    values, or (values, std)

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> line = np.linspace(0, 1, 101)
    >>> samples = np.where(np.arange(101) % 10 == 0, line, np.nan)
    >>> filled = aiw.regress(aiw.build_basis(np.eye(101, k=1)), samples)
    >>> bool(np.abs(filled - line).max() < 0.03)
    True
    """
    inside = interior_of(basis)
    y = read_signal(y, inside.n_nodes, allow_missing=True)
    paper = read_choice("method", method, ("auto", "paper")) == "paper"
    if paper and (return_std or sigma is not None):
        raise ValueError("method='paper' has no noise model; use 'auto' for sigma and return_std")
    estimated = sigma is None or (isinstance(sigma, str) and sigma == "auto")
    levels = None if estimated else read_sigma(sigma, y.shape[1:])
    values = np.array(as_columns(y), np.float64)
    std, posterior, prior = np.zeros_like(values), None, None
    empty = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(y) and len(empty):
        where = f" in channel {empty[0]}" if y.ndim > 1 else ""
        raise ValueError(f"the signal has no known value{where}; regress needs at least one")

    with serial_blas():
        for channel in range(values.shape[1] if len(y) else 0):
            column = values[:, channel]
            known, level = (
                np.flatnonzero(~np.isnan(column)),
                None if levels is None else levels[channel],
            )
            keep_known = sigma is None or level == 0
            if paper:
                values[:, channel] = _paper_regression(inside, column)
            elif len(known) < len(y) or not keep_known:
                prior = prior or Prior(inside, n_trees)
                if posterior is None or not np.array_equal(posterior.known, known):
                    posterior = Posterior(prior, known)
                values[:, channel], std[:, channel] = _gaussian_regression(
                    posterior, column[known], level, keep_known, return_std
                )
    values, std = (array.astype(y.dtype).reshape(y.shape) for array in (values, std))
    return (values, std) if return_std else values
