"""`aiw_tree`: bases as a flat dict of tensors; docs/formats.md describes it."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

import aiw_graph as aiw
from aiw_graph import interop

from ._convert import node_count, to_numpy

TREE, LEVEL = "aiw_tree", "aiw_level"
_FORMAT_VERSION = 1


def pack(bases: Sequence[aiw.Basis]) -> dict[str, Tensor]:
    """One graph's trees. PyG batches these by plain concatenation."""
    records = [basis.to_bytes(with_graph=False) for basis in bases]
    numbers = np.array([_FORMAT_VERSION, len(records), *map(len, records)])
    return {
        "version": torch.from_numpy(numbers[:1]),
        "trees": torch.from_numpy(numbers[1:2]),
        "lengths": torch.from_numpy(numbers[2:]),
        "records": torch.from_numpy(np.frombuffer(bytearray().join(records), np.uint8)),
    }


class Forest:
    """The decoded trees of a graph or a batch, and what has been derived from them."""

    def __init__(self, records: list[bytes], n_trees: int) -> None:
        self._records, self.n_trees = records, n_trees
        self.first = aiw.basis_from_bytes(*records[::n_trees])
        self.derived: dict[Any, Any] = {}

    @cached_property
    def stacked(self) -> aiw.Basis:
        """One basis on `n_trees` copies of the nodes, with another tree on each copy."""
        if self.n_trees == 1:
            return self.first
        by_tree = (self._records[tree :: self.n_trees] for tree in range(self.n_trees))
        basis = aiw.basis_from_bytes(*itertools.chain.from_iterable(by_tree))
        if basis.n_nodes != self.n_trees * self.first.n_nodes:
            raise _damaged("its trees are of different graphs")
        return basis


def _damaged(cause: str) -> ValueError:
    return ValueError(f"{TREE} is damaged: {cause}; run AddWaveletCoefficients again")


# Keyed by content, so never stale; the layers of a model all decode the same batch.
@lru_cache(maxsize=2)
def _decode(data: bytes, lengths: tuple[int, ...], n_trees: int) -> Forest:
    bounds = itertools.pairwise(itertools.accumulate(lengths, initial=0))
    return Forest([data[start:stop] for start, stop in bounds], n_trees)


def _unpack(tree: Any) -> Forest:
    def entry(key: str, dtype: torch.dtype = torch.int64) -> Any:
        value = tree.get(key) if isinstance(tree, Mapping) else None
        if not isinstance(value, Tensor) or value.dtype != dtype or value.dim() != 1:
            raise _damaged(f"its entry {key!r} is missing or of the wrong kind")
        if value.is_meta:
            raise ValueError(f"{TREE} is on the meta device, where it has no values; keep it off")
        return to_numpy(value)

    versions = entry("version").tolist()
    for version in set(versions):
        interop.check_version(version, _FORMAT_VERSION, TREE)
    counts, lengths = entry("trees").tolist(), tuple(entry("lengths").tolist())
    data = entry("records", torch.uint8).tobytes()
    if not lengths or len(counts) != len(versions) or sum(counts) != len(lengths):
        raise _damaged("its counts do not add up")
    if min(lengths) < 0 or sum(lengths) != len(data):
        raise _damaged("it is cut short or edited")
    if len(set(counts)) > 1:
        raise ValueError("the graphs of this batch have different n_trees; preprocess them alike")
    return _decode(data, lengths, counts[0])


def store_with_tree(data: Any) -> Any:
    """The attributes among which `aiw_tree` is."""
    stores = data.node_stores if isinstance(data, HeteroData) else [getattr(data, "_store", data)]
    found = [store for store in stores if getattr(store, TREE, None) is not None]
    if not found:
        raise ValueError(f"the data has no {TREE}; apply AddWaveletCoefficients first")
    if len(found) > 1:
        raise ValueError(f"several node types have an {TREE}; pass data[node_type]")
    return found[0]


def read_forest(data: Any) -> Forest:
    """The trees stored on the data, checked against its nodes."""
    store = store_with_tree(data)
    forest, level = _unpack(store[TREE]), getattr(store, LEVEL, None)
    # The levels are sliced and permuted along with the nodes, while the tree is not.
    n_nodes = node_count(store)
    if n_nodes != forest.first.n_nodes or (
        level is not None and not np.array_equal(to_numpy(level), forest.first.level)
    ):
        raise ValueError(
            f"the basis in {TREE} belongs to another graph: it was built on {forest.first.n_nodes} "
            f"nodes, which are not these {n_nodes} in this order; apply AddWaveletCoefficients "
            "after taking a subgraph"
        )
    return forest


def wavelet_basis(data: Any) -> aiw.Basis:
    """The engine's basis stored by `AddWaveletCoefficients`; for a batch, of all its graphs.

    It is stored without the graph, so it does all but denoise, regress and classify.
    """
    return read_forest(data).first
