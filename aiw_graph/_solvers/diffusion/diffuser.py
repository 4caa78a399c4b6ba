"""The resolvent of a graph for any times and channels."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from ..._core import RowMap, lifting_pass
from ..._core.graph import WeightedGraph, renumber
from ..._core.runtime import (
    Array,
    aligned_empty,
    as_kernel_input,
    checkpoint,
    empty_blocks,
    gather,
    lane_count,
    scatter,
    share_blocks,
)
from ..choice import LONGEST_FACTOR_TIME, MOST_KEPT_FACTORS, Diffusion, Method, choose
from ..cost import Laplacian
from ..factor import SparseFactor, plan_elimination
from .direct import (
    BlockSolve,
    by_nearby_factor,
    by_one_factor,
    chebyshev_plan,
    factor_at,
)
from .iteration import Iteration, Multilevel
from .resolvent import LEAST_WEIGHT, SOLVE_BLOCKS, System, Tolerance, laplacian_block

LEAST_TOLERANCE = 1e-14
# float32 rounds to this relative error. It serves tolerances fifty times as large, and times and
# vertex weights within a range whose squares neither overflow nor underflow.
_SINGLE_ROUNDING = 2e-7
_SINGLE_TOLERANCE = 1e-5
_SINGLE_RANGE = 1e9
_SINGLE_LIMIT = 1e30  # of a signal's values, with room for their sums
# An iteration on one channel costs this share of one on a block.
_ONE_CHANNEL_COST = 0.5
# A layer's factors are kept, and serve about this many calls: the forward and the backward pass of
# each layer in a network.
_LAYER_CALLS = 8
# The size of a change is judged on this many rows. Too low a guess only costs time.
_SAMPLE_ROWS = 1000

# A mask of columns, and the map from those columns and their scaled times to the results.
Route = tuple[Array, Callable[[Array, Array], Array]]


def _survives_single(x: Array, tol: float) -> bool:
    """Whether float32 has the range for x, and keeps each column's variation to within `tol`."""
    sizes = np.abs(x)
    if not len(x) or ((sizes > _SINGLE_LIMIT) | ((sizes < 1 / _SINGLE_LIMIT) & (x != 0))).any():
        return False
    return bool((tol * x.std(axis=0) >= _SINGLE_ROUNDING * np.abs(x.mean(axis=0))).all())


def blocks_for(channels: int, tol: float) -> float:
    """How many blocks the channels count as."""
    lanes = lane_count(np.float32 if tol >= _SINGLE_TOLERANCE else np.float64)
    return _ONE_CHANNEL_COST if channels == 1 else math.ceil(channels / lanes)


def shared_times(times: Array) -> list[tuple[float, Array]]:
    """The times that may be worth a factor of their own, each with a mask of its columns.

    Iteration fills its blocks with columns of any times. So these are the times that would take a
    block to themselves.
    """
    distinct, counts = np.unique(times, return_counts=True)
    shared = (counts >= lane_count(np.float64)) | (len(distinct) == 1)
    return [(time, times == time) for time in distinct[shared]]


def by_routes(x: Array, times: Array, routes: Iterable[Route]) -> Array:
    """Send the columns of x along routes, whose masks between them mark each column once."""
    out = np.empty(x.shape, x.dtype)
    for columns, run in routes:
        if columns.all():
            return run(x, times)
        if columns.any():
            out[:, columns] = run(x[:, columns], times[columns])
    return out


class Diffuser:
    """A graph with its weights scaled so that the largest L_ii / S_ii is 1.

    Methods take float32 or float64 arrays of shape (N, C), in node order, and check nothing. Only
    `resolvent`, `prepared` and `precondition` take times in the user's unit, and the others take
    `scaled` ones.
    """

    def __init__(
        self,
        graph: WeightedGraph,
        order: Array,
        starts: Array,
        vertex_weight: Array,
        multilevel: Multilevel,
    ) -> None:
        """`order` makes each component a run, from `starts`. `vertex_weight` is S in that order."""
        self._order, self._multilevel, self._ones = order, multilevel, np.ones(len(order))
        graph, sizes = renumber(graph, order), np.diff(starts)
        with np.errstate(over="ignore"):
            self._rate = float((graph.degrees() / vertex_weight).max(initial=0)) or 1.0
        if self._rate == math.inf:
            raise ValueError("the edge weights over the vertex weights overflow; rescale them")
        self._heaviest = np.maximum.reduceat(vertex_weight, starts[:-1]).repeat(sizes)
        graph.weights[:] /= self._heaviest.repeat(np.diff(graph.indptr)) * self._rate
        vertex_weight = np.maximum(vertex_weight / self._heaviest, LEAST_WEIGHT)
        plan = plan_elimination(*graph.csr, starts)
        # Stand-ins of the right types, for what is only worked out when it is needed.
        no_edges = (graph.indices, graph.indices, graph.weights)
        no_diagonals = (multilevel.lifting, starts, vertex_weight, vertex_weight)
        self.system = System(
            graph.csr, vertex_weight, graph.degrees(), starts, no_edges, *no_diagonals, plan
        )
        self.iteration = Iteration(self.system, graph, multilevel)
        self._laplacian = Laplacian(graph, least_work=cache(partial(multilevel.least_work, graph)))
        self._fits_single = vertex_weight.min(initial=1) * _SINGLE_RANGE > 1
        self._kept_factors: Callable[[float], SparseFactor] | None = None

    def scaled(self, times: Array) -> Array:
        """Times in the unit of `system`."""
        with np.errstate(over="ignore"):
            return times * self._rate

    def by_blocks(
        self,
        run: Callable[[Array, Array], object],
        x: Array,
        times: Array,
        precision: type = np.float64,
        adjoint: bool = False,
    ) -> Array:
        """Let `run(blocks, times)` change each block of columns, which is the first of several.

        With `adjoint` the operator, which must be self-adjoint under S, is transposed.
        """
        if (times[1:] < times[:-1]).any():  # a block takes as long as its longest time
            order = np.argsort(times, kind="stable")
            out = self.by_blocks(run, x.take(order, axis=1), times[order], precision, adjoint)
            return out.take(np.argsort(order), axis=1)
        x, out, rows = as_kernel_input(x), aligned_empty(x.shape, x.dtype), self._order
        into = back = self._ones
        if adjoint:
            into, back = 1 / self.system.vertex_weight, self.system.vertex_weight

        def run_blocks(firsts: Sequence[int]) -> None:
            blocks = empty_blocks(SOLVE_BLOCKS, len(x), x.shape[1], precision)
            lanes = np.arange(blocks[0, 0].size)
            for first in firsts:
                checkpoint()
                gather(x, first, rows, into, blocks[0])
                run(blocks, times.take(first + lanes, mode="clip"))
                scatter(blocks[0], back, rows, out, first, False)

        if x.size:
            share_blocks(run_blocks, x.shape[1], precision, x.size)
        return out

    def in_least_precision(
        self,
        x: Array,
        times: Array,
        tolerance: Tolerance,
        run: Callable[[Array, Array, type], Array],
    ) -> Array:
        """Call `run(x, times, precision)`, with the faster float32 where that is exact enough."""
        tol, longest = tolerance.relative, times.max(where=times < math.inf, initial=0)
        single = self._fits_single and tol >= _SINGLE_TOLERANCE and longest < _SINGLE_RANGE
        if single and x.dtype == np.float64:
            single = x.shape[1] > lane_count(np.float64) and _survives_single(x, tol)
        out = run(x, times, np.float32 if single else np.float64)
        if not (single and x.size):
            return out
        # A long time can leave a result, and a short time a change, that is lost in the rounding.
        lost = np.zeros(len(times), bool)
        if longest * _SINGLE_ROUNDING > tol:
            rounding = _SINGLE_ROUNDING * min(10 / math.sqrt(len(x)), 1)  # it averages out too
            lost |= tol * np.abs(out).max(axis=0) < rounding * np.abs(x).max(axis=0)
        if tolerance.of_change and x.dtype == np.float64:
            some = slice(None, None, len(x) // _SAMPLE_ROWS + 1)
            change, size = np.abs(out[some] - x[some]).max(axis=0), np.abs(x[some]).max(axis=0)
            lost |= tol * change < _SINGLE_ROUNDING * size
        if lost.any():
            out[:, lost] = run(x[:, lost], times[lost], np.float64)
        return out

    def factor_for(self, job: Diffusion) -> BlockSolve | None:
        """Solves by a factor at the job's one time, if that is the method for it."""
        if choose(self._laplacian, job) is not Method.FACTOR:
            return None
        factor = factor_at(self.system, self._laplacian.pattern, job.longest)
        return partial(by_one_factor, self.system, factor)

    def _at_one_time(self, time: float, channels: int, tol: float) -> BlockSolve | None:
        blocks = blocks_for(channels, tol)
        matvecs = self.iteration.matvecs(time, blocks, tol)
        return self.factor_for(Diffusion(time, time, matvecs, blocks))

    def _at_many_times(
        self, times: Array, tolerance: Tolerance, in_layer: bool
    ) -> BlockSolve | None:
        """For positive times, each block of which may share the factor at a time near its own."""
        if not len(times) or times.min() == times.max():
            return None
        count = math.ceil(blocks_for(len(times), tolerance.relative))
        groups = np.array_split(np.sort(times), count)
        typical = float(np.median([group[-1] for group in groups]))
        matvecs = self.iteration.matvecs(typical, count, tolerance.relative)
        nearby, solves = zip(*(chebyshev_plan(group, tolerance) for group in groups), strict=True)
        factors = len(set(nearby)) / (_LAYER_CALLS if in_layer else 1)
        job = Diffusion(times.min(), times.max(), matvecs, sum(solves), factors)
        if choose(self._laplacian, job) is not Method.NEARBY_FACTORS:
            return None
        factor_of = self._kept_factors or lru_cache(MOST_KEPT_FACTORS)(
            partial(factor_at, self.system, self._laplacian.pattern)
        )
        if in_layer:
            self._kept_factors = factor_of
        return partial(by_nearby_factor, self.system, factor_of)

    def _resolve(
        self, solve: BlockSolve, tolerance: Tolerance, adjoint: bool, x: Array, times: Array
    ) -> Array:
        def run(blocks: Array, their_times: Array) -> None:
            solve(blocks, their_times, tolerance)

        by_blocks = partial(self.by_blocks, run, adjoint=adjoint)
        return self.in_least_precision(x, times, tolerance, by_blocks)

    def _routes(
        self, times: Array, tolerance: Tolerance, adjoint: bool, in_layer: bool
    ) -> Iterator[Route]:
        """Shared times by their own factors, other times by nearby ones, and the rest iterated."""
        left = np.ones(len(times), bool)
        for time, columns in shared_times(times):
            if solve := self._at_one_time(time, int(columns.sum()), tolerance.relative):
                left &= ~columns
                yield columns, partial(self._resolve, solve, tolerance, adjoint)
        columns = left & (times > 0) & (times < LONGEST_FACTOR_TIME)
        if solve := self._at_many_times(times[columns], tolerance, in_layer):
            left &= ~columns
            yield columns, partial(self._resolve, solve, tolerance, adjoint)
        yield left, partial(self._resolve, self.iteration.solve, tolerance, adjoint)

    def resolvent(
        self,
        x: Array,
        times: Array,
        tol: float,
        adjoint: bool = False,
        *,
        of_change: bool = False,
        in_layer: bool = False,
    ) -> Array:
        """(S + time L)^-1 S x, or its transpose, with a time for each column.

        `Tolerance` explains `of_change`. A call `in_layer` keeps its factors for the next ones.
        """
        if not x.size:
            return x.copy()
        times, tolerance = self.scaled(times), Tolerance(tol, 0.0, of_change=of_change)
        return by_routes(x, times, self._routes(times, tolerance, adjoint, in_layer))

    def prepared(
        self, time: float, channels: int, tol: float, of_change: bool = False
    ) -> Callable[..., Array] | None:
        """`resolvent` at one time by a kept factor, if that pays for so many channels in all."""
        (scaled,) = self.scaled(np.array([time]))
        if (direct := self._at_one_time(scaled, channels, tol)) is None:
            return None
        tolerance = Tolerance(tol, 0.0, of_change=of_change)

        def apply(x: Array, adjoint: bool = False) -> Array:
            return self._resolve(direct, tolerance, adjoint, x, np.full(x.shape[1], scaled))

        return apply

    def laplacian(self, x: Array, adjoint: bool = False) -> Array:
        """S^-1 L x, or its transpose."""

        def run(blocks: Array, _: Array) -> None:
            laplacian_block(self.system, blocks[0], blocks[1])
            np.multiply(blocks[1], self._rate, out=blocks[0])

        single = (
            self._fits_single
            and 1 / _SINGLE_RANGE < self._rate < _SINGLE_RANGE
            and x.dtype == np.float32
        )
        precision = np.float32 if single else np.float64
        return self.by_blocks(run, x, np.zeros(x.shape[1]), precision, adjoint)

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        """Those of Ψᵀ S Ψ and Ψᵀ L Ψ. The first function of each component is its constant."""
        roots = self.system.starts[:-1]
        system = self._multilevel.with_diagonals(self.iteration.with_edges, roots >= 0)
        system.wavelet_mass[roots] = np.add.reduceat(system.vertex_weight, roots)
        system.wavelet_energy[roots] = 0
        return (
            self._heaviest * system.wavelet_mass,
            self._heaviest * self._rate * system.wavelet_energy,
        )

    def precondition(self, x: Array, time: float) -> Array:
        """Ψ diag(1 / (mass + time energy)) Ψᵀ x, which is near (S + time L)^-1 x."""
        (mass, energy), lifting = self._diagonals, self._multilevel.lifting
        plain, scaled = (
            RowMap(self._order, self._ones),
            RowMap(self._order, 1 / (mass + time * energy)),
        )
        out = lifting_pass(lifting, x, plain, np.empty(x.shape), plain, inverse=True, adjoint=True)
        return lifting_pass(lifting, out, scaled, out, plain, inverse=True)
