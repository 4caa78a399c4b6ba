"""The bands of the losses. They go by volume and not by wavelength, so that they need no solve."""

from typing import NamedTuple

import numpy as np

from .._basis.tree import TreeArrays
from .._basis.wavelets import WaveletTransform
from .._core.runtime import Array

# A factor of 4 in volume is an octave of length on a surface.
_RATIO = 4
# Regular meshes have regions of exactly 4⁻ᵇ, which rounding must not move to the band before.
_ROUNDING = 1e-5
# Regions below 4⁻³¹ of their graph add nothing to a loss, and share the last band.
_MOST_BANDS = 32


class VolumeBands(NamedTuple):
    """Band b of a graph holds the coefficients of regions with 4⁻ᵇ⁻¹ to 4⁻ᵇ of its volume V.

    All arrays but the last are by node. Padding has factors of 0.
    """

    factors: Array  # from a prediction residual to z / √V, whose squares sum to about a mean square
    balanced: Array  # the same over the root of the band's count
    cell: Array  # the graph's band, numbered through the batch; each graph's means have one more
    has_details: Array  # by cell


def volume_bands(wavelets: WaveletTransform, graph_of: Array) -> VolumeBands:
    """For the graph of each position in tree order, which is -1 for padding."""
    tree, merges, real = wavelets.tree, wavelets.tree.merges, graph_of >= 0
    volume, is_mean = np.empty(wavelets.n_nodes), tree.level < 0
    volume[is_mean] = np.bincount(tree.region_at(0), tree.vertex_weight)
    volume[merges.child] = merges.volumes.sum(axis=1)[merges.ids[:, 2] - wavelets.n_nodes]
    whole = np.bincount(graph_of + 1, tree.vertex_weight)[graph_of + 1]
    depth = (np.log(whole) - np.log(volume)) / np.log(_RATIO) + _ROUNDING
    band, first = np.minimum(depth, _MOST_BANDS - 1).astype(int), (graph_of + 1) * (_MOST_BANDS + 1)
    factors = real * wavelets.whitening / np.sqrt(whole)
    balanced = factors / np.sqrt(np.bincount(first + band)[first + band])
    keys, cell = np.unique(first + np.where(is_mean, _MOST_BANDS, band), return_inverse=True)
    has_details = keys % (_MOST_BANDS + 1) < _MOST_BANDS
    factors, balanced, cell = map(tree.by_node, (factors, balanced, cell))
    return VolumeBands(factors, balanced, cell, has_details)


def nested_clusters(tree: TreeArrays) -> list[tuple[Array, int]]:
    """From the nodes up to the components: each cluster's number in the next, and their count."""
    steps, starts, n_roots = [], tree.by_node(np.arange(len(tree.order))), (tree.level < 0).sum()
    size = 1
    while len(starts) > n_roots:
        size *= _RATIO
        begins = tree.cluster_starts(size)
        steps.append(((np.cumsum(begins) - 1)[starts], int(begins.sum())))
        starts = np.flatnonzero(begins)
    return steps
