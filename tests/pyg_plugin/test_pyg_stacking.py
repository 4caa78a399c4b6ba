"""Pooling, and the layers that follow it."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

import pyg_aiw
from pyg_aiw import AddWaveletCoefficients, WaveletConv, WaveletDiffusion, WaveletPool
from pyg_graphs import some_graphs

each_pool = pytest.mark.parametrize(
    "pool", [WaveletPool(3), WaveletPool(level=2), WaveletPool(level=0), WaveletPool(1)], ids=repr
)


@pytest.fixture(scope="module")
def cloud():
    pos = torch.rand(900, 2, generator=torch.manual_seed(0), dtype=torch.float64)
    return AddWaveletCoefficients("pos")(Data(x=pos, pos=pos))


@pytest.fixture(scope="module")
def graphs():
    return [AddWaveletCoefficients(n_trees=2)(data) for data in some_graphs(torch.float64)]


def test_the_coarse_graph_carries_the_top_of_the_transform(cloud):
    pool = WaveletPool(level=5)
    pooled, coarse = pool(cloud.x, cloud), pool.coarse_graph(cloud)
    assert_close((coarse.edge_index, coarse.edge_weight), pooled[1:3])
    top = cloud.aiw_level < 5
    assert_close(
        pyg_aiw.wavelet_transform(pooled.x, coarse)[pooled.cluster[top]], cloud.aiw_coef[top]
    )
    twice = WaveletPool(level=2)(pooled.x, coarse)
    assert_close(twice[:3], WaveletPool(level=2)(cloud.x, cloud)[:3])


def test_refinement_is_the_papers_and_far_smoother_than_a_copy(cloud):
    pool = WaveletPool(level=5)
    right = pyg_aiw.inverse_wavelet_transform(
        cloud.aiw_coef * (cloud.aiw_level < 5)[:, None], cloud
    )
    assert_close(pool.refine(pool(cloud.x, cloud).x, cloud), right)
    pool = WaveletPool(16)
    pooled = pool(cloud.x, cloud)
    smooth, copied = pool.refine(pooled.x, cloud), pool.unpool(pooled.x, pooled.cluster)
    assert (smooth - cloud.x).norm() < 0.5 * (copied - cloud.x).norm()


@each_pool
def test_pooling_undoes_refinement(graphs, pool):
    batch = Batch.from_data_list(graphs)
    coarse = pool(batch.x, batch).x
    assert_close(pool(pool.refine(coarse, batch), batch).x, coarse)


@each_pool
def test_a_coarse_batch_unbatches_to_the_coarse_graphs(graphs, pool):
    coarse = pool.coarse_graph(Batch.from_data_list(graphs))
    for found, data in zip(coarse.to_data_list(), graphs, strict=True):
        right = pool.coarse_graph(data)
        assert_close(found.to_dict(), right.to_dict())
        assert np.allclose(
            pyg_aiw.wavelet_basis(found).vertex_weight.sum(),
            pyg_aiw.wavelet_basis(data).vertex_weight.sum(),
        )


class UNet(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.pool, self.bottom = WaveletPool(3), WaveletDiffusion(4)
        self.down = torch.nn.ModuleList([WaveletConv(3, 4), WaveletConv(4, 4)])
        self.up = torch.nn.ModuleList([WaveletConv(4, 4), WaveletConv(4, 1)])

    def forward(self, data):
        x, skips = data.x, []
        for conv in self.down:
            skips.append((conv(x, data).tanh(), data))
            x, data = self.pool(*skips[-1]).x, self.pool.coarse_graph(data)
        x = self.bottom(x, data)
        for conv, (skip, data) in zip(self.up, reversed(skips), strict=True):
            x = conv(skip + self.pool.refine(x, data), data)
        return x


def test_a_two_level_unet_trains_on_a_batch_without_a_build(graphs, monkeypatch):
    monkeypatch.setattr("aiw_graph._basis.builder.Builder.build_tree", None)
    torch.manual_seed(0)
    batch, model = Batch.from_data_list(graphs), UNet().double()
    assert_close(model(batch), torch.cat([model(data) for data in graphs]))
    optimizer, losses = torch.optim.Adam(model.parameters(), 0.03), []
    for _ in range(40):
        optimizer.zero_grad()
        losses.append((model(batch) - batch.x[:, :1].abs()).square().mean())
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < losses[0] / 2
    assert all(parameter.grad.any() for parameter in model.parameters())


def test_pooled_edges_follow_the_data_only_under_another_name(graphs):
    data, pool = graphs[1].clone(), WaveletPool(3)
    before = pool(data.x, data).edge_weight
    data.edge_weight = data.later = torch.full((data.num_edges,), 2.0)
    assert_close(WaveletPool(3, weight="later")(data.x, data).edge_weight, 2 * before)
    with pytest.warns(UserWarning, match="not those that the tree was built on"):
        assert_close(pool(data.x, data).edge_weight, before)
