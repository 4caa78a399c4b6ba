"""Layers that filter: a convolution by bands, and a learned diffusion."""

import math
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.parameter import UninitializedParameter, is_lazy
from torch_geometric.nn.dense import Linear

from aiw_graph import interop

from ._autograd import as_columns, check_rows, resolvent
from ._bands import BandProduct
from ._derivatives import sweep
from ._pool import Pooled, WaveletPool
from ._stored import plain_tensors, read_stored

__all__ = ["Pooled", "WaveletConv", "WaveletDiffusion", "WaveletPool"]  # as pickles name them

_DAMPED_BANDS = 3  # the starting filter rises to 1 over these
_MIXING_RATE = 0.1  # the scales' own matrices learn slower than the shared one, and overfit less
_MOST_LOG_TIME = 20.0  # the longest that the float32 solver takes


def _read_channels(name: str, value: Any) -> int:
    return -1 if isinstance(value, int) and value == -1 else interop.read_integer(name, value, 1)


@lru_cache(maxsize=16)
def _starting_filter(n_bands: int, width: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    gains = [min((band + 0.5) / _DAMPED_BANDS, 1.0) for band in range(n_bands - 1)] + [1.0]
    with plain_tensors():
        return (
            torch.tensor(gains, dtype=dtype, device=device)[:, None].expand(-1, width).diag_embed()
        )


class WaveletConv(torch.nn.Module):
    """Transform, mix the channels with a learned matrix for each scale, and invert.

    A linear map shared by all scales comes first, which keeps the parameters few. The layer starts
    as a low-pass filter, and averages over the trees that `AddWaveletCoefficients` stored.

    Parameters
    ----------
    in_channels : int
        -1 takes it from the first input.
    out_channels : int
    n_bands : int
        Band b holds regions of ``2**(b + 1)`` nodes and up; the last has all that is coarser.
    bias : bool
    normalize : bool
        Divide by the root of the vertex weights before, and multiply by it after, as the symmetric
        normalisation of a GCN does. Hubs then count for less in their regions' averages.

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
        self.in_channels = _read_channels("in_channels", in_channels)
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
        stored, settings = read_stored(data), (self.n_bands, int(self.normalize))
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
            coefficients = sweep(columns, stored, "analysis", *settings)
            mixed = BandProduct.apply(
                coefficients, matrices, stored.forest.band_sizes(self.n_bands)
            )
            return sweep(mixed, stored, "synthesis", *settings).to(hidden.dtype)

    def forward(self, x: Tensor, data: Any) -> Tensor:
        """Filter `x` [N, in_channels] on a `Data` or a `Batch`."""
        result = self._filter(x, data)
        return result if self.bias is None else result + self.bias

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, n_bands={self.n_bands}"


class WaveletDiffusion(torch.nn.Module):
    """Diffuse each channel for a learned time, which can reach across the whole graph in O(N).

    It has no other parameters: mix its output with its input, as in
    ``x + gelu(linear(cat([x, diffusion(x, data)], 1)))``. It needs `AddWaveletCoefficients`.

    Parameters
    ----------
    channels : int
        -1 takes it from the first input.
    min_time, max_time : float
        The times start in geometric steps between these. They count steps of a random walk, and
        reach about their square root in hops. Vertex weights other than the degrees, such as a
        mesh's areas, keep their proportions, and a time is then the average node's steps.
    tol : float, optional
        See `diffuse`.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 3)))
    >>> pyg_aiw.WaveletDiffusion(3)(data.pos, data).shape
    torch.Size([20, 3])
    """

    def __init__(
        self,
        channels: int,
        *,
        min_time: float = 1.0,
        max_time: float = 1000.0,
        tol: float | None = None,
    ) -> None:
        super().__init__()
        self.channels = _read_channels("channels", channels)
        self.min_time = interop.read_real("min_time", min_time, positive=True)
        self.max_time = interop.read_real("max_time", max_time, self.min_time)
        self.tol = None if tol is None else interop.read_tolerance(tol)
        lazy = channels == -1
        self.log_time = (
            UninitializedParameter() if lazy else torch.nn.Parameter(torch.empty(channels))
        )
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Return to the starting times."""
        if not is_lazy(self.log_time):
            ends = math.log(self.min_time), math.log(self.max_time)
            with torch.no_grad():
                self.log_time.copy_(torch.linspace(*ends, self.channels))

    @property
    def time(self) -> Tensor:
        """The time of each channel."""
        precise = torch.promote_types(self.log_time.dtype, torch.float32)
        return self.log_time.to(precise).clamp(max=_MOST_LOG_TIME).exp()

    @torch.compiler.disable
    def _set_channels(self, channels: int) -> None:
        self.channels = channels
        self.log_time.materialize((channels,))
        self.reset_parameters()

    def forward(self, x: Tensor, data: Any) -> Tensor:
        """Diffuse `x` [N, ..., channels] on a `Data` or a `Batch`."""
        if self.channels == -1 and x.dim() > 1:
            self._set_channels(x.shape[-1])
        if x.dim() < 2 or x.shape[-1] != self.channels:
            raise ValueError(f"x must have shape [N, {self.channels}], got {list(x.shape)}")
        return resolvent(x, data, self.time.expand(x.shape[1:]), self.tol, as_layer=True)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars or is_lazy(self.log_time))

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        given = state.get(f"{prefix}log_time")
        if is_lazy(self.log_time) and given is not None:
            if is_lazy(given):
                return
            self._set_channels(len(given))
        super()._load_from_state_dict(state, prefix, *rest)

    def extra_repr(self) -> str:
        return f"{self.channels}"
