"""One tree with its prediction weights, as a transform of arrays in node order."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core import Lifting, RowMap, lifting_pass
from ..._core.input import as_columns
from ..._core.runtime import Array
from ..tree import TreeArrays
from .norms import probe_lengths, residual_variances

# The size of the smallest region, less a little so that rounding puts no power of the ratio into
# the band below.
_PAIR = 1.999


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def size_bands(sizes: Array, n_bands: int, ratio: float) -> Array:
    """Band b has regions of 2 ratio^b nodes and up."""
    return np.minimum((np.log(sizes / _PAIR) / np.log(ratio)).astype(np.int64), n_bands - 1)


class Prediction(NamedTuple):
    """CSR rows, one for each merge of the tree: its neighbours' starts, and their weights."""

    indptr: Array
    starts: Array
    weights: Array

    @classmethod
    def haar(cls, tree: TreeArrays) -> "Prediction":
        """No neighbours: a child is predicted by its parent's average."""
        indptr = np.zeros(len(tree.merges.child) + 1, np.int64)
        return cls(indptr, np.zeros(0, np.int32), np.zeros(0))


class WaveletTransform:
    """The transform of one tree, and the properties of its coefficients, each computed once."""

    def __init__(self, tree: TreeArrays, prediction: Prediction) -> None:
        self.tree, self.prediction, self.n_nodes = tree, prediction, len(tree.order)
        merges = tree.merges
        self.lifting = Lifting(
            merges.level_starts, merges.child, merges.parent, merges.share, *prediction
        )

    @cached_property
    def level(self) -> Array:
        """By node, the level of its coefficient."""
        return _frozen(self.tree.by_node(self.tree.level).astype(np.int64))

    @cached_property
    def vertex_weight(self) -> Array:
        """By node."""
        return _frozen(self.tree.by_node(self.tree.vertex_weight))

    @cached_property
    def region_size(self) -> Array:
        """By node, the number of nodes in its coefficient's region."""
        sizes = np.zeros(self.n_nodes, np.int64)
        roots = self.tree.region_starts(0)
        sizes[roots] = np.diff(roots, append=self.n_nodes)
        sizes[self.tree.merges.child] = self.tree.merges.parent_size
        return _frozen(self.tree.by_node(sizes))

    @cached_property
    def noise_norms(self) -> Array:
        """By node, the standard deviation of its coefficient of unit white noise."""
        return self.norms_of(np.ones(self.n_nodes))

    def norms_of(self, sigma: Array) -> Array:
        """By node, the standard deviation of its coefficient of noise with the levels `sigma`.

        It is kept above 0, so that it can be divided by.
        """
        residuals = np.maximum(self.residual_std(sigma[self.tree.order]), 1e-15)
        return self.tree.by_node(self.scale * residuals)

    def residual_std(self, sigma: Array) -> Array:
        """By position, that of the prediction residual, for levels by position."""
        tree, roots = self.tree, self.tree.region_starts(0)
        if not self.n_nodes:
            return np.zeros(0)
        # A power of two near each component's largest level keeps the squares in range.
        unit = np.ldexp(1.0, np.frexp(np.maximum.reduceat(sigma, roots))[1])[tree.region_at(0)]
        variance = residual_variances(self.lifting, tree.vertex_weight.copy(), (sigma / unit) ** 2)
        return unit * np.sqrt(np.maximum(variance, 0))

    @cached_property
    def whitening(self) -> Array:
        """By position, the factor from a prediction residual to its z.

        Noise of variance 1/s at a node of weight s gives every z the variance 1.
        """
        return 1 / self.residual_std(self.tree.vertex_weight**-0.5)

    @cached_property
    def scale(self) -> Array:
        """By position, the factor that turns a prediction residual into the coefficient α."""
        scale = np.ones(self.n_nodes)
        scale.put(self.lifting.child, self.tree.merges.scale)
        return scale

    @cached_property
    def wavelet_lengths(self) -> Array:
        """By node, the Euclidean length of its wavelet."""
        return probe_lengths(self.lifting, self.tree) / self.tree.by_node(self.scale)

    @cached_property
    def haar(self) -> "WaveletTransform":
        """The Haar wavelets on the same tree."""
        return WaveletTransform(self.tree, Prediction.haar(self.tree))

    @cached_property
    def plain_rows(self) -> RowMap:
        """The permutation between node order and tree order, without any scaling."""
        return RowMap(self.tree.order, np.ones(self.n_nodes))

    @cached_property
    def to_coefficients(self) -> RowMap:
        """The same, with the factors that turn prediction residuals into coefficients."""
        return RowMap(self.tree.order, self.scale)

    @cached_property
    def from_coefficients(self) -> RowMap:
        """The same, with the factors that turn coefficients into prediction residuals."""
        return RowMap(self.tree.order, 1 / self.scale)

    @cached_property
    def octave(self) -> Array:
        """By node, the o for which its coefficient's region has 2^(o + 1) nodes and up, or -1.

        The coefficients marked -1 are the components' means.
        """
        return np.where(self.level < 0, -1, self.band_of(64, 2)).astype(np.int8)

    def apply(self, signal: Array, *, inverse: bool = False, adjoint: bool = False) -> Array:
        """Apply the transform, its inverse or the adjoint of either to an (N, ...) array."""
        sides = self.plain_rows, self.from_coefficients if inverse else self.to_coefficients
        source, target = sides if inverse == adjoint else sides[::-1]
        out = np.empty(signal.shape, signal.dtype)  # float32 is rounded once, at the end
        x, columns = as_columns(signal), as_columns(out)
        lifting_pass(self.lifting, x, source, columns, target, inverse=inverse, adjoint=adjoint)
        return out

    def band_of(self, n_bands: int, ratio: float | None) -> Array:
        """See `Basis.band_of`."""
        if ratio is None:
            labels = self.tree.labels(0)
            whole = np.log(np.maximum(np.bincount(labels)[labels], 2) / _PAIR)
            scale = np.log(self.region_size / _PAIR) / whole * n_bands
            band = np.minimum(scale.astype(np.int64), n_bands - 1)
        else:
            band = size_bands(self.region_size, n_bands, ratio)
        band[self.level < 0] = n_bands - 1
        return band

    def split_bands(self, signal: Array, band: Array, n_bands: int) -> Array:
        """The part of the signal that each band's coefficients make, as (N, n_bands, ...)."""
        split = np.zeros((self.n_nodes, n_bands, *signal.shape[1:]), np.result_type(signal, float))
        split[np.arange(self.n_nodes), band] = self.apply(signal)
        return self.apply(split, inverse=True).astype(signal.dtype, copy=False)
