"""Changes to the shape of a tree, given as `level` by position."""

import numpy as np

from ..._core.runtime import Array
from .arrays import list_merges


def without_gaps(level: Array) -> Array:
    """Renumber the levels, so that a region of several nodes splits on its first level."""
    result, splits_above = np.full(len(level), -1, np.int32), np.zeros(len(level), np.int32)
    for depth in np.unique(level[level >= 0]):
        region, is_child = np.cumsum(level < depth) - 1, level == depth
        result[is_child] = splits_above[is_child]
        splits_above += (np.bincount(region[is_child], minlength=region[-1] + 1) > 0)[region]
    return result


def levels_between(level: Array, kept: Array) -> Array:
    """The levels of the tree on the rising positions `kept` alone."""
    if not len(kept):
        return level[:0]
    least = np.minimum.reduceat(level[: kept[-1] + 1], np.append(0, kept[:-1] + 1))
    return without_gaps(np.append(-1, least[1:]))


def leaf_levels(level: Array) -> Array:
    """The level from which the node at each position is a region by itself."""
    return np.maximum(level, np.roll(level, -1)) + 1


def heavy_first(level: Array, vertex_weight: Array, odds: float) -> tuple[Array, Array]:
    """Move a child to the front of its region if it is `odds` times as heavy as the first.

    Returns the old position of each new one, and the new levels.
    """
    merges = list_merges(level, vertex_weight, int(level.max(initial=-1)) + 1)
    if merges.share.max(initial=0) <= odds / (1 + odds):
        return np.arange(len(level)), level
    shift, result = np.zeros(len(level), np.int64), np.full(len(level), -1, np.int32)
    for depth in range(level.max(initial=-1) + 1):
        starts = np.flatnonzero(level <= depth)
        size, volume = np.diff(starts, append=len(level)), np.add.reduceat(vertex_weight, starts)
        is_first, child = level[starts] < depth, np.arange(len(starts))
        firsts, parent = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        most = np.maximum.reduceat(volume, firsts)
        heaviest = np.minimum.reduceat(np.where(volume == most[parent], child, len(child)), firsts)
        leader = np.where(most / odds > volume[firsts], heaviest, firsts)[parent]
        moves = np.where(child == leader, starts[firsts[parent]] - starts, 0)
        shift += np.where(child < leader, size[leader], moves).repeat(size)
        result[(starts + shift[starts])[child != leader]] = depth
    return np.argsort(np.arange(len(level)) + shift, kind="stable"), result


def are_regions(level: Array, group: Array) -> bool:
    """Whether the positions of each group, which are numbered from 0, are one region."""
    begins = np.diff(group, prepend=-1) != 0
    starts = np.flatnonzero(begins)
    if len(starts) != group.max() + 1:
        return False
    inner = np.minimum.reduceat(np.where(begins, np.iinfo(np.int32).max, level), starts)
    return bool((inner >= leaf_levels(level[starts])).all())
