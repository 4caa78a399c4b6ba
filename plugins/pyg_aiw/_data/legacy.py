"""Finding the graph that a basis of release 0.1.0 was built on, since it stored no edges."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from torch_geometric.data import HeteroData

from aiw_graph import interop

from .._internals import key_of, parent_of
from .convert import DEFAULT_WEIGHT, Array, EdgeType, pieces, stores_of, to_numpy, whole_graph

_EDGE_LISTS = {"edge_index", "adj_t", "adj"}
_MOST_K = 64


def fingerprint(nodes: Any) -> tuple[bytes, ...]:
    """Something that changes with the usual sources of a graph."""
    names = ("edge_index", DEFAULT_WEIGHT, "pos", "face")
    found = (store[name] for store in parent_of(nodes).stores for name in names if name in store)
    return tuple(np.asarray(to_numpy(value)).tobytes() for value in found)


def _neighbor_count(data: Any, kind: EdgeType, vertex_weight: Array) -> int | None:
    """The k of a cloud, as far as its vertex weights tell."""
    for k in (None, *range(1, _MOST_K + 1)) if np.ptp(vertex_weight) else ():
        first = next(pieces(data, kind, None, k)[1])
        for weights in (first.vertex_weight, first.graph.degrees(isolated=1.0)):
            if weights is not None and np.allclose(weights, vertex_weight[first.rows], 1e-6, 0):
                return k
    return None


def graph_readings(nodes: Any, vertex_weight: Array) -> Iterator[interop.WeightedGraph]:
    """The graphs that a transform may have read from these nodes' data, the default first."""
    data = parent_of(nodes)
    kinds = [None]
    if isinstance(data, HeteroData):
        kinds = [kind for kind in data.edge_types if kind[0] == kind[2] == key_of(nodes)]
    for kind in kinds:
        edges = stores_of(data, kind)[1]
        if not _EDGE_LISTS & set(edges):
            cloud = "pos" in nodes and "face" not in nodes
            yield whole_graph(
                data, kind, None, _neighbor_count(data, kind, vertex_weight) if cloud else None
            )
            continue
        unweighted = "edge_index" in edges and DEFAULT_WEIGHT not in edges
        yield whole_graph(data, kind, None if unweighted else DEFAULT_WEIGHT, None)
        for weight in (None, *sorted(set(edges.edge_attrs()) - _EDGE_LISTS)):
            with suppress(TypeError, ValueError):
                yield whole_graph(data, kind, weight, None)
