"""The standard deviation of a stack's predictions.

The posterior variance of the process with the largest weight gives the shape: it is small beside
known nodes, and grows with the distance from them. The held-out nodes give the scale, as in
conformal prediction. Each set of folds has its own scale, and a node takes that of the set
whose posterior variances are like its own.
"""

from typing import NamedTuple

import numpy as np

from ..._core.runtime import Array
from ..._solvers import PROBES
from ..splines import Spline
from .matern import WHITE, Matern
from .stack import Stack

_COVERAGE, _NORMAL_QUANTILE = 0.9, 1.6449
# Draws for the variances at held-out nodes, whose errors average out in the quantile.
_DRAWS_A_FOLD = 16
# A variance from so few draws is good to 30%, so their solves can be this much looser.
_TOLERANCE_FACTOR = 80.0
# The shape for a channel that only white noise fits: short in range, and nearly all noise.
_NEARLY_WHITE = Matern(1, 0, 4)


class _Variances(NamedTuple):
    """Under one process, on the scale of its precision."""

    everywhere: Array
    held_out: Array  # at each tested node, when it was held out
    noise: Array  # at each known node


def _variances(stack: Stack, model: Matern) -> _Variances:
    """The mean squares of draws from the posterior."""
    folds = [fold for fold_set in stack.fold_sets for fold in fold_set]
    splines: list[Spline] = []
    wanted: list[Array | slice] = []
    for held_out in [stack.tested[:0], *folds]:
        spline, draws = stack.spline(model, held_out)[1], _DRAWS_A_FOLD if len(held_out) else PROBES
        splines += [spline._replace(values=draw) for draw in range(draws)]
        wanted += [stack.known[held_out] if len(held_out) else slice(None)] * draws
    found = stack.splines.solve(splines, wanted, _TOLERANCE_FACTOR)[0]
    starts = range(PROBES, len(found), _DRAWS_A_FOLD)
    by_fold = [np.var(found[k : k + _DRAWS_A_FOLD], axis=0, mean=0) for k in starts]
    everywhere = np.var(found[:PROBES], axis=0, mean=0)
    return _Variances(everywhere, np.concatenate([[], *by_fold]), 1 / stack.family.penalty(model))


def _scales(stack: Stack, channel: int, variances: _Variances) -> tuple[Array, Array]:
    """For each set of folds, its median variance and the factor on deviations that covers 90%."""
    expected = variances.held_out + variances.noise[stack.tested] + 1e-300
    scores = np.abs(stack.residuals(channel)) / np.sqrt(expected)
    cuts = np.cumsum([sum(map(len, fold_set)) for fold_set in stack.fold_sets])[:-1]
    medians = [np.median(group) for group in np.split(expected, cuts)]
    quantiles = [
        np.quantile(group, min(_COVERAGE * (1 + 1 / len(group)), 1))
        for group in np.split(scores, cuts)
    ]
    return np.maximum.accumulate(medians), np.array(quantiles) / _NORMAL_QUANTILE


def deviations(stack: Stack) -> tuple[Array, Array]:
    """The standard deviation of the process at every node, and that of each channel's noise."""
    process = np.empty((len(stack.reached), len(stack.weights)))
    noise = np.zeros(len(stack.weights))
    kept: dict[Matern, _Variances] = {}
    for channel, weights in enumerate(stack.weights):
        model = max(weights.keys() - {WHITE}, key=lambda m: (weights[m], m), default=_NEARLY_WHITE)
        if model not in kept:
            kept[model] = _variances(stack, model)
        everywhere, nugget = kept[model].everywhere, float(np.median(kept[model].noise))
        if stack.fold_sets:
            medians, scales = _scales(stack, channel, kept[model])
        else:  # Nothing was held out, so the farthest node gets the values' own spread.
            medians = np.array([everywhere.max() + 1e-300])
            scales = stack.values[:, channel].std() / np.sqrt(medians)
        scale = np.interp(np.log(everywhere + nugget + 1e-300), np.log(medians), scales)
        noise[channel] = scales[0] * np.sqrt(nugget)
        total = scale**2 * (everywhere + nugget)
        least = scales.min() ** 2 * everywhere
        process[:, channel] = np.sqrt(np.maximum(total - noise[channel] ** 2, least))
    return process, noise
