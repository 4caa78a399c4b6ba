"""Small PyG graphs for tests."""

import torch
from torch_geometric.data import Data


def random_data(n, edges=None, dtype=torch.float32):
    generator = torch.Generator().manual_seed(n)
    shape = (2, 2 * n if edges is None else edges)
    edge_index = torch.randint(max(n, 1), shape, generator=generator)
    return Data(x=torch.randn(n, 3, generator=generator, dtype=dtype), edge_index=edge_index)


def some_graphs(dtype=torch.float32):
    """Of unlike depths; one has as many edges as nodes, one no edges, and one no nodes."""
    sizes = [(4, 4), (19, None), (1, 0), (0, 0), (6, 0), (9, None)]
    return [random_data(n, edges, dtype) for n, edges in sizes]
