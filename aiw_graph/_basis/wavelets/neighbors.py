"""The regions that each region interpolates from, chosen by cut size (section 3.5).

The cut between two regions of one level is the total weight of the edges between them. A region's
first ring of neighbours are those whose cut is at least a threshold times its largest. The next
ring are their first rings, and so on. Within a ring, larger cuts come first, and equal cuts come in
the order in which the region's edges reach them.
"""

from typing import NamedTuple

import numpy as np

from ..._core.graph import Csr, WeightedGraph
from ..._core.input import MAX_NEIGHBORS, Options
from ..._core.runtime import (
    Array,
    Report,
    empty,
    kernel,
    silent,
    spans,
    thread_map,
    tiered_kernel,
    zeros,
)
from ..tree import Merges, TreeArrays

# The most prediction weights in all, which take 3 GiB.
MAX_ENTRIES = 1 << 28
# A neighbourhood grows to meet vanishing moments up to this size, whose solve is still cheap.
MOST_WIDENED = 256
# Cuts within this relative distance count as equal, so that rounding does not decide a tie.
_TIE = 1e-12
_TOO_MANY = -1
# The room first reserved for each row. A second attempt has the exact size.
_USUAL_NEIGHBORS = 16
# From this many edge entries on, the levels are shared among threads.
_LEVEL_BY_LEVEL_ENTRIES = 100_000


class Stencils(NamedTuple):
    """For each row of the tree's merges, the neighbours of its parent region, as CSR."""

    indptr: Array
    starts: Array  # where each neighbour starts in tree order
    ids: Array  # and its id among the merges


class NeighborRule(NamedTuple):
    """The least share of the largest cut, the rings, and the most neighbours to collect."""

    threshold: float
    order: int
    cap: int


@tiered_kernel
def _rank_cuts(
    indptr: Array,
    indices: Array,
    weights: Array,
    region_of: Array,
    bounds: Array,
    needed: Array,
    threshold: float,
    keep: int,
    keep_weak: bool,
) -> tuple[Array, Array, Array]:
    """For each needed region, its `keep` largest cuts in order, and how many pass `threshold`."""
    count = len(bounds) - 1
    first, strong = zeros(count + 1, np.int64), zeros(count, np.int32)
    ranked = empty(min(len(indices), count * keep), np.int32)
    cut, touched = zeros(count), empty(count, np.int32)
    for region in range(count):
        base, n_touched, kept, largest = first[region], 0, 0, 0.0
        if needed[region]:
            for entry in range(indptr[bounds[region]], indptr[bounds[region + 1]]):
                other = region_of[indices[entry]]
                if other != region:
                    if cut[other] == 0:
                        touched[n_touched] = other
                        n_touched += 1
                    cut[other] += weights[entry]
                    largest = max(largest, cut[other])
        least = threshold * largest * (1 - _TIE)
        for t in range(n_touched):
            other = touched[t]
            if cut[other] < least and not keep_weak:
                continue
            place = kept
            while place > 0 and cut[ranked[base + place - 1]] < cut[other] * (1 - _TIE):
                if place < keep:
                    ranked[base + place] = ranked[base + place - 1]
                place -= 1
            if place < keep:
                ranked[base + place] = other
                kept = min(kept + 1, keep)
        for k in range(kept):
            strong[region] += cut[ranked[base + k]] >= least
        for t in range(n_touched):
            cut[touched[t]] = 0.0
        first[region + 1] = base + kept
    return first, ranked, strong


@kernel.inner
def _gather(
    first: Array,
    ranked: Array,
    strong: Array,
    order: int,
    cap: int,
    wanted: int,
    found: Array,
    seen: Array,
    stamp: int,
) -> int:
    """Extend `found`, which holds the region itself, with its neighbours; return their number."""
    seen[found[0]] = stamp
    count = head = 0
    for _ in range(order):
        ring_end = count + 1
        while head < ring_end and count < cap:
            region = found[head]
            head += 1
            for entry in range(first[region], first[region] + strong[region]):
                if seen[ranked[entry]] != stamp and count < cap:
                    count += 1
                    found[count], seen[ranked[entry]] = ranked[entry], stamp
    head = 0
    while head <= count < wanted:  # widen for vanishing moments, through weak cuts too
        region = found[head]
        head += 1
        for entry in range(first[region], first[region + 1]):
            if seen[ranked[entry]] != stamp and count < wanted:
                count += 1
                found[count], seen[ranked[entry]] = ranked[entry], stamp
    return count


@kernel.inner
def _mark_regions(level: Array, depth: int, region_of: Array, bounds: Array) -> int:
    """Number the regions of one level along the tree order, note their bounds, and count them."""
    count = 0
    for i in range(len(level)):
        if level[i] < depth:
            bounds[count] = i
            count += 1
        region_of[i] = count - 1
    bounds[count] = len(level)
    return count


@tiered_kernel
def collect_neighbors(
    graph: Csr,
    level: Array,
    merges: Merges,
    wanted: Array,
    rule: NeighborRule,
    first_level: int,
    end_level: int,
    counts: Array,
    out: Array,
) -> int:
    """Write (start, id) of the neighbours for some levels into `out`, and the rows' `counts`.

    Returns how many there are, which is more than `out` holds if it was too short, or `_TOO_MANY`.
    """
    (indptr, indices, weights), (threshold, order, cap) = graph, rule
    level_starts, parent, ids = merges.level_starts, merges.parent, merges.ids
    n, total, widest = len(level), 0, 0
    for row in range(level_starts[first_level], level_starts[end_level]):
        widest = max(widest, wanted[row])
    region_of, bounds = empty(n, np.int32), empty(n + 1, np.int32)
    region_id, needed, seen = empty(n, np.int32), empty(n, np.bool_), empty(n, np.int32)
    found = empty(max(cap, widest) + 1, np.int32)
    for depth in range(first_level, end_level):
        count = _mark_regions(level, depth, region_of, bounds)
        for region in range(count):
            region_id[region], seen[region] = bounds[region], -1
            needed[region] = order > 1 or widest > 0
        for row in range(level_starts[depth], level_starts[depth + 1]):
            region_id[region_of[parent[row]]], needed[region_of[parent[row]]] = ids[row, 2], True
        first, ranked, strong = _rank_cuts(
            indptr, indices, weights, region_of, bounds[: count + 1], needed,
            threshold, max(cap, widest), widest > 0,
        )  # fmt: skip
        for row in range(level_starts[depth], level_starts[depth + 1]):
            found[0] = region_of[parent[row]]
            size = counts[row] = _gather(
                first, ranked, strong, order, cap, wanted[row], found, seen, row
            )
            if size > MAX_NEIGHBORS:
                return _TOO_MANY
            for k in range(min(size, out.shape[1] - total)):
                out[0, total + k], out[1, total + k] = bounds[found[k + 1]], region_id[found[k + 1]]
            total += size
    return total


def neighbor_rule(options: Options) -> NeighborRule:
    """The rule that the options describe.

    The automatic cap, 6 k (k + 1) for k rings, is twice what a hexagonal tiling has. Without a cap,
    one more than the limit is collected, which shows that the limit was passed.
    """
    cap = options.max_neighbors
    if isinstance(cap, str):
        cap = 6 * options.neighbor_order * (options.neighbor_order + 1)
    cap = MAX_NEIGHBORS + 1 if cap is None else min(cap, MAX_NEIGHBORS + 1)
    return NeighborRule(options.neighbor_threshold, options.neighbor_order, cap)


def too_many_neighbors(limit: str) -> ValueError:
    """The refusal of neighbourhoods past a limit."""
    return ValueError(
        f"the neighbourhoods pass the limit of {limit}; "
        "set max_neighbors (12 a ring is plenty) or lower neighbor_order"
    )


def find_stencils(
    graph: WeightedGraph,
    tree: TreeArrays,
    options: Options,
    wanted: Array,
    report: Report = silent,
) -> Stencils:
    """Neighbours in a graph that is in tree order; a row gets `wanted` at least, if they exist."""
    merges, rule = tree.merges, neighbor_rule(options)
    rows, level_starts = len(merges.child), merges.level_starts
    indptr = np.zeros(rows + 1, np.int64)
    if rows == 0 or (rule.cap == 0 and not wanted.any()):
        return Stencils(indptr, np.zeros(0, np.int32), np.zeros(0, np.int32))
    inputs = (graph.csr, tree.level, merges, wanted, rule)

    def collect(levels: tuple[int, int]) -> Array:
        report("neighbours")
        own_rows = int(level_starts[levels[1]] - level_starts[levels[0]])
        room = own_rows * min(rule.cap, _USUAL_NEIGHBORS)
        while True:  # twice at most
            out = np.empty((2, room), np.int32)
            total = collect_neighbors(*inputs, *levels, indptr[1:], out)
            if total == _TOO_MANY or total > max(_USUAL_NEIGHBORS, MAX_ENTRIES / rows) * own_rows:
                raise too_many_neighbors(f"{MAX_NEIGHBORS} a region and {MAX_ENTRIES} in all")
            if total <= room:
                return out[:, :total]
            room = total

    if len(graph.indices) < _LEVEL_BY_LEVEL_ENTRIES:
        found = collect((0, tree.depth))
    else:
        found = np.hstack(thread_map(collect, spans(tree.depth, 1), len(graph.indices)))
    return Stencils(indptr.cumsum(), found[0], found[1])
