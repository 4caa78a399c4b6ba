"""The transform, its inverse and diffusion, as differentiable functions."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aiw_graph import interop

from .._data.convert import to_numpy
from .._data.fixed import read_view, runner
from .._data.stored import plain_tensors
from .._data.view import View, as_columns
from .._internals import has_values
from .derivatives import Resolvent, apply_map
from .medium import by_stored_edge, solve_in_medium

_DOUBLE_TOLERANCE = 1e-12  # so that finite differences, as in gradcheck, see a smooth function


def shaped_like(columns: Tensor, x: Tensor) -> Tensor:
    """Undo `as_columns`, for any number of rows. Half precision is not restored."""
    shape = (columns.shape[0], *x.shape[1:])
    if x.is_complex():
        return torch.view_as_complex(columns.reshape(*shape, 2))
    return columns if x.dim() == 2 else columns.reshape(shape)


def keep_precision(result: Tensor, x: Tensor) -> Tensor:
    """The result in the type of `x`, if that is a float."""
    return result.to(x.dtype) if x.is_floating_point() else result


def default_tolerance(columns: Tensor) -> float:
    """The relative error of a diffusion in this precision."""
    return _DOUBLE_TOLERANCE if columns.dtype == torch.float64 else interop.DEFAULT_TOLERANCE


def check_finite(columns: Tensor, advice: str = "use regress to fill in unknown values") -> Tensor:
    """Refuse NaN and infinity, naming the nodes.

    In a tensor that is being trained they pass, so that `GradScaler` can skip the step. They also
    pass on a device, where looking would make it wait.
    """
    if columns.is_cpu and not columns.requires_grad and has_values(columns):
        with plain_tensors():
            if not columns.sum().isfinite():
                bad = (~columns.isfinite()).any(dim=1).nonzero()[:, 0].tolist()
                if bad:
                    nodes = interop.node_names(None, bad)
                    raise ValueError(f"the signal is missing, NaN or infinite at {nodes}; {advice}")
    return columns


def _fits_float32(view: View) -> None:
    view.stored.forest.basis.check_float32()


def _lift(x: Tensor, data: Any, inverse: bool) -> Tensor:
    view = read_view(data)
    x = view.nodes_first(x, allow_complex=True)
    columns = check_finite(as_columns(x))
    if columns.dtype == torch.float32:
        view.tensors(_fits_float32, columns.dtype, x.device)
    return view.nodes_back(shaped_like(apply_map(columns, view, interop.TransformMap, inverse), x))


def wavelet_transform(x: Tensor, data: Any) -> Tensor:
    """Compute wavelet coefficients differentiably, in the basis stored on the data.

    Parameters
    ----------
    x : Tensor [N, ...]
        The signal.
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.

    Returns
    -------
    Tensor like `x`
        The coefficients.

    See Also
    --------
    inverse_wavelet_transform : The way back.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 3)))
    >>> coefficients = pyg_aiw.wavelet_transform(data.pos, data)
    >>> torch.allclose(pyg_aiw.inverse_wavelet_transform(coefficients, data), data.pos, atol=1e-5)
    True
    """
    return runner(data)(_lift, x, data, False)


def inverse_wavelet_transform(coef: Tensor, data: Any) -> Tensor:
    """Compute the signal that has these coefficients, differentiably.

    Parameters
    ----------
    coef : Tensor [N, ...]
        The coefficients, as `wavelet_transform` gives them.
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.

    Returns
    -------
    Tensor like `coef`
        The signal.

    See Also
    --------
    wavelet_transform : The coefficients of a signal.
    """
    return runner(data)(_lift, coef, data, True)


def _checked_time(time: Any, x: Tensor, view: View) -> Tensor:
    """One time, or one for each channel of x, which has its nodes first."""
    if view.is_fixed and x.dim() > 2 and np.shape(time) == x.shape[-1:]:  # The samples share them.
        time = _checked_time(time, x.new_empty(0, x.shape[-1]), view).expand(x.shape[1:])
    if not isinstance(time, Tensor):
        time = torch.from_numpy(interop.read_times(time, tuple(x.shape[1:]))).view(x.shape[1:])
    if time.is_complex() or (time.numel() != 1 and time.shape != x.shape[1:]):
        raise ValueError(
            f"time is {time.dtype} of shape {list(time.shape)}, but the channels have shape "
            f"{list(x.shape[1:])}; pass one real time, or one for each channel"
        )
    return time


@torch.compiler.disable
def resolvent(x: Tensor, data: Any, time: Any, tol: float | None, as_layer: bool) -> Tensor:
    """Apply (S + time L)⁻¹ S to x.

    With `as_layer`, a time counts the steps of a random walk, and NaN passes through as in any
    other layer, where the function would raise an error.
    """
    view = read_view(data, with_graph=True)
    stored, x = view.stored, view.nodes_first(x, allow_complex=True)
    columns = as_columns(x) if as_layer else check_finite(as_columns(x))
    tol = default_tolerance(columns) if tol is None else tol
    times = _checked_time(time, x, view).to(x.device, columns.dtype).reshape(-1, 1)
    times = times.expand(x.shape[1:].numel(), 1 + x.is_complex()).reshape(-1)
    out = Resolvent.apply(columns, times, stored, interop.read_tolerance(tol), as_layer, False)
    out = out.clone() if out.requires_grad else out  # backward needs it, whatever follows in place
    return view.nodes_back(keep_precision(shaped_like(out, x), x))


def _coefficient_columns(name: str, values: Any, n_rows: int | None, channels: int) -> Tensor:
    """Checked, in float64 on the CPU. Without `n_rows`, any number of rows passes."""
    if not isinstance(values, Tensor):
        rows = len(values) if n_rows is None else n_rows
        return torch.from_numpy(interop.read_coefficients(name, values, rows, channels))
    with plain_tensors():
        shown = to_numpy(values) if has_values(values) else torch.ones(values.shape).numpy()
        rows = (*values.shape, 0)[0] if n_rows is None else n_rows
        shape = interop.read_coefficients(name, shown, rows, channels).shape
    return values.cpu().double().reshape(shape)


@torch.compiler.disable
def _samples_in_medium(x: Tensor, data: Any, time: Any, tol: Any, given: dict[str, Any]) -> Tensor:
    """Samples that share their medium become channels of one solve. Others go one at a time."""
    view = read_view(data, with_graph=True)
    first = view.nodes_first(x, allow_complex=True)
    if x.is_meta:
        return x.clone()
    if not view.node_axis(x):
        return _in_medium(x, view, time, tol, given)
    times, samples = _checked_time(time, first, view), x.shape[:-2]
    if all(np.ndim(values) <= 2 for values in given.values()):
        times = times if times.numel() == 1 else times.movedim(-1, 0)
        found = _in_medium(first.movedim(-1, 1), view, times, tol, given)
        return view.nodes_back(found.movedim(1, -1))
    for name, values in given.items():
        if np.ndim(values) > 2 and values.shape[:-2] != samples:
            raise ValueError(
                f"{name} has shape {list(values.shape)}, but x has the samples {list(samples)}"
            )
    each = [
        _in_medium(
            x[index],
            view,
            times if times.numel() == 1 else times[index],
            tol,
            {
                name: values[index] if np.ndim(values) > 2 else values
                for name, values in given.items()
            },
        )
        for index in np.ndindex(samples)
    ]
    return torch.stack(each).view(x.shape) if each else x.clone()


def _in_medium(
    x: Tensor, view: View, time: Any, tol: float | None, given: dict[str, Any]
) -> Tensor:
    stored, columns, channels = view.stored, as_columns(x), x.shape[1:].numel()
    times = _checked_time(time, x, view).cpu().double().reshape(1, -1)
    if has_values(times):
        interop.read_times(to_numpy(times))
    if not times.requires_grad and has_values(times) and (times == times[:, :1]).all():
        times = times[:, :1]
    of_edges = times.new_ones(1, 1)
    if (rows := given.pop("edge_conductance")) is not None:
        rows = _coefficient_columns("edge_conductance", rows, None, channels)
        of_edges = by_stored_edge(rows, view, "edge_conductance")
    of_nodes = [_coefficient_columns(*pair, len(x), channels) for pair in given.items()]
    coefficients = [times, *of_nodes, of_edges]
    heads = math.lcm(*(values.shape[1] for values in coefficients))
    if not columns.numel():
        return x.clone()
    coefficients = [
        values.repeat_interleave(heads // values.shape[1], dim=1) for values in coefficients
    ]
    unknown = (coefficients[2] == 0).repeat_interleave(columns.shape[1] // heads, dim=1)
    columns = check_finite(columns.masked_fill(unknown.to(x.device) & ~columns.isfinite(), 0))
    tol = interop.read_tolerance(default_tolerance(columns) if tol is None else tol)
    found = solve_in_medium(columns, stored, coefficients, tol, checked=True)
    return keep_precision(shaped_like(found, x), x)


def diffuse(
    x: Tensor,
    data: Any,
    time: Any,
    tol: float | None = None,
    *,
    conductance: Tensor | None = None,
    capacity: Tensor | None = None,
    edge_conductance: Tensor | None = None,
) -> Tensor:
    """Solve ``(S C + time L) u = S C x``, differentiably in `x`, `time` and the coefficients.

    This is the resolvent of `aiw_graph.diffuse`, with the stored vertex weights S. C holds the
    capacities c, and L is the Laplacian of the weights ``w_ij sqrt(k_i k_j) e_ij``, for the stored
    edge weights w. A coefficient that is not given is 1.

    Parameters
    ----------
    x : Tensor [N, ...]
        The signal.
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.
    time : float or Tensor
        One time, or one for each channel, in the units of the vertex weights.
    tol : float, optional
        The relative error: by default 1e-3, and 1e-12 in float64.
    conductance, capacity : Tensor [N] or [N, heads], optional
        The k and c of each node. Head h serves the h-th of equal, consecutive groups of channels.
        A capacity of 0 marks a value as unknown, and `x` may be NaN there. With a `FixedGraph`,
        ``[..., N, heads]`` gives each sample its own.
    edge_conductance : Tensor [E] or [E, heads], optional
        The e of each column of `edge_index`. A pair of nodes takes the mean of its rows.

    Returns
    -------
    Tensor like `x`
        The diffused signal.

    See Also
    --------
    AdaptiveDiffusion : A layer that learns the coefficients.
    WaveletDiffusion : A layer that learns the times.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = Data(x=torch.tensor([3.0, 0.0]), edge_index=torch.tensor([[0], [1]]))
    >>> pyg_aiw.diffuse(data.x, pyg_aiw.AddWaveletCoefficients()(data), 1.0)
    tensor([2., 1.])
    """
    given = {"conductance": conductance, "capacity": capacity, "edge_conductance": edge_conductance}
    if any(values is not None for values in given.values()):
        return _samples_in_medium(x, data, time, tol, given)
    return resolvent(x, data, time, tol, as_layer=False)
