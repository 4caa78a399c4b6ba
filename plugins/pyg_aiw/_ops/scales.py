"""Spectra and losses by scale. The engine gives the bands and the coefficients' deviations."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aiw_graph import interop

from .._data.fixed import read_view, runner
from .._data.view import View, as_columns, as_tensors, check_real
from .._internals import has_values
from .derivatives import apply_map
from .functional import check_finite

# Each band's prediction and target get a common part with this share of their power. Without it the
# coherence of a constant field would be 0 / 0, and its gradient infinite.
_COMMON_POWER = 1e-6
# A band with less power than this adds its plain squared error, since float32 cannot divide by it.
_LEAST_POWER = 1e-30


def _residuals(columns: Tensor, view: View) -> Tensor:
    return apply_map(columns, view, interop.ResidualMap, False)


def _octaves(view: View) -> Any:
    graph_of, count = view.graphs
    return view.kept("octaves", lambda: view.stored.forest.octaves(graph_of, count or 1))


def _first_of_its_label(labels: Any) -> Any:
    """For each node, the first node that has the same label."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[which]


def _octave_arrays(view: View) -> list[Any]:
    octaves, (graph_of, count) = _octaves(view), view.graphs
    tree, graph = view.stored.forest.basis.tree, graph_of % ((count or 1) + 1)
    position = np.argsort(tree.order)
    sizes = np.bincount(graph, minlength=(count or 1) + 1)[:, None] * 1.0
    firsts = map(_first_of_its_label, (tree.labels(0), graph))
    return [octaves.factors[position, None], octaves.cell[position], graph, sizes, *firsts]


def _volume_bands(view: View) -> list[Any]:
    """The engine's `VolumeBands`, and the number of graphs."""
    return [*view.stored.forest.volume_bands(view.graphs[0]), view.graphs[1] or 1]


def _clusters(view: View) -> Any:
    return view.stored.forest.nested_clusters()


def _sums(rows: Tensor, cell: Tensor, count: int) -> Tensor:
    return rows.new_zeros(count, rows.shape[1]).index_add(0, cell, rows)


def _same_shape(name: str, x: Any, like: str, shape: Any) -> None:
    if isinstance(x, Tensor) and x.shape != shape:
        raise ValueError(f"{name} has shape {list(x.shape)}, but {like} has {list(shape)}")


def _variance(columns: Tensor, graph: Tensor, sizes: Tensor) -> Tensor:
    """Of each graph's values. Padding is one more graph, after the others."""
    means = _sums(columns, graph, len(sizes)) / sizes.clamp(min=1)
    squares = _sums((columns - means[graph]).square(), graph, len(sizes))
    return (squares / (sizes - 1).clamp(min=1))[:-1, None]


def _typical_size(columns: Tensor, graph: Tensor, sizes: Tensor) -> Tensor:
    """Each graph's mean absolute value, or 1 where that is 0. It is a constant to autograd."""
    size = _sums(columns.detach().abs() / sizes[graph], graph, len(sizes))
    return size + (size == 0)


@torch.compiler.disable
def spectrum(x: Tensor, data: Any, other: Tensor | None = None) -> Any:
    """Estimate a signal's spectral density by wavelength, differentiably.

    Parameters
    ----------
    x : Tensor [N, ...]
        The signal.
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.
    other : Tensor like `x`, optional
        A second signal, for the coherence of each channel with its counterpart.

    Returns
    -------
    Spectrum
        The fields of `aiw_graph.spectrum`, as tensors. For a batch each has a leading axis for the
        graphs, which share their bands. A graph that lacks a band has zeros there, and the middle
        of the band as its wavelength.

    See Also
    --------
    amse_loss : A loss by scale, which needs no solves.

    Notes
    -----
    The first call on a graph or a batch solves for the wavelengths, on the CPU.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(200, 2)))
    >>> pyg_aiw.spectrum(data.pos, data).share.sum(dim=0).round(decimals=4)
    tensor([1., 1.])
    """
    view = read_view(data, with_graph=True)
    _same_shape("other", other, "x", getattr(x, "shape", ()))
    signals = [view.columns(signal) for signal in (x, other) if signal is not None]
    dtype = torch.promote_types(signals[0].dtype, signals[-1].dtype)
    signals = [check_finite(signal.to(dtype), interop.MISSING_ADVICE) for signal in signals]
    if dtype == torch.float32:
        view.stored.forest.basis.check_float32()
    octaves = _octaves(view)
    factors, cell, graph, sizes, component_first, graph_first = view.tensors(
        _octave_arrays, dtype, x.device
    )
    # A spectrum ignores a constant offset, but in float32 a large one causes cancellation. So we
    # subtract the value at the first node of each graph or component. Unlike a rounded mean, that
    # leaves a constant signal exactly 0. We then divide by the mean absolute value, so that squares
    # neither overflow nor underflow, and multiply the power by its square at the end.
    offsets = [signal - signal[graph_first] for signal in signals]
    units = [_typical_size(offset, graph, sizes) for offset in offsets]
    z = [
        factors * _residuals((signal - signal[component_first]) / unit[graph], view)
        for signal, unit in zip(signals, units, strict=True)
    ]
    variance = _variance(offsets[0] / units[0][graph], graph, sizes)
    products = [z[0] * z[0]] if other is None else [z[0] * z[0], z[1] * z[1], z[0] * z[1]]
    shape = (*octaves.count.shape, signals[0].shape[1])
    sums = [_sums(rows, cell, octaves.count.size + 1)[:-1].view(shape) for rows in products]
    convert = partial(as_tensors, dtype=dtype, device=x.device)
    found, unit = octaves.spectrum(sums, variance, convert), units[0][:-1, None]
    found = found._replace(power=found.power * unit * unit, noise=found.noise * unit * unit)
    channels, is_batch = view.nodes_first(x).shape[1:], view.graphs[1] is not None

    def shaped(values: Tensor) -> Tensor:
        values = values.reshape(*shape[:2], *channels)
        if view.node_axis(x):  # The samples come first, as a loop over them would give.
            values = values.movedim((0, 1), (-3, -2))
        return values if is_batch else values.select(view.node_axis(x), 0)

    of_bands = (values if is_batch else values[0] for values in found[:2])
    return type(found)(*of_bands, *(v if v is None else shaped(v) for v in found[2:]))


def _errors(prediction: Tensor, target: Tensor) -> Tensor:
    """0, and without a gradient, where the target has no data."""
    return torch.where(target.isnan(), 0, prediction - target)


def _filled(target: Tensor, view: View) -> Tensor:
    """Each NaN becomes the mean of the data in the smallest cluster around it that has any."""
    known = ~target.isnan()
    if target.is_cpu and has_values(target) and known.all():
        return target
    levels, steps = (
        [(torch.where(known, target, 0), known.to(target.dtype))],
        view.tensors(_clusters, target.dtype, target.device),
    )
    for cluster, count in steps:
        levels.append((_sums(levels[-1][0], cluster, count), _sums(levels[-1][1], cluster, count)))
    filled = levels[-1][0] / levels[-1][1].clamp(min=1)
    for (sums, counts), (cluster, _) in zip(levels[-2::-1], steps[::-1], strict=True):
        filled = torch.where(counts > 0, sums / counts.clamp(min=1), filled[cluster])
    return filled


def _amse_loss(prediction: Tensor, target: Tensor, data: Any) -> Tensor:
    view = read_view(data)
    _same_shape("target", target, "prediction", getattr(prediction, "shape", ()))
    prediction, target = view.columns(prediction), view.columns(target)
    errors = _errors(prediction, target)
    factors, _, cell, has_details, n_graphs = view.tensors(
        _volume_bands, errors.dtype, errors.device
    )
    of_error = factors[:, None] * _residuals(errors, view)
    of_target = factors[:, None] * _residuals(_filled(target.to(errors.dtype), view), view)
    error, a, b = (
        _sums(z.square(), cell, len(has_details))
        for z in (of_error, of_target + of_error, of_target)
    )
    # With error = a + b - 2 r √(a b), the formula becomes the following. It needs no 1 - r, which
    # would lose its digits as the prediction gets good.
    adjusted = has_details[:, None] & (a + b > _LEAST_POWER)
    total = torch.where(adjusted, a + b, 1)
    first, second = ((power / total + _COMMON_POWER).sqrt() for power in (a, b))
    excess = torch.maximum(first, second) / torch.minimum(first, second) - 1
    of_pattern = (error - total * (first - second).square()).clamp(min=0)
    return (error + torch.where(adjusted, excess * of_pattern, 0)).sum(dim=0).mean() / n_graphs


def amse_loss(prediction: Tensor, target: Tensor, data: Any) -> Tensor:
    r"""Compute the adjusted mean squared error, which does not reward a blurred forecast.

    Mean squared error is least when a scale that cannot be predicted is left out. This loss [1]_
    parts the error of each scale's amplitude from that of its pattern, and is least at the target's
    amplitude:

    .. math::
        \sum_{\text{bands}} (\sqrt a - \sqrt b)^2 + 2 \max(a, b) (1 - r)

    Here a and b are a band's sums of :math:`z^2 / V` for the prediction and the target, and r is
    their coherence. A z is a wavelet coefficient over its deviation under white noise, and V is the
    graph's volume. A band holds the regions within a factor of 4 in volume. The means of the
    components add their squared error.

    Parameters
    ----------
    prediction : Tensor [N, ...]
        The forecast.
    target : Tensor like `prediction`
        The truth. A NaN marks a node without data, which adds no error and gets no gradient.
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.

    Returns
    -------
    Tensor []
        The mean over the graphs and the channels, in at least single precision. It has the unit of
        a mean squared error, whatever the unit of length.

    See Also
    --------
    multiscale_crps_loss : The loss for an ensemble.
    spectrum : See which scales a model blurs.

    References
    ----------
    .. [1] C. Subich, S. Z. Husain, L. Separovic and J. Yang, "Fixing the Double Penalty in
       Data-Driven Weather Forecasting Through a Modified Spherical Harmonic Loss Function", 2025.
       https://arxiv.org/abs/2501.19374

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(200, 2)))
    >>> round(pyg_aiw.amse_loss(data.pos + 2, data.pos, data).item(), 3)  # a bias of 2
    4.0
    """
    return runner(data)(_amse_loss, prediction, target, data)


def _multiscale_crps_loss(members: Tensor, target: Tensor, data: Any) -> Tensor:
    view = read_view(data)
    truth = view.columns(target)
    if not isinstance(members, Tensor) or members.shape[1:] != target.shape or len(members) < 2:
        raise ValueError(
            f"members must be a tensor of two or more forecasts along its first axis, each of the "
            f"target's shape {list(target.shape)}; got {list(getattr(members, 'shape', ()))}"
        )
    count = members.shape[0]
    forecasts = as_columns(check_real(members).movedim(1 + view.node_axis(target), 0))
    forecasts = forecasts.unflatten(1, (count, truth.shape[1]))
    errors = _errors(forecasts, truth[:, None])
    _, factors, _, _, n_graphs = view.tensors(_volume_bands, errors.dtype, errors.device)
    residuals = _residuals(errors.flatten(1), view).unflatten(1, errors.shape[1:])
    # In rising order, an error that is above 0 counts for each later member, and one below for each
    # earlier member. This is the formula as a sum of terms that are not negative.
    ranked = residuals.transpose(1, 2).sort(dim=2).values
    earlier = torch.arange(count, dtype=ranked.dtype, device=ranked.device)
    scores = (ranked.relu() * (count - 1 - earlier) + (-ranked).relu() * earlier).sum(dim=2)
    return (factors[:, None] * scores).sum(dim=0).mean() * (2 / (count * (count - 1) * n_graphs))


def multiscale_crps_loss(members: Tensor, target: Tensor, data: Any) -> Tensor:
    r"""Compute the fair CRPS of an ensemble's wavelet coefficients, to calibrate it at every scale.

    A pointwise CRPS does not see how the members vary in space. This loss scores each coefficient,
    with the z, V and bands of `amse_loss`, n coefficients in its band, and M members:

    .. math::
        \sum_{\text{coefficients}} \frac{1}{\sqrt{n V}} \left(
        \frac{1}{M} \sum_m |z_m - z| - \frac{1}{2 M (M - 1)} \sum_{m, m'} |z_m - z_{m'}| \right)

    Parameters
    ----------
    members : Tensor [M, N, ...]
        Two or more forecasts. They are sorted and not paired, so memory is linear in M.
    target : Tensor [N, ...]
        The truth. A NaN marks a node without data, which adds no error and gets no gradient.
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.

    Returns
    -------
    Tensor []
        The mean over the graphs and the channels, in at least single precision. It has the unit of
        the field, whatever the unit of length.

    See Also
    --------
    amse_loss : The loss for a single forecast.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(200, 2)))
    >>> pyg_aiw.multiscale_crps_loss(torch.stack([data.pos] * 3), data.pos, data)
    tensor(0.)
    """
    return runner(data)(_multiscale_crps_loss, members, target, data)
