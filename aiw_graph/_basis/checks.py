"""The tree and the prediction weights of stored records, checked before any other kernel sees them.

The checks are compiled, since a training loop reads a new batch of records at every step.
"""

import numpy as np

from .._core.graph import MAX_NODES
from .._core.runtime import Array, empty, tiered_kernel, zeros
from .record import Fields, damaged
from .tree import MAX_DEPTH, MOST_ODDS, Merges, TreeArrays
from .wavelets import Prediction, WaveletTransform

_FAULTS = (
    "a node number is out of range",
    "a node is listed twice",
    "a level is out of range",
    "a vertex weight is not positive and finite",
    "its tree skips a level",
    "its vertex weights do not fit its tree",
    "a neighbour count is out of range",
    "its neighbour counts do not add up",
    "a neighbour is not a region of its level",
    "a prediction weight is out of range",
)
_NODE, _TWICE, _LEVEL, _VOLUME, _SKIP, _SHARE, _COUNT, _SUM, _REGION, _WEIGHT = range(1, 11)
# A split puts its heaviest child first, but a kept tree lets a later one grow to `MOST_ODDS` times
# its volume.
_MOST_SHARE = (MOST_ODDS + 1) / (MOST_ODDS + 2)


@tiered_kernel
def _join_nodes(order: Array, level: Array, vertex_weight: Array, sizes: Array) -> int:
    """Number the nodes of all records in one sequence."""
    seen, first = zeros(len(order), np.bool_), 0
    for size in sizes:
        for i in range(first, first + size):
            if not 0 <= order[i] < size:
                return _NODE
            order[i] += first
            if seen[order[i]]:
                return _TWICE
            seen[order[i]] = True
            if not -1 <= level[i] < (MAX_DEPTH if i > first else 0):
                return _LEVEL
            if not 0 < vertex_weight[i] <= 1e300:
                return _VOLUME
        first += size
    return 0


@tiered_kernel
def _check_merges(merges: Merges, n: int) -> int:
    starts = merges.level_starts
    for depth in range(len(starts) - 1):
        if starts[depth] == starts[depth + 1]:
            return _SKIP
        for row in range(starts[depth], starts[depth + 1]):
            # What a row joins is a single node, or was completed on the row's level or the next.
            if (
                max(merges.ids[row, 0], merges.ids[row, 1]) - n
                >= starts[min(depth + 2, len(starts) - 1)]
            ):
                return _SKIP
    for row in range(len(merges.share)):
        if not (merges.share[row] < _MOST_SHARE and 1e-300 < merges.scale[row] < np.inf):
            return _SHARE
    return 0


@tiered_kernel
def _join_rows(
    level: Array, child: Array, counts: Array, stored: Prediction, sizes: Array, out: Prediction
) -> int:
    """Check the prediction weights, and list them by level across all records.

    Each record lists its own by level. `stored.indptr` is scratch space, with a cursor for each.
    """
    record_of, component = empty(len(level), np.int32), empty(len(level), np.int32)
    first = total = components = 0
    for record in range(len(sizes)):
        stored.indptr[record] = total
        for i in range(first, first + sizes[record, 0]):
            if counts[i] < 0 or (counts[i] and level[i] < 0):
                return _COUNT
            total, components = total + counts[i], components + (level[i] < 0)
            record_of[i], component[i] = record, components
        if total != stored.indptr[record] + sizes[record, 1]:
            return _SUM
        first += sizes[record, 0]
    filled = out.indptr[0] = 0
    for row in range(len(child)):
        first_node, record = child[row], record_of[child[row]]
        for entry in range(stored.indptr[record], stored.indptr[record] + counts[first_node]):
            start = np.int64(first_node) + stored.starts[entry]
            if (
                not 0 <= start < len(level)
                or level[start] >= level[first_node]
                or component[start] != component[first_node]
            ):
                return _REGION
            if not abs(stored.weights[entry]) < 1e6:
                return _WEIGHT
            out.starts[filled], out.weights[filled] = start, stored.weights[entry]
            filled += 1
        stored.indptr[record] += counts[first_node]
        out.indptr[row + 1] = filled
    return 0


def _refuse(fault: int) -> None:
    if fault:
        raise damaged(_FAULTS[fault - 1])


def checked_wavelets(fields: Fields, sizes: Array) -> WaveletTransform:
    """The transform of the records' disjoint union.

    The first two rows of `sizes` count each record's nodes and prediction weights.
    """
    order, level = fields.order.astype(np.int32), fields.level.astype(np.int32)
    vertex_weight, entries = fields.vertex_weight.astype(np.float64), len(fields.weights)
    _refuse(
        _NODE
        if len(order) > MAX_NODES
        else _join_nodes(order, level, vertex_weight, sizes[0].copy())
    )
    tree = TreeArrays(order, level, vertex_weight)
    _refuse(_check_merges(tree.merges, len(order)))
    child, cursors = tree.merges.child, np.empty(sizes.shape[1], np.int64)
    out = Prediction(
        np.empty(len(child) + 1, np.int64), np.empty(entries, np.int32), np.empty(entries)
    )
    stored = Prediction(cursors, fields.offsets, fields.weights)
    _refuse(_join_rows(level, child, fields.counts, stored, np.ascontiguousarray(sizes.T), out))
    return WaveletTransform(tree, out)
