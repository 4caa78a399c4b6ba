"""The regions that the codec predicts from. This rule is part of the stored formats.

The cut between two regions of one level is the number of edges between them. A region's first ring
are all those with a cut, the largest first, and equal cuts in the order in which the region's edges
reach them. Its second ring are their first rings in turn. Two rings determine a quadric.
"""

from typing import NamedTuple

import numpy as np

from .._core.runtime import Array, empty, kernel, thread_map, zeros
from .edges import Edges
from .merges import Merges

# A mesh has about 18 regions in two rings.
MOST_NEIGHBORS = 20


class Stencils(NamedTuple):
    """For each row of the merges, the neighbours of its parent region, as CSR."""

    indptr: Array
    starts: Array  # where each neighbour starts in tree order
    ids: Array  # and its id among the merges


@kernel
def _first_rings(edges: Edges, region_of: Array, bounds: Array, first: Array, ring: Array) -> None:
    """Write the first ring of region r to ``ring[first[r]:first[r + 1]]``."""
    cut, touched = zeros(len(bounds), np.int64), empty(len(bounds), np.int32)
    for region in range(len(bounds) - 1):
        base, n_touched, kept = first[region], 0, 0
        for entry in range(edges.indptr[bounds[region]], edges.indptr[bounds[region + 1]]):
            other = region_of[edges.indices[entry]]
            if other != region:
                if cut[other] == 0:
                    touched[n_touched] = other
                    n_touched += 1
                cut[other] += 1
        for t in range(n_touched):  # an insertion sort, which is stable
            place = kept
            while place > 0 and cut[ring[base + place - 1]] < cut[touched[t]]:
                if place < MOST_NEIGHBORS:
                    ring[base + place] = ring[base + place - 1]
                place -= 1
            if place < MOST_NEIGHBORS:
                ring[base + place] = touched[t]
                kept = min(kept + 1, MOST_NEIGHBORS)
        for t in range(n_touched):
            cut[touched[t]] = 0
        first[region + 1] = base + kept


@kernel
def _two_rings(first: Array, ring: Array, regions: Array, counts: Array, found: Array) -> int:
    """List the neighbours of `regions` back to back, and return how many there are in all."""
    seen, total = zeros(len(first), np.int32), 0
    for row in range(len(regions)):
        region, start = regions[row], total
        seen[region] = row + 1
        for inner in range(first[region] - 1, first[region + 1]):  # the region, then its ring
            around = region if inner < first[region] else ring[inner]
            for entry in range(first[around], first[around + 1]):
                if seen[ring[entry]] <= row and total - start < MOST_NEIGHBORS:
                    found[total], seen[ring[entry]] = ring[entry], row + 1
                    total += 1
        counts[row] = total - start
    return total


def stencils_of(edges: Edges, level: Array, merges: Merges) -> Stencils:
    """The neighbours in a graph that is in tree order."""
    indptr = np.zeros(len(merges.child) + 1, np.int64)

    def of_level(depth: int) -> Array:
        rows = slice(*merges.level_starts[depth : depth + 2])
        region_of = np.cumsum(level < depth, dtype=np.int32) - 1
        bounds = np.append(np.flatnonzero(level < depth), len(level)).astype(np.int32)
        first = np.zeros(len(bounds), np.int64)
        ring = np.empty(min(len(edges.indices), MOST_NEIGHBORS * len(bounds)), np.int32)
        _first_rings(edges, region_of, bounds, first, ring)
        parents, ids = region_of[merges.parent[rows]], bounds.copy()
        ids[parents] = merges.ids[rows, 2]
        found = np.empty(MOST_NEIGHBORS * len(parents), np.int32)
        found = found[: _two_rings(first, ring, parents, indptr[1:][rows], found)]
        return np.array([bounds.take(found), ids.take(found)])

    levels = thread_map(of_level, range(len(merges.level_starts) - 1), len(edges.indices))
    starts, ids = np.hstack([np.zeros((2, 0), np.int32), *levels])
    return Stencils(indptr.cumsum(), starts, ids)
