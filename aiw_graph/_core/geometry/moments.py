"""Non-negative weights for a tetrahedral mesh, by matching the moments of its finite elements.

Weights w conduct as the solid does if, at each vertex i with the volume V_i and the edge vectors e,

    Σ w e = b_i    and    Σ w e eᵀ = 2 V_i I.

The first says that linear functions are harmonic; b_i is 0 inside, and the inward normal of the
vertex's share of the boundary on it. The second gives them their true energy in every direction.
Linear finite elements meet the first exactly and the second on average, with signed weights. Here
both are fitted with w >= 0, by minimising

    Σ_i (h_i² |Σ w e - b_i|² + |Σ w e eᵀ - 2 V_i I|²) / V_i,

where h_i is the vertex's typical edge length. The edges of stretched cells do not point in enough
directions for that, so each vertex may also use the nearest of its neighbours' neighbours.
"""

from typing import Any

import numpy as np
import scipy.sparse

from ..graph import with_near_pairs
from ..runtime import Array, kernel
from .space import Periods

# A vertex of an even mesh has about 15 neighbours, so there this adds few edges.
_NEAREST = 16
# Of the accelerated projected gradient method. On sheared, stretched and random meshes the error of
# diffusion stops falling at about this many.
_ITERATIONS = 100


@kernel
def _fit(
    u: Array, v: Array, e: Array, targets: Array, factors: Array, step: Array, w: Array
) -> None:
    """Improve w in place. A vertex's row of 12 holds the first moment and then the second."""
    ahead, errors = w.copy(), np.empty_like(targets)
    for iteration in range(_ITERATIONS):
        for i in range(len(errors)):
            for k in range(12):
                errors[i, k] = -targets[i, k]
        for edge in range(len(w)):
            at_u, at_v = errors[u[edge]], errors[v[edge]]
            for a in range(3 if ahead[edge] else 0):
                flow = ahead[edge] * e[edge, a]
                at_u[a] += flow
                at_v[a] -= flow
                for b in range(3):
                    at_u[3 + 3 * a + b] += flow * e[edge, b]
                    at_v[3 + 3 * a + b] += flow * e[edge, b]
        for edge in range(len(w)):
            i, j, slope = u[edge], v[edge], 0.0
            for a in range(3):
                pull = factors[i, 0] * errors[i, a] - factors[j, 0] * errors[j, a]
                for b in range(3):
                    k = 3 + 3 * a + b
                    pull += (factors[i, 1] * errors[i, k] + factors[j, 1] * errors[j, k]) * e[
                        edge, b
                    ]
                slope += pull * e[edge, a]
            new = max(ahead[edge] - step[edge] * slope, 0.0)
            ahead[edge], w[edge] = new + iteration / (iteration + 3) * (new - w[edge]), new


def _boundary_normals(edges: Array, cells: Array, n: int) -> Array:
    """b_i, which is minus the sum over the cells of their volume times the gradient of i's hat."""
    normals = np.cross(np.roll(edges, -1, axis=1), np.roll(edges, 1, axis=1))
    normals *= np.sign(np.einsum("fd,fd->f", edges[:, 0], normals[:, 0]))[:, None, None] / 6
    normals = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1).reshape(-1, 3)
    return -np.transpose([np.bincount(cells.ravel(), own, n) for own in normals.T])


def match_moments(
    points: Array, cells: Array, volume: Array, start: Any, periods: Periods
) -> scipy.sparse.csr_array:
    """Improve the positive upper triangle `start` of the weights; the vertices have `volume`."""
    n, unit = len(points), np.cbrt(volume.mean())
    places, volume, start = periods.rolled_up(points) / unit, volume / unit**3, start / unit
    points = points / unit
    u, v, w = with_near_pairs(start, places, _NEAREST)
    e = periods.shortest(points[v] - points[u], unit)
    squares = np.einsum("ed,ed->e", e, e)

    def at_vertices(values: Array) -> Array:
        return np.bincount(u, values, n) + np.bincount(v, values, n)

    factors = np.column_stack([at_vertices(w * squares) / (at_vertices(w) + 1e-300), np.ones(n)])
    factors /= volume[:, None]
    # Each edge's step is the inverse of a bound on its row sum in the Hessian, which is stable.
    bound = np.full(len(w), 1e-300)
    for size, factor in zip((np.sqrt(squares), squares), factors.T, strict=True):
        sums = at_vertices(size) * factor
        bound += size * (sums[u] + sums[v])
    sides = periods.shortest(points[cells[:, 1:]] - points[cells[:, :1]], unit)
    targets = np.hstack(
        [_boundary_normals(sides, cells, n), 2 * volume[:, None] * np.eye(3).ravel()]
    )
    energy = w @ squares
    _fit(u, v, e, targets, factors, 1 / bound, w)
    w *= unit * energy / (w @ squares + 1e-300)
    kept = (w > 0) | (np.arange(len(w)) < start.nnz)
    return scipy.sparse.csr_array((w[kept], (u[kept], v[kept])), shape=(n, n))
