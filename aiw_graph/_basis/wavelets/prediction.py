"""Weights that predict a child's average from its parent's neighbours (sections 2.3 and 3.5).

Let m_r be the mean embedding of region r, and d_r = m_r - m_parent. The weights w minimise
``|Σ_r w_r d_r - d_child|² + ridge |w|²``. Without the ridge, the normal equations
``(d_r . d_s) w = (d_r . d_child)`` are the paper's bordered system with the constant eliminated.
The prediction is the parent's average plus ``Σ_r w_r (average_r - average_parent)``, so a constant
is always predicted exactly. Vanishing moments add the constraints ``Σ_r w_r d_r = d_child`` on
their eigenvectors.

The *gain* of a row is Σ_r |w_r|. It bounds how much the prediction amplifies errors, and so governs
the condition number of the transform.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.graph import WeightedGraph
from ..._core.input import Options
from ..._core.runtime import (
    Array,
    Report,
    empty,
    full,
    kernel,
    silent,
    spans,
    thread_count,
    thread_map,
    vector_kernel,
)
from ..tree import Merges, TreeArrays
from .neighbors import MOST_WIDENED, Stencils, find_stencils, too_many_neighbors

# A share of the Gram matrix's mean diagonal. With the next gain, it takes the condition number from
# hundreds to about 5, and costs little compression.
_AUTO_RIDGE = 0.01
# The ridge's factor for each further ring, since outer rings act through far smaller terms.
_AUTO_RIDGE_DECAY = 0.01
# The ridge of a row is raised until its gain is at most this for each ring.
_AUTO_GAIN = 1.25
# The same bound where the user sets the ridge. Past it the system is in effect singular.
_EXACT_GAIN = 100.0
# A row whose vanishing moments need a larger gain gets more neighbours.
_MOMENT_GAIN = 3.0
# A row whose vanishing moments need a larger gain even then goes without them.
_MOST_MOMENT_GAIN = 1e4
# Eigenvectors are computed to 1e-11 and scaled to at most 1. So a moment is constant on a region if
# it varies by well under that, a constraint repeats others if they leave under that share of its
# length, and it contradicts them if they miss its target by well over that.
_FLAT, _DEPENDENT, _CONTRADICTION = 1e-13, 1e-11, 1e-9
# About ten minutes of work, which only the uncapped neighbourhoods of hubs reach.
_MAX_OPERATIONS = 2e12
# Rows in a thread's piece, about ten milliseconds of work.
_TASK_ROWS = 8192


class Centres(NamedTuple):
    """The embedding: position i has the point `points[order[i]]`, and each merge a mean point."""

    points: Array
    order: Array
    means: Array
    n_moments: int  # the last entries of a point that are eigenvectors to reproduce


@kernel
def _mean_of(region: int, points: Array, order: Array, means: Array) -> Array:
    return points[order[region]] if region < len(order) else means[region - len(order)]


@vector_kernel
def merge_means(
    points: Array, order: Array, share: Array, ids: Array, bounds: Array, means: Array
) -> None:
    """Fill in the mean point of the region that each row of the merges completes.

    `bounds` delimits runs of rows, such as levels, which are taken from the last to the first.
    """
    for run in range(len(bounds) - 2, -1, -1):
        for row in range(bounds[run], bounds[run + 1]):
            earlier = _mean_of(ids[row, 0], points, order, means)
            child = _mean_of(ids[row, 1], points, order, means)
            for d in range(points.shape[1]):
                means[row, d] = earlier[d] + share[row] * (child[d] - earlier[d])


def _region_means(points: Array, order: Array, merges: Merges) -> Array:
    means = np.empty((len(merges.child), points.shape[1]), points.dtype)
    merge, parent = partial(merge_means, points, order, merges.share, merges.ids), merges.parent
    if thread_count(means.size) == 1:
        merge(merges.level_starts, means)
        return means
    for low, high in reversed(list(itertools.pairwise(merges.level_starts))):
        # A row needs its earlier siblings' mean, so each piece starts at a parent's first row.
        cuts = np.r_[low + np.searchsorted(parent[low:high], parent[low:high:_TASK_ROWS]), high]
        pieces = [cuts[k : k + 2] for k in range(len(cuts) - 1)]
        thread_map(lambda bounds: merge(bounds, means), pieces, means.size)
    return means


@vector_kernel.inner
def _dot(a: Array, i: int, b: Array, j: int, length: int) -> float:
    total = 0.0
    for d in range(length):
        total += a[i, d] * b[j, d]
    return total


@kernel.inner
def _cholesky(gram: Array, m: int, ridge: float, factor: Array) -> bool:
    """Factor gram + ridge I, unless it is singular to working precision."""
    for i in range(m):
        for j in range(i):
            factor[i, j] = (gram[i, j] - _dot(factor, i, factor, j, j)) / factor[j, j]
        pivot = gram[i, i] + ridge - _dot(factor, i, factor, i, i)
        if not pivot > 1e-14 * (gram[i, i] + ridge):
            return False
        factor[i, i] = math.sqrt(pivot)
    return True


@kernel.inner
def _forward(factor: Array, m: int, vectors: Array, row: int) -> None:
    for i in range(m):
        vectors[row, i] = (vectors[row, i] - _dot(factor, i, vectors, row, i)) / factor[i, i]


@kernel.inner
def _backward(factor: Array, m: int, vectors: Array, row: int) -> float:
    """Finish a solve, and return the sum of the solution's magnitudes."""
    gain = 0.0
    for i in range(m - 1, -1, -1):
        value = vectors[row, i] = vectors[row, i] / factor[i, i]
        gain += abs(value)
        for j in range(i):
            vectors[row, j] -= factor[i, j] * value
    return gain


@kernel.inner
def _impose_moments(offsets: Array, m: int, n_moments: int, factor: Array, vectors: Array) -> bool:
    """Move the weights the least way, in the norm of the Gram matrix, that meets the constraints.

    `vectors[0]` holds the weights after the forward substitution, where that norm is Euclidean, so
    this is an orthogonal projection. Gram-Schmidt finds the constraints that repeat others, and the
    result is False if one of those contradicts them.
    """
    kept = 0
    for moment in range(offsets.shape[1] - n_moments, offsets.shape[1]):
        row, size = kept + 1, abs(offsets[m, moment])
        for r in range(m):
            vectors[row, r] = offsets[r, moment]
            size = max(size, abs(offsets[r, moment]))
        if size < _FLAT:
            continue
        _forward(factor, m, vectors, row)
        # The constraint's right-hand side goes after its m coefficients, so that Gram-Schmidt
        # applies the same combination to both.
        vectors[row, m] = offsets[m, moment]
        before = _dot(vectors, row, vectors, row, m)
        for _ in range(2):
            for other in range(1, row):
                overlap = _dot(vectors, row, vectors, other, m)
                for r in range(m + 1):
                    vectors[row, r] -= overlap * vectors[other, r]
        after = _dot(vectors, row, vectors, row, m)
        missing = vectors[row, m] - _dot(vectors, row, vectors, 0, m)
        repeats_others = after <= _DEPENDENT**2 * before
        if repeats_others or abs(missing) + math.sqrt(after) * factor[0, 0] < _DEPENDENT:
            if abs(missing) > _CONTRADICTION:
                return False
            continue
        length = math.sqrt(after)
        for r in range(m + 1):
            vectors[row, r] /= length
        for r in range(m):
            vectors[0, r] += missing / length * vectors[row, r]
        kept += 1
    return True


@kernel
def solve_rows(
    centres: Centres,
    ids: Array,
    stencils: Stencils,
    ridge: float,
    most_gain: float,
    low: int,
    high: int,
    weights: Array,
    unmet: Array | None,
) -> None:
    """Fill `weights`, raising the ridge where their magnitudes would sum past `most_gain`.

    `unmet` marks the rows whose moments need more neighbours, or would be steadier with more. It
    is None without moments, whose code Numba then leaves out.
    """
    (points, order, means, n_moments), (indptr, _, neighbor_ids) = centres, stencils
    width, widest = means.shape[1], 0
    for row in range(low, high):
        widest = max(widest, indptr[row + 1] - indptr[row])
    offsets = empty((widest + 1, width))
    gram, factor = empty((widest, widest)), full((widest + 1, widest + 1), 1.0, np.float64)
    vectors, free = empty((n_moments + 2, widest + 1)), empty(widest)
    gram_of, factored_ridge, diagonal = -1, -1.0, 0.0
    for row in range(low, high):
        base, m, parent = indptr[row], indptr[row + 1] - indptr[row], ids[row, 2]
        same_system = parent == gram_of and m == indptr[row] - indptr[row - 1]
        centre = _mean_of(parent, points, order, means)
        for r in range(m if same_system else 0, m + 1):
            mean = _mean_of(neighbor_ids[base + r] if r < m else ids[row, 1], points, order, means)
            for d in range(width):  # centre first, or fine levels cancel away
                offsets[r, d] = mean[d] - centre[d]
        if not same_system:
            gram_of, factored_ridge, diagonal = parent, -1.0, 0.0
            for r in range(m):
                for s in range(r + 1):
                    gram[r, s] = _dot(offsets, r, offsets, s, width - n_moments)
                diagonal += gram[r, r] / m
            if not diagonal > 1e-290:
                diagonal = 1.0
        trial = ridge
        while trial < 1e300:
            if trial == factored_ridge or _cholesky(gram, m, trial * diagonal, factor):
                factored_ridge = trial
                for r in range(m):
                    vectors[0, r] = _dot(offsets, r, offsets, m, width - n_moments)
                _forward(factor, m, vectors, 0)
                for r in range(m):
                    free[r] = vectors[0, r]
                if _backward(factor, m, vectors, 0) <= most_gain:
                    break
            else:
                factored_ridge = -1.0
            trial = max(4 * trial, 1e-10)
        for r in range(m):
            weights[base + r], vectors[0, r] = vectors[0, r], free[r]
        if unmet is not None:
            feasible = _impose_moments(offsets, m, n_moments, factor, vectors)
            gain = _backward(factor, m, vectors, 0) if feasible else math.inf
            unmet[row] = gain > max(_MOMENT_GAIN, most_gain)
            if gain <= _MOST_MOMENT_GAIN:
                for r in range(m):
                    weights[base + r] = vectors[0, r]


def ridge_and_gain(options: Options) -> tuple[float, float]:
    """The ridge to start from, and the gain above which it is raised."""
    if not isinstance(options.regularization, str):
        return options.regularization, _EXACT_GAIN
    rings = max(options.neighbor_order, 1)
    return _AUTO_RIDGE * _AUTO_RIDGE_DECAY ** min(rings - 1, 2), _AUTO_GAIN * rings


def _check_work(stencils: Stencils, tree: TreeArrays, width: int) -> None:
    if len(stencils.ids) < 100_000:
        return
    firsts = np.diff(tree.merges.ids[:, 2], prepend=-1) != 0  # siblings share one factor
    sizes = np.diff(stencils.indptr).astype(float)
    if (sizes**2 * (1 + firsts * (width / 2 + sizes / 6))).sum() > _MAX_OPERATIONS:
        raise too_many_neighbors(f"{_MAX_OPERATIONS:.0e} operations")


def predict(
    graph: WeightedGraph,
    tree: TreeArrays,
    points: Array,
    order: Array,
    n_moments: int,
    options: Options,
    report: Report = silent,
) -> tuple[Stencils, Array]:
    """The stencils of a graph in tree order, and their weights.

    Position i has the point `points[order[i]]`, whose last `n_moments` entries are eigenvectors
    to reproduce.
    """
    merges, width = tree.merges, points.shape[1]
    wanted = np.zeros(len(merges.child), np.int32)
    wanted[:] = n_moments
    stencils = find_stencils(graph, tree, options, wanted, report)
    if len(stencils.ids) == 0:
        return stencils, np.zeros(0)
    centres = Centres(points, order, _region_means(points, order, merges), n_moments)
    while True:
        _check_work(stencils, tree, width)
        weights, unmet = _solve(centres, merges.ids, stencils, options, report)
        if unmet is None:
            return stencils, weights
        sizes = np.diff(stencils.indptr)
        widen = unmet & (sizes >= wanted) & (sizes < MOST_WIDENED)
        if not widen.any():
            return stencils, weights
        # Siblings share their neighbours.
        widen = np.isin(merges.ids[:, 2], merges.ids[widen, 2])
        wanted[widen] = np.minimum(sizes[widen] * 3 // 2 + 2, MOST_WIDENED)
        stencils = find_stencils(graph, tree, options, wanted, report)


def _solve(
    centres: Centres,
    ids: Array,
    stencils: Stencils,
    options: Options,
    report: Report,
) -> tuple[Array, Array | None]:
    weights = np.empty(len(stencils.ids))
    unmet = np.zeros(len(ids), bool) if centres.n_moments else None
    inputs = (centres, ids, stencils, *ridge_and_gain(options))

    def run(span: tuple[int, int]) -> None:
        report("weights")
        solve_rows(*inputs, *span, weights, unmet)

    mean_size = len(weights) / len(ids)
    task_rows = max(int(_TASK_ROWS / max(mean_size / 12, 1) ** 2), 1)  # short enough for Ctrl-C
    thread_map(run, spans(len(ids), task_rows), len(weights) * centres.means.shape[1])
    return weights, unmet
