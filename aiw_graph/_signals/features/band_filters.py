"""Splitting columns into octave bands, averaged over trees: from (N, C) to (N, bands, C)."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..._basis import (
    Builder,
    Rules,
    build_small_tree,
    build_state,
    default_rules,
    embed_small,
    is_small,
)
from ..._basis.embedding import WHOLE_KERNEL_NODES
from ..._basis.wavelets import size_bands
from ..._core import analyze, synthesize
from ..._core.graph import Csr, WeightedGraph
from ..._core.input import Options
from ..._core.runtime import ZERO, Array, empty, empty_blocks, kernel, load, store

OCTAVE = 2


@kernel
def _band_matrices(
    graph: Csr, rules: Rules, band_by_size: Array, blocks: Array, out: Array
) -> None:
    """Add each band of the identity to `out`, of shape (blocks, N * bands, lanes)."""
    small, residuals, part = embed_small(graph), blocks[0], blocks[1]
    n, lanes, n_bands = len(residuals), residuals.shape[1], out.shape[1] // len(residuals)
    band, share = empty(n, np.int64), 1 / len(rules.seeds)
    for number in range(len(rules.seeds)):
        nodes, _, _, merges, lifting = build_small_tree(small, rules, number)
        for i in range(n):
            band[i] = n_bands - 1
        for row in range(len(merges.child)):
            band[merges.child[row]] = band_by_size[merges.parent_size[row]]
        for k in range(len(out)):
            for i in range(n):
                store(residuals, i, 0.0)
                if nodes[i] // lanes == k:
                    residuals[i, nodes[i] % lanes] = share
            analyze(lifting, ZERO, len(merges.level_starts) - 1, residuals)
            for b in range(n_bands):
                for i in range(n):
                    store(part, i, load(residuals, i) * (1.0 if band[i] == b else 0.0))
                synthesize(lifting, ZERO, len(merges.level_starts) - 1, part)
                sums = out[k]
                for i in range(n):
                    row = nodes[i] * n_bands + b
                    store(sums, row, load(sums, row) + load(part, i))


@lru_cache(maxsize=8)
def _band_by_size(n_bands: int) -> Array:
    return size_bands(np.arange(WHOLE_KERNEL_NODES + 1).clip(2), n_bands, OCTAVE)


def make_band_filter(
    inputs: tuple[WeightedGraph, Array, Options], given: dict[str, Any], n_trees: int, n_bands: int
) -> Callable[[Array], Array]:
    """A function from (N, C) columns to their (N, n_bands, C) bands, averaged over the trees.

    Band b is Ψ P_b Ψ⁻¹ x, where Ψ is the inverse transform and P_b keeps the coefficients of that
    band. On a small graph these matrices are formed once, since the summary applies them often.
    """
    graph, n = inputs[0], inputs[0].n_nodes
    if is_small(graph, given):
        blocks = empty_blocks(2, n, 2)
        sums = np.zeros((-(-n // blocks.shape[2]), n * n_bands, blocks.shape[2]))
        _band_matrices(graph.csr, default_rules(n_trees), _band_by_size(n_bands), blocks, sums)
        matrix = sums.transpose(1, 0, 2).reshape(n * n_bands, -1)[:, :n]
        return lambda columns: (matrix @ columns).reshape(n, n_bands, -1)
    trees = build_state(Builder(*inputs)).random_trees(n_trees)
    bands = [tree.band_of(n_bands, OCTAVE) for tree in trees]

    def by_lifting(columns: Array) -> Array:
        total = np.zeros((n, n_bands, columns.shape[1]))
        for tree, band in zip(trees, bands, strict=True):
            total += tree.split_bands(columns, band, n_bands)
        return total / n_trees

    return by_lifting
