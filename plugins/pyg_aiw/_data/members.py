"""Which nodes of a `Data` or a `Batch` belong to which graph."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._internals import attributes
from .host import on_host

Array = NDArray[Any]


def node_count(nodes: Any) -> int:
    """The number of nodes; 0 where nothing tells."""
    known = attributes(nodes)
    if _padding_mask(known) is not None:  # ToDense leaves `num_nodes` as it was
        return len(known["mask"])
    if "num_nodes" not in known and isinstance(x := known.get("x"), Tensor):
        return x.shape[0]  # what PyG would find, by a far longer way
    return nodes.num_nodes or 0


def _padding_mask(known: dict[str, Any]) -> Tensor | None:
    """The `mask` that `ToDense` sets beside `adj`."""
    mask, adj = known.get("mask"), known.get("adj")
    if isinstance(mask, Tensor) and isinstance(adj, Tensor) and mask.dtype == torch.bool:
        return on_host(mask) if adj.shape[:2] == (*mask.shape, *mask.shape) else None
    return None


def _real_nodes(known: dict[str, Any], total: int) -> Array | None:
    """Marks the nodes that are not the padding of `ToDense` or `Pad`, if there is any."""
    mask = _padding_mask(known)
    mask = on_host(known.get("pad_node_mask")) if mask is None else mask
    is_mask = isinstance(mask, Tensor) and mask.dtype == torch.bool and mask.shape == (total,)
    return mask.numpy(force=True) if is_mask and not mask.all() else None


def graph_numbers(nodes: Any) -> tuple[Array, int] | None:
    """The graph of each node and the number of graphs, if there is a `batch` vector."""
    known = attributes(nodes)
    batch, ptr = known.get("batch"), known.get("ptr")
    if batch is None:
        return None
    numbers = on_host(batch).numpy(force=True) if isinstance(batch, Tensor) else np.asarray(batch)
    if (
        numbers.shape != (node_count(nodes),)
        or numbers.dtype.kind not in "iu"
        or (numbers < 0).any()
    ):
        return None  # it means something else
    count = int(numbers.max(initial=0)) + 1
    return numbers, max(count, len(ptr) - 1) if isinstance(ptr, Tensor) else count


class Members(NamedTuple):
    """The rows of each graph, as a slice where they are a run."""

    rows: list[slice | Array]
    total: int
    owner: Array | None = None  # each node's graph, and -1 for padding; None for one whole graph

    @classmethod
    def whole(cls, total: int) -> "Members":
        """One graph."""
        return cls([slice(0, total)], total)

    @classmethod
    def of(cls, nodes: Any) -> "Members":
        known, total = attributes(nodes), node_count(nodes)
        if not known.keys() & {"batch", "mask", "pad_node_mask"}:
            return cls.whole(total)
        real, found = _real_nodes(known, total), graph_numbers(nodes)
        if real is not None:
            owner, count = found or (0, 1)
            owner = np.where(real, owner, -1)
            return cls([np.flatnonzero(owner == g) for g in range(count)], total, owner)
        if found is None:
            return cls.whole(total)
        owner, count = found
        bounds = [0, *np.cumsum(np.bincount(owner, minlength=count)).tolist()]
        runs: list[Any] = list(itertools.starmap(slice, itertools.pairwise(bounds)))
        if (owner[1:] < owner[:-1]).any():
            order = np.argsort(owner, kind="stable")
            runs = [order[run] for run in runs]
        return cls(runs, total, owner)

    @property
    def in_runs(self) -> bool:
        """Whether the graphs' rows, one after another, are all rows in order."""
        return isinstance(self.rows[0], slice)

    def sequence(self) -> Array:
        """The rows of the graphs, one after another, and then those of the padding."""
        nodes, padding = np.arange(self.total), [] if self.owner is None else [self.owner < 0]
        return np.concatenate([nodes[rows] for rows in (*self.rows, *padding)])

    def split(self, index: Array) -> list[tuple[Any, Array]] | None:
        """By graph, which columns of `index` are its own, and these in its own numbers.

        None if a column joins two graphs.
        """
        if self.owner is None:
            return [(slice(None), index)]
        if index.size and (
            index.dtype.kind not in "iu" or not 0 <= index.min() <= index.max() < self.total
        ):
            raise ValueError(f"an edge or a face leaves the data, which has {self.total} nodes")
        owners, local = self.owner[index], np.empty(self.total, np.int64)
        kept = np.flatnonzero((owners >= 0).all(axis=0))
        if (owners[:, kept] != owners[0, kept]).any():
            return None
        for rows in self.rows:
            local[rows] = np.arange(len(local[rows]))
        kept = kept[np.argsort(owners[0, kept], kind="stable")]
        parts = np.split(kept, np.searchsorted(owners[0, kept], np.arange(1, len(self.rows))))
        return [(columns, local[index[:, columns]]) for columns in parts]
