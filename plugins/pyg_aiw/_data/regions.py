"""The stored tree as plain tensors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from aiw_graph import interop

from .convert import Array, to_numpy
from .fixed import read_view, runner
from .stored import plain_tensors
from .view import View


def _labels(view: View, level: Any, max_size: Any, count: Any) -> Array:
    forest, tree = view.stored.forest, view.stored.forest.basis.tree
    if level is not None:
        return tree.labels(min(interop.read_integer("level", level, 0), tree.depth))
    if max_size is not None:
        return tree.clusters(max_size)
    return forest.counted_regions(interop.read_integer("count", count, 1), view.graphs[0])


def _regions(data: Any, *choice: Any) -> Tensor:
    view = read_view(data)
    for name, value in zip(("level", "max_size", "count"), choice, strict=True):
        if value is not None and type(value) is not int:  # The cache takes True and 1.0 for 1.
            interop.read_integer(name, value, 0)
    return view.tensors(_labels, torch.float32, view.device, *choice).clone()


def regions(
    data: Any, level: int | None = None, *, max_size: int | None = None, count: int | None = None
) -> Tensor:
    """Give each node's region in the stored tree, ready for ``scatter``.

    Parameters
    ----------
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.
    level : int, optional
        Take the regions of this level, where 0 has the components. Past the depth of a graph's
        tree, its regions are single nodes.
    max_size : int, optional
        Take the largest regions that have at most this many nodes instead.
    count : int, optional
        Take exactly this many regions of each graph instead, by splitting the largest first. A
        graph with more components or fewer nodes than that is an error.

    Returns
    -------
    Tensor [N] of int64
        The regions, numbered from 0 through the batch.

    See Also
    --------
    common_level : The depth to which two nodes share their regions.
    WaveletPool : The averages of the regions, with the edges between them.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(50, 3)))
    >>> pyg_aiw.regions(data, count=5).unique()
    tensor([0, 1, 2, 3, 4])
    """
    if sum(choice is not None for choice in (level, max_size, count)) != 1:
        raise TypeError("pass exactly one of level, max_size= and count=")
    return runner(data)(_regions, data, level, max_size, count)


@torch.compiler.disable
def common_level(data: Any, pairs: Tensor) -> Tensor:
    """Give the deepest level of the stored tree at which two nodes are in one region.

    This is the hierarchy distance that graph transformers add to their attention.

    Parameters
    ----------
    data : Data, HeteroData, Batch or FixedGraph
        The graph, after `AddWaveletCoefficients`.
    pairs : Tensor [2, P] of int
        The nodes, numbered as in `edge_index`.

    Returns
    -------
    Tensor [P] of int64
        The levels, and -1 across components. A node with itself gets the depth of its graph's tree.

    See Also
    --------
    regions : The regions of one level.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> path = Data(edge_index=torch.tensor([[0, 1, 2], [1, 2, 3]]), num_nodes=4)
    >>> pyg_aiw.common_level(pyg_aiw.AddWaveletCoefficients()(path), path.edge_index)
    tensor([1, 0, 1])
    """
    view = read_view(data)
    forest = view.stored.forest
    with plain_tensors():
        ends = np.asarray(to_numpy(pairs))
        if ends.ndim != 2 or len(ends) != 2:
            raise ValueError(f"pairs must have shape [2, P], got {list(ends.shape)}")
        if ends.size and ends.dtype.kind not in "iu":
            raise TypeError(f"pairs must hold node numbers, which are integers; got {ends.dtype}")
        if ends.size and not 0 <= ends.min() <= ends.max() < forest.n_nodes:
            outside = ends[(ends < 0) | (ends >= forest.n_nodes)][0]
            raise ValueError(f"pairs name the node {outside}, but the data has {forest.n_nodes}")
        levels = forest.common_levels(ends.astype(np.int64, copy=False), view.graphs[0])
        return torch.from_numpy(levels).to(getattr(pairs, "device", "cpu"))
