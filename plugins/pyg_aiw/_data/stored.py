"""`aiw_tree`: bases as a flat dict of tensors; docs/formats.md describes it."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from aiw_graph import interop

from .._internals import outside_fake_mode, outside_torch_func
from .convert import on_cpu, to_numpy
from .host import on_host
from .legacy import fingerprint, graph_readings
from .members import node_count

TREE, LEVEL = "aiw_tree", "aiw_level"
# This key of `aiw_tree` says that the transform was told to read a mesh, whatever the edges are.
GEOMETRY = "geometry"
_FORMAT_VERSION = 1


def pack_content(content: Any, lengths: list[int], n_trees: int) -> dict[str, Tensor]:
    """The trees of one graph or of several. PyG batches these by plain concatenation."""
    count = len(lengths) // n_trees
    return {
        "version": torch.from_numpy(np.array([_FORMAT_VERSION] * count)),
        "trees": torch.from_numpy(np.array([n_trees] * count)),
        "lengths": torch.from_numpy(np.array(lengths)),
        "records": torch.from_numpy(content),
    }


def pack(records: Sequence[bytes], n_trees: int) -> dict[str, Tensor]:
    """The same from separate records."""
    content = np.frombuffer(bytearray().join(records), np.uint8)
    return pack_content(content, list(map(len, records)), n_trees)


def joined(trees: list[dict[str, Tensor]], nodes: Any) -> dict[str, Tensor]:
    """The trees of several graphs as those of one, in which their nodes have these numbers."""
    parts = (tree["records"].split(tree["lengths"].tolist()) for tree in trees)
    records = [part.numpy().tobytes() for of_graph in parts for part in of_graph]
    n_trees = int(trees[0]["trees"])
    return trees[0] | pack(interop.joined_records(records, n_trees, nodes), n_trees)


@contextmanager
def plain_tensors() -> Iterator[None]:
    """Step outside `torch.func`, fake tensors, inference mode and the default device.

    Stored tensors are read there, and tensors that are kept for later calls are made there.
    """
    with outside_torch_func(), outside_fake_mode(), torch.inference_mode(False), on_cpu():
        yield


class Stored:
    """The content of an `aiw_tree`, decoded, with the tensors that have been derived from it."""

    def __init__(self, content: bytearray, lengths: list[int], n_trees: int) -> None:
        self.content, self.lengths = content, lengths
        self.forest = interop.Forest(content, lengths, n_trees)
        records = torch.frombuffer(content, dtype=torch.uint8)
        self.arguments = records, torch.from_numpy(np.array(lengths)), n_trees  # for the operators
        self._derived: dict[Hashable, Any] = {}
        _alive[id(self)] = self

    def keep(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """`make()`, worked out once."""
        if key not in self._derived:
            with plain_tensors():
                self._derived[key] = make()
        return self._derived[key]

    def keep_while(self, key: Hashable, source: Hashable, make: Callable[[], Any]) -> Any:
        """The same, but anew whenever the `source` that it is made from has changed."""
        kept = self._derived.get(key)
        if kept is None or kept[0] != source:
            with plain_tensors():
                kept = self._derived[key] = source, make()
        return kept[1]


# Found by content, so never stale. A tree stays decoded while it is recent, or while a finer level
# or a `FixedGraph` holds it.
_alive: WeakValueDictionary[int, Stored] = WeakValueDictionary()
_recent: deque[Stored] = deque(maxlen=6)
# What `Forest.medium` has worked out for single graphs, which shuffled batches meet again.
kept_graphs: dict[bytes, Any] = {}


def clear_cache() -> None:
    """Free the decoded trees that the layers keep.

    The trees of the six most recent graphs or batches stay decoded with their coarse levels, so
    that the layers of a model share them. `AdaptiveDiffusion` also keeps the pattern of each mesh's
    factor, for up to two million nodes in all. Call this after training, to get that memory back.
    """
    _recent.clear()
    kept_graphs.clear()


def decoded(records: Tensor, lengths: Tensor, n_trees: int) -> Stored:
    """The forest in these bytes, which are decoded only if they are new."""
    recent = [stored for ref in reversed(_alive.valuerefs()) if (stored := ref())]
    for stored in recent:
        if stored.arguments[0] is records and stored.arguments[1] is lengths:
            return stored
    content, sizes = np.ascontiguousarray(to_numpy(records)).data, lengths.tolist()
    for stored in recent:
        alike = len(stored.content) == len(content) and stored.lengths == sizes
        if alike and stored.forest.n_trees == n_trees and stored.content.startswith(content):
            return stored
    stored = Stored(bytearray(content), sizes, n_trees)
    _recent.appendleft(stored)
    return stored


def _damaged(cause: str) -> ValueError:
    return ValueError(f"{TREE} is damaged: {cause}; run AddWaveletCoefficients again")


def unpack(tree: Any) -> Stored:
    """The decoded content of an `aiw_tree`."""

    def entry(key: str, dtype: torch.dtype = torch.int64) -> Tensor:
        value = tree.get(key) if isinstance(tree, Mapping) else None
        if not isinstance(value, Tensor) or value.dtype != dtype or value.dim() != 1:
            raise _damaged(f"its entry {key!r} is missing or of the wrong kind")
        if value.is_meta:
            raise ValueError(f"{TREE} is on the meta device, where it has no values; keep it off")
        return on_host(value)

    versions = entry("version").tolist()
    for version in set(versions):
        interop.check_version(version, _FORMAT_VERSION, TREE)
    counts, lengths = entry("trees").tolist(), entry("lengths")
    if not len(lengths) or len(counts) != len(versions) or sum(counts) != len(lengths):
        raise _damaged("its counts do not add up")
    if len(set(counts)) > 1:
        raise ValueError("the graphs of this batch have different n_trees; preprocess them alike")
    return decoded(entry("records", torch.uint8), lengths, counts[0])


def store_with_tree(data: Any) -> Any:
    """The attributes among which `aiw_tree` is."""
    if isinstance(data, Tensor):
        raise TypeError(
            f"got a Tensor, such as edge_index, where the data belongs: pass the whole Data or "
            f"Batch, which carries {TREE}, as in layer(x, data)"
        )
    stores = data.node_stores if isinstance(data, Data | HeteroData) else [data]
    found = [store for store in stores if getattr(store, TREE, None) is not None]
    if not found:
        raise ValueError(f"the data has no {TREE}; apply AddWaveletCoefficients first")
    if len(found) > 1:
        raise ValueError(f"several node types have an {TREE}; pass data[node_type]")
    return found[0]


def read_stored(data: Any) -> Stored:
    """The trees stored on the data, checked against its nodes."""
    store = store_with_tree(data)
    with plain_tensors():
        stored, level = unpack(store[TREE]), to_numpy(on_host(getattr(store, LEVEL, None)))
        n_nodes, basis = node_count(store), stored.forest.basis
    if n_nodes != basis.n_nodes and getattr(getattr(store, "x", None), "ndim", 0) > 2:
        n_nodes = store.x.shape[-2]  # PyG counts the samples of [..., N, C] as nodes.
    # The levels are sliced and permuted along with the nodes, while the tree is not.
    if n_nodes != basis.n_nodes or (level is not None and not np.array_equal(level, basis.level)):
        raise ValueError(
            f"the basis in {TREE} belongs to another graph: it was built on {basis.n_nodes} "
            f"nodes, which are not these {n_nodes} in this order; apply AddWaveletCoefficients "
            "after taking a subgraph"
        )
    return stored


def read_with_graph(data: Any) -> Stored:
    """Also with the edges. Release 0.1.0 stored none, so they are then added from the data."""
    stored = read_stored(data)
    if stored.forest.has_graph:
        return stored
    nodes, forest = store_with_tree(data), stored.forest

    def with_graph() -> Stored:
        record = forest.record_with_graph(graph_readings(nodes, forest.basis.vertex_weight))
        return unpack(pack([record], 1))

    with plain_tensors():
        return stored.keep_while("with graph", fingerprint(nodes), with_graph)
