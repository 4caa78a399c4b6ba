"""Data in forms that are not read, and data that changed after the tree was attached."""

import pickle

import networkx as nx
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close
from torch_geometric import transforms as T
from torch_geometric.data import Batch, Data
from torch_geometric.utils import from_networkx, grid

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from graphs import run_python
from pyg_graphs import random_data

ATTACH, EDGES = pyg_aiw.AddWaveletCoefficients(), grid(4, 4)[0]
X, FACES = torch.randn(16, 2), torch.tensor([[0, 1, 4], [1, 5, 4], [1, 2, 5], [2, 6, 5]])


@pytest.mark.parametrize(
    "make", [pyg_aiw.AddWaveletCoefficients, pyg_aiw.AddDiffusionFeatures, pyg_aiw.AddHarmonicPE]
)
@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ({"face": FACES.T}, "'face'"),
        ({"pos": X, "cells": FACES}, "'cells'"),
        ({"pos": X, "tetra": FACES}, "'tetra'"),
        ({"mesh_pos": X}, "'mesh_pos'"),
        ({"edges": EDGES.T}, "'edges'"),
        ({"adjacency": torch.eye(16)}, "'adjacency'"),
        ({"edge_index": EDGES, "x": torch.randn(20, 16, 2)}, "FixedGraph"),
    ],
)
def test_a_graph_that_is_not_read_is_named(make, attributes, name):
    with pytest.warns(aiw.InputWarning, match=name):
        make()(Data(**{"x": X} | attributes))


def test_two_sets_of_nodes_are_named():
    with pytest.warns(aiw.InputWarning, match="two sets of nodes"):
        ATTACH(Data(x_s=X, x_t=X[:4], edge_index=EDGES % 4, num_nodes=16))


def test_the_padding_of_pad_is_left_out():
    graphs, pad = [random_data(n) for n in (9, 14)], T.Pad(20, 200, add_pad_mask=True)
    padded, add = [pad(data.clone()) for data in graphs], pyg_aiw.AddWaveletFeatures()
    right = torch.cat([add(data).aiw_summary for data in graphs])
    assert_close(add(Batch.from_data_list(padded)).aiw_summary, right)
    batches = [Batch.from_data_list(list(map(ATTACH, some))) for some in (padded, graphs)]
    assert_close(*(pyg_aiw.amse_loss(batch.x + 1, 2 * batch.x, batch) for batch in batches))


def test_pooling_cuts_the_graph_that_the_tree_was_built_on():
    data, pool = (
        Data(x=X, edge_index=EDGES, edge_attr=torch.full([len(EDGES.T)], 7.0)),
        pyg_aiw.WaveletPool(),
    )
    data = pyg_aiw.AddWaveletCoefficients(weight="edge_attr")(data)
    with pytest.warns(aiw.InputWarning, match="not those that the tree was built on"):
        cuts = pool(X, data).edge_weight
    assert_close(cuts, pool.coarse_graph(data).edge_weight)
    assert_close(cuts, 7 * pyg_aiw.WaveletPool(weight=None)(X, data).edge_weight)


def test_the_other_plugins_level_is_replaced():
    G = nx.path_graph(9)
    nx_aiw.attach_wavelets(G, seed=3)
    data = ATTACH(from_networkx(G))
    assert data.aiw_level.tolist() == pyg_aiw.wavelet_basis(data).level.tolist()


def test_the_summary_of_one_edge_is_no_edge_attribute():
    pair = pyg_aiw.AddWaveletFeatures()(Data(x=X[:2], edge_index=torch.tensor([[0], [1]])))
    assert_close(T.ToUndirected()(pair).aiw_summary, pair.aiw_summary)
    assert b"pyg_aiw" not in pickle.dumps(pair)
    assert_close(pickle.loads(pickle.dumps(pair)).to_dict(), pair.to_dict())


def test_samples_in_x_and_fake_tensors_do_not_blame_the_tree():
    data = ATTACH(Data(x=X, edge_index=EDGES))
    pyg_aiw.clear_cache()
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        assert pyg_aiw.wavelet_transform(mode.from_tensor(X), data).shape == X.shape
    data.x = torch.randn(5, 16, 2)
    assert_close(pyg_aiw.wavelet_transform(X, data), data.aiw_coef)


ON_DEVICE = """
import sys; sys.path.insert(0, {folder!r})
import mock_device, pyg_aiw, torch
from unittest import mock
from torch_geometric import EdgeIndex
from torch_geometric.data import Batch, Data
from torch_geometric.utils import grid
def make():
    return Data(x=torch.randn(16, 2), edge_index=grid(4, 4)[0], pos=grid(4, 4)[1])
indexed = make()
indexed.edge_index = EdgeIndex(indexed.edge_index, sparse_size=(16, 16))
graphs, attach = [make(), Batch.from_data_list([make(), make()])], pyg_aiw.AddWaveletCoefficients()
with mock_device.device() as device:
    for data in graphs:
        back = pyg_aiw.DecodeAttributes()(pyg_aiw.EncodeAttributes({{"x": 0.1}})(data.to(device)))
        tensors = filter(torch.is_tensor, back.to_dict().values())
        assert all(value.device == device for value in tensors)
    data = attach(indexed.to(device))
    assert pyg_aiw.WaveletPool()(data.x, data).x.device == device
    with mock.patch("pyg_aiw._parallel.dataset.in_processes", side_effect=AssertionError):
        done = pyg_aiw.transform_dataset(graphs[:1] * 3, pyg_aiw.AddDiffusionFeatures(), n_jobs=2)
    assert done[2].aiw_diffusion.device == device
"""


def test_data_stays_on_its_device(shared):
    run_python(ON_DEVICE.format(folder=str(shared.parent)))


def test_pooling_a_cloud_names_another_k_but_no_rotation():
    cloud, pool = Data(pos=torch.rand(60, 2, generator=torch.manual_seed(0))), pyg_aiw.WaveletPool()
    pool(cloud.pos, T.RandomRotate(90)(ATTACH(cloud)))
    with pytest.warns(aiw.InputWarning, match="k="):
        pool(cloud.pos, pyg_aiw.AddWaveletCoefficients(k=6)(cloud))
