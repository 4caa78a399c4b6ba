"""From labels on some nodes to labels on all."""

from collections.abc import Container, Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._basis import Basis, BasisState, state_of
from ..._core.input import (
    as_columns,
    check_memory,
    in_memory,
    in_node_order,
    is_missing,
    node_names,
    read_integer,
    read_numbers,
    warn,
)
from ..._core.runtime import Array, serial_blas
from ..samples import Samples
from .class_scores import class_scores


def warn_of_signs() -> None:
    """Warn that labels which are all 1 or -1 may have been meant as two classes."""
    warn("the labels are 1 and -1, and -1 means unknown; if it is a class, number it 0 instead")


def _class_names(labels: Any, basis: BasisState) -> tuple[Any, Array | None]:
    """Number labels that are names. Labels without any text come back as they are, with None."""
    listed = in_node_order(in_memory(labels), basis.n_nodes, basis.labels, "labels")
    if getattr(getattr(listed, "dtype", None), "kind", "O") not in "OUT" or hasattr(
        listed, "detach"
    ):
        return listed, None
    cells, numbers, unknown = np.array(listed, object), dict[Any, int](), {-1}
    with suppress(ValueError):
        parsed = read_numbers(listed, str, allow_complex=True)
        if not any(isinstance(cell, str) and cell.strip() for cell in cells.flat):
            return listed, None
        # Among numbers that were read as text, the text of an unknown label stands for one too.
        unknown |= (
            set(cells[(parsed == -1) | np.isnan(parsed)]) if parsed.shape == cells.shape else set()
        )
    if not all(isinstance(cell, Hashable) for cell in cells.flat):
        return listed, None
    codes = [
        -1 if is_missing(cell) or cell in unknown else numbers.setdefault(cell, len(numbers))
        for cell in cells.flat
    ]
    warn_of_spelled_unknowns(numbers)
    names = np.fromiter(sorted(numbers, key=str), object)
    rank = np.append(np.argsort([numbers[name] for name in names]), -1)
    return rank[codes].reshape(cells.shape), names


def warn_of_spelled_unknowns(classes: Container[Any]) -> None:
    """Warn of a class whose name is what ``astype(str)`` makes of an unknown label.

    Parameters
    ----------
    classes : container
        The names of the classes.
    """
    for text in ("-1", "-1.0", "nan", "<NA>"):
        if text in classes:
            warn(
                f"the label {text!r} is text, so it is a class; mark unknown nodes with None or -1"
            )


def _classify_channel(samples: Samples, labels: Array, scores: Array, reserved: float) -> None:
    """Replace each -1 in `labels` by a class, and fill in `scores` unless it has no columns."""
    known = np.flatnonzero(labels >= 0)
    classes, codes = np.unique(labels[known], return_inverse=True)
    own, first = np.unique(samples.group[known], return_index=True)
    present, codes = np.unique(codes[first], return_inverse=True)  # copies of a vertex may disagree
    given, best = labels[known], np.full(len(labels), -np.inf)
    for some, found in class_scores(samples.basis, own, codes, reserved):
        found, names = found[samples.group], classes[present[some]]
        better = found.max(axis=1) > best
        labels[better] = names[found.argmax(axis=1)[better]]
        best[better] = found.max(axis=1)[better]
        if scores.size:
            scores[:, names] = np.maximum(found, 0)
    labels[known] = given
    if scores.size:
        scores[known] = 0
        scores[known, given] = 1
        scores /= scores.sum(axis=1, keepdims=True)


def classify(basis: Basis, labels: Any, *, return_scores: bool = False, n_trees: int = 16) -> Any:
    """Label every node from the labels of a few, using the graph alone.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    labels : (N,) or (N, ...) array
        Classes as integers from 0, or as names, which any text is. -1, NaN and None mark the
        unknown nodes. Known nodes keep their class. A component without any gets the commonest
        class, with a warning. Each channel is a task of its own.
    return_scores : bool
        Whether to return the score of every class too.
    n_trees : int
        Has no effect, since the scores use the basis's embedding and not its tree.

    Returns
    -------
    labels : array like `labels`
        The class of every node.
    scores : array with one more axis
        Only with `return_scores`. Entry k is the score of class k, or of the k-th name in
        alphabetical order. Scores are not negative and sum to 1, but are not calibrated.

    See Also
    --------
    regress : The same for real values.

    Notes
    -----
    A class's score is a weighted sum of three estimates of its indicator: a kernel ridge regression
    on the embedding, label propagation, and Poisson learning. They count equally. With 30 labels or
    more, their weights and that of the classes' frequencies are fitted by cross-validation. On a
    large graph the embedding is randomised, so the basis's seed can change close calls.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> aiw.classify(aiw.build_basis(np.eye(6, k=1)), [0, -1, -1, -1, -1, 1])
    array([0, 0, 0, 1, 1, 1])
    """
    state = state_of(basis)
    labels, names = _class_names(labels, state)
    given = state.read(labels, what="labels", allow_missing=True)
    read_integer("n_trees", n_trees, 1)
    columns = np.nan_to_num(as_columns(given), nan=-1)
    bad = np.flatnonzero(((columns < -1) | (columns % 1 != 0) | (columns > 2**53)).any(axis=1))
    if len(bad):
        where = node_names(state.labels, bad)
        raise ValueError(f"labels must be integers from 0, or -1 for unknown: see {where}")
    result, samples = columns.astype(np.int64), Samples(state, given)
    width = int(result.max(initial=-1)) + 1 if return_scores else 0
    check_memory(result.size * width, "the scores", "number the classes from 0 without gaps")
    scores = np.zeros((*result.shape, width))
    if len(result):
        if (result < 0).all(axis=0).any():
            raise ValueError("no node has a label; classify needs at least one")
        signed = (np.abs(result) == 1).all(axis=0) & (as_columns(given) == -1).any(axis=0)
        if signed.any() and names is None:
            warn_of_signs()
        samples.warn_of_unreached(result < 0, "label", "the commonest class")
        reserved = scores.nbytes + 3 * result.nbytes
        with serial_blas():
            for channel in range(result.shape[1]):
                _classify_channel(samples, result[:, channel], scores[:, channel], reserved)
    result = (result if names is None else names[result]).reshape(given.shape)
    return (result, scores.reshape(*given.shape, width)) if return_scores else result
