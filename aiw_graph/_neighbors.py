"""The regions that each region interpolates from, chosen by cut size (section 3.5)."""

from typing import NamedTuple

import numpy as np

from ._graph import WeightedGraph
from ._jit import Array, kernel
from ._options import MAX_NEIGHBORS, Options
from ._progress import Report, silent
from ._threads import thread_map
from ._tree import PartitionTree

MAX_ENTRIES = 1 << 28
MOST_WIDENED = 256
_TIE = 1e-12
_TOO_MANY = -1


class Stencils(NamedTuple):
    """For each row of the tree's merges, the neighbours of its parent region, as CSR."""

    indptr: Array
    starts: Array  # where each neighbour starts in tree order
    ids: Array  # and its id among the merges


@kernel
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
    first, strong = np.zeros(count + 1, np.int64), np.zeros(count, np.int32)
    ranked = np.empty(min(len(indices), count * keep), np.int32)
    cut, touched = np.zeros(count), np.empty(count, np.int32)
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


@kernel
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


@kernel
def _level_stencils(
    indptr: Array,
    indices: Array,
    weights: Array,
    level: Array,
    depth: int,
    level_starts: Array,
    child: Array,
    parent: Array,
    ids: Array,
    wanted: Array,
    threshold: float,
    order: int,
    cap: int,
    budget: int,
) -> tuple[Array, Array, Array]:
    """Counts, starts and ids for the rows of one level. A first count of `_TOO_MANY` refuses."""
    n, low, high = len(level), level_starts[depth], level_starts[depth + 1]
    region_of, bounds = np.empty(n, np.int32), np.empty(n + 1, np.int32)
    count = 0
    for i in range(n):
        if level[i] < depth:
            bounds[count] = i
            count += 1
        region_of[i] = count - 1
    bounds[count] = n
    widest = 0
    region_id, needed = np.empty(count, np.int32), np.empty(count, np.bool_)
    for row in range(low, high):
        widest = max(widest, wanted[row])
    for region in range(count):
        region_id[region], needed[region] = bounds[region], order > 1 or widest > 0
    for row in range(low, high):
        region_id[region_of[parent[row]]], needed[region_of[child[row]]] = ids[row, 2], True
    first, ranked, strong = _rank_cuts(
        indptr, indices, weights, region_of, bounds[: count + 1], needed,
        threshold, max(cap, widest), widest > 0,
    )  # fmt: skip

    counts = np.empty(high - low, np.int64)
    found, seen = np.empty(max(cap, widest) + 1, np.int32), np.full(count, -1, np.int32)
    starts, found_ids = np.empty(0, np.int32), np.empty(0, np.int32)
    for filling in range(2):  # count first, so that a refusal allocates nothing
        total = 0
        for row in range(low, high):
            found[0] = region_of[parent[row]]
            size = _gather(
                first, ranked, strong, order, cap, wanted[row], found, seen, 2 * row + filling
            )
            counts[row - low] = size
            if size > MAX_NEIGHBORS or total + size > budget:
                counts[0] = _TOO_MANY
                return counts, starts, found_ids
            for k in range(size * filling):
                starts[total + k], found_ids[total + k] = bounds[found[k + 1]], region_id[found[k + 1]]
            total += size
        if not filling:
            starts, found_ids = np.empty(total, np.int32), np.empty(total, np.int32)
    return counts, starts, found_ids


def _cap(options: Options) -> int:
    """The most neighbours to collect; one more than the limit shows that it was passed."""
    cap = options.max_neighbors
    if isinstance(cap, str):
        cap = 6 * options.neighbor_order * (options.neighbor_order + 1)
    return MAX_NEIGHBORS + 1 if cap is None else min(cap, MAX_NEIGHBORS + 1)


def too_many_neighbors(limit: str) -> ValueError:
    """The refusal of neighbourhoods past a limit."""
    return ValueError(
        f"the neighbourhoods pass the limit of {limit}; "
        "set max_neighbors (12 a ring is plenty) or lower neighbor_order"
    )


def find_stencils(
    graph: WeightedGraph,
    tree: PartitionTree,
    options: Options,
    wanted: Array,
    report: Report = silent,
) -> Stencils:
    """Neighbours in a graph that is in tree order; a row gets `wanted` at least, if they exist."""
    merges, cap = tree._merges, _cap(options)
    arrays = (merges.level_starts, merges.child, merges.parent, merges.ids, wanted)
    settings = (options.neighbor_threshold, options.neighbor_order, cap)
    rows, level_starts = len(merges.child), merges.level_starts.tolist()

    def one_level(depth: int) -> tuple[Array, Array, Array]:
        report("neighbours")
        share = (level_starts[depth + 1] - level_starts[depth]) / rows
        budget = int(share * max(MAX_ENTRIES, 16 * rows)) + MAX_NEIGHBORS
        found = _level_stencils(*graph[:3], tree._level, depth, *arrays, *settings, budget)
        if len(found[0]) and found[0][0] == _TOO_MANY:
            raise too_many_neighbors(f"{MAX_NEIGHBORS} a region and {MAX_ENTRIES} in all")
        return found

    indptr = np.zeros(rows + 1, np.int64)
    if rows == 0 or (cap == 0 and not wanted.any()):
        return Stencils(indptr, np.zeros(0, np.int32), np.zeros(0, np.int32))
    levels = thread_map(one_level, range(tree.depth), len(graph.indices))
    counts, starts, ids = map(np.concatenate, zip(*levels, strict=True))
    np.cumsum(counts, out=indptr[1:])
    return Stencils(indptr, starts, ids)
