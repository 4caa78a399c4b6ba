"""A convolution that mixes channels by a learned matrix for each wavelet band."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch_geometric.nn.dense import Linear

from aiw_graph import interop

from .._data.fixed import read_view, runner
from .._data.view import View
from .._ops.band_products import BandProduct
from .._ops.derivatives import apply_map

# The starting filter damps the finest bands, as a GCN's smoothing does. This and the next constant
# were chosen on Cora's nodes outside the test set.
_DAMPED_BANDS = 3
# The bands' own matrices learn this much slower than the shared one, and so overfit less.
_MIXING_RATE = 0.1


def read_channels(name: str, value: Any) -> int:
    return -1 if isinstance(value, int) and value == -1 else interop.read_integer(name, value, 1)


def _bands(view: View, n_bands: int, width: int) -> tuple[Any, list[int]]:
    """The matrices of the starting filter, and the rows of each band."""
    gains = [min((band + 0.5) / _DAMPED_BANDS, 1.0) for band in range(n_bands - 1)] + [1.0]
    return np.multiply.outer(gains, np.eye(width)), view.stored.forest.band_sizes(n_bands)


def _mixed(rows: Tensor, matrices: Tensor, sizes: list[int], samples: int) -> Tensor:
    """Each band's rows times its matrix. A row holds the channels of one sample after another."""
    rows = rows.unflatten(1, (samples, matrices.shape[1]))
    if torch.compiler.is_compiling():
        bands = zip(rows.split(sizes), matrices.unbind(), strict=True)
        return torch.cat([band @ matrix for band, matrix in bands]).flatten(1)
    found = BandProduct.apply(rows.flatten(0, 1), matrices, [size * samples for size in sizes])
    return found.view(len(rows), samples * matrices.shape[2])


class WaveletConv(torch.nn.Module):
    r"""A convolution that mixes the channels with a learned matrix for each wavelet band.

    .. math::
        X' = \frac{1}{T} \sum_{t=1}^{T} \sum_{b=1}^{B}
        S^{1/2} \Psi_t P_{t,b} \Psi_t^{-1} S^{-1/2} X \Theta (g_b I + 0.1 M_b) + \beta

    Here :math:`\Psi_t` is the inverse wavelet transform [1]_ of the t-th of the T trees that
    `AddWaveletCoefficients` stored, :math:`P_{t,b}` keeps the coefficients of band b, and S holds
    the vertex weights. The shared map :math:`\Theta`, the matrices :math:`M_b` and the bias
    :math:`\beta` are learned. The fixed gains :math:`g_b` are 1/6, 1/2, 5/6 and then 1, with 1 for
    the last band. Since each :math:`M_b` starts at 0, the layer starts as a low-pass filter.

    Parameters
    ----------
    in_channels : int
        The width of the input, or -1 to take it from the first input.
    out_channels : int
        The width of the output.
    n_bands : int
        Band b holds regions of ``2**(b + 1)`` nodes and up; the last has all that is coarser.
    bias : bool
        Whether to learn a bias.
    normalize : bool
        Whether to apply the factors of S, as the symmetric normalisation of a GCN does. Hubs then
        count for less in their regions' averages.

    Notes
    -----
    Shapes: the input is ``[N, in_channels]`` and the output is ``[N, out_channels]``.

    References
    ----------
    .. [1] R. M. Rustamov, "Average Interpolating Wavelets on Point Clouds and Graphs", 2011.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients(n_trees=4)(Data(pos=torch.rand(20, 3)))
    >>> pyg_aiw.WaveletConv(3, 8)(data.pos, data).shape
    torch.Size([20, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        n_bands: int = 8,
        bias: bool = True,
        normalize: bool = True,
    ) -> None:
        super().__init__()
        self.in_channels = read_channels("in_channels", in_channels)
        self.out_channels = interop.read_integer("out_channels", out_channels, 1)
        self.n_bands = interop.read_integer("n_bands", n_bands, 1)
        self.normalize = normalize
        if in_channels == -1:
            self.linear = Linear(-1, out_channels, bias=False, weight_initializer="glorot")
        else:
            self.linear = torch.nn.Linear(in_channels, out_channels, bias=False)
        self.mixing = torch.nn.Parameter(torch.empty(n_bands, out_channels, out_channels))
        self.bias = torch.nn.Parameter(torch.empty(out_channels)) if bias else None
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the shared map anew, and return to the low-pass filter."""
        if not is_lazy(self.linear.weight):
            torch.nn.init.xavier_uniform_(self.linear.weight)
        torch.nn.init.zeros_(self.mixing)
        if self.bias is not None:
            torch.nn.init.zeros_(self.bias)

    def _filter(self, x: Tensor, data: Any) -> Tensor:
        view, settings = read_view(data), (self.n_bands, bool(self.normalize))
        view.check(x)
        if x.dim() < 2 or (x.dim() > 2 and not view.is_fixed):
            raise ValueError(f"x must have shape [N, in_channels], got {list(x.shape)}")
        # With many rows it is cheaper to fold the shared map into each band's matrix.
        width, samples = x.shape[-1], math.prod(x.shape[:-2])
        fold = width <= self.out_channels and view.n_nodes > 2 * self.n_bands * width
        hidden = self.linear(torch.eye(width, dtype=x.dtype, device=x.device) if fold else x)
        with torch.autocast("cpu" if x.is_meta else x.device.type, enabled=False):
            columns = view.columns(x if fold else hidden)
            start, sizes = view.tensors(
                _bands, columns.dtype, x.device, self.n_bands, self.out_channels
            )
            matrices = start.add(self.mixing, alpha=_MIXING_RATE)
            if fold:
                matrices = hidden.to(start.dtype).expand(self.n_bands, -1, -1).bmm(matrices)
            coefficients = apply_map(columns, view, interop.BandMap, False, *settings)
            mixed = _mixed(coefficients, matrices, sizes, samples)
            found = apply_map(mixed, view, interop.BandMap, True, *settings).to(hidden.dtype)
        return view.nodes_back(found.unflatten(1, (*x.shape[:-2], self.out_channels)))

    def forward(self, x: Tensor, data: Any) -> Tensor:
        """Apply the layer.

        Parameters
        ----------
        x : Tensor [N, in_channels]
            The node features.
        data : Data, HeteroData, Batch or FixedGraph
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Tensor [N, out_channels]
            The filtered features.
        """
        result = runner(data)(self._filter, x, data)
        return result if self.bias is None else result + self.bias

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, n_bands={self.n_bands}"
