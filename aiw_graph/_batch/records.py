"""Writing the records that a `Forest` reads: one for each tree of a graph."""

from collections.abc import Sequence

import numpy as np

from .._basis import Basis, basis_from_bytes, encode, state_of
from .._basis.tree import TreeArrays
from .._basis.wavelets import WaveletTransform
from .._core.graph import contract
from .._core.runtime import Array


def tree_records(basis: Basis, n_trees: int) -> list[bytes]:
    """The records that a `Forest` reads for one graph. The first record has the edges too."""
    state = state_of(basis)
    first, *others = state.random_trees(n_trees)
    return [encode(first, state.graph), *(encode(other, None) for other in others)]


def joined_records(records: Sequence[bytes], n_trees: int, nodes: Array) -> list[bytes]:
    """Merge the records of several graphs into those of their disjoint union.

    Parameters
    ----------
    records : sequence of bytes
        The records, by graph and then by tree.
    n_trees : int
        The number of trees.
    nodes : array of int
        The number in the union of each node of each graph in turn.

    Returns
    -------
    list of bytes
        One record for each tree.
    """
    joined = []
    for number in range(n_trees):
        union = state_of(basis_from_bytes(*records[number::n_trees]))
        tree = TreeArrays(
            nodes[union.tree.order].astype(np.int32), union.tree.level, union.tree.vertex_weight
        )
        graph = None if number else contract(union.graph, nodes, len(nodes))
        joined.append(encode(WaveletTransform(tree, union.wavelets.prediction), graph))
    return joined
