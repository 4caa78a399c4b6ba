"""Layers on the stored basis, in plain torch operations."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from aiw_graph import interop

from . import _convert
from ._autograd import cached, check_rows, lift
from ._convert import DEFAULT_WEIGHT, EdgeType
from ._stored import Forest, read_forest

_OCTAVE = 2
_DAMPED_BANDS = 3  # the starting filter rises to 1 over these
_MIXING_RATE = 0.1  # the scales' own matrices learn slower than the shared one, and overfit less
_MOST_ROOT_WEIGHT = 1e3


def _root_weights(forest: Forest, like: Tensor) -> Tensor:
    def make() -> Tensor:
        weight, labels = forest.first.vertex_weight, forest.first.tree.labels(0)
        roots = np.sqrt(weight / (np.bincount(labels, weight) / np.bincount(labels))[labels])
        bounded = roots.clip(1 / _MOST_ROOT_WEIGHT, _MOST_ROOT_WEIGHT)[:, None]
        return torch.as_tensor(bounded, dtype=like.dtype, device=like.device)

    return cached(forest, ("roots", like.dtype, like.device), make)


class WaveletConv(torch.nn.Module):
    """Transform, mix the channels with a learned matrix for each scale, and invert.

    A linear map shared by all scales comes first, which keeps the parameters few. The layer starts
    as a low-pass filter, and averages over the trees that `AddWaveletCoefficients` stored.

    Parameters
    ----------
    in_channels, out_channels : int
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
        self.in_channels = interop.read_integer("in_channels", in_channels, 1)
        self.out_channels = interop.read_integer("out_channels", out_channels, 1)
        self.n_bands = interop.read_integer("n_bands", n_bands, 1)
        self.normalize = normalize
        self.linear = torch.nn.Linear(in_channels, out_channels, bias=False)
        self.mixing = torch.nn.Parameter(torch.empty(n_bands, out_channels, out_channels))
        self.bias = torch.nn.Parameter(torch.empty(out_channels)) if bias else None
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the shared map anew, and return to the low-pass filter."""
        torch.nn.init.xavier_uniform_(self.linear.weight)
        torch.nn.init.zeros_(self.mixing)
        if self.bias is not None:
            torch.nn.init.zeros_(self.bias)

    def _starting_gain(self, band: int) -> float:
        return 1.0 if band == self.n_bands - 1 else min((band + 0.5) / _DAMPED_BANDS, 1.0)

    def forward(self, x: Tensor, data: Any) -> Tensor:
        """Filter `x` [N, in_channels] on a `Data` or a `Batch`."""
        forest = read_forest(data)
        check_rows(x, forest.first.n_nodes)
        basis, n_trees = forest.stacked, forest.n_trees

        def group_by_band() -> tuple[Tensor, Tensor, list[int]]:
            band = basis.band_of(self.n_bands, _OCTAVE)
            order = np.argsort(band, kind="stable")
            there, back = (torch.as_tensor(a, device=x.device) for a in (order, np.argsort(order)))
            return there, back, np.bincount(band, minlength=self.n_bands).tolist()

        there, back, sizes = cached(forest, ("bands", self.n_bands, x.device), group_by_band)
        hidden = self.linear(x)
        roots = _root_weights(forest, hidden) if self.normalize else 1.0
        coefficients = lift((hidden / roots).repeat(n_trees, 1), forest, basis, inverse=False)
        bands = coefficients.index_select(0, there).split(sizes)
        mixed = [
            band * self._starting_gain(b) + band @ (_MIXING_RATE * self.mixing[b].to(band.dtype))
            for b, band in enumerate(bands)
        ]
        signals = lift(torch.cat(mixed).index_select(0, back), forest, basis, inverse=True)
        result = (signals.view(n_trees, *hidden.shape).mean(dim=0) * roots).to(hidden.dtype)
        return result if self.bias is None else result + self.bias

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, n_bands={self.n_bands}"


class Pooled(NamedTuple):
    """The coarse graph. `cluster` [N] is the coarse node of each fine one."""

    x: Tensor
    edge_index: Tensor
    edge_weight: Tensor
    batch: Tensor
    cluster: Tensor


class WaveletPool(torch.nn.Module):
    """Coarsen along the partition tree: a region becomes a node with its weighted average.

    Parameters
    ----------
    max_size : int
        Pool the largest regions that have at most this many nodes.
    level : int, optional
        Pool the regions of this level instead.
    weight, edge_type, k
        How to read the edges, as for `AddWaveletCoefficients`. Coarse weights are cut sizes.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 3)))
    >>> pool = pyg_aiw.WaveletPool(level=2)
    >>> coarse = pool(data.pos, data)
    >>> len(coarse.x), len(pool.unpool(coarse.x, coarse.cluster))
    (4, 20)
    """

    def __init__(
        self,
        max_size: int = 4,
        *,
        level: int | None = None,
        weight: str | None = DEFAULT_WEIGHT,
        edge_type: EdgeType = None,
        k: int | None = None,
    ) -> None:
        super().__init__()
        self.max_size = interop.read_integer("max_size", max_size, 1)
        self.level = None if level is None else interop.read_integer("level", level, 0)
        self.weight, self.edge_type, self.k = weight, edge_type, k

    def _coarse_edges(self, data: Any, cluster: Any, count: int) -> tuple[Any, Any, Any]:
        keys, weights, batch = [], [], np.zeros(count, np.int64)
        for number, piece in enumerate(_convert.pieces(data, self.edge_type, self.weight, self.k)):
            own, graph = cluster[piece.rows], piece.graph
            source, target = own[graph.sources()], own[graph.indices]
            keys.append((source * count + target)[source != target])
            weights.append(graph.weights[source != target])
            batch[own] = number
        pairs, which = np.unique(np.concatenate(keys), return_inverse=True)
        cuts = np.bincount(which, np.concatenate(weights), len(pairs))
        return np.array(np.divmod(pairs, count)), cuts, batch

    def forward(self, x: Tensor, data: Any) -> Pooled:
        """Pool `x` [N, ...] on a `Data` or a `Batch`."""
        basis = read_forest(_convert.stores_of(data, self.edge_type)[0]).first
        check_rows(x, basis.n_nodes)
        x, tree = x if x.is_floating_point() else x.float(), basis.tree
        if self.level is None:
            labels = tree.clusters(self.max_size)
        else:
            labels = tree.labels(min(self.level, tree.depth))
        volume = np.bincount(labels, basis.vertex_weight)
        ends, cuts, batch = self._coarse_edges(data, labels, len(volume))

        def place(array: Any, dtype: torch.dtype = torch.int64) -> Tensor:
            return torch.as_tensor(array, dtype=dtype, device=x.device)

        cluster = place(labels)
        share = place(basis.vertex_weight / volume[labels], x.dtype).view(-1, *[1] * (x.dim() - 1))
        pooled = x.new_zeros(len(volume), *x.shape[1:]).index_add(0, cluster, share * x)
        return Pooled(pooled, place(ends), place(cuts, x.dtype), place(batch), cluster)

    @staticmethod
    def unpool(x: Tensor, cluster: Tensor) -> Tensor:
        """Give each fine node the features of its coarse node."""
        return x.index_select(0, cluster)

    def extra_repr(self) -> str:
        return f"max_size={self.max_size}" if self.level is None else f"level={self.level}"
