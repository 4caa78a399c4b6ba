"""Vectors in blocks of a fixed width, so that each sparse entry feeds whole vector registers."""

import numpy as np

from .._runtime import CACHE_LINE, Array, spans, vector_kernel

BLOCK = 16


def new_block(n_nodes: int) -> Array:
    """A block of zeros whose rows start on cache lines."""
    padded = np.zeros(n_nodes * BLOCK + CACHE_LINE // 8)
    skip = -padded.ctypes.data % CACHE_LINE // 8
    return padded[skip : skip + n_nodes * BLOCK].reshape(n_nodes, BLOCK)


def blocks_of(columns: Array) -> list[Array]:
    """Copies of the columns, in zero-padded blocks."""
    blocks = []
    for start, stop in spans(columns.shape[1], BLOCK):
        blocks.append(new_block(len(columns)))
        blocks[-1][:, : stop - start] = columns[:, start:stop]
    return blocks


@vector_kernel
def laplacian_product(indptr: Array, indices: Array, weights: Array, x: Array, out: Array) -> None:
    """out = (D - W) x, summed as differences so that nothing cancels."""
    row, own = np.empty(BLOCK), np.empty(BLOCK)
    for node in range(len(x)):
        for c in range(BLOCK):
            row[c], own[c] = 0.0, x[node, c]
        for entry in range(indptr[node], indptr[node + 1]):
            other, weight = np.uint32(indices[entry]), weights[entry]
            for c in range(BLOCK):
                row[c] += weight * (own[c] - x[other, c])
        for c in range(BLOCK):
            out[node, c] = row[c]


@vector_kernel
def column_dots(a: Array, b: Array) -> Array:
    """The inner product of each column of one block with that of another."""
    dots = np.zeros(BLOCK)
    for node in range(len(a)):
        for c in range(BLOCK):
            dots[c] += a[node, c] * b[node, c]
    return dots


@vector_kernel
def scale_and_balance(block: Array, scale: Array, mass: Array) -> None:
    """Scale the rows, then take away the multiple of `mass` that makes each column sum to zero."""
    sums, total = np.zeros(BLOCK), 0.0
    for node in range(len(block)):
        total += mass[node]
        for c in range(BLOCK):
            block[node, c] *= scale[node]
            sums[c] += block[node, c]
    for node in range(len(block)):
        share = mass[node] / total
        for c in range(BLOCK):
            block[node, c] -= share * sums[c]
