"""A convolution that mixes channels by a learned matrix for each wavelet band."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch_geometric.nn.dense import Linear

from aiw_graph import interop

from .._data.stored import plain_tensors, read_stored
from .._data.view import as_columns, check_rows
from .._ops.band_products import BandProduct
from .._ops.derivatives import apply_map

# The starting filter damps the finest bands, as a GCN's smoothing does. This and the next constant
# were chosen on Cora's nodes outside the test set.
_DAMPED_BANDS = 3
# The bands' own matrices learn this much slower than the shared one, and so overfit less.
_MIXING_RATE = 0.1


def read_channels(name: str, value: Any) -> int:
    return -1 if isinstance(value, int) and value == -1 else interop.read_integer(name, value, 1)


@lru_cache(maxsize=16)
def _starting_filter(n_bands: int, width: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    gains = [min((band + 0.5) / _DAMPED_BANDS, 1.0) for band in range(n_bands - 1)] + [1.0]
    with plain_tensors():
        return (
            torch.tensor(gains, dtype=dtype, device=device)[:, None].expand(-1, width).diag_embed()
        )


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

    @torch.compiler.disable  # the sizes of the bands change with every batch
    def _filter(self, x: Tensor, data: Any) -> Tensor:
        stored, settings = read_stored(data), (self.n_bands, bool(self.normalize))
        check_rows(x, stored.forest.n_nodes)
        if x.dim() != 2:
            raise ValueError(f"x must have shape [N, in_channels], got {list(x.shape)}")
        # With many rows it is cheaper to fold the shared map into each band's matrix.
        fold = x.shape[1] <= self.out_channels and len(x) > 2 * self.n_bands * x.shape[1]
        hidden = self.linear(torch.eye(x.shape[1], dtype=x.dtype, device=x.device) if fold else x)
        with torch.autocast("cpu" if x.is_meta else x.device.type, enabled=False):
            columns = as_columns(x if fold else hidden)
            start = _starting_filter(self.n_bands, self.out_channels, columns.dtype, x.device)
            matrices = start.add(self.mixing, alpha=_MIXING_RATE)
            if fold:
                matrices = hidden.to(start.dtype).expand(self.n_bands, -1, -1).bmm(matrices)
            coefficients = apply_map(columns, stored, interop.BandMap(False, *settings))
            mixed = BandProduct.apply(
                coefficients, matrices, stored.forest.band_sizes(self.n_bands)
            )
            return apply_map(mixed, stored, interop.BandMap(True, *settings)).to(hidden.dtype)

    def forward(self, x: Tensor, data: Any) -> Tensor:
        """Apply the layer.

        Parameters
        ----------
        x : Tensor [N, in_channels]
            The node features.
        data : Data, HeteroData or Batch
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Tensor [N, out_channels]
            The filtered features.
        """
        result = self._filter(x, data)
        return result if self.bias is None else result + self.bias

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, n_bands={self.n_bands}"
