"""Diffusion of signals, as a function and as operators."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._basis import Basis, SignalOperator, state_of
from .._core.input import (
    as_columns,
    from_columns,
    in_channel_order,
    read_choice,
    read_numbers,
    read_real,
)
from .._core.runtime import Array
from .._solvers.diffusion import LEAST_TOLERANCE, heat
from .coefficients import diffuse_in_medium

DEFAULT_TOLERANCE = 1e-3
# An operator is prepared as if for this many channels, so that its set-up hardly counts.
_OPERATOR_CHANNELS = 10_000


def read_times(time: Any, channels: tuple[int, ...] | None = None) -> Array:
    """Check diffusion times, which may be anything from 0 to infinity.

    Parameters
    ----------
    time : float or array
        One time, or several.
    channels : tuple of int, optional
        The shape of the channels, if there must be one time or one for each.

    Returns
    -------
    1-D array
        The time of each channel, or the times as given.
    """
    times = read_numbers(time if np.ndim(time) else [time], lambda _: "time").astype(np.float64)
    if not (times >= 0).all():
        raise ValueError(f"time must not be negative or NaN, got {times[~(times >= 0)][0]}")
    if channels is None:
        return times.ravel()
    if times.size != 1 and times.shape != channels:
        raise ValueError(
            f"time has shape {times.shape}, but the channels have shape {channels}; "
            "pass one time, or one for each channel"
        )
    return np.resize(times, math.prod(channels))


def read_tolerance(tol: Any) -> float:
    """Check a relative error that float64 can reach.

    Parameters
    ----------
    tol : float
        What the user passed.

    Returns
    -------
    float
        The tolerance.
    """
    if read_real("tol", tol, positive=True) < LEAST_TOLERANCE:
        raise ValueError(f"no solve can converge to tol={tol}; the least is {LEAST_TOLERANCE}")
    return read_real("tol", tol, LEAST_TOLERANCE, 1)


def diffuse(
    basis: Basis,
    f: Any,
    time: Any,
    kernel: str = "resolvent",
    tol: float = DEFAULT_TOLERANCE,
    *,
    conductance: Any = None,
    capacity: Any = None,
) -> Array:
    """Spread a signal over the graph for any length of time, at a cost linear in its size.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    f : (N,) or (N, ...) array
        The signal.
    time : float from 0 to infinity, or one per channel
        Under the default vertex weights it counts the steps of a random walk. Under others it has
        their units: with a mesh's areas, that of a squared length.
    kernel : "resolvent" or "heat"
        ``(S + time L)^-1 S f`` or ``exp(-time S^-1 L) f``, for the vertex weights S and
        ``L = D - W``. The resolvent is several times faster at long times.
    tol : float
        The error in each channel and component, against the smaller of the result and the change
        from `f`. So a loop of short steps stays near `tol` too. A change counts as at least a
        millionth of `f`, and the heat kernel resolves nothing below the rounding of `f`.
    conductance, capacity : (N,) or (N, heads) array, optional
        An uneven medium, in which the resolvent solves ``(S C + time L) u = S C f``. C holds the
        capacities, and the conductances k multiply each edge's weight by ``sqrt(k_i k_j)``. Head h
        serves the h-th of equal, consecutive groups of channels. A capacity of 0 marks a value as
        unknown, and `f` may be NaN there.

    Returns
    -------
    array like `f`
        Each component keeps its weighted mean, which is all that is left at infinite time.

    See Also
    --------
    diffusion_operator : The same for many applications at one time.
    diffusion_features : Diffusions at several times, as node features.

    Notes
    -----
    Under degree weights, D times the resolvent of ``D^-1 p`` is PageRank with the personalisation p
    and ``alpha = time / (1 + time)``. A cost model chooses between exact sparse factors and
    conjugate gradients, which the basis's wavelets precondition. The logger "aiw_graph" reports its
    choice. A solve that does not converge raises `ValueError`.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> aiw.diffuse(aiw.build_basis(np.eye(2, k=1)), [3, 0], time=1)
    array([2., 1.])
    """
    state = state_of(basis)
    time = in_channel_order(time, f)
    f = state.read(f, allow_complex=True, allow_missing=capacity is not None)
    times, tol = read_times(time, f.shape[1:]), read_tolerance(tol)
    is_heat = read_choice("kernel", kernel, ("resolvent", "heat")) == "heat"
    if conductance is not None or capacity is not None:
        if is_heat:
            raise ValueError("conductance and capacity go with kernel='resolvent'")
        return diffuse_in_medium(state, f, times, conductance, capacity, tol)
    diffuser, x, times = (
        state.diffusers.by_weight,
        as_columns(f),
        times.repeat(1 + np.iscomplexobj(f)),
    )
    out = (
        heat(diffuser, x, times, tol)
        if is_heat
        else diffuser.resolvent(x, times, tol, of_change=True)
    )
    out[:, times == 0] = x[:, times == 0]
    return from_columns(out, f)


class _Step:
    """The resolvent at one time. A pickle leaves out the factor, which is made again."""

    def __init__(self, basis: Basis, time: float, tol: float) -> None:
        self._arguments, self._diffuser = (basis, time, tol), state_of(basis).diffusers.by_weight
        self._prepared = basis.n_nodes and self._diffuser.prepared(
            time, _OPERATOR_CHANNELS, tol, of_change=True
        )

    def __call__(self, f: Array, transposed: bool) -> Array:
        x, (_, time, tol) = as_columns(f), self._arguments
        if self._prepared:
            return from_columns(self._prepared(x, transposed), f)
        times = np.full(x.shape[1], time)
        return from_columns(self._diffuser.resolvent(x, times, tol, transposed, of_change=True), f)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Step, self._arguments


def _read(basis: Basis, f: Any) -> Array:
    return state_of(basis).read(f, allow_complex=True)


def _precondition(basis: Basis, time: float, f: Array, transposed: bool) -> Array:
    x = np.asarray(f, np.result_type(f, float))
    return from_columns(state_of(basis).diffusers.by_weight.precondition(as_columns(x), time), x)


def diffusion_operator(basis: Basis, time: float, tol: float = DEFAULT_TOLERANCE) -> LinearOperator:
    """Prepare the resolvent ``(S + time L)^-1 S`` for many applications.

    It keeps a sparse factor where that is small, as on surfaces and roads, and else iterates.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, whose vertex weights are S.
    time : float
        How long to diffuse; see `diffuse`.
    tol : float
        The relative error of each application.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        Its product with f is ``diffuse(basis, f, time)`` within `tol`. It has a transpose,
        and can be pickled.

    See Also
    --------
    diffuse : One application, with a time for each channel.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> step = aiw.diffusion_operator(aiw.build_basis(np.eye(2, k=1)), time=1)
    >>> step @ np.array([3.0, 0.0])
    array([2., 1.])
    """
    state, times, tol = state_of(basis), read_times(time), read_tolerance(tol)
    if times.size != 1:
        raise ValueError(f"an operator has one time, got {times.size}")
    return SignalOperator(state.n_nodes, partial(_read, basis), _Step(basis, times[0], tol))


def diffusion_preconditioner(basis: Basis, time: float) -> LinearOperator:
    """Approximate ``(S + time L)^-1`` by the wavelets, as a preconditioner for SciPy's solvers.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    time : float
        The diffusion time, as for `diffuse`.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        A symmetric positive definite (N, N) operator.

    See Also
    --------
    diffusion_operator : The solve itself.

    Notes
    -----
    With Ψ the inverse transform, and m and e the diagonals of ``ΨᵀSΨ`` and ``ΨᵀLΨ``, it is
    ``Ψ diag(1 / (m + time e)) Ψᵀ``. The basis estimates m and e once, in O(N), for all times.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp, aiw_graph as aiw
    >>> W = sp.eye_array(500, k=1) + sp.eye_array(500, k=-1)
    >>> D = sp.diags_array(W.sum(axis=1))
    >>> M = aiw.diffusion_preconditioner(aiw.build_basis(W), 1e4)
    >>> sp.linalg.cg(D + 1e4 * (D - W), np.arange(500.0), M=M, maxiter=50)[1]
    0
    """
    n_nodes, apply = state_of(basis).n_nodes, partial(_precondition, basis, read_real("time", time))
    return SignalOperator(n_nodes, partial(_read, basis), apply)
