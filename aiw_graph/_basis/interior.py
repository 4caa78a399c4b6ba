"""The inside of a basis, for the tasks to work with. It checks nothing."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._graph import WeightedGraph, invert_order
from .._input import as_columns, read_integer
from .._runtime import Array, progress_bar, thread_map
from .._tree import TreeArrays
from .._wavelets import Lifting, noise_norms, sweep
from .recipe import Prediction, Recipe

_Value = TypeVar("_Value")
_MOST_TREES = 1024


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


class Interior:
    """One tree with its lifting, the graph if it is at hand, and all that is derived and kept."""

    def __init__(self, tree: TreeArrays, prediction: Prediction, recipe: Recipe | None) -> None:
        self.tree, self.prediction, self.recipe = tree, prediction, recipe
        self.n_nodes = len(tree.order)
        merges, nodes = tree.merges, tree.order.view(np.uint32)
        self.lifting = Lifting(
            merges.level_starts,
            nodes.take(merges.child),
            nodes.take(merges.parent),
            merges.share,
            merges.scale,
            prediction.indptr,
            nodes.take(prediction.starts),
            prediction.weights,
        )
        self._memory: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """`compute()`, worked out once."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    @cached_property
    def level(self) -> Array:
        """By node, the level of its coefficient."""
        return _frozen(self.tree.by_node(self.tree.level).astype(np.int64))

    @cached_property
    def vertex_weight(self) -> Array:
        """By node."""
        return _frozen(self.tree.by_node(self.tree.volume))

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
        return noise_norms(self.lifting, self.vertex_weight.copy())

    def need_recipe(self) -> Recipe:
        """The graph, the options and the embedding."""
        if self.recipe is None:
            raise ValueError(
                "this basis was stored without its graph, which is needed here; build a new one"
            )
        return self.recipe

    @property
    def graph(self) -> WeightedGraph:
        """The graph, in node order."""
        return self.need_recipe().graph

    def points(self) -> Array:
        """The embedding, by node."""
        recipe = self.need_recipe()
        return recipe.embedding().points[invert_order(recipe.order)]

    def haar(self) -> "Interior":
        """The Haar wavelets on the same tree."""
        return self.remember("haar", lambda: Interior(self.tree, Prediction.haar(self.tree), None))

    def random_trees(self, count: int) -> list["Interior"]:
        """See `Basis.random_trees`."""
        count = read_integer("the number of trees", count, 1, _MOST_TREES)
        if count == 1:
            return [self]
        recipe = self.need_recipe()
        recipe.embedding()

        def grow(number: int) -> Interior:
            return self.remember(("tree", number), lambda: Interior(*recipe.grow(number), None))

        return [self, *thread_map(grow, range(1, count), self.n_nodes * count * 8)]

    def apply(self, signal: Array, *, inverse: bool = False, adjoint: bool = False) -> Array:
        """One of the four operators, on a float array with a row for each node."""
        result = np.array(signal, np.float64, order="C")  # float32 is rounded once, at the end
        sweep(self.lifting, as_columns(result), inverse=inverse, adjoint=adjoint)
        return result.astype(signal.dtype, copy=False)

    def whitened(self, columns: Array) -> Array:
        """Coefficients in units in which white noise keeps its size."""
        coefficients = self.apply(columns)
        coefficients /= self.noise_norms[:, None]
        return coefficients

    def unwhitened(self, coefficients: Array) -> Array:
        """The inverse of `whitened`."""
        return self.apply(coefficients * self.noise_norms[:, None], inverse=True)

    def band_of(self, n_bands: int, ratio: float | None) -> Array:
        """See `Basis.band_of`."""
        scale = np.log(self.region_size / 1.999)
        if ratio is None:
            labels = self.tree.labels(0)
            scale = scale / np.log(np.maximum(np.bincount(labels)[labels], 2) / 1.999) * n_bands
        else:
            scale /= np.log(ratio)
        band = np.minimum(scale.astype(np.int64), n_bands - 1)
        band[self.level < 0] = n_bands - 1
        return band

    def split_bands(self, signal: Array, band: Array, n_bands: int) -> Array:
        """The part of the signal that each band's coefficients make, as (N, n_bands, ...)."""
        split = np.zeros((self.n_nodes, n_bands, *signal.shape[1:]))
        split[np.arange(self.n_nodes), band] = self.apply(signal)
        sweep(self.lifting, as_columns(split), inverse=True)
        return split.astype(signal.dtype, copy=False)


def grow_interior(recipe: Recipe) -> Interior:
    """Run the stages, under a progress bar."""
    with progress_bar(recipe.options.progress, len(recipe.order)) as report:
        return Interior(*recipe.grow(0, report), recipe)
