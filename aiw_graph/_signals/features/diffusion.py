"""Node features made of a signal's hop averages and diffusions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._basis import BasisState, Builder, build_state, read_inputs
from ..._core.input import as_columns, check_memory, read_integer, read_signal
from ..._core.runtime import Array, lane_count, spans
from ..._estimators import group_means
from ..diffusion import DEFAULT_TOLERANCE, read_times, read_tolerance

DEFAULT_HOPS = 2


# A time of t reaches about √t hops, so these double the reach from 2 hops to 32.
DEFAULT_TIMES = (4, 16, 64, 256, 1024)


# Enough columns for a block on each of two threads, with little memory beside the result.
_CHANNELS_AT_ONCE = 32


def diffusion_features(
    adjacency: Any,
    signal: Any = None,
    hops: int = DEFAULT_HOPS,
    times: Sequence[float] = DEFAULT_TIMES,
    *,
    tol: float = DEFAULT_TOLERANCE,
    **options: Any,
) -> Array:
    """Compute a signal's averages at growing distances, as node features for any model.

    Parameters
    ----------
    adjacency : sparse or dense (N, N) matrix
        The edge weights, as for `build_basis`.
    signal : (N,) or (N, ...) array, optional
        C channels; by default the number of each node's neighbours.
    hops : int
        How many times to take the weighted average of the neighbours. An isolated node keeps its
        value.
    times : sequence of floats
        Times of the resolvent, always in steps of a random walk; see `diffuse`.
    tol : float
        The relative error of each diffusion.
    **options : dict
        Options of the basis, which only speeds up the solves. None changes the result, since the
        vertex weights are always the degrees.

    Returns
    -------
    (N, (1 + hops + len(times)) * C) array
        C columns of the signal, then C for each hop, then C for each time.

    See Also
    --------
    wavelet_features : Features by wavelet band, and a summary of the graph.
    harmonic_encoding : Features of the structure alone.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> aiw.diffusion_features(np.eye(2, k=1), [3, 0], hops=1, times=[1])
    array([[3., 0., 2.],
           [0., 3., 1.]])
    """
    checked = read_integer("hops", hops, 0), read_times(times), read_tolerance(tol)
    return diffusion_features_by(build_state, adjacency, signal, checked, options)


def diffusion_features_by(
    build: Callable[[Builder], BasisState],
    adjacency: Any,
    signal: Any,
    hops_times_tol: tuple[Any, ...],
    options: dict[str, Any],
) -> Array:
    """`diffusion_features`, on the basis that `build` gives."""
    hops, times, tol = hops_times_tol
    lengths = read_times(times)
    graph, vertex_weight, settings = read_inputs(adjacency, options)
    n, scales = graph.n_nodes, 1 + hops + len(lengths)
    given = np.diff(graph.indptr) if signal is None else signal
    values = read_signal(given, n, graph.labels, allow_complex=True)
    check_memory(values.nbytes / 8 * scales, "the features", "pass fewer channels, hops or times")
    builder, x = Builder(graph, vertex_weight, settings), as_columns(values)
    if builder.welded:
        group = builder.welded.group
        means = group_means(x, group).astype(x.dtype)
        features = _features(build(builder.welded.builder), means, hops, lengths, tol)[group]
        features[:, 0] = x
    else:
        features = _features(build(builder), x, hops, lengths, tol)
    return as_columns(features).view(values.dtype)


def _features(basis: BasisState, x: Array, hops: int, lengths: Array, tol: float) -> Array:
    diffuser, walk = basis.diffusers.by_degree, basis.graph.walk()
    n, scales = len(x), 1 + hops + len(lengths)
    features = np.empty((n, scales, x.shape[1]), x.dtype)
    chunks, iterated = spans(x.shape[1], _CHANNELS_AT_ONCE), []
    for scale, time in enumerate(lengths.tolist(), 1 + hops):
        # Narrow signals share a block with their copies at the other times.
        wide = x.shape[1] >= lane_count(np.float64) and n > 0
        if resolvent := wide and diffuser.prepared(time, x.shape[1], tol):
            for start, stop in chunks:
                features[:, scale, start:stop] = resolvent(x[:, start:stop])
        else:
            iterated.append(scale)
    for start, stop in chunks:
        some, out = np.ascontiguousarray(x[:, start:stop]), features[:, :, start:stop]
        out[:, 0] = averages = some
        for hop in range(1, hops + 1):
            out[:, hop] = averages = walk @ averages
        for first, last in spans(len(iterated), _CHANNELS_AT_ONCE // (stop - start)):
            own = np.array(iterated[first:last])
            their_times = lengths[own - 1 - hops].repeat(stop - start)
            spread = diffuser.resolvent(np.tile(some, len(own)), their_times, tol)
            out[:, own] = spread.reshape(n, len(own), stop - start)
    return features
