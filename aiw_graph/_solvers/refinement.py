"""Iterating on ``(diag(m) + L) y = b`` until each component is accurate by itself.

Conjugate gradients in float64 cannot resolve masses or weights that are 10²⁰ times apart, as the
time 0, the time infinity and a barrier give. So they solve a tamer system, and iterative refinement
corrects for the difference in two ways.

- A mass is capped at a multiple of its node's degree. Such a node then gets its value from its own
  equation, which is a Jacobi step.
- A *piece* is what strong edges join. One that has next to no mass is grounded at a node. Its level
  then comes from the small system of the pieces, in which only masses and weak edges take part.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._core.graph import contract, graph_from_edges
from .._core.input import as_columns
from .._core.runtime import Array, log
from .cost import Laplacian
from .factor import SparseFactor
from .iterative import IterativeSolver

# Across a cut whose edges are all below this share of the heaviest edge, potentials differ so much
# that float64 keeps under seven digits of the differences between neighbours on either side.
BARRIER = 1e-7
# A mass of this multiple of its node's degree pins the node, to the last digit.
_PINNING = 1e15
# Each solve aims at this share of the tolerance, since gradients are formed from differences.
_MARGIN = 0.02
# What float64 can resolve, as a share of the unknowns.
_ROUNDING = 1e-13
# A round that works gains several digits, so after this many the refinement has stalled.
_MOST_ROUNDS = 8


def exact_factor(laplacian: Laplacian, shift: Array, weights: Array | None = None) -> SparseFactor:
    """The factor, or an error if it passes the memory limit."""
    if not laplacian.factor_fits():
        raise ValueError(
            "weights that are tiny beside the largest cut the graph in pieces, which takes an "
            "exact factor, and that passes the memory limit; raise those weights"
        )
    return laplacian.factor(shift, weights)


class Refinement:
    """Solves as `SparseFactor` does. `weights` replaces the graph's own, entry by entry."""

    def __init__(
        self, laplacian: Laplacian, shift: Array, weights: Array | None, tol: float
    ) -> None:
        graph, mass = laplacian.with_weights(weights), shift.copy()
        self._exact = partial(exact_factor, laplacian, shift, weights)
        # Grounded nodes are held at 0 by a penalty: a mass far above `_PINNING` times any degree.
        mass[laplacian.grounds] = _PINNING**8 * graph.weights.max(initial=1)
        component = laplacian.component
        self._mass, self._tol, self._grounds = mass, tol, laplacian.grounds
        self._component, self._by_component = component, np.argsort(component, kind="stable")
        self._starts = np.flatnonzero(np.diff(component[self._by_component], prepend=-1))
        self._adjacency, self._degree = graph.adjacency(), graph.degrees()
        heaviest = self._largest(self._adjacency.max(axis=1).toarray().reshape(-1, 1))[component, 0]
        u, v, weights = graph.edges()
        strong = weights > BARRIER * heaviest[u]
        links = scipy.sparse.csr_array((weights[strong], (u[strong], v[strong])), (len(mass),) * 2)
        count, self._piece = connected_components(links, directed=False)
        self._piece_mass = np.bincount(self._piece, mass)
        self._weak = graph_from_edges(len(mass), u[~strong], v[~strong], weights[~strong])

        self._capped = np.flatnonzero(mass / _PINNING > self._degree)
        shift = np.minimum(mass, np.where(self._degree > 0, self._degree * _PINNING, 1))
        firsts = np.unique(self._piece, return_index=True)[1]
        afloat = firsts[np.bincount(self._piece, shift, count) < BARRIER * heaviest[firsts]]
        shift[afloat] = heaviest[afloat]
        self._is_afloat = len(afloat) > 0
        self._inner = max(_MARGIN * tol, _ROUNDING)
        self._solver = IterativeSolver(graph, shift, self._inner, pointwise=True)

    def _largest(self, values: Array) -> Array:
        """By component and column."""
        return np.maximum.reduceat(np.abs(values)[self._by_component], self._starts)

    @cached_property
    def _of_pieces(self) -> Callable[[Array], Array]:
        pieces = Laplacian(contract(self._weak, self._piece, len(self._piece_mass)))
        return exact_factor(pieces, self._piece_mass).solve

    def _levels(self, b: Array, y: Array) -> Array:
        """What to add in each piece. The flows within one cancel, and would leave only rounding."""
        weak = self._weak
        left = b - self._mass[:, None] * y - weak.degrees()[:, None] * y + weak.adjacency() @ y
        sums = np.column_stack([np.bincount(self._piece, column) for column in left.T])
        # A sum that is only the rounding of its terms is 0, however light the piece.
        sizes = np.column_stack([np.bincount(self._piece, np.abs(column)) for column in left.T])
        return self._of_pieces(np.where(np.abs(sums) > _ROUNDING * sizes, sums, 0))[self._piece]

    def solve(self, b: Array, size: Callable[[Array], tuple[Array, ...]] = lambda y: (y,)) -> Array:
        """The error in a component is at most the tolerance times each array of `size(y)` there."""
        given, b = b, as_columns(b).astype(np.float64)
        b[self._grounds], y = 0, np.zeros(b.shape)
        diagonal, capped = (self._mass + self._degree)[:, None], self._capped
        residual, scale = b, self._largest(b / diagonal) + 1e-300
        for _ in range(_MOST_ROUNDS):
            before = y.copy()
            if self._is_afloat:
                y += self._levels(b, y)
                residual = b - diagonal * y + self._adjacency @ y
            step = self._solver.solve(residual / scale[self._component])
            y += step * scale[self._component]
            for _ in range(2 if len(capped) else 0):
                y[capped] = (b[capped] + self._adjacency[capped] @ y) / diagonal[capped]
            if self._is_afloat:
                y += self._levels(b, y)
                error = self._largest(y - before)
            else:  # Conjugate gradients bound the error against their largest component.
                step[capped] = 0
                error = self._inner * np.abs(step).max(axis=0) * scale
            least = np.fmin.reduce([self._largest(values) for values in size(y)])
            wanted = np.maximum(self._tol * least, 10 * _ROUNDING * self._largest(y))
            if ((error <= wanted) | (wanted == 0)).all():
                return y.astype(given.dtype).reshape(given.shape)
            residual, scale = b - diagonal * y + self._adjacency @ y, wanted + 1e-300
        log.debug("refinement has stalled, so an exact factor takes over")
        return self._exact().solve(given)
