"""Small PyG graphs, and the operations that every test of torch's conventions tries."""

import torch
from torch_geometric.data import Data

import pyg_aiw
from pyg_aiw import WaveletConv, WaveletPool


def random_data(n, edges=None, dtype=torch.float32):
    generator = torch.Generator().manual_seed(n)
    shape = (2, 2 * n if edges is None else edges)
    edge_index = torch.randint(max(n, 1), shape, generator=generator)
    return Data(x=torch.randn(n, 3, generator=generator, dtype=dtype), edge_index=edge_index)


def some_graphs(dtype=torch.float32):
    """Of unlike depths; one has as many edges as nodes, one no edges, and one no nodes."""
    sizes = [(4, 4), (19, None), (1, 0), (0, 0), (6, 0), (9, None)]
    return [random_data(n, edges, dtype) for n, edges in sizes]


def conv(width=2):
    torch.manual_seed(0)
    layer = WaveletConv(3, width, n_bands=3).double()
    torch.nn.init.normal_(layer.mixing)
    return layer


def pool_and_unpool(x, data):
    pool = WaveletPool(3)
    coarse = pool(x, data)
    return pool.unpool(coarse.x, coarse.cluster)


OPERATIONS = {
    "transform": pyg_aiw.wavelet_transform,
    "inverse": pyg_aiw.inverse_wavelet_transform,
    "conv": conv(),
    "wide conv": conv(4),
    "diffusion": pyg_aiw.WaveletDiffusion(3).double(),
    "unpool": pool_and_unpool,
    "refine": lambda x, data: WaveletPool(3).refine(WaveletPool(3)(x, data).x, data),
}
