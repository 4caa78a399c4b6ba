"""Block Lanczos without restarts, for many eigenpairs of an operator whose spectrum falls fast.

ARPACK spends most of its time streaming its basis through memory once for each vector. Doing so
once for each block is 1.4 to 2.7 times as fast for 200 pairs on a mesh.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..._core.runtime import Array, spans, thread_map

# Vectors in a block. Wider blocks stream the basis less often, but need more vectors in all.
_WIDTH = 8
# Nodes in a thread's piece. The same pieces on any number of threads give the same sums.
_SLICE = 8192


def basis_size(count: int) -> int:
    """The most vectors that `block_lanczos` holds; meshes need about 2.5 for each eigenpair."""
    return 3 * count + 24 * _WIDTH


def _remove(basis: Array, block: Array) -> Array:
    """Take the rows of `basis` out of the rows of `block`, and return the overlaps."""
    slices = [slice(*span) for span in spans(basis.shape[1], _SLICE)]
    overlaps = np.sum(thread_map(lambda s: block[:, s] @ basis[:, s].T, slices, basis.size), axis=0)

    def subtract(nodes: slice) -> None:
        block[:, nodes] -= overlaps @ basis[:, nodes]

    thread_map(subtract, slices, basis.size)
    return overlaps


def block_lanczos(
    apply: Callable[[Array], Array],
    known: Array,
    count: int,
    tolerance: float,
    random: np.random.Generator,
) -> Array:
    """The `count` leading eigenvectors, as columns, away from the unit eigenvector `known`.

    Raises `RuntimeError` where another method is needed: on a breakdown, on no convergence, and on
    an eigenvalue repeated so often that copies may be missing.
    """
    most = basis_size(count)
    basis, projected = np.empty((most + 1, len(known))), np.zeros((most, most))
    basis[0] = known
    block = random.standard_normal((_WIDTH, len(known)))
    _remove(basis[:1], block)
    block = np.linalg.qr(block.T)[0].T
    for size in range(_WIDTH, most + 1, _WIDTH):
        basis[size + 1 - _WIDTH : size + 1] = block
        block = np.ascontiguousarray(apply(block.T).T)
        rows, recent = projected[size - _WIDTH : size], max(size - 2 * _WIDTH, 0)
        rows[:, recent:size] = _remove(basis[recent + 1 : size + 1], block)
        rows[:, :size] += _remove(basis[: size + 1], block)[:, 1:]
        columns, coupling = scipy.linalg.qr(block.T, mode="economic", check_finite=False)
        if np.abs(coupling.diagonal()).min() <= 1e-7 * np.abs(rows).max():
            break
        block = columns.T
        if size >= 2 * count and size % (4 * _WIDTH) == 0:
            gains, mixing = (a[..., -count:] for a in np.linalg.eigh(projected[:size, :size]))
            if (np.linalg.norm(coupling @ mixing[-_WIDTH:], axis=0) <= tolerance * gains).all():
                if (gains[_WIDTH - 1 :] < gains[: 1 - _WIDTH] * (1 + 1e-6)).any():
                    break
                return basis[1 : size + 1].T @ mixing
    raise RuntimeError("block Lanczos gave up")
