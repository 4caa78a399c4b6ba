"""The lifting as whole-array steps, for array libraries on other devices."""

import itertools
from typing import NamedTuple

import numpy as np

from .._runtime import Array
from .._tree import TreeArrays
from .lifting import Lifting


class LiftingStep(NamedTuple):
    """``x[target] += factor * x[source]``, with every source read before any sum is added.

    Where `source` is None the step is ``x[target] *= factor``.
    """

    target: Array
    source: Array | None
    factor: Array


def lifting_steps(lifting: Lifting, tree: TreeArrays, inverse: bool) -> list[LiftingStep]:
    """The transform, or the inverse, as two whole-array steps a level and one scaling."""
    nodes, volumes, scale = tree.order.astype(np.int64), tree.merges.volumes, tree.merges.scale
    child, parent = nodes[lifting.child], nodes[lifting.parent]
    sign = 1.0 if inverse else -1.0
    steps = []
    for low, high in itertools.pairwise(lifting.level_starts):
        c, p, (elders, own) = child[low:high], parent[low:high], volumes[low:high].T
        counts = np.diff(lifting.indptr[low : high + 1])
        entries = slice(lifting.indptr[low], lifting.indptr[high])
        rows, weights = np.repeat(np.arange(len(c)), counts), lifting.weights[entries]
        predict = LiftingStep(
            np.concatenate([c, c[rows]]),
            np.concatenate([p, nodes[lifting.neighbors[entries]]]),
            sign * np.concatenate([1 - np.bincount(rows, weights, len(c)), weights]),
        )
        eldest = np.diff(p, prepend=-1) != 0
        family = np.cumsum(eldest) - 1
        whole = elders[eldest] + (0 if inverse else np.bincount(family, own))
        part = own / whole[family]
        merge = LiftingStep(np.tile(p, 2), np.concatenate([p, c]), sign * np.r_[part, -part])
        steps += [predict, merge]
    if inverse:
        return [LiftingStep(child, None, 1 / scale), *steps]
    return [*steps[::-1], LiftingStep(child, None, scale)]
