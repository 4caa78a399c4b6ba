"""A batch as a medium of diffusion, with each large graph's symbolic factorisation cached."""

import hashlib
from typing import Any

from .._basis import BasisState, Records, decode
from .._signals import medium_graph
from .._solvers.diffusion import Medium

# From this mean size on, a batch's graphs are factored one by one, each with its kept pattern.
# Smaller ones are ordered together and anew, which is faster than the calls for each would be.
_LEAST_KEPT_NODES = 400
# The kept graphs have at most this many nodes in all. They take about 400 bytes for each.
_MOST_KEPT_NODES = 2_000_000


def medium_of(batch: BasisState, records: Records, kept: dict[bytes, Any]) -> Medium:
    """The medium of `batch`, which was decoded from `records`, one for each graph.

    `kept` caches the graphs by the hash of their records, and drops the oldest when it is full.
    """
    if batch.n_nodes < _LEAST_KEPT_NODES * len(records.sizes):
        return Medium([medium_graph(batch)])
    graphs, content = [], memoryview(records.content)
    for number, (start, size) in enumerate(zip(records.starts, records.sizes, strict=True)):
        key = hashlib.sha256(content[start : start + size]).digest()
        if (graph := kept.get(key)) is None:
            graph = kept[key] = medium_graph(decode(records.some([number])))
            total = sum(len(held.time_unit) for held in list(kept.values()))
            for old in list(kept):
                if total <= _MOST_KEPT_NODES:
                    break
                total -= len(kept.pop(old, graph).time_unit)
        graphs.append(graph)
    return Medium(graphs)
