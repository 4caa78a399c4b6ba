"""The partition tree as users see it."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.input import Labels, labels_from_json, labels_to_json, read_integer
from ..._core.runtime import Array, empty, full, tiered_kernel, zeros
from .arrays import TreeArrays
from .linkage import linkage

_SLASH, _DIGIT, _SPACE = b"/0 "


@tiered_kernel
def _spell_paths(level: Array, depth: int) -> Array:
    """The paths in tree order as ASCII, each ended by a space."""
    text = empty(len(level) * (2 * depth + 24), np.uint8)
    turns, ends = full(depth + 2, -1, np.int64), zeros(depth + 2, np.int64)
    path = empty(12 * (depth + 2), np.uint8)
    filled = 0
    for i in range(len(level)):
        first = level[i] + 1
        last = max(first, level[i + 1] + 1 if i + 1 < len(level) else 0)
        length = ends[first - 1] if first else 0
        for step in range(first, last + 1):
            turns[step] = turns[step] + 1 if step == first else 0
            if step:
                path[length] = _SLASH
                length += 1
            power = 1
            while power * 10 <= turns[step]:
                power *= 10
            while power:
                path[length] = _DIGIT + turns[step] // power % 10
                length, power = length + 1, power // 10
            ends[step] = length
        if filled + length >= len(text):
            return text[:0]
        for k in range(length):
            text[filled + k] = path[k]
        text[filled + length] = _SPACE
        filled += length + 1
    return text[:filled]


class Regions(NamedTuple):
    """The distinct regions of a tree, at most 2 N - 1, each listed after its parent.

    Attributes
    ----------
    parent : array of int
        The parent of each region, or -1 for a component.
    level : array of int
        The first level at which it is a region.
    start, size : array of int
        Region r holds the nodes ``tree.order[start[r] : start[r] + size[r]]``.
    volume : array of float
        The sum of its vertex weights.
    """

    parent: Array  # -1 for a component
    level: Array
    start: Array
    size: Array
    volume: Array


class PartitionTree:
    """Nested partitions of the nodes, from the components at level 0 to single nodes at `depth`.

    Get one as `Basis.tree`. A region that is down to one node stays a region at all finer levels.

    Parameters
    ----------
    order : (N,) array of int32
        The nodes, listed so that every region is a run.
    level : (N,) array of int32
        For each position, the level of the region whose split starts a child there, or -1.
    volume : (N,) array
        The vertex weight at each position.

    Attributes
    ----------
    depth : int
        The first level at which every region is a single node.
    order : (N,) array
        The nodes, listed so that every region is a run.
    """

    def __init__(self, order: Array, level: Array, volume: Array) -> None:
        self._show(TreeArrays(order, level, volume))

    def _show(self, arrays: TreeArrays, node_labels: Labels = None) -> None:
        self._node_labels = node_labels  # those of its basis, by which `tree=` matches the nodes
        self._arrays, self.order, self.depth = arrays, arrays.order.view(), arrays.depth
        self.order.setflags(write=False)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "order": self.order,
            "_level": self._arrays.level,
            "_volume": self._arrays.vertex_weight,
            "_node_labels": labels_to_json(self._node_labels),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays = TreeArrays(*(np.array(state[key]) for key in ("order", "_level", "_volume")))
        listed = state.get("_node_labels")
        self._show(arrays, listed and labels_from_json(listed, len(arrays.order)))

    def labels(self, level: int) -> Array:
        """Label the nodes by their regions at one level.

        Parameters
        ----------
        level : int
            The level of the tree, where 0 has the components.

        Returns
        -------
        (N,) array of int
            The region of each node, numbered from 0.
        """
        return self._arrays.labels(read_integer("level", level, 0, self.depth))

    def clusters(self, max_size: int | None = None, *, count: int | None = None) -> Array:
        """Label the nodes by regions of a bounded size, or by a given number of regions.

        Parameters
        ----------
        max_size : int, optional
            Take the largest regions that have at most this many nodes.
        count : int, optional
            Take exactly this many regions instead, by splitting the largest first. It must be at
            least the number of components, and at most that of the nodes.

        Returns
        -------
        (N,) array of int
            The cluster of each node, numbered from 0.
        """
        if (max_size is None) == (count is None):
            raise TypeError("pass max_size or count=, and not both")
        if count is None:
            begins = self._arrays.cluster_starts(read_integer("max_size", max_size, 1))
        else:
            begins = self._arrays.counted_starts(read_integer("count", count, 1))
        return self._arrays.by_node(np.cumsum(begins) - 1)

    def linkage(self) -> Array:
        """Give the tree as a linkage matrix, for `scipy.cluster.hierarchy`.

        Its `cut_tree` gives the regions of ``clusters(count=)``. A region of more than two children
        takes them up one at a time.

        Returns
        -------
        (N - 1, 4) array
            The height of a merge is its number of nodes, plus less than a half that orders equal
            sizes. Components are joined at heights above N.

        Examples
        --------
        >>> import numpy as np, aiw_graph as aiw
        >>> from scipy.cluster.hierarchy import cut_tree
        >>> cut_tree(aiw.build_basis(np.eye(6, k=1)).tree.linkage(), 2).ravel().tolist()
        [0, 0, 0, 1, 1, 1]
        """
        return linkage(self._arrays)

    def paths(self) -> list[str]:
        """Spell each node's way down the tree.

        Returns
        -------
        list of str
            Paths such as ``"0/1/0"``: the node's component, and then the child taken at each level.
        """
        room = self.depth
        while len(self.order) and not len(text := _spell_paths(self._arrays.level, room)):
            room = 2 * room + 1  # only a damaged tree needs more than the first guess
        spelled = text.tobytes().decode().split() if len(self.order) else []
        return self._arrays.by_node(np.array(spelled, dtype=object)).tolist()

    def regions(self) -> Regions:
        """List every distinct region.

        Returns
        -------
        Regions
            The parent, level, place, size and volume of each.
        """
        n = len(self.order)
        columns: list[tuple[Array, ...]] = []
        latest = np.full(n, -1)  # by position, the finest region so far that starts there
        above, count = np.zeros(0, np.int64), 0
        for level in range(self.depth + 1):
            start = self._arrays.region_starts(level)
            size = np.diff(start, append=n)
            volume = np.add.reduceat(self._arrays.vertex_weight, start) if n else np.zeros(0)
            parent = np.full(len(start), -1)
            new = np.ones(len(start), bool)
            if level:
                inside = np.searchsorted(above, start, side="right") - 1
                parent, new = latest[above[inside]], size < np.diff(above, append=n)[inside]
            columns.append(
                tuple(a[new] for a in (parent, np.full(len(start), level), start, size, volume))
            )
            latest[start[new]] = count + np.arange(new.sum())
            above, count = start, count + int(new.sum())
        return Regions(*map(np.concatenate, zip(*columns, strict=True)))

    def __repr__(self) -> str:
        return f"PartitionTree(n_nodes={len(self.order)}, depth={self.depth})"


def tree_from_arrays(arrays: TreeArrays, node_labels: Labels) -> PartitionTree:
    """The `PartitionTree` that shows these arrays."""
    tree = PartitionTree.__new__(PartitionTree)
    tree._show(arrays, node_labels)
    return tree


def arrays_of(tree: PartitionTree) -> TreeArrays:
    """The arrays behind a `PartitionTree`."""
    return tree._arrays


def node_labels_of(tree: PartitionTree) -> Labels:
    """The labels of the basis that the tree came from."""
    return tree._node_labels
