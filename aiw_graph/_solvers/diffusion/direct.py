"""Two ways to apply the resolvent R(t) = (S + t L)⁻¹ S to a block by exact factors.

- Channels that share their time share one factor.
- Lanes whose times are near a time t₀ share its factor. With ρ = t / t₀, the resolvent identity
  gives ``(ρ I + (1 - ρ) R(t₀)) x = R(t₀) f`` for x = R(t) f. That matrix has its spectrum between 1
  and ρ on every graph, so Chebyshev's iteration (Golub and Varga) gains the factor
  ``|√ρ - 1| / (√ρ + 1)`` with each solve, however ill-shaped a mesh is.

Each is a `BlockSolve`, which overwrites f in the first of its blocks and returns its iterations.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.runtime import Array, empty_blocks, lane_kernel, load, store
from ..factor import Pattern, SparseFactor
from .resolvent import System, Tolerance, restore_means, split_off_means

BlockSolve = Callable[[Array, Array, Tolerance], int]  # from the blocks and the time of each lane

# Shared factors are made at this many times in each octave. A training step moves the learned times
# far less than that, so it finds the factors of the step before.
_TIMES_AN_OCTAVE = 2


@lane_kernel
def _weigh(x: Array, vertex_weight: Array, order: Array, out: Array) -> None:
    for i in range(len(order)):
        store(out, i, load(vertex_weight, load(order, i)) * load(x, load(order, i)))


@contextmanager
def _in_elimination_order(system: System, pattern: Pattern, blocks: Array) -> Iterator[Array]:
    """Give S f, less its means, in the second block. What is left there becomes the result."""
    x, ordered = blocks[0], blocks[1]
    sizes, means = empty_blocks(2, len(system.starts) - 1, x[0].size, x.dtype)
    split_off_means(system, x, sizes, means)
    _weigh(x, system.vertex_weight, pattern.order, ordered)
    yield ordered
    np.take(ordered, pattern.position, axis=0, out=x, mode="clip")
    restore_means(system, x, sizes, means)


def factor_at(system: System, pattern: Pattern, time: float) -> SparseFactor:
    """The factor of S + time L."""
    return SparseFactor(pattern, system.vertex_weight, weights=time * pattern.graph.weights)


def by_one_factor(
    system: System, factor: SparseFactor, blocks: Array, times: Array, tolerance: Tolerance
) -> int:
    """All lanes have the factor's time."""
    with _in_elimination_order(system, factor.pattern, blocks) as x:
        factor.substitute(x)
    return 0


def chebyshev_plan(times: Array, tolerance: Tolerance) -> tuple[float, int]:
    """The time t₀ for these positive times, and the number of solves that meets the tolerance.

    After k steps the error is at most 2 qᵏ times that of the start, for the gain q of a step. From
    0 that is the size of the result. From R(t₀) f, which costs one more solve, it is at most κ - 1
    times the smaller of the result and the change, for the condition number κ.
    """
    shortest, longest = float(times.min()), float(times.max())
    middle = (math.log2(shortest) + math.log2(longest)) / 2
    near = 2 ** (round(middle * _TIMES_AN_OCTAVE) / _TIMES_AN_OCTAVE)
    root = math.sqrt(max(longest / near, near / shortest, 1.01))
    start = max(root**2 - 1, 1) if tolerance.of_change else 1
    steps = math.log(2 * start / tolerance.relative) / math.log1p(2 / (root - 1))
    return near, math.ceil(steps) + tolerance.of_change


@lane_kernel
def _chebyshev_step(
    rows: Array, vertex_weight: Array, target: Array, x: Array, older: Array, work: Array
) -> None:
    """Turn `older` into the next iterate, and `work` from R(t₀) x into S times that iterate."""
    omega, scale, spread = load(rows, 0), load(rows, 1), load(rows, 2)
    for i in range(len(x)):
        richardson = scale * load(target, i) + spread * (load(x, i) - 2.0 * load(work, i))
        store(older, i, load(older, i) + omega * (richardson - load(older, i)))
        store(work, i, load(vertex_weight, i) * load(older, i))


def by_nearby_factor(
    system: System,
    factor_of: Callable[[float], SparseFactor],
    blocks: Array,
    times: Array,
    tolerance: Tolerance,
) -> int:
    """Chebyshev's iteration with the factor at a time near those of all lanes."""
    near, solves = chebyshev_plan(times, tolerance)
    factor, rho = factor_of(near), times / near
    vertex_weight, spread = system.vertex_weight[factor.pattern.order], (1 - rho) / (1 + rho)
    with _in_elimination_order(system, factor.pattern, blocks) as target:
        factor.substitute(target)
        x, older, work = blocks[2:]
        x[:] = older[:] = work[:] = 0
        if tolerance.of_change:
            x[:] = older[:] = target
            _weigh(x, vertex_weight, np.arange(len(x), dtype=np.int32), work)
        omega = np.ones(len(times))
        for step in range(solves - tolerance.of_change):
            if step or tolerance.of_change:
                factor.substitute(work)
            rows = np.array([omega, 2 / (1 + rho), spread], x.dtype).reshape(3, *x.shape[1:])
            _chebyshev_step(rows, vertex_weight, target, x, older, work)
            x, older = older, x
            omega = 1 / (1 - spread**2 * omega / (4 if step else 2))
        target[:] = x
    return solves
