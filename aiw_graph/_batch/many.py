"""Coefficients and stored trees for many graphs at once, as preprocessing a dataset needs."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._basis import (
    Basis,
    BasisState,
    Rules,
    basis_from_state,
    build_basis,
    build_small_tree,
    default_rules,
    embed_small,
    is_small,
    put_tree,
    record_size,
    seal,
    state_of,
)
from .._core import analyze
from .._core.graph import Csr, WeightedGraph
from .._core.runtime import CACHE_LINE, ZERO, Array, as_kernel_input, empty, gather, kernel, scatter
from .last_build import LastBuild
from .records import tree_records

_Job = tuple[WeightedGraph, Array, dict[str, Any]]
_SAFE_WEIGHTS = (1e-12, 1e12)  # no coefficient can then leave the range of float32


class Decomposition(NamedTuple):
    """A signal's coefficients, their levels, and the records of the graph's trees back to back."""

    coefficients: Array
    level: Array
    content: Array
    lengths: list[int]


_Pending = Callable[[], list[Decomposition]]


@kernel
def _is_ordinary(weights: Array, x: Array) -> bool:
    ordinary = True
    for weight in weights:
        ordinary &= _SAFE_WEIGHTS[0] < weight < _SAFE_WEIGHTS[1]
    for value in x.ravel():
        ordinary &= math.isfinite(value)
    return ordinary


@kernel
def _decompose_small(graphs: Csr, x: Array, rules: Rules) -> tuple[Array, Array, Array, Array]:
    """Transform the signals of small graphs, and write the records of their trees.

    The graphs come back to back, each in its own numbering, and a -1 in place of the first 0 of an
    `indptr` marks where one begins. Returns the arrays of a `Decomposition`, with no lengths if a
    weight or a value is extreme; such graphs take the general path, which checks them.
    """
    n_trees = len(rules.seeds)
    count = (len(graphs.indptr) - len(x)) * _is_ordinary(graphs.weights, x)
    out = np.empty_like(x)
    levels = empty(len(x), np.int64)
    lengths = empty(count * n_trees, np.int64)
    most = record_size(len(x), len(x) * rules.neighbors.cap, len(graphs.indices))
    most += count * record_size(0, 0, 0)
    content, first, low, place = empty(n_trees * most, np.uint8), 0, 0, 0
    for g in range(count):
        stop = first + 1
        while stop + g + 1 < len(graphs.indptr) and graphs.indptr[stop + g + 1] >= 0:
            stop += 1
        indptr = graphs.indptr[first + g : stop + g + 1]
        indptr[0], n, high = 0, stop - first, low + indptr[-1]
        graph = Csr(indptr, graphs.indices[low:high], graphs.weights[low:high])
        small = embed_small(graph)
        for number in range(n_trees):
            tree = build_small_tree(small, rules, number)
            lengths[g * n_trees + number] = put_tree(tree, graph, number == 0, content[place:])
            place += lengths[g * n_trees + number]
            if number:
                continue
            ones, scale, block = empty(n), empty(n), empty((n, CACHE_LINE // 8))
            for i in range(n):
                levels[first + tree.nodes[i]], ones[i], scale[i] = tree.level[i], 1.0, 1.0
            for row in range(len(tree.merges.child)):
                scale[tree.merges.child[row]] = tree.merges.scale[row]
            for column in range(0, x.shape[1], block.shape[1]):
                gather(x[first:stop], column, tree.nodes, ones, block)
                analyze(tree.lifting, ZERO, len(tree.merges.level_starts) - 1, block)
                scatter(block, scale, tree.nodes, out[first:stop], column, number > 0)
        first, low = stop, high
    return out, levels, content[:place].copy(), lengths


def _start_together(jobs: Sequence[_Job], n_trees: int, pool: Executor | None) -> _Pending:
    """Start one compiled call on all the jobs. The result is empty if one has an extreme value."""
    graphs, signals, _ = zip(*jobs, strict=True)
    x = as_kernel_input(np.concatenate(signals))
    indptr, indices, weights = map(np.concatenate, zip(*(g.csr for g in graphs), strict=True))
    firsts = np.cumsum([0, *map(len, signals)])
    indptr[firsts[:-1] + np.arange(len(jobs))] = -1
    run = partial(_decompose_small, Csr(indptr, indices, weights), x, default_rules(n_trees))
    result = pool.submit(run).result if pool else run

    def finish() -> list[Decomposition]:
        out, levels, content, lengths = result()
        seal(content, lengths.tolist())
        sizes, rows = lengths.reshape(-1, n_trees), firsts.tolist()
        places = [0, *sizes.sum(axis=1).cumsum().tolist()]
        return [
            Decomposition(
                out[rows[g] : rows[g + 1]],
                levels[rows[g] : rows[g + 1]],
                content[places[g] : places[g + 1]],
                of_graph,
            )
            for g, of_graph in enumerate(sizes.tolist())
        ]

    return finish


def _is_quick(graph: WeightedGraph, x: Array, options: dict[str, Any]) -> bool:
    plain = x.ndim == 2 and x.dtype.kind == "f" and len(x) == graph.n_nodes
    return plain and is_small(graph, options)


def _alone(
    graph: WeightedGraph, x: Array, options: dict[str, Any], n_trees: int, last: LastBuild | None
) -> Decomposition:
    if _is_quick(graph, x, options):
        *arrays, lengths = _decompose_small(graph.csr, as_kernel_input(x), default_rules(n_trees))
        if len(lengths):
            seal(arrays[2], lengths.tolist())
            return Decomposition(arrays[0], arrays[1], arrays[2], lengths.tolist())

    def build() -> tuple[Basis, list[bytes]]:
        built = build_basis(graph, **options)
        without_embedding = basis_from_state(BasisState(state_of(built).wavelets))
        return without_embedding, tree_records(built, n_trees)

    inputs = graph, getattr(graph, "mesh_edges", None), options, n_trees
    basis, records = last.recall("trees", inputs, build) if last else build()
    content = np.frombuffer(bytearray().join(records), np.uint8)
    return Decomposition(basis.transform(x), basis.level.copy(), content, list(map(len, records)))


def decompose(
    jobs: Sequence[_Job], n_trees: int, pool: Executor | None = None, last: LastBuild | None = None
) -> _Pending:
    """Start to transform the signals of many graphs, and to record their trees.

    Small graphs share one compiled call.

    Parameters
    ----------
    jobs : sequence of (WeightedGraph, array, dict)
        Each graph with its signal and its options.
    n_trees : int
        The number of trees.
    pool : concurrent.futures.Executor, optional
        Where to run that call and the large graphs. The rest stays in this thread, since threads
        that all run Python slow each other down.
    last : LastBuild, optional
        Where the latest large graph's trees are kept, for the next job on the same graph.

    Returns
    -------
    callable
        It waits for the work, and returns each graph's coefficients, levels, records and their
        lengths.
    """
    if len(jobs) == 1:
        return lambda: [_alone(*jobs[0], n_trees, last)]
    kind = jobs[0][1].shape[1:], jobs[0][1].dtype
    small = {
        k: job
        for k, job in enumerate(jobs)
        if _is_quick(*job) and (job[1].shape[1:], job[1].dtype) == kind
    }
    together = _start_together(list(small.values()), n_trees, pool) if small else list
    large = {
        k: pool.submit(_alone, *job, n_trees, last)
        for k, job in enumerate(jobs)
        if pool and k not in small
    }

    def finish() -> list[Decomposition]:
        found = dict(zip(small, together(), strict=False))
        found |= {k: future.result() for k, future in large.items()}
        return [found.get(number) or _alone(*job, n_trees, last) for number, job in enumerate(jobs)]

    return finish
