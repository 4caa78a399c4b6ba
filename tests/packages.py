"""One edge list through each of the three packages, for rules that must hold in all."""

import networkx as nx
import numpy as np
import scipy.sparse
import torch
from torch_geometric.data import Data

import aiw_graph as aiw
import nx_aiw
import pyg_aiw


def _columns(edges):
    ends = np.array([edge[:2] for edge in edges], int).reshape(-1, 2).T
    return ends, np.array([edge[2] for edge in edges], float)


def engine(n, edges, signal, **options):
    ends, weights = _columns(edges)
    basis = aiw.build_basis(scipy.sparse.coo_array((weights, tuple(ends)), shape=(n, n)), **options)
    coefficients = basis.transform(signal)
    return coefficients, basis.inverse(coefficients)


def networkx(n, edges, signal, **options):
    G = nx.empty_graph(n, nx.MultiDiGraph)
    G.add_weighted_edges_from(edges)
    basis = nx_aiw.wavelet_basis(G, **options)
    coefficients = nx_aiw.wavelet_transform(G, signal, basis=basis)
    restored = nx_aiw.inverse_wavelet_transform(G, coefficients, basis=basis)
    return tuple(np.array(list(result.values())) for result in (coefficients, restored))


def pyg(n, edges, signal, **options):
    ends, weights = map(torch.from_numpy, _columns(edges))
    x = torch.from_numpy(np.array(signal, float))
    data = Data(x=x, edge_index=ends, edge_weight=weights, num_nodes=n)
    data = pyg_aiw.AddWaveletCoefficients(**options)(data)
    return data.aiw_coef.numpy(), pyg_aiw.inverse_wavelet_transform(data.aiw_coef, data).numpy()


PACKAGES = [engine, networkx, pyg]
