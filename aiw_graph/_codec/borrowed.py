"""The wavelets of `Codec.from_basis`, which are not built but read from a basis.

This is the codec's only contact with the basis, and it takes only what a stored record holds.
"""

from typing import Any, NamedTuple

from .._basis import basis_from_bytes, encode, state_of
from .._core.runtime import Array
from .merges import Tree


class Borrowed(NamedTuple):
    """A basis's record without its graph, and the arrays in it."""

    record: bytes
    tree: Tree
    vertex_weight: Array  # by position
    prediction: tuple[Array, Array, Array]  # as CSR, by level and then by position


def borrow(basis: Any) -> Borrowed:
    """From a `Basis`."""
    wavelets = state_of(basis).wavelets
    tree = Tree(wavelets.tree.order, wavelets.tree.level)
    return Borrowed(encode(wavelets, None), tree, wavelets.tree.vertex_weight, wavelets.prediction)


def borrow_record(record: bytes) -> Borrowed:
    """From the bytes of one, which are checked."""
    return borrow(basis_from_bytes(record))
