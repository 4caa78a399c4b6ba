"""Entries that are no samples of a smooth field: masked ones, NaN, infinities and fill values.

They are stored as a plane of classes, and replaced by the means of the ordinary values around them,
which leaves the wavelet coefficients there near 0.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from .._core.runtime import Array, empty, kernel
from .lifting import Lifting

MOST_SPECIAL = 8
# A value is a fill value if it forms plateaus on this share of the entries. Fewer cost less as
# ordinary values than their mask would.
_LEAST_SHARE = 0.01
# Outliers are sought among this many distinct values at each end, beside a bulk of so many entries.
_MOST_OUTLIERS, _LEAST_BULK = 3, 50


def as_bits(values: Array) -> Array:
    """The bit patterns, as signed integers of the same width."""
    return values.view(f"i{values.itemsize}")


def in_order_of_size(values: Array) -> Array:
    """Map bit patterns to integers that rise with the value. The map is its own inverse."""
    bits = as_bits(values)
    if values.dtype.kind != "f":
        return bits
    return bits ^ ((bits >> 8 * values.itemsize - 1) & np.iinfo(bits.dtype).max)


def _outliers(values: Array) -> list[Array]:
    """The extreme values, however rare, that are farther from the bulk than the bulk is wide.

    The bulk is what remains without the three lowest and the three highest distinct values.
    """
    lows, highs = [], []
    for _ in range(_MOST_OUTLIERS):
        if len(values):
            lows.append(values.min())
            highs.append(values.max())
            values = values[(values != lows[-1]) & (values != highs[-1])]
    if len(values) < _LEAST_BULK:
        return []
    found, width = [], float(values.max()) - float(values.min())
    for side, edge in ((lows, values.min()), (highs, values.max())):
        steps = [abs(float(a) - float(b)) for a, b in itertools.pairwise([*side, edge])]
        found += side[: max((k + 1 for k, step in enumerate(steps) if step > width > 0), default=0)]
    return found


def _fill_values(values: Array, ordinary: Array, links: Array) -> list[Array]:
    """Values on which a node and all its linked neighbours agree, and outliers."""
    n, stride = len(values), len(values) // 2000 + 1
    nodes = np.arange(0, n, stride)
    sample, around = values[nodes], np.where(links[nodes] < n, links[nodes], nodes[:, None])
    flat = ordinary[nodes].copy()
    for others in around.T:
        flat &= values[others] == sample
    found, counts = np.unique(sample[flat], return_counts=True)
    found = found[np.argsort(-counts)[: np.count_nonzero(counts >= _LEAST_SHARE * sample.size)]]
    return [*found, *_outliers(values[ordinary])]


def classify_entries(
    values: Array, mask: Array | None, links: Array, declared: Sequence[float] = ()
) -> tuple[Array, Array | None]:
    """The special values, and each entry's class, or None if all are ordinary.

    Class 0 is ordinary, class k > 0 is the k-th special value, and -1 is masked.
    """
    ordinary = np.isfinite(values) if mask is None else np.isfinite(values) & ~mask
    odd = ~ordinary if mask is None else ~ordinary & ~mask
    patterns = np.unique(as_bits(values[odd]))[: MOST_SPECIAL // 2]
    with np.errstate(over="ignore"):
        present = [
            values[hit][0] for fill in declared if (hit := ordinary & (values == fill)).any()
        ]
    fills = as_bits(np.array([*present, *_fill_values(values, ordinary, links)], values.dtype))
    patterns = np.array([*dict.fromkeys([*patterns, *fills])][:MOST_SPECIAL], patterns.dtype)
    if not len(patterns) and mask is None:
        return patterns.view(values.dtype), None
    classes = odd.astype(np.int8)  # A NaN whose bits found no room is corrected from the first.
    for number, pattern in enumerate(patterns, 1):
        classes[as_bits(values) == pattern] = number
    if mask is not None:
        classes[mask] = -1
    return patterns.view(values.dtype), classes


@kernel
def fill_with_means(lifting: Lifting, x: Array, known: Array) -> None:
    """Give each gap the mean of the known entries in the smallest region that has any."""
    sums, counts, means = np.empty_like(x), empty(x.shape, np.int32), np.empty_like(x)
    for i in range(len(x)):
        for c in range(x.shape[1]):
            sums[i, c], counts[i, c] = x[i, c] * known[i, c], known[i, c]
    for row in range(len(lifting.child) - 1, -1, -1):
        for c in range(x.shape[1]):
            sums[lifting.parent[row], c] += sums[lifting.child[row], c]
            counts[lifting.parent[row], c] += counts[lifting.child[row], c]
    for i in range(len(x)):
        for c in range(x.shape[1]):
            means[i, c] = sums[i, c] / max(counts[i, c], 1)
    for row in range(len(lifting.child)):
        child, parent = lifting.child[row], lifting.parent[row]
        for c in range(x.shape[1]):
            sums[parent, c] -= sums[child, c]
            counts[parent, c] -= counts[child, c]
            means[child, c] = means[child, c] if counts[child, c] else means[parent, c]
            if counts[parent, c]:
                means[parent, c] = sums[parent, c] / counts[parent, c]
    for i in range(len(x)):
        for c in range(x.shape[1]):
            x[i, c] = x[i, c] if known[i, c] else means[i, c]


def filled(lifting: Lifting, x: Array, known: Array) -> Array:
    """A copy in which each gap continues its node's series by the steps of the nodes around it."""
    means = x.copy()
    fill_with_means(lifting, means, np.ascontiguousarray(known))
    if x.shape[1] == 1:
        return means
    steps = np.diff(x, axis=1)
    fill_with_means(lifting, steps, known[:, 1:] & known[:, :-1])
    seen = np.logical_or.accumulate(known, axis=1)
    for c in range(1, x.shape[1]):
        gaps = ~known[:, c] & seen[:, c]
        means[gaps, c] = means[gaps, c - 1] + steps[gaps, c - 1]
    for c in range(x.shape[1] - 2, -1, -1):
        gaps = ~seen[:, c] & seen[:, -1]
        means[gaps, c] = means[gaps, c + 1] - steps[gaps, c]
    return means
