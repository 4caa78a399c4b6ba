"""A layer that learns where information flows."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch_geometric.nn.dense import Linear

from aiw_graph import interop

from .._data.stored import read_with_graph
from .._data.view import as_columns, check_rows
from .._ops.functional import default_tolerance, keep_precision
from .._ops.medium import by_stored_edge, medium_of, solve_in_medium
from .conv import read_channels

# The logarithm of each coefficient stays within this bound. A contrast of e^16 makes a wall or a
# pin at any mesh size, and float32 still holds every product of coefficients.
_MOST_LOG = 8.0
# The starting time, in the unit of `Medium.time_unit`. On a surface that is a hundredth of the
# area, and on a graph 15 steps of a random walk. On held-out Darcy plates, a start at an eighth of
# this did nearly as well, and longer starts or a random spread of starts did worse.
_START_TIME = 0.03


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
    squares = torch.linalg.vector_norm(x, dim=1, keepdim=True).square() / x.shape[1]
    return linear(x.to(linear.weight.dtype)) * (1 + squares).rsqrt()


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

    def __init__(self, channels: int, heads: int = 1, edge_dim: int | None = None) -> None:
        super().__init__()
        self.heads = interop.read_integer("heads", heads, 1)
        self.edge_dim = None if edge_dim is None else read_channels("edge_dim", edge_dim)
        self.of_nodes = _ZeroLinear(read_channels("channels", channels), 2 * heads)
        self.of_edges = None if self.edge_dim is None else _ZeroLinear(self.edge_dim, heads)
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
        torch.nn.init.zeros_(self.log_time)

    def _check_heads(self, channels: int) -> None:
        if channels % self.heads:
            raise ValueError(f"{self.heads} heads do not divide the {channels} channels")

    def _check_inputs(self, x: Tensor, edge_attr: Tensor | None) -> None:
        if x.dim() != 2 or self.channels not in (-1, x.shape[1]):
            raise ValueError(f"x must have shape [N, {self.channels}], got {list(x.shape)}")
        self._check_heads(x.shape[1])
        if (edge_attr is None) != (self.of_edges is None):
            raise ValueError(f"edge_attr and edge_dim go together, but edge_dim is {self.edge_dim}")
        if edge_attr is not None and self.of_edges is not None:
            lazy, weight = is_lazy(self.of_edges.weight), self.of_edges.weight
            if edge_attr.dim() != 2 or not (lazy or edge_attr.shape[1] == weight.shape[1]):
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
        return both[:, : self.heads], both[:, self.heads :]

    @torch.compiler.disable
    def forward(self, x: Tensor, data: Any, edge_attr: Tensor | None = None) -> Tensor:
        """Apply the layer.

        Parameters
        ----------
        x : Tensor [N, channels]
            The node features.
        data : Data, HeteroData or Batch
            The graph, after `AddWaveletCoefficients`.
        edge_attr : Tensor [E, edge_dim], optional
            A row for each column of `edge_index`. An edge takes the mean of its rows' conductances.

        Returns
        -------
        Tensor like `x`
            The diffused features.
        """
        stored = read_with_graph(data)
        check_rows(x, stored.forest.n_nodes)
        if edge_attr is not None and edge_attr.dim() == 1:
            edge_attr = edge_attr[:, None]
        self._check_inputs(x, edge_attr)
        with torch.autocast(x.device.type, enabled=False):
            columns = as_columns(x)
            time = torch.from_numpy(medium_of(stored).time_unit) * _START_TIME
            time = time * _bounded(self.log_time)
            of_edges = time.new_ones(1, 1)
            if edge_attr is not None:
                rows = _bounded(_normalized(self.of_edges, as_columns(edge_attr)))
                of_edges = by_stored_edge(rows, data, stored, "edge_attr")
            coefficients = [time, *self.coefficients(columns), of_edges]
            found = solve_in_medium(
                columns, stored, coefficients, default_tolerance(columns), False
            )
        return keep_precision(found, x)

    def extra_repr(self) -> str:
        return f"{self.channels}, heads={self.heads}, edge_dim={self.edge_dim}"
