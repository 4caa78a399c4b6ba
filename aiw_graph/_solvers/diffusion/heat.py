"""The heat kernel exp(-t S⁻¹ L), as a Chebyshev series in the Laplacian or in the resolvent.

The eigenvalues λ of the scaled S⁻¹ L lie in [0, 2]. With the modified Bessel functions I_k, exp(-t
λ) = exp(-t) (I_0(t) + 2 Σ I_k(t) T_k(1 - λ)), of which about √t terms matter.

For long times let y = 1 / (1 + t λ / m), the resolvent at the time t / m. Then exp(-t λ) = exp(m -
m / y) is a smooth function of y on [0, 1], and about ten terms serve any t. The best m grows with
the digits wanted; m = 5 - ln(tol) / 2 is a fit to the shortest series.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ive

from ..._core.runtime import Array, empty_blocks, if_above, lane_kernel, like, load, store
from ..choice import Diffusion
from ..iterative import laplacian_row
from .diffuser import Diffuser, Route, blocks_for, by_routes, shared_times
from .direct import BlockSolve
from .resolvent import (
    LEAST_VARIATION,
    SOLVE_BLOCKS,
    System,
    Tolerance,
    restore_means,
    split_off_means,
)

# At this scaled time, the series in the Laplacian costs as much as the one in iterated resolvents.
_LONGEST_SERIES_TIME = 2e4
# The solves in a series of resolvents add their rounding, so each must be this much more exact.
_SERIES_LOSS = 8
# After a time t, white noise on a solid keeps a share of about (1 + t)^-0.75 of its norm, and at
# least the 1 / √N of its mean. Against its resolvent, it keeps about half. Each guess is this share
# of those values, so that it is rarely too high, which would cost a second pass.
_GUESS_SHARE = 0.3


@lane_kernel
def _clenshaw(system: System, coefficients: Array, f: Array, out: Array, spare: Array) -> None:
    """out = Σ coefficients[k] T_k(I - S^-1 L) f."""
    if len(coefficients) % 2 == 0:
        out, spare = spare, out
    for i in range(len(f)):
        store(out, i, load(coefficients, len(coefficients) - 1) * load(f, i))
        store(spare, i, 0.0)
    for k in range(len(coefficients) - 2, -1, -1):
        term, twice = load(coefficients, k), 2.0 if k else 1.0
        for i in range(len(f)):
            step = load(out, i) - laplacian_row(system.graph, out, i) * (
                1 / load(system.vertex_weight, i)
            )
            store(spare, i, term * load(f, i) + twice * step - load(spare, i))
        out, spare = spare, out


@lane_kernel
def _least_ratio(
    system: System, result: Array, means: Array, f: Array, x: Array, out: Array
) -> None:
    """In each lane, the least of 1, |result + mean|² / |x|² and |result - f|² / |x|².

    The norms are over each component in turn, and x is what the series was applied to.
    """
    least = like(x, 1.0)
    for c in range(len(means)):
        size = change = given = like(x, 0.0)
        for i in range(system.starts[c], system.starts[c + 1]):
            value, step = load(result, i) + load(means, c), load(result, i) - load(f, i)
            size += load(system.vertex_weight, i) * value * value
            change += load(system.vertex_weight, i) * step * step
            given += load(system.vertex_weight, i) * load(x, i) * load(x, i)
        change += LEAST_VARIATION**2 * given
        size = if_above(size, change, change, size)
        least = if_above(least * given, size, size / given, least)
    store(out, 0, least)


def _trimmed(coefficients: Array, accuracy: float) -> Array:
    tails = np.cumsum(np.abs(coefficients[::-1]), axis=0)[::-1].reshape(len(coefficients), -1)
    return coefficients[: max(np.count_nonzero(tails.max(axis=1) > accuracy), 1)]


def _in_laplacian(diffuser: Diffuser, f: Array, times: Array, accuracy: float) -> Array:
    # I_k(t) falls as exp(-k² / 2 t), and at short times as 1 / k!, for which 24 terms suffice.
    count = int(math.sqrt(2 * times.max() * math.log(10 / accuracy))) + 24
    distinct, which = np.unique(times, return_inverse=True)
    coefficients = 2 * ive(np.arange(count)[:, None], distinct)[:, which]
    coefficients[0] /= 2
    coefficients = _trimmed(coefficients, accuracy).reshape(-1, *f.shape[1:])
    out, spare = empty_blocks(2, len(f), f[0].size)
    _clenshaw(diffuser.system, np.ascontiguousarray(coefficients), f, out, spare)
    return out


def _in_resolvent(
    solve: BlockSolve, f: Array, times: Array, shortening: float, accuracy: float
) -> Array:
    """The heat kernel of a signal, given its resolvent f at `times` / m, for m = `shortening`."""

    def rest(x: Array) -> Array:
        return np.exp(shortening * (x - 1) / (x + 1)) * 2 / (x + 1)

    coefficients = _trimmed(chebyshev.chebinterpolate(rest, 80), accuracy).astype(f.dtype)
    blocks = empty_blocks(SOLVE_BLOCKS, len(f), f[0].size, f.dtype)
    out, older = coefficients[-1] * f, np.zeros_like(f)
    for k in range(len(coefficients) - 2, -1, -1):
        # The sum so far is about this size against f, so the early solves can be rough.
        size = float(np.abs(coefficients[k + 1 :]) @ np.arange(1, len(coefficients) - k))
        blocks[0] = out
        solve(blocks, times / shortening, Tolerance(0.0, min(accuracy / size, 0.1)))
        older = coefficients[k] * f + (2 if k else 1) * (2 * blocks[0] - out) - older
        out, older = older, out
    return out


def _shortening(tol: float) -> float:
    return 5 - math.log(tol) / 2


def _heat_block(
    diffuser: Diffuser, solve: BlockSolve | None, tol: float, blocks: Array, times: Array
) -> None:
    """Diffuse a block, by the series in the Laplacian unless a `solve` is given.

    A series is accurate relative to the signal, but `tol` is relative to the result and to the
    change, which can be far smaller. So their ratio to the signal is guessed, as for white noise,
    and checked afterwards.
    """
    f, system = blocks[0], diffuser.system
    sizes, means, ratio = empty_blocks(3, len(system.starts) - 1, f[0].size, f.dtype)
    split_off_means(system, f, sizes, means)
    shortening, guess = _shortening(tol), _GUESS_SHARE / 2
    least = _SERIES_LOSS * float(np.finfo(f.dtype).eps)
    if solve is None:
        guess = _GUESS_SHARE * max((1 + times.max()) ** -0.75, 1 / (3 * math.sqrt(len(f))))
    guess = min(guess, max(_GUESS_SHARE * times.min(), LEAST_VARIATION))
    signal = f if solve is None else f.copy()
    while True:
        accuracy = max(tol * guess, least)
        if solve is None:
            result = _in_laplacian(diffuser, f, times, accuracy)
        else:
            f[:] = signal
            solve(blocks, times / shortening, Tolerance(accuracy, 0.0))
            result = _in_resolvent(solve, f, times, shortening, accuracy)
        _least_ratio(system, result, means, signal, f, ratio)
        found = math.sqrt(ratio[0].min())
        if found >= guess or accuracy == least:
            break
        guess = found / 2 if found > 10 * accuracy else accuracy**2 / tol
    f[:] = result
    restore_means(system, f, sizes, means)


def _by_resolvents(
    diffuser: Diffuser, solve: BlockSolve, tol: float, x: Array, times: Array
) -> Array:
    run = partial(diffuser.by_blocks, partial(_heat_block, diffuser, solve, tol))
    tolerance = Tolerance(tol / _SERIES_LOSS, 0.0, of_change=True)
    return diffuser.in_least_precision(x, times, tolerance, run)


def _job(time: float, channels: int, tol: float) -> Diffusion:
    """A term in the Laplacian takes half as long as an iteration, but its blocks are in float64."""
    terms = math.sqrt(2 * min(time, _LONGEST_SERIES_TIME) * math.log(10 / tol))
    solves = 2 * math.log(1 / tol) * blocks_for(channels, tol / _SERIES_LOSS)
    shortened = time / _shortening(tol)
    return Diffusion(shortened, shortened, terms / 2 * blocks_for(channels, 0), solves, heat=True)


def _routes(diffuser: Diffuser, times: Array, tol: float) -> Iterator[Route]:
    """Shared times by a factor, short ones in the Laplacian, and long ones by iterated solves."""
    left = np.ones(len(times), bool)
    # Elimination solves a series-parallel graph without a factor.
    for time, columns in [] if diffuser.system.plan.series_parallel.all() else shared_times(times):
        if solve := diffuser.factor_for(_job(time, int(columns.sum()), tol)):
            left &= ~columns
            yield columns, partial(_by_resolvents, diffuser, solve, tol)
    short = times <= _LONGEST_SERIES_TIME
    # This series stays in float64, since its many terms would gather too much rounding.
    yield left & short, partial(diffuser.by_blocks, partial(_heat_block, diffuser, None, tol))
    yield left & ~short, partial(_by_resolvents, diffuser, diffuser.iteration.solve, tol)


def heat(diffuser: Diffuser, x: Array, times: Array, tol: float) -> Array:
    """exp(-time S^-1 L) x, with a time for each column."""
    times = diffuser.scaled(times)
    return by_routes(x, times, _routes(diffuser, times, tol)) if x.size else x.copy()
