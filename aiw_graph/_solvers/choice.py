"""Which method serves each solve, and why.

A caller describes its job, and `_decide` answers for all of them. The costs that it compares are
those of `cost`. They are fixed and never timed, so a call takes the same way on every machine that
has the memory for it.
"""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .._core.graph import WeightedGraph, breadth_first, graph_from_edges
from .._core.runtime import Array, log
from .cost import Laplacian
from .iterative import IterativeSolver, LaplacianSolver
from .refinement import BARRIER, Refinement, exact_factor
from .splines import solve_splines

# In matvecs, what `IterativeSolver` spends on its preconditioner, and on each factor e of accuracy.
_PRECONDITIONER_MATVECS, _MATVECS_A_NEPER = 50, 6
# Without a factor an eigenpair costs about this many matvecs, and with one, half a solve.
# Either way the start costs as much as this many further pairs.
_MATVECS_A_PAIR, _STARTING_PAIRS = 100, 10
# Surfaces of a million nodes need fewer operations than this for each entry of the graph, and
# solids need more. Their factors would take too much memory for a diffusion to keep.
_MOST_WORK_AN_ENTRY = 1e4
# Beyond this scaled time the variation of a diffusion is below the rounding of a solve's mean.
LONGEST_FACTOR_TIME = 1e12
# A diffusion at many times holds up to this many factors. The count is fixed, so that the choice
# does not depend on the threads.
MOST_KEPT_FACTORS = 16
# The last resort of a diffusion is a factor of up to this many operations, about ten seconds.
_MOST_RESCUE_WORK = 1e11
# Even a full factor of a component of this size takes about a tenth of a second.
ALWAYS_EXACT_NODES = 1500
# The probes of an encoding cost as much as a factor of this many operations for each stored weight.
_PROBING_WORK_A_WEIGHT = 2e4


class Method(Enum):
    """The ways to solve, as the log names them."""

    FACTOR = "an exact factor"
    NEARBY_FACTORS = "factors at nearby times"
    ELIMINATION = "series-parallel elimination"
    APPROXIMATE_FACTOR = "conjugate gradients with an approximate factor"
    REFINEMENT = "iterative refinement of conjugate gradients with an approximate factor"
    WAVELETS = "conjugate gradients with the wavelets"
    POLYNOMIAL = "products with the Laplacian alone"
    NONE = "no method"


class Solves(NamedTuple):
    """``(L + diag(shift)) x = b`` for so many blocks of channels, to the relative error `tol`.

    `weights` replaces the graph's own entry by entry. Without a shift, the graph must be connected
    and have one ground. For `flows`, the differences between neighbours must be accurate too.
    """

    blocks: float
    tol: float
    shift: Array | None = None
    weights: Array | None = None
    flows: bool = False


class Sketch(NamedTuple):
    """Loose solves on noise, for an embedding."""

    tol: float
    seed: int
    shift: Array | None = None


class SplineSolves(NamedTuple):
    """A polynomial in L plus a diagonal, both different in each lane."""


class Eigenpairs(NamedTuple):
    """So many of the lowest."""

    wanted: int


class Diffusion(NamedTuple):
    """The resolvent or the `heat` kernel at scaled times from `shortest` to `longest`.

    Without a factor it takes `matvecs`, which are 0 where every component is series-parallel. With
    `factors` of them it takes `solves` on a block.
    """

    shortest: float
    longest: float
    matvecs: float
    solves: float
    factors: float = 1
    heat: bool = False


class Rescue(NamedTuple):
    """A diffusion on which conjugate gradients have failed."""


class InverseEntries(NamedTuple):
    """Entries of Green's kernels for the encoding, on components of at most `largest` nodes."""

    largest: int


class Determinant(NamedTuple):
    """The product of the pivots."""


Job = (
    Solves | Sketch | SplineSolves | Eigenpairs | Diffusion | Rescue | InverseEntries | Determinant
)


def _decide(laplacian: Laplacian, job: Job) -> tuple[Method, str]:
    """The method for a job, and the reason."""
    cheaper, dearer = "it is the cheapest", "a factor costs more, or passes the memory limit"
    match job:
        case Solves(blocks, tol, shift, weights, flows):
            matvecs = _PRECONDITIONER_MATVECS + blocks * _MATVECS_A_NEPER * math.log(10 / tol)
            if laplacian.factor_pays(matvecs, blocks):
                return Method.FACTOR, cheaper
            if shift is None and not has_barrier(laplacian.with_weights(weights)):
                return Method.APPROXIMATE_FACTOR, dearer
            if flows:
                return Method.FACTOR, "iteration cannot resolve flows on both sides of a barrier"
            return Method.REFINEMENT, f"{dearer}, and masses or barriers may differ without limit"

        case Sketch():
            return Method.APPROXIMATE_FACTOR, "a sketch needs one digit, on a graph of any kind"

        case SplineSolves():
            return Method.WAVELETS, "each spline has its own matrix, so no factor would be reused"

        case Eigenpairs(wanted):
            matvecs = _MATVECS_A_PAIR * (wanted + _STARTING_PAIRS)
            if laplacian.factor_pays(matvecs, wanted / 2 + _STARTING_PAIRS):
                return Method.FACTOR, cheaper
            return Method.POLYNOMIAL, dearer

        case Diffusion(shortest, longest, matvecs, solves, factors, heat):
            iteration = Method.POLYNOMIAL if heat else Method.WAVELETS
            if not matvecs:
                return Method.ELIMINATION, "it is exact, and costs about one matvec"
            if not 0 < shortest <= longest < LONGEST_FACTOR_TIME:
                return iteration, "a factor cannot resolve so extreme a time"
            direct, kept = Method.FACTOR, 1
            if shortest < longest:
                direct, kept = Method.NEARBY_FACTORS, MOST_KEPT_FACTORS
            most_work = _MOST_WORK_AN_ENTRY * laplacian.matvec_entries
            if laplacian.factor_pays(matvecs, solves, factors, kept, most_work):
                return direct, cheaper
            return iteration, dearer

        case Rescue():
            if laplacian.factor_fits(most_work=_MOST_RESCUE_WORK):
                return Method.FACTOR, "iteration has failed"
            return Method.NONE, "iteration has failed, and a factor is too large"

        case InverseEntries(largest):  # These are features, so the machine's memory has no say.
            probing = ALWAYS_EXACT_NODES**3 + _PROBING_WORK_A_WEIGHT * len(laplacian.graph.indices)
            if laplacian.factor_fits(0, math.inf if largest <= ALWAYS_EXACT_NODES else probing):
                return Method.FACTOR, "it is exact, and no dearer than random probes"
            return Method.APPROXIMATE_FACTOR, "random probes are cheaper than a factor"

        case Determinant():  # Nothing else is held, so the factor may take most of the memory.
            if laplacian.factor_fits(kept=3 / 16):
                return Method.FACTOR, "no other method gives a determinant"
            return Method.NONE, "a factor passes the memory limit"


def choose(laplacian: Laplacian, job: Job) -> Method:
    """The method for a job. After `FACTOR` or `NEARBY_FACTORS`, the Laplacian has its pattern."""
    method, reason = _decide(laplacian, job)
    text = "%s on %d nodes: %s, since %s"
    log.debug(text, type(job).__name__, laplacian.graph.n_nodes, method.value, reason)
    return method


def solver_for(laplacian: Laplacian, job: Solves | Sketch | SplineSolves) -> Any:
    """Choose the method for a job, and set it up."""
    graph = laplacian.graph
    match choose(laplacian, job), job:
        case Method.FACTOR, Solves(_, _, shift, weights):
            return exact_factor(
                laplacian, np.zeros(graph.n_nodes) if shift is None else shift, weights
            )
        case Method.APPROXIMATE_FACTOR, Solves(_, tol, None, weights):
            ground = int(laplacian.grounds[0])
            return IterativeSolver(laplacian.with_weights(weights), None, tol, ground=ground)
        case Method.REFINEMENT, Solves(_, tol, shift, weights):
            shift = np.zeros(graph.n_nodes) if shift is None else shift
            return Refinement(laplacian, shift, weights, tol)
        case Method.APPROXIMATE_FACTOR, Sketch(_, seed, None):
            return LaplacianSolver(graph, seed)
        case Method.APPROXIMATE_FACTOR, Sketch(tol, seed, shift):
            return IterativeSolver(graph, shift, tol, seed=seed)
    return solve_splines


def has_barrier(graph: WeightedGraph) -> bool:
    """Whether a component falls apart without its lightest edges."""
    least = BARRIER * graph.weights.max(initial=0)
    if not ((graph.weights > 0) & (graph.weights < least)).any():
        return False
    u, v, weights = graph.edges()
    strong = graph_from_edges(graph.n_nodes, u, v, weights >= least)
    counts = [len(breadth_first(part.indptr, part.indices)[1]) for part in (graph, strong)]
    return counts[0] != counts[1]
