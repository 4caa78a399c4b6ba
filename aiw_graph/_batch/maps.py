"""The linear maps that network layers are made of, and the names of each kind."""

from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._basis.wavelets import LiftingStep, WaveletTransform, unscaled_steps
from .._core import RowMap, lifting_pass
from .._core.runtime import Array, aligned_empty
from .products import multiplied_out


class Sweep(NamedTuple):
    """One lifting pass between two permutations, as a matrix of the given `shape`.

    Rows are gathered into tree order by `source`, analysed or (`inverse`) synthesised, and summed
    into the rows of the result by `target`.
    """

    basis: WaveletTransform
    inverse: bool
    source: RowMap
    target: RowMap
    shape: tuple[int, int]
    round_once: bool = False  # compute in float64 even if the input is float32

    def apply(self, x: Array, transposed: bool) -> Array:
        """The map, or its transpose, on the columns of x."""
        source, target = (self.target, self.source) if transposed else (self.source, self.target)
        return lifting_pass(
            self.basis.lifting,
            x,
            source,
            aligned_empty((self.shape[transposed], x.shape[1]), x.dtype),
            target,
            inverse=self.inverse,
            adjoint=transposed,
            precision=np.float64 if self.round_once else x.dtype.type,
        )

    def steps(self) -> list[LiftingStep]:
        """What happens between `source` and `target`, for other array libraries."""
        positions, volumes = np.arange(self.basis.n_nodes), self.basis.tree.merges.volumes
        return unscaled_steps(self.basis.lifting, volumes, positions, self.inverse)

    def matrices(self, transposed: bool) -> list[csr_array]:
        """The map, or its transpose, as a few sparse matrices in the order of their use."""
        found = multiplied_out(self.steps(), self.inverse, self.source, self.target, self.shape)
        return [matrix.T.tocsr() for matrix in found[::-1]] if transposed else found


@dataclass(frozen=True)
class TransformMap:
    """The wavelet transform of the first tree, or its inverse.

    Parameters
    ----------
    inverse : bool
        Whether it maps coefficients to the signal.
    """

    inverse: bool


@dataclass(frozen=True)
class ResidualMap:
    """The first tree's prediction residuals, which are its coefficients without their scaling.

    Parameters
    ----------
    inverse : bool
        Whether it maps residuals to the signal.
    """

    inverse: bool


@dataclass(frozen=True)
class BandMap:
    """From the nodes to the prediction residuals of all trees, sorted by band, or back.

    Parameters
    ----------
    inverse : bool
        Whether it maps back, to the mean of the trees' signals.
    n_bands : int
        The number of octave bands.
    normalize : bool
        Whether the signal is divided by the root of the vertex weights, and multiplied on return.
    """

    inverse: bool
    n_bands: int
    normalize: bool


@dataclass(frozen=True)
class UnpoolMap:
    """One of the two halves of smooth unpooling, from values on clusters to values on nodes.

    Parameters
    ----------
    inverse : bool
        The first half copies each cluster's value to its nodes and takes Haar residuals. The second
        (inverse) half synthesises those, with the basis's own predictions inside the clusters.
    max_size, level : int
        The clusters, as for `Forest.coarsening`.
    """

    inverse: bool
    max_size: int
    level: int


ForestMap = TransformMap | ResidualMap | BandMap | UnpoolMap

# The schema of a torch operator admits only strings and numbers. These names cross it.
_NAMES: dict[type, tuple[str, str]] = {
    TransformMap: ("transform", "inverse"),
    ResidualMap: ("residuals", "values"),
    BandMap: ("analysis", "synthesis"),
    UnpoolMap: ("spread", "refine"),
}


@lru_cache(maxsize=256)
def map_name(kind: ForestMap) -> tuple[str, tuple[int, ...]]:
    """Spell a map as a name and integers, for `Forest.sweep`.

    Parameters
    ----------
    kind : TransformMap, ResidualMap, BandMap or UnpoolMap
        The map.

    Returns
    -------
    tuple
        Its name, and its fields after `inverse` as integers.
    """
    inverse, *settings = astuple(kind)
    return _NAMES[type(kind)][inverse], tuple(map(int, settings))


@lru_cache(maxsize=256)
def named_map(name: str, settings: tuple[int, ...]) -> ForestMap:
    """The reverse of `map_name`."""
    for kind, names in _NAMES.items():
        if name in names:
            return kind(name == names[1], *settings)
    raise ValueError(f"unknown map {name!r}; choose from {sum(_NAMES.values(), ())}")
