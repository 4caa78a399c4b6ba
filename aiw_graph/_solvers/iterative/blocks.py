"""Vectors in blocks of lanes, so that each sparse entry feeds a whole vector register."""

from typing import Any

import numpy as np

from ..._core.graph import Csr
from ..._core.runtime import (
    Array,
    Row,
    double,
    empty_blocks,
    lane_count,
    lane_kernel,
    like,
    load,
    spans,
    store,
)


def new_block(n_nodes: int, dtype: Any = np.float64) -> Array:
    """A block of zeros."""
    block = empty_blocks(1, n_nodes, 2, dtype)[0]
    block.fill(0)
    return block


def blocks_of(columns: Array) -> list[Array]:
    """Copies of the columns, in zero-padded blocks of their type."""
    blocks = []
    for start, stop in spans(columns.shape[1], lane_count(columns.dtype)):
        blocks.append(new_block(len(columns), columns.dtype))
        blocks[-1][:, : stop - start] = columns[:, start:stop]
    return blocks


@lane_kernel.inner
def laplacian_row(graph: Csr, x: Array, i: int) -> Row:
    """Row i of (D - W) x, as Σ_j w_ij (x_i - x_j), in which a large mean of x cancels exactly."""
    indptr, indices, weights = graph
    centre, total = load(x, i), like(x, 0.0)
    for entry in range(load(indptr, i), load(indptr, i + 1)):
        total += load(weights, entry) * (centre - load(x, load(indices, entry)))
    return total


@lane_kernel
def laplacian_product(graph: Csr, x: Array, out: Array) -> None:
    """out = (D - W) x."""
    for node in range(len(x)):
        store(out, node, laplacian_row(graph, x, node))


@lane_kernel
def scale_and_balance(block: Array, scale: Array, vertex_weight: Array) -> None:
    """Scale the rows, then subtract multiples of `vertex_weight` so that columns sum to zero."""
    sums, total = double(like(block, 0.0)), 0.0
    for node in range(len(block)):
        total += vertex_weight[node]
        store(block, node, scale[node] * load(block, node))
        sums += double(load(block, node))
    for node in range(len(block)):
        store(block, node, double(load(block, node)) - vertex_weight[node] / total * sums)
