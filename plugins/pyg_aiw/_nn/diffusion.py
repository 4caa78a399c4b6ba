"""A layer that diffuses each channel for a learned time."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.parameter import UninitializedParameter, is_lazy

from aiw_graph import interop

from .._data.fixed import FixedGraph
from .._ops.functional import resolvent
from .conv import read_channels

# Training takes no time past e^20, about 5e8, which is the longest that the solver takes in
# float32, unless `max_time` asks for more.
_MOST_LOG_TIME = 20.0
_MOST_TIME = 1e30  # which float32 still holds


class WaveletDiffusion(torch.nn.Module):
    r"""Diffuse each channel for a learned time, which can reach across the whole graph in O(N).

    .. math::
        x'_c = (S + t_c L)^{-1} S x_c, \qquad t_c = e^{\tau_c}

    Here :math:`x_c` is channel c, L is the graph Laplacian, S holds the vertex weights, and
    :math:`\tau_c` is learned. This is the learned diffusion of DiffusionNet [1]_, as one implicit
    time step. It needs no eigenvectors, but solves by sparse factors or by wavelet-preconditioned
    iteration. The layer has no other parameters, so mix its output with its input, as
    in ``x + gelu(linear(cat([x, diffusion(x, data)], 1)))``.

    Parameters
    ----------
    channels : int
        The width of the input, or -1 to take it from the first input.
    min_time, max_time : float
        The times start in a geometric series between these. A time counts the steps of a random
        walk, and reaches about its square root in hops. Vertex weights other than the degrees, such
        as a mesh's areas, are scaled so that this holds for the average node. Training
        takes no time past the larger of `max_time` and 5e8.
    tol : float, optional
        The relative error, as for `diffuse`.

    See Also
    --------
    AdaptiveDiffusion : A layer that also learns where to diffuse.

    Notes
    -----
    Shapes: the input and the output are both ``[N, ..., channels]``.

    References
    ----------
    .. [1] N. Sharp, S. Attaiki, K. Crane and M. Ovsjanikov, "DiffusionNet: Discretization Agnostic
       Learning on Surfaces", ACM Transactions on Graphics, 2022. https://arxiv.org/abs/2012.00888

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
        self.channels = read_channels("channels", channels)
        self.min_time = interop.read_real("min_time", min_time, positive=True)
        self.max_time = interop.read_real("max_time", max_time, self.min_time, _MOST_TIME)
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
                self.log_time.copy_(
                    torch.linspace(*ends, self.channels, device=self.log_time.device)
                )

    @property
    def time(self) -> Tensor:
        """The time of each channel."""
        precise = torch.promote_types(self.log_time.dtype, torch.float32)
        most = max(_MOST_LOG_TIME, math.log(min(self.max_time, _MOST_TIME)))
        return self.log_time.to(precise).clamp(max=most).exp()

    @torch.compiler.disable
    def _set_channels(self, channels: int) -> None:
        self.channels = channels
        self.log_time.materialize((channels,))
        self.reset_parameters()

    def forward(self, x: Tensor, data: Any) -> Tensor:
        """Apply the layer.

        Parameters
        ----------
        x : Tensor [N, ..., channels]
            The node features.
        data : Data, HeteroData, Batch or FixedGraph
            The graph, after `AddWaveletCoefficients`.

        Returns
        -------
        Tensor like `x`
            The diffused features.
        """
        if self.channels == -1 and x.dim() > 1:
            self._set_channels(x.shape[-1])
        if x.dim() < 2 or x.shape[-1] != self.channels:
            raise ValueError(f"x must have shape [N, {self.channels}], got {list(x.shape)}")
        time = self.time if isinstance(data, FixedGraph) else self.time.expand(x.shape[1:])
        return resolvent(x, data, time, self.tol, as_layer=True)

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
