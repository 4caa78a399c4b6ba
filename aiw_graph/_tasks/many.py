"""Coefficients and stored trees for many graphs at once, as preprocessing a dataset needs."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._basis import (
    Fields,
    Rules,
    build_basis,
    default_rules,
    embed_small,
    empty_fields,
    grow_small,
    is_small,
    write_record,
    write_records,
)
from .._graph import WeightedGraph
from .._input import as_columns
from .._runtime import Array, empty_blocks, gather, kernel, scatter
from .._wavelets import analyze
from .forest import tree_records

_SAFE_WEIGHTS = (1e-12, 1e12)  # no coefficient can then leave the range of float32


class Decomposition(NamedTuple):
    """A signal's coefficients, their levels, and the records of the graph's trees."""

    coefficients: Array
    level: Array
    records: list[bytes]


@kernel
def _decompose_small(
    graphs: tuple[Array, Array, Array],
    bounds: Array,
    rules: Rules,
    x: Array,
    levels: Array,
    blocks: Array,
    out: Fields,
    counts: Array,
) -> int:
    """Transform x in place, and fill in the records; give how many weights they have.

    `bounds` has where each graph's nodes and entries start. Its arrays are in its own numbers.
    """
    node = entry = edge = record = 0
    for g in range(len(bounds) - 1):
        first, stop, low, high = bounds[g, 0], bounds[g + 1, 0], bounds[g, 1], bounds[g + 1, 1]
        n, indices, weights = stop - first, graphs[1][low:high], graphs[2][low:high]
        indptr = graphs[0][first + g : stop + g + 1]
        small = embed_small((indptr, indices, weights))
        for number in range(len(rules.seeds)):
            nodes, level, volume, merges, lifting = grow_small(small, rules, number)
            counts[record, 0], counts[record, 1] = n, len(lifting.weights)
            ones, scale = np.empty(n), np.empty(n)
            for i in range(n):
                out.volume[node + i], out.order[node + i], out.level[node + i] = (
                    volume[i],
                    nodes[i],
                    level[i],
                )
                out.counts[node + i], ones[i], scale[i] = 0, 1.0, 1.0
            for row in range(len(merges.child)):
                child = merges.child[row]
                out.counts[node + child] = lifting.indptr[row + 1] - lifting.indptr[row]
                scale[child] = merges.scale[row]
                for k in range(lifting.indptr[row], lifting.indptr[row + 1]):
                    out.offsets[entry], out.weights[entry] = (
                        lifting.neighbors[k] - child,
                        lifting.weights[k],
                    )
                    entry += 1
            if number == 0:
                counts[record, 2], own, block = (high - low) // 2, x[first:stop], blocks[:n]
                for i in range(n):
                    levels[first + nodes[i]] = level[i]
                    for k in range(indptr[i], indptr[i + 1]):
                        if i < indices[k]:
                            out.sources[edge], out.targets[edge], out.edge_weights[edge] = (
                                i,
                                indices[k],
                                weights[k],
                            )
                            edge += 1
                for column in range(0, x.shape[1], block.shape[1]):
                    gather(own, column, nodes, ones, block)
                    analyze(lifting, np.int64(0), len(merges.level_starts) - 1, block)
                    scatter(block, scale, nodes, own, column, number > 0)
            node, record = node + n, record + 1
    return entry


def _small_decompositions(
    graphs: Sequence[WeightedGraph], signals: Sequence[Array], n_trees: int
) -> list[Decomposition] | None:
    """None if a value is not ordinary."""
    lone, rules = len(graphs) == 1, default_rules(n_trees)
    arrays: Any = (
        graphs[0][:3] if lone else tuple(np.concatenate([g[k] for g in graphs]) for k in range(3))
    )
    x, weights = np.concatenate(list(map(as_columns, signals)), dtype=np.float64), arrays[2]
    lightest, heaviest = (
        (weights[weights.argmin()], weights[weights.argmax()]) if len(weights) else (1, 1)
    )
    if not (_SAFE_WEIGHTS[0] < lightest <= heaviest < _SAFE_WEIGHTS[1] and np.isfinite(x).all()):
        return None
    firsts = list(itertools.accumulate((len(signal) for signal in signals), initial=0))
    entries = itertools.accumulate((len(graph.indices) for graph in graphs), initial=0)
    levels, counts = np.empty(len(x), np.int64), np.zeros((len(graphs) * n_trees, 5), np.int64)
    size, block = len(x) * n_trees, empty_blocks(1, max(map(len, signals)), 2)[0]
    out = empty_fields(size, size * rules.neighbors.cap, len(weights) // 2)
    bounds = np.array(list(zip(firsts, entries, strict=True)))
    used = _decompose_small(arrays, bounds, rules, x, levels, block, out, counts)
    fields = (*out[:4], out.offsets[:used], out.weights[:used], *out[6:9])
    records = (
        [write_record(fields, counts[0].tolist())]
        if len(counts) == 1
        else write_records(fields, counts)
    )
    return [
        Decomposition(
            np.array(x[first:stop], signal.real.dtype).view(signal.dtype).reshape(signal.shape),
            levels[first:stop].copy(),
            records[number * n_trees : (number + 1) * n_trees],
        )
        for number, (signal, first, stop) in enumerate(
            zip(signals, firsts, firsts[1:], strict=False)
        )
    ]


def decompose(
    jobs: Sequence[tuple[WeightedGraph, Array, dict[str, Any]]], n_trees: int
) -> list[Decomposition]:
    """For each graph with its float signal and its options. Small ones share one compiled call."""
    kind = jobs[0][1].shape[1:], jobs[0][1].dtype
    small = [
        number
        for number, (graph, signal, options) in enumerate(jobs)
        if is_small(graph, options)
        and (signal.shape[1:], signal.dtype) == kind
        and len(signal) == graph.n_nodes
    ]
    graphs, signals = [jobs[number][0] for number in small], [jobs[number][1] for number in small]
    quick = dict(
        zip(small, (small and _small_decompositions(graphs, signals, n_trees)) or (), strict=False)
    )

    def in_stages(graph: WeightedGraph, signal: Array, options: dict[str, Any]) -> Decomposition:
        basis = build_basis(graph, **options)
        return Decomposition(
            basis.transform(signal), basis.level.copy(), tree_records(basis, n_trees)
        )

    return [quick.get(number) or in_stages(*job) for number, job in enumerate(jobs)]
