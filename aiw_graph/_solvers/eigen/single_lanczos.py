"""Shift-invert Lanczos with one vector, for problems whose whole basis stays in the cache.

It needs about 2.6 vectors for each eigenpair, where blocks need about 4, and its projected matrix
is tridiagonal. One starting vector meets only one copy of a repeated eigenvalue. So the result is
checked by Sylvester's law of inertia, by which the factor of L - σ S has a negative pivot for each
eigenvalue below σ, and missing copies are sought from a new start (Ericsson and Ruhe).
"""

import math

import numpy as np
import scipy.linalg

from ..._core.runtime import Array, empty, vector_kernel
from ..cost import Laplacian
from ..factor import SparseFactor, Supernodes, solve_in_place

# The steps before the first test of convergence, for each pair and in all, and then between tests.
# A test costs as much as about thirty steps, and surfaces nearly always pass the first.
_STEPS_A_PAIR, _FIRST_STEPS, _MORE_STEPS = 2.1, 40, 24
_MOST_TESTS = 6
# Each start finds one more copy of every eigenvalue. An icosahedron's symmetry gives five.
_MOST_STARTS = 6
# Rounding limits each eigenvalue of the inverse to 1e-16 of the largest, so they may span this
# much.
_MOST_RANGE = 1e6
# The inertia is counted this share above the last eigenvalue, well clear of that one's error.
_MARGIN = 1e-7


@vector_kernel
def _extend(
    nodes: Supernodes,
    values: Array,
    inverse_pivots: Array,
    root: Array,
    basis: Array,
    tridiagonal: Array,
    start: int,
    stop: int,
) -> None:
    """Compute the rows after `start` up to `stop` of the basis, with full reorthogonalisation."""
    w = empty(len(root))
    for k in range(start, stop):
        for i in range(len(w)):
            w[i] = root[i] * basis[k, i]
        solve_in_place(nodes, values, inverse_pivots, w)
        alpha = along_constant = square = 0.0
        for i in range(len(w)):
            w[i] = root[i] * w[i] - tridiagonal[1, k - 1] * basis[k - 1, i]
            along_constant += w[i] * basis[0, i]
        for i in range(len(w)):
            w[i] -= along_constant * basis[0, i]
            alpha += w[i] * basis[k, i]
        for i in range(len(w)):
            w[i] -= alpha * basis[k, i]
        for j in range(k + 1):
            row, overlap = basis[j], 0.0
            for i in range(len(w)):
                overlap += w[i] * row[i]
            for i in range(len(w)):
                w[i] -= overlap * row[i]
        for i in range(len(w)):
            square += w[i] * w[i]
        tridiagonal[0, k] = alpha
        tridiagonal[1, k] = math.sqrt(square)
        for i in range(len(w)):
            basis[k + 1, i] = w[i] * (1 / math.sqrt(square))


def _leading(
    factor: SparseFactor, root: Array, known: Array, count: int, tolerance: float, seed: int
) -> tuple[Array, Array]:
    """The inverse's `count` leading eigenvalues and rows of eigenvectors, away from `known`."""
    first, n = known.shape
    stop = first + int(_STEPS_A_PAIR * count) + _FIRST_STEPS
    most = min(stop + _MOST_TESTS * _MORE_STEPS, n - 1)
    basis, tridiagonal = np.empty((most + 1, n)), np.zeros((2, most))
    basis[:first] = known
    draw = np.random.default_rng(seed).standard_normal(len(root))
    draw -= (known @ draw) @ known
    basis[first] = draw / np.linalg.norm(draw)
    arrays = factor.pattern.supernodes, factor.values, factor.inverse_pivots, root
    done = first
    while stop <= most:
        _extend(*arrays, basis, tridiagonal, done, stop)
        alpha, beta = tridiagonal[:, first:stop]
        if not beta.min() > alpha.max() / _MOST_RANGE**2:
            break
        gains, mixing = (
            part[..., -count:] for part in scipy.linalg.eigh_tridiagonal(alpha, beta[:-1])
        )
        if (beta[-1] * np.abs(mixing[-1]) <= tolerance * gains).all():
            return gains, mixing.T @ basis[first:stop]
        done, stop = stop, stop + _MORE_STEPS
    raise RuntimeError("Lanczos gave up")


def single_lanczos(
    laplacian: Laplacian, vertex_weight: Array, shift: float, count: int, tolerance: float
) -> Array:
    """The `count` lowest eigenvectors of the symmetric form past the constant, as columns.

    Raises `RuntimeError` where another method is needed.
    """
    factor = laplacian.factor(shift * vertex_weight)
    root = np.sqrt(vertex_weight[factor.pattern.order])
    gains, found, missing = np.array([np.inf]), root[None] / np.linalg.norm(root), count
    for start in range(_MOST_STARTS):
        more, rows = _leading(factor, root, found, missing, tolerance, start)
        best = np.argsort(-np.append(gains, more))
        gains, found = np.append(gains, more)[best], np.vstack([found, rows])[best]
        if gains[1] > _MOST_RANGE * gains[count]:
            break
        bound = (1 / gains[count] - shift) * (1 + _MARGIN)
        with np.errstate(all="ignore"):
            below = np.count_nonzero(laplacian.factor(-bound * vertex_weight).pivots < 0)
        missing = int(below - np.count_nonzero(1 / gains - shift < bound))
        if missing == 0:
            return found[1 : count + 1, factor.pattern.position].T
        if not 0 < missing <= _MOST_STARTS * count:
            break
        missing = min(missing, count)
    raise RuntimeError("Lanczos gave up")
