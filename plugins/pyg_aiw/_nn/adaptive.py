"""A layer that learns where information flows."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch_geometric.nn.dense import Linear

from aiw_graph import interop

from .._data.fixed import read_view
from .._data.view import at_least_single
from .._ops.functional import default_tolerance, keep_precision
from .._ops.medium import by_stored_edge, medium_of, solve_in_medium
from .conv import read_channels

# The logarithm of each coefficient stays within this bound. A contrast of e^16 makes a wall or a
# pin at any mesh size, and float32 still holds every product of coefficients.
_MOST_LOG = 8.0
# The time at which `log_time` is 0, in the unit of `Medium.time_unit`, and the default start. On a
# surface that is a hundredth of the area, and on a graph 15 steps of a random walk. On held-out
# Darcy plates, a start at an eighth of this did nearly as well, and longer starts did worse.
_START_TIME = 0.03
# Starts stay off the bounds of the time, where its gradient vanishes.
_STARTS = (2e-5, 50)


class _ZeroLinear(Linear):
    """A linear map without a bias that starts at 0, and may have a lazy size."""

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__(in_channels, out_channels, bias=False)

    def reset_parameters(self) -> None:
        if not is_lazy(self.weight):
            torch.nn.init.zeros_(self.weight)


def _bounded(logarithm: Tensor) -> Tensor:
    """The coefficient, in float64 on the CPU, where the solver is."""
    return (_MOST_LOG * (logarithm.cpu().double() / _MOST_LOG).tanh()).exp()


def _normalized(linear: Linear, x: Tensor) -> Tensor:
    """The map of each row over √(1 + its mean square), so that no unit of x can saturate it."""
    x = at_least_single(x)
    size = x.detach().abs().amax(dim=-1, keepdim=True).clamp(min=1)  # keeps the squares in range
    x = x / size
    factor = (size.pow(-2) + x.square().mean(dim=-1, keepdim=True)).rsqrt()
    if is_lazy(linear.weight) or linear.weight.dtype.itemsize > 2:
        return linear(x.to(linear.weight.dtype)) * factor
    return x @ linear.weight.T.to(x.dtype) * factor  # Sums stay in single precision.


def _read_starts(time: Any, heads: int) -> list[float]:
    """The `log_time` at which each head has its starting time."""
    times = time.tolist() if hasattr(time, "tolist") else time
    times = list(times) if isinstance(times, list | tuple) else [times] * heads
    if len(times) != heads:
        raise ValueError(
            f"time has {len(times)} values for {heads} heads; pass one, or one for each"
        )
    times = [interop.read_real("time", time, *_STARTS) for time in times]
    return [_MOST_LOG * math.atanh(math.log(time / _START_TIME) / _MOST_LOG) for time in times]


def _as_heads(values: Tensor, samples: torch.Size) -> Tensor:
    """[..., rows, heads] with a head of its own for each sample, as [rows, samples * heads]."""
    return values.expand(*samples, -1, -1).movedim(-2, 0).flatten(1)


class AdaptiveDiffusion(torch.nn.Module):
    r"""Diffuse features through a medium that is predicted from them, across the whole graph.

    .. math::
        (S C + t L) X' = S C X, \qquad
        L_{ij} = -w_{ij} \sqrt{k_i k_j}\, e_{ij}, \qquad
        (\log k_i, \log c_i) = 8 \tanh(\Theta \hat x_i / 8)

    This is one implicit step of the heat equation. S holds the vertex weights and w the edge
    weights that `AddWaveletCoefficients` stored, and C holds the capacities c. Each head has its
    own conductances k, capacities and time t, for its group of channels. The row
    :math:`\hat x_i` is :math:`x_i / \sqrt{1 + \operatorname{mean}(x_i^2)}`, and the edge
    conductances e come from `edge_attr` in the same way. The maps :math:`\Theta` start at 0, so the
    layer starts as plain diffusion.

    Each output is a weighted mean of its component's inputs. A low conductance makes a wall, and a
    high capacity pins a value. The layer mixes no channels, so use it in a block such as
    ``x + mlp(cat([x, layer(x, data)], 1))``.

    Parameters
    ----------
    channels : int
        The width of the input, or -1 to take it from the first input.
    heads : int
        The number of media, which must divide `channels`. Each costs a factorisation.
    edge_dim : int, optional
        The width of `edge_attr`, or -1 to take it from the first input.
    time : float or sequence of float, optional
        The starting time, or one for each head, from 2e-5 to 50. The default of 0.03 is a hundredth
        of a surface's area, or 15 steps of a random walk on a graph. Training moves a time slowly,
        so spread the starts of a network's layers, say from 0.003 to 0.5.

    See Also
    --------
    diffuse : The same solve, with coefficients of your own.
    WaveletDiffusion : A layer that learns only a time for each channel.

    Notes
    -----
    Shapes: the input and the output are both ``[N, channels]``.

    On a mesh or a cloud, t is learned as a share of the component's area. So it depends neither on
    the unit of length nor, on a surface, on the number of vertices. On a graph whose vertex weights
    are its degrees, t is learned in steps of a random walk.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 3)))
    >>> pyg_aiw.AdaptiveDiffusion(8, heads=2)(torch.randn(20, 8), data).shape
    torch.Size([20, 8])
    """

    _starts: list[float] | None = None  # Pickles of earlier releases have none.

    def __init__(
        self, channels: int, heads: int = 1, edge_dim: int | None = None, time: Any = None
    ) -> None:
        super().__init__()
        self.heads = interop.read_integer("heads", heads, 1)
        self.edge_dim = None if edge_dim is None else read_channels("edge_dim", edge_dim)
        self.of_nodes = _ZeroLinear(read_channels("channels", channels), 2 * heads)
        self.of_edges = None if self.edge_dim is None else _ZeroLinear(self.edge_dim, heads)
        self._starts = None if time is None else _read_starts(time, heads)
        self.log_time = torch.nn.Parameter(torch.empty(heads))
        if channels != -1:
            self._check_heads(channels)
        self.reset_parameters()

    @property
    def channels(self) -> int:
        """The width of the input, or -1 until it is known."""
        weight = self.of_nodes.weight
        return -1 if is_lazy(weight) else weight.shape[1]

    def reset_parameters(self) -> None:
        """Return to plain diffusion at the starting times."""
        for linear in self.children():
            linear.reset_parameters()
        with torch.no_grad():
            self.log_time.copy_(self.log_time.new_tensor(self._starts or 0.0))

    def _check_heads(self, channels: int) -> None:
        if channels % self.heads:
            raise ValueError(f"{self.heads} heads do not divide the {channels} channels")

    def _check_inputs(self, x: Tensor, edge_attr: Tensor | None, is_fixed: bool) -> None:
        if x.dim() < 2 or (x.dim() > 2 and not is_fixed) or self.channels not in (-1, x.shape[-1]):
            raise ValueError(f"x must have shape [N, {self.channels}], got {list(x.shape)}")
        self._check_heads(x.shape[-1])
        if (edge_attr is None) != (self.of_edges is None):
            raise ValueError(f"edge_attr and edge_dim go together, but edge_dim is {self.edge_dim}")
        if edge_attr is not None and self.of_edges is not None:
            lazy, weight = is_lazy(self.of_edges.weight), self.of_edges.weight
            fits = edge_attr.dim() > 1 and edge_attr.shape[:-2] in ((), x.shape[:-2])
            if not (fits and (lazy or edge_attr.shape[-1] == weight.shape[1])):
                raise ValueError(
                    f"edge_attr must have shape [E, {self.edge_dim}], got {list(edge_attr.shape)}"
                )

    def coefficients(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Give the medium that the layer predicts, for inspection.

        Parameters
        ----------
        x : Tensor [N, channels]
            The node features.

        Returns
        -------
        conductance : Tensor [N, heads]
            The k of each node, in float64 on the CPU.
        capacity : Tensor [N, heads]
            Its c, likewise.
        """
        both = _bounded(_normalized(self.of_nodes, x))
        return both[..., : self.heads], both[..., self.heads :]

    @torch.compiler.disable
    def forward(self, x: Tensor, data: Any, edge_attr: Tensor | None = None) -> Tensor:
        """Apply the layer.

        Parameters
        ----------
        x : Tensor [N, channels]
            The node features.
        data : Data, HeteroData, Batch or FixedGraph
            The graph, after `AddWaveletCoefficients`.
        edge_attr : Tensor [E, edge_dim], optional
            A row for each column of `edge_index`. An edge takes the mean of its rows' conductances.

        Returns
        -------
        Tensor like `x`
            The diffused features.
        """
        view = read_view(data, with_graph=True)
        view.check(x)
        if edge_attr is not None and edge_attr.dim() == 1:
            edge_attr = edge_attr[:, None]
        self._check_inputs(x, edge_attr, view.is_fixed)
        if x.is_meta:
            return x.clone()
        with torch.autocast(x.device.type, enabled=False):
            precise, samples = at_least_single(x), x.shape[:-2]
            time = torch.from_numpy(medium_of(view.stored).time_unit) * _START_TIME
            media = time * _bounded(self.log_time), *self.coefficients(precise)
            coefficients = [*(_as_heads(values, samples) for values in media), time.new_ones(1, 1)]
            if edge_attr is not None:
                rows = _bounded(_normalized(self.of_edges, at_least_single(edge_attr)))
                coefficients[3] = by_stored_edge(_as_heads(rows, samples), view, "edge_attr")
            columns = view.columns(precise)
            found = solve_in_medium(
                columns, view.stored, coefficients, default_tolerance(columns), False
            )
        return keep_precision(view.nodes_back(found.unflatten(1, (*samples, x.shape[-1]))), x)

    def extra_repr(self) -> str:
        return f"{self.channels}, heads={self.heads}, edge_dim={self.edge_dim}"
