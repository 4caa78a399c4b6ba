"""A Gaussian prior on signals, stated on their wavelet coefficients.

It is a sum of two parts. In the first, coefficients are independent, each with the variance of the
transformed embedding raised to a `smoothness` power, averaged over several trees. The second keeps
their full covariance, which is the embedding's own kernel and has its low rank. Neither is ever
formed as a matrix.
"""

import numpy as np

from .._basis import Interior
from .._runtime import Array, spans, thread_map

DRAWS = 32
_MODAL_WEIGHT = 3.0
_LEAST_MODAL_NODES = 200


def _standard_points(basis: Interior) -> Array:
    """The embedding with mean 0 and variance 1 in each component."""
    points, tree = basis.points(), basis.tree
    labels, roots = tree.labels(0), tree.region_starts(0)
    sizes = np.diff(roots, append=len(labels))
    points -= (np.add.reduceat(points[tree.order], roots) / sizes[:, None])[labels]
    variance = np.bincount(labels, np.einsum("ij,ij->i", points, points)) / sizes
    points /= np.sqrt(np.maximum(variance, 1e-300))[labels, None]
    return points


class Prior:
    """The prior on a graph.

    `on_sphere` gives every node the same variance, as suits labels: otherwise the embedding lets
    a graph's whiskers vary far more than its core.
    """

    def __init__(self, basis: Interior, n_trees: int, on_sphere: bool = False) -> None:
        self.trees = basis.random_trees(n_trees)
        self.seed = basis.need_recipe().options.seed
        points = _standard_points(basis)
        if on_sphere:
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
        self._powers = thread_map(lambda tree: self._power(tree, points), self.trees, points.size)
        tree = basis.tree
        pieces = np.split(tree.order, tree.region_starts(0)[1:]) if basis.tree.depth else []
        self._modes = [
            (nodes, points[nodes]) for nodes in pieces if len(nodes) > _LEAST_MODAL_NODES
        ]
        self._deviations: dict[float, list[Array]] = {}

    @staticmethod
    def _power(tree: Interior, points: Array) -> Array:
        power = np.zeros(len(points))
        for start, stop in spans(points.shape[1], 32):
            power += (tree.whitened(points[:, start:stop]) ** 2).sum(axis=1)
        means = tree.level < 0
        power[means] = tree.noise_norms[means] ** -2.0
        return power + 1e-14  # two nodes may share a point and still differ

    def deviations(self, smoothness: float) -> list[Array]:
        """By tree, the standard deviation of each coefficient."""
        if smoothness not in self._deviations:
            self._deviations[smoothness] = [
                (tree.noise_norms * np.sqrt(power**smoothness / len(self.trees)))[:, None]
                for tree, power in zip(self.trees, self._powers, strict=True)
            ]
        return self._deviations[smoothness]

    def _sum_over_trees(self, smoothness: float, loads: Array | None, stream: int = 0) -> Array:
        deviations, n = self.deviations(smoothness), self.trees[0].n_nodes
        width = DRAWS if loads is None else loads.shape[1]

        def half(numbers: range) -> Array:
            total = np.zeros((n, width))
            for number in numbers:
                tree, deviation = self.trees[number], deviations[number]
                if loads is None:
                    random = np.random.default_rng([self.seed, stream, number])
                    x = random.integers(0, 2, (n, width), np.int8) * (2 * deviation) - deviation
                else:
                    x = tree.apply(loads, inverse=True, adjoint=True)
                    x *= deviation**2
                total += tree.apply(x, inverse=True)
            return total

        halves = [range(first, len(self.trees), 2) for first in range(2)]
        return np.add(*thread_map(half, halves, n * width * len(self.trees)))

    def covariance(self, smoothness: float, loads: Array) -> Array:
        """The covariance matrix times `loads`."""
        total = self._sum_over_trees(smoothness, loads)
        for nodes, points in self._modes:
            total[nodes] += _MODAL_WEIGHT * (points @ (points.T @ loads[nodes]))
        return total

    def draw(self, smoothness: float, stream: int = 0) -> Array:
        """Random signals with the prior's covariance."""
        total = self._sum_over_trees(smoothness, None, stream)
        random = np.random.default_rng([self.seed, stream])
        for nodes, points in self._modes:
            total[nodes] += points @ random.normal(0, _MODAL_WEIGHT**0.5, (points.shape[1], DRAWS))
        return total
