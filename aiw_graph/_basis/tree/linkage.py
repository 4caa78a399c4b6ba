"""A tree as SciPy's linkage matrix."""

import numpy as np

from ..._core.runtime import Array
from .arrays import TreeArrays


def linkage(tree: TreeArrays) -> Array:
    """The merges in the reverse of the order in which `counted_starts` undoes them."""
    n, merges, sizes = len(tree.order), tree.merges, tree.joined_sizes()
    rows = np.argsort(-sizes, kind="stable")[::-1]
    cluster = np.concatenate([tree.order, n + np.argsort(rows)])  # by id
    sizes = sizes[rows]
    # `cut_tree` orders merges by height alone, so a fraction breaks the ties between equal sizes.
    first, end = sizes.searchsorted(sizes), sizes.searchsorted(sizes, "right")
    heights = sizes + (np.arange(len(rows)) - first) / (2 * (end - first))
    within = np.column_stack([cluster[merges.ids[rows, :2]], heights, sizes])

    # Components are paired as in a tournament, since `dendrogram` recurses once for each level.
    roots = tree.region_starts(0)
    whole, top = np.arange(n), tree.level[merges.child] == 0
    whole[merges.parent[top]] = merges.ids[top, 2]
    queue = list(
        zip(cluster[whole[roots]].tolist(), np.diff(roots, append=n).tolist(), strict=True)
    )
    between = np.empty((max(len(roots) - 1, 0), 4))
    for k in range(len(between)):
        (a, size_a), (b, size_b) = queue[2 * k : 2 * k + 2]
        between[k] = a, b, n + 1 + k / len(between), size_a + size_b
        queue.append((n + len(rows) + k, size_a + size_b))
    return np.concatenate([within, between])
