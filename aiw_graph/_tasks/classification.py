"""From labels on some nodes to labels on all."""

from typing import Any

import numpy as np

from .._basis import Basis, Interior, interior_of
from .._input import as_columns, check_memory, node_names, read_signal
from .._runtime import Array, serial_blas
from .posterior import Posterior
from .prior import Prior

_LEAST_NOISE = 3.0  # against the prior's local variance: a label is a coarse reading of a score
_WALK_STEPS = 4  # of a lazy random walk, which evens the scores across the trees' cuts


def _class_scores(basis: Interior, known: Array, indicators: Array, n_trees: int) -> Array:
    posterior = Posterior(Prior(basis, n_trees, on_sphere=True), known)
    baseline = posterior.baseline(indicators)
    centred = indicators - baseline[known]
    fit = posterior.fit(centred, None, (1.0,))
    noise = max(fit.noise, _LEAST_NOISE * posterior.typical_power(1.0))
    change = posterior.mean(centred, fit._replace(noise=noise))
    graph = basis.graph
    walk = graph.adjacency()
    walk.data /= graph.degrees()[graph.sources()]
    for _ in range(_WALK_STEPS):
        change = (change + walk @ change) / 2
    scores = np.maximum(baseline + change, 0)
    scores[known] = indicators
    return scores / scores.sum(axis=1, keepdims=True)


def classify(basis: Basis, labels: Any, *, return_scores: bool = False, n_trees: int = 16) -> Any:
    """Label every node from the labels of a few, using the graph alone.

    Parameters
    ----------
    labels : (N,) or (N, ...) integers
        Classes are 0 and up; -1 (or NaN) marks the unknown nodes. Known nodes keep their class,
        and a component without one gets the commonest. Each channel is a task of its own.
    return_scores : bool
        Also return an array with one more axis, whose entry k is the score of class k. Scores
        are not negative and sum to 1, but are not calibrated probabilities.
    n_trees : int
        Trees that the prior averages over.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> aiw.classify(aiw.build_basis(np.eye(6, k=1)), [0, -1, -1, -1, -1, 1])
    array([0, 0, 0, 1, 1, 1])
    """
    inside = interior_of(basis)
    given = read_signal(labels, inside.n_nodes, what="labels", allow_missing=True)
    columns = np.nan_to_num(as_columns(given), nan=-1)
    bad = np.flatnonzero(((columns < -1) | (columns % 1 != 0) | (columns > 2**53)).any(axis=1))
    if len(bad):
        raise ValueError(
            f"labels must be integers from 0, or -1 for unknown: see {node_names(None, bad)}"
        )
    result = columns.astype(np.int64)
    width = int(result.max(initial=-1)) + 1 if return_scores else 0
    check_memory(result.size * width, "the scores", "number the classes from 0 without gaps")
    all_scores = np.zeros((*result.shape, width))
    for channel in range(result.shape[1] if len(result) else 0):
        known = np.flatnonzero(result[:, channel] >= 0)
        if not len(known):
            raise ValueError("no node has a label; classify needs at least one")
        classes, codes = np.unique(result[known, channel], return_inverse=True)
        check_memory(len(result) * len(classes), "the scores", "use regress for continuous values")
        indicators = (codes[:, None] == np.arange(len(classes))).astype(float)
        with serial_blas():
            scores = _class_scores(inside, known, indicators, n_trees)
        result[:, channel] = classes[scores.argmax(axis=1)]
        if return_scores:
            all_scores[:, channel, classes] = scores
    result = result.reshape(given.shape)
    return (result, all_scores.reshape(*given.shape, width)) if return_scores else result
