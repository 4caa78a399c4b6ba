"""The prior conditioned on the known nodes, by conjugate gradients.

A second, small basis on the known nodes alone nearly diagonalises their covariance, which gives
both the preconditioner and a cheap likelihood.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from .._basis import Interior, build_basis, interior_of
from .._graph import graph_from_edges
from .._runtime import Array, spans
from .prior import DRAWS, Prior

SMOOTHNESSES = (0.5, 0.75, 1.0)
_LEAST_NOISE = 1e-3  # against the finest variance among the known nodes; keeps CG short
_MOST_FITTED = 20_000
_TOLERANCE = 3e-3
_MAX_STEPS = 1000
_COLUMNS_AT_ONCE = 16


class Fit(NamedTuple):
    """The prior's smoothness and size, and the noise's variance divided by that size."""

    smoothness: float
    amplitude: float
    noise: float


def _basis_on(basis: Interior, known: Array) -> Interior:
    """A basis on the known nodes, which are joined where their Voronoi cells touch."""
    graph = basis.graph
    nearest = csgraph.dijkstra(
        graph.adjacency(), indices=known, unweighted=True, min_only=True, return_predecessors=True
    )[2]
    cell, sources = np.searchsorted(known, nearest), graph.sources()
    reached = nearest[sources] >= 0
    cells = graph_from_edges(len(known), cell[sources[reached]], cell[graph.indices[reached]])
    return interior_of(
        build_basis(cells, embedding=basis.points()[known], vertex_weight="unit", progress=False)
    )


class Posterior:
    """The prior, conditioned on values at the nodes `known`, in rising order."""

    def __init__(self, prior: Prior, known: Array) -> None:
        self.prior, self.known = prior, known
        self._small = _basis_on(prior.trees[0], known)
        self._powers: dict[float, Array] = {}

    def _power(self, smoothness: float) -> Array:
        """The prior variance of the small basis's whitened coefficients."""
        if smoothness not in self._powers:
            drawn = self._small.whitened(self.prior.draw(smoothness)[self.known])
            self._powers[smoothness] = (drawn**2).mean(axis=1) + 1e-30
        return self._powers[smoothness]

    def typical_power(self, smoothness: float) -> float:
        """The prior variance of a difference between known nodes that are close."""
        return float(np.median(self._power(smoothness)))

    def fit(
        self, values: Array, sigma: float | None, smoothnesses: tuple[float, ...] = SMOOTHNESSES
    ) -> Fit:
        """The likeliest prior for all columns of `values`, taking coefficients as independent."""
        details = np.flatnonzero(self._small.level >= 0)
        details = details[:: len(details) // _MOST_FITTED + 1]
        observed = (self._small.whitened(values)[details] ** 2).mean(axis=1)
        if not observed.any():
            return Fit(smoothnesses[-1], 0.0, self.typical_power(smoothnesses[-1]))
        best = []
        for smoothness in smoothnesses:
            power = self._power(smoothness)[details]
            least = _LEAST_NOISE * np.quantile(power, 0.25)
            noises = np.geomspace(least, 100 * power.max(), 1 if sigma == 0 else 60)
            variances = power + noises[:, None]
            amplitudes = (observed / variances).mean(axis=1)
            if sigma is not None:  # the size follows from the ratio, unless the noise is negligible
                amplitudes = np.r_[max(amplitudes[0], sigma**2 / least), sigma**2 / noises[1:]]
            variances *= np.maximum(amplitudes, 1e-200)[:, None]
            costs = (np.log(variances) + observed / variances).sum(axis=1)
            k = costs.argmin()
            best.append((costs[k], Fit(smoothness, amplitudes[k], noises[k])))
        return min(best)[1]

    def _spread(self, weights: Array, smoothness: float) -> Array:
        loads = np.zeros((self.prior.trees[0].n_nodes, weights.shape[1]))
        loads[self.known] = weights
        return self.prior.covariance(smoothness, loads)

    def _solve(self, values: Array, fit: Fit) -> Array:
        """Conjugate gradients for (covariance + noise) weights = values, column by column."""
        small = self._small
        scale = 1 / (small.noise_norms * np.sqrt(self._power(fit.smoothness) + fit.noise))[:, None]
        weights, direction, residual = np.zeros_like(values), np.zeros_like(values), values.copy()
        previous, first = np.ones(values.shape[1]), None
        for _ in range(_MAX_STEPS):
            standard = small.apply(residual) * scale
            remaining = np.einsum("ij,ij->j", standard, standard)
            first = remaining if first is None else first
            active = remaining > _TOLERANCE**2 * first
            if not active.any():
                return weights
            direction *= remaining / previous
            direction += small.apply(standard * scale, adjoint=True)
            product = self._spread(direction, fit.smoothness)[self.known] + fit.noise * direction
            curvature = np.einsum("ij,ij->j", direction, product)
            step = np.divide(remaining, curvature, np.zeros_like(remaining), where=active)
            weights += step * direction
            residual -= step * product
            previous = np.where(active, remaining, np.inf)
        warnings.warn(
            f"the regression is approximate: its solver stopped after {_MAX_STEPS} steps; "
            "a larger sigma shortens the solve",
            RuntimeWarning,
            stacklevel=2,
        )
        return weights

    def mean(self, values: Array, fit: Fit) -> Array:
        """The expected signal at every node, for centred `values`."""
        means = [
            self._spread(self._solve(np.array(values[:, start:stop]), fit), fit.smoothness)
            for start, stop in spans(values.shape[1], _COLUMNS_AT_ONCE)
        ]
        return np.hstack(means)

    def baseline(self, values: Array) -> Array:
        """At every node, the mean of its component's `values`, or of all if it has none."""
        labels = self.prior.trees[0].tree.labels(0)
        counts = np.bincount(labels[self.known], minlength=labels.max() + 1)[:, None]
        sums = np.zeros((len(counts), values.shape[1]))
        np.add.at(sums, labels[self.known], values)
        return np.where(counts > 0, sums / np.maximum(counts, 1), values.mean(axis=0))[labels]

    def deviation(self, fit: Fit) -> Array:
        """The standard deviation at every node: the error made on signals drawn from the prior."""
        drawn = self.prior.draw(fit.smoothness, stream=1)
        noise = np.random.default_rng(self.prior.seed).standard_normal((len(self.known), DRAWS))
        drawn -= self.mean(drawn[self.known] + np.sqrt(fit.noise) * noise, fit)
        return np.sqrt(fit.amplitude * (drawn**2).mean(axis=1))
