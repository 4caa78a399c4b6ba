"""What white noise does to the coefficients."""

import numpy as np

from ._basis import Basis
from ._jit import Array, kernel

_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6744897501960817


@kernel
def _noise_norms(
    level_starts: Array,
    child: Array,
    parent: Array,
    share: Array,
    scale: Array,
    indptr: Array,
    neighbors: Array,
    weights: Array,
    volume: Array,
) -> Array:
    """A detail combines averages of disjoint regions, so its variance follows from theirs."""
    variance, unit = np.ones(len(volume)), np.ones(len(volume))
    for level in range(len(level_starts) - 2, -1, -1):
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = child[row], parent[row]
            variance[p] = (1 - share[row]) ** 2 * variance[p] + share[row] ** 2 * variance[c]
            volume[p] += volume[c]
        for row in range(level_starts[level], level_starts[level + 1]):
            c, p = child[row], parent[row]
            own, around = 1.0, 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                own -= weights[entry]
                around += weights[entry] ** 2 * variance[neighbors[entry]]
            inside = 1 - 2 * own * volume[c] / volume[p]
            variance[c], unit[c] = inside * variance[c] + own**2 * variance[p] + around, scale[row]
    for node in range(len(volume)):
        unit[node] *= np.sqrt(max(variance[node], 1e-30))
    return unit


def noise_norms(basis: Basis) -> Array:
    """The standard deviation of each coefficient of unit white noise."""
    return basis._remember(
        "noise", lambda: _noise_norms(*basis._lifting, basis.vertex_weight.copy())
    )


def whitened(basis: Basis, columns: Array) -> Array:
    """Coefficients in units in which white noise keeps its size."""
    coefficients = basis._apply(columns)
    coefficients /= noise_norms(basis)[:, None]
    return coefficients


def unwhitened(basis: Basis, coefficients: Array) -> Array:
    """The inverse of `whitened`."""
    return basis._apply(coefficients * noise_norms(basis)[:, None], inverse=True)


def noise_level(trees: list[Basis], columns: Array) -> Array:
    """σ of each column, from the median size of the finest details."""
    levels = []
    for basis in trees:
        sizes = basis.region_size[basis.level >= 0]
        if not len(sizes):
            return np.zeros(columns.shape[1])
        finest = (basis.level >= 0) & (basis.region_size <= np.median(sizes))
        levels.append(np.median(np.abs(whitened(basis, columns)[finest]), axis=0))
    return np.mean(levels, axis=0) / _MEDIAN_OF_ABSOLUTE_NORMAL
