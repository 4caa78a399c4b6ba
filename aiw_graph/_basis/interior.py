"""The inside of a basis, for the tasks to work with."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from .._diffusion import Diffuser, Splines
from .._graph import WeightedGraph, contract, invert_order, welded_degrees
from .._input import as_columns, check_total_memory, read_integer, read_signal
from .._runtime import Array, progress_bar, thread_map
from .._tree import TreeArrays
from .._wavelets import Lifting, Side, noise_norms, sweep
from .recipe import Prediction, Recipe

_Value = TypeVar("_Value")
MOST_TREES = 1024
_PAIR = 1.999  # a little less, so that rounding puts no exact power in the band below


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def size_bands(sizes: Array, n_bands: int, ratio: float) -> Array:
    """Band b has regions of 2 ratio^b nodes and up."""
    return np.minimum((np.log(sizes / _PAIR) / np.log(ratio)).astype(np.int64), n_bands - 1)


class Interior:
    """One tree with its lifting, the graph if it is at hand, and all that is derived and kept."""

    def __init__(
        self,
        tree: TreeArrays,
        prediction: Prediction,
        recipe: Recipe | None,
        read_graph: Callable[[], WeightedGraph] | None = None,
    ) -> None:
        """`read_graph` gives the graph, on first need, where there is no recipe."""
        self.tree, self.prediction, self.recipe = tree, prediction, recipe
        self.read_graph = read_graph
        self.labels = recipe.labels if recipe else None
        self.seed = recipe.options.seed if recipe else 0
        self.n_nodes = len(tree.order)
        self.lifting = Lifting(*tree.merges[:4], *prediction)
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
        return self.norms_of(np.ones(self.n_nodes))

    def norms_of(self, sigma: Array) -> Array:
        """The same for noise that has a level of its own at each node."""
        tree = self.tree
        misses = noise_norms(self.lifting, tree.volume.copy(), sigma[tree.order] ** 2)
        return tree.by_node(self.scale * misses)

    def read(self, signal: Any, **rules: Any) -> Array:
        """A user's signal, checked and in node order; see `read_signal`."""
        return read_signal(signal, self.n_nodes, self.labels, **rules)

    def need_recipe(self) -> Recipe:
        """The graph, the options and the embedding."""
        if self.recipe is None:
            raise ValueError(
                "this basis was stored without its graph or options, needed here; build a new one"
            )
        return self.recipe

    @cached_property
    def graph(self) -> WeightedGraph:
        """The graph, in node order."""
        return self.need_recipe().graph if self.read_graph is None else self.read_graph()

    @property
    def has_graph(self) -> bool:
        """Whether `graph` is at hand."""
        return self.recipe is not None or self.read_graph is not None

    @cached_property
    def walk(self) -> scipy.sparse.csr_array:
        """See `WeightedGraph.walk`."""
        return self.graph.walk()

    def points(self) -> Array:
        """The embedding, by node."""
        recipe = self.need_recipe()
        return recipe.embedding().points[invert_order(recipe.order)].astype(np.float64, copy=False)

    def diffuser(self, weights: str = "own") -> Diffuser:
        """Diffusion under the basis's "own" vertex weights, or with times that count steps.

        They do under the "degrees", and on average under its own "scaled" to each component's.
        """

        def make() -> Diffuser:
            tree, volume = self.tree, self.tree.volume
            if weights == "degrees":
                volume = welded_degrees(self.graph)[tree.order]
            elif weights == "scaled":
                degrees, component = welded_degrees(self.graph)[tree.order], tree.region_at(0)
                factors = np.bincount(component, degrees) / np.bincount(component, volume)
                volume = volume * factors[component]
            return Diffuser(tree, self.lifting, self.graph, volume)

        return self.remember(("diffuser", weights), make)

    def splines(self) -> Splines:
        """The solver for smooth interpolation, in tree order."""
        return self.remember(
            "splines",
            lambda: Splines(self.tree, self.lifting, self.graph, self.tree.volume, self.seed),
        )

    def welded(self) -> tuple["Interior", Array] | None:
        """For a mesh with copies of vertices: the basis without them, and each node's row."""
        if self.recipe is None or self.recipe.welded is None:
            return None
        recipe, group, _ = self.recipe.welded
        return self.remember("welded", lambda: Interior(*recipe.grow(), recipe)), group

    def merged(self, group: Array) -> "Interior":
        """A basis on groups of nodes, numbered from 0. Nodes of group -1 are left out."""
        kept = np.flatnonzero(group >= 0)
        first = kept[np.unique(group[kept], return_index=True)[1]]
        graph = contract(self.graph, group, len(first))
        volume = np.bincount(group[kept], self.vertex_weight[kept])
        options = replace(
            self.need_recipe().options,
            vertex_weight=volume,
            embedding=self.points()[first],
            vanishing_moments=1,
            progress=False,
        )
        return grow_interior(Recipe(graph, volume, options))

    def haar(self) -> "Interior":
        """The Haar wavelets on the same tree."""
        return self.remember("haar", lambda: Interior(self.tree, Prediction.haar(self.tree), None))

    def random_trees(self, count: int) -> list["Interior"]:
        """See `Basis.random_trees`."""
        count = read_integer("the number of trees", count, 1, MOST_TREES)
        if count == 1:
            return [self]
        recipe = self.need_recipe()
        # Each keeps about as much again for the tasks: noise norms, bands, and its Haar twin.
        size = 2 * sum(array.nbytes for array in (*self.tree.merges, *self.prediction))
        check_total_memory(count * size, f"{count} trees of {self.n_nodes} nodes", "lower n_trees")
        recipe.embedding()

        def grow(number: int) -> Interior:
            tree = self.remember(("tree", number), lambda: Interior(*recipe.grow(number), None))
            tree.labels = self.labels
            return tree

        return [self, *thread_map(grow, range(1, count), self.n_nodes * count * 8)]

    @cached_property
    def scale(self) -> Array:
        """By position, what turns a miss into a coefficient."""
        scale = np.ones(self.n_nodes)
        scale.put(self.lifting.child, self.tree.merges.scale)
        return scale

    def side(self, name: str) -> Side:
        """Rows by node, with "plain" factors, those of the "scale", or their "reciprocal"."""
        if name == "scale":
            return Side(self.tree.order, self.scale)
        make = (lambda: np.ones(self.n_nodes)) if name == "plain" else (lambda: 1 / self.scale)
        return Side(self.tree.order, self.remember(name, make))

    def apply(self, signal: Array, *, inverse: bool = False, adjoint: bool = False) -> Array:
        """One of the four operators, on a float array with a row for each node."""
        sides = self.side("plain"), self.side("reciprocal" if inverse else "scale")
        source, target = sides if inverse == adjoint else sides[::-1]
        out = np.empty(signal.shape, signal.dtype)  # float32 is rounded once, at the end
        x, columns = as_columns(signal), as_columns(out)
        sweep(self.lifting, x, source, columns, target, inverse=inverse, adjoint=adjoint)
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


def grow_interior(recipe: Recipe) -> Interior:
    """Run the stages, under a progress bar."""
    with progress_bar(recipe.options.progress, len(recipe.order)) as report:
        return Interior(*recipe.grow(0, report), recipe)
