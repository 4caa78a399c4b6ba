"""The resolvent without a factor: each component's preconditioner, and what to do on a failure."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._core import Lifting
from ..._core.graph import WeightedGraph, component
from ..._core.runtime import Array, log
from ..choice import Method, Rescue, choose
from ..cost import Laplacian
from .direct import factor_at
from .resolvent import LEAST_WEIGHT, System, Tolerance, solve_block

# An iteration with the multilevel term costs two of Jacobi's. That pays from this time on, counted
# in steps of a random walk, and on components of at least this size.
_MULTILEVEL_TIME = 48
_MULTILEVEL_NODES = 64
# It also needs at least √N smooth basis functions, whose Rayleigh quotient is below this share of a
# node's. Meshes and roads have many, and graphs with hubs almost none.
_SMOOTH = 0.12
# The condition number with the multilevel term, as measured on surfaces at any time.
_MULTILEVEL_CONDITION = 70
# Finding the diagonal in the multilevel basis costs this many matvecs.
_PROBING_MATVECS = 15
# After a failure, the other preconditioner gets this many times the iterations.
_SECOND_PATIENCE = 5


class Multilevel(Protocol):
    """A basis Ψ of functions at all scales, as lifting steps, in which to precondition."""

    lifting: Lifting

    def with_diagonals(self, system: System, chosen: Array) -> System:
        """The system with the diagonals of Ψᵀ S Ψ and Ψᵀ L Ψ, on the components marked."""

    def least_work(self, graph: WeightedGraph) -> float:
        """A low guess at the operations of an exact factor."""


class Iteration:
    """Conjugate gradients on each component, or elimination where it is series-parallel."""

    def __init__(self, system: System, graph: WeightedGraph, multilevel: Multilevel) -> None:
        self._system, self._graph, self._multilevel = system, graph, multilevel
        self._sizes = np.diff(system.starts)
        self._may_be_multilevel = (self._sizes >= _MULTILEVEL_NODES) & ~system.plan.series_parallel
        self._mean_rate = self._sums(system.degree) / self._sums(system.vertex_weight)

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._system.starts[:-1])

    @cached_property
    def with_edges(self) -> System:
        """The system with its list of edges, which a single channel and the probes need."""
        return self._system._replace(edges=self._graph.edges())

    @cached_property
    def _with_diagonals(self) -> System:
        return self._multilevel.with_diagonals(self.with_edges, self._may_be_multilevel)

    @cached_property
    def _has_smooth_functions(self) -> Array:
        """Whether each component has √N smooth functions. If not, Jacobi's method is quick."""
        system = self._with_diagonals
        bound = _SMOOTH * self._mean_rate.repeat(self._sizes) * system.wavelet_mass
        return self._sums((system.wavelet_energy <= bound) * 1.0) ** 2 >= self._sizes

    def matvecs(self, time: float, blocks: float, tol: float) -> float:
        """What `solve` costs on so many blocks, in the unit of `cost`.

        The classical bound is √κ ln(2 / tol) / 2 iterations. With Jacobi's preconditioner, κ is 1
        plus twice the time in steps of a random walk.
        """
        with np.errstate(over="ignore"):
            steps = time * np.maximum(self._mean_rate, LEAST_WEIGHT)
            root = np.minimum(np.sqrt(1 + 2 * steps), 2 * math.sqrt(_MULTILEVEL_CONDITION))
        costs = blocks * np.minimum(root * math.log(2 / tol) / 2, self._sizes)
        costs[self._may_be_multilevel & (steps >= _MULTILEVEL_TIME)] += _PROBING_MATVECS
        costs[self._system.plan.series_parallel] = 0
        return float(costs @ self._sizes / self._sizes.sum())

    def iterate(
        self, blocks: Array, shares: Array, tolerance: Tolerance, multilevel: Array
    ) -> Array:
        """`solve_block`, multilevel on the marked components; returns their iterations."""
        system = self.with_edges if blocks.ndim == 2 else self._system
        if multilevel.any():
            system = self._with_diagonals
        counts = np.empty(len(multilevel), np.int64)
        solve_block(system, multilevel, shares.astype(blocks.dtype), tolerance, blocks, counts)
        return counts

    def _rescue(self, c: int, f: Array, times: Array) -> Array:
        """The last resort for a component, as where its weights span hundreds of decades."""
        rows = slice(*self._system.starts[c : c + 2])
        laplacian = Laplacian(component(self._graph, rows.start, rows.stop))
        if choose(laplacian, Rescue()) is Method.NONE:
            raise ValueError(
                f"the diffusion did not converge on a component of {laplacian.graph.n_nodes} "
                "nodes; raise tol, shorten the time, or narrow the range of the weights"
            )
        vertex_weight = self._system.vertex_weight[rows]
        columns = f[rows].reshape(len(vertex_weight), -1).astype(np.float64)
        for time in np.unique(times):
            factor = factor_at(
                self._system._replace(vertex_weight=vertex_weight),
                laplacian.pattern,
                min(time, 1 / LEAST_WEIGHT),
            )
            columns[:, times == time] = factor.solve(columns[:, times == time], vertex_weight)
        return columns.reshape(f[rows].shape)

    def solve(self, blocks: Array, times: Array, tolerance: Tolerance) -> int:
        """A `BlockSolve`."""
        finite = np.minimum(times, 1 / LEAST_WEIGHT)
        shares = np.array([1 / (1 + times), finite / (1 + finite)]).reshape(2, *blocks.shape[2:])
        multilevel = self._may_be_multilevel
        if multilevel.any():
            longest = times.max(where=times < math.inf, initial=0)
            multilevel = multilevel & (longest * self._mean_rate >= _MULTILEVEL_TIME)
        if multilevel.any():
            multilevel &= self._has_smooth_functions
        x, f = blocks[0], blocks[-1]
        f[:] = x
        counts = self.iterate(blocks, shares, tolerance, multilevel)
        if counts.min() < 0:  # NaN passes through, as training loops expect
            counts[self._sums(~np.isfinite(f)).reshape(len(counts), -1).any(axis=1)] = 0
        if counts.min() < 0:  # once more, with the other preconditioner
            failed, first = (counts < 0).repeat(self._sizes), x.copy()
            x.fill(0)
            x[failed] = f[failed]
            patient = tolerance._replace(max_iterations=_SECOND_PATIENCE * tolerance.max_iterations)
            counts = self.iterate(blocks, shares, patient, self._may_be_multilevel & ~multilevel)
            x[~failed] = first[~failed]
            for c in np.flatnonzero(counts < 0).tolist():
                x[slice(*self._system.starts[c : c + 2])] = self._rescue(c, f, times)
        text = "conjugate gradients took %d iterations, with wavelets on %d of %d components"
        log.debug(text, counts.max(), np.count_nonzero(multilevel), len(counts))
        return int(counts.max())
