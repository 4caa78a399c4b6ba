"""Splitting a whole graph, with the regions shared among threads."""

import numpy as np

from ..._core.graph import Csr
from ..._core.runtime import Array, Report, silent, thread_map
from .connected import Workspace, split_connected
from .splitting import SplitRule, split_regions

# Regions of this size are split to the end by one thread. It is short enough for Ctrl-C.
_TASK_NODES = 16_384


def split(
    points: Array,
    vertex_weight: Array,
    starts: Array,
    rule: SplitRule,
    report: Report = silent,
    connected_in: Csr | None = None,
    depths: Array | int = 0,
) -> tuple[Array, Array]:
    """Split the components that begin at `starts`; return `order` and `level`.

    With a graph as `connected_in`, every region is connected in it. The runs to be split may also
    be regions of a tree, which begin on the levels `depths`.
    """
    n = len(vertex_weight)
    order, level = np.arange(n, dtype=np.int32), np.empty(n, np.int32)
    level.fill(-1)
    space = connected_in and Workspace.of(connected_in, starts)

    def run(task: tuple[Array, bool]) -> None:
        report("tree")
        if space:
            split_connected(points, vertex_weight, order, level, *task, rule, space)
        else:
            split_regions(points, vertex_weight, order, level, *task, rule)

    regions = np.zeros((len(starts) - 1, 3), np.int64)
    regions[:, 0], regions[:, 1], regions[:, 2] = starts[:-1], starts[1:], depths
    if n <= _TASK_NODES:
        run((regions, True))
        return order, level
    while len(regions):  # large regions go one split at a time, until there is work to share
        sizes = regions[:, 1] - regions[:, 0]
        once = (sizes > _TASK_NODES) & (regions[:, 2] < rule.last_level)
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes[~once]) // _TASK_NODES)) + 1
        tasks = [(region[None], False) for region in regions[once]]
        tasks += [(group, True) for group in np.split(regions[~once], cuts)]
        thread_map(run, tasks, points.size)
        children = [regions[:0]]
        for start, stop, depth in regions[once]:
            bounds = np.r_[start, start + np.flatnonzero(level[start:stop] == depth), stop]
            children.append(np.c_[bounds[:-1], bounds[1:], np.full(len(bounds) - 1, depth + 1)])
        regions = np.ascontiguousarray(np.concatenate(children))
    return order, level
