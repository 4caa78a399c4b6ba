"""However graphs are put together, each gets what it gets alone."""

import networkx as nx
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import Compose, ToDense
from torch_geometric.utils import from_networkx

import pyg_aiw
from pyg_graphs import OPERATIONS, random_data

ADD = Compose(
    [
        pyg_aiw.AddWaveletCoefficients(n_trees=2),
        pyg_aiw.AddWaveletFeatures(n_trees=2),
        pyg_aiw.AddDiffusionFeatures(),
    ]
)
BY_NODE = ("aiw_coef", "aiw_level", "aiw_x", "aiw_diffusion")


@pytest.mark.parametrize("kind", [Data, Batch])
@settings(max_examples=20)
@given(st.lists(st.integers(1, 12), min_size=1, max_size=4), st.booleans(), st.booleans())
def test_a_batch_vector_without_ptr_in_any_order(kind, sizes, interleaved, clouds):
    graphs = [random_data(n, dtype=torch.float64) for n in sizes]
    graphs = [Data(x=g.x, pos=g.x) for g in graphs] if clouds else graphs
    batch, alone = Batch.from_data_list(graphs), [ADD(data) for data in graphs]
    owner = (
        batch.batch[torch.randperm(sum(sizes), generator=torch.manual_seed(0))]
        if interleaved
        else batch.batch
    )
    rows = owner.argsort(stable=True)
    x = batch.x[rows.argsort()]
    data = ADD(
        kind(x=x, batch=owner, **{"pos": x} if clouds else {"edge_index": rows[batch.edge_index]})
    )
    assert_close(data.aiw_summary, torch.cat([own.aiw_summary for own in alone]))
    for name in BY_NODE:
        assert_close(data[name][rows], torch.cat([own[name] for own in alone]))
    for operation in OPERATIONS.values():
        assert_close(operation(x, data)[rows], torch.cat([operation(own.x, own) for own in alone]))
    pool = pyg_aiw.WaveletPool()
    assert_close(pool.coarse_graph(data).batch[pool(x, data).cluster], owner)


@pytest.mark.filterwarnings("ignore:Sparse invariant")
@pytest.mark.parametrize("with_x", [True, False])
def test_the_padding_of_to_dense_is_left_out(with_x):
    data = random_data(9)
    data = data if with_x else Data(edge_index=data.edge_index, num_nodes=9)
    padded, alone = ADD(ToDense(20)(data)), ADD(data)
    assert_close(padded.aiw_summary, alone.aiw_summary)
    for name in BY_NODE:
        assert_close(padded[name][:9], alone[name])
    assert not padded.aiw_x[9:].any()
    restored = [pyg_aiw.inverse_wavelet_transform(own.aiw_coef, own) for own in (padded, alone)]
    assert_close(restored[0][:9], restored[1])


def test_a_batch_attribute_that_edges_cross_does_not_number_graphs():
    data = random_data(20)
    right, data.batch = ADD(data), torch.arange(20) % 2
    with pytest.warns(UserWarning, match="read as one graph"):
        assert_close(ADD(data).aiw_summary, right.aiw_summary)


def test_the_weights_of_from_networkx_are_offered():
    data = from_networkx(nx.karate_club_graph())
    with pytest.warns(UserWarning, match='weight="weight"') as said:
        found = pyg_aiw.AddWaveletCoefficients()(data)
    assert said[0].filename == __file__
    assert_close(found.aiw_coef, pyg_aiw.AddWaveletCoefficients(weight=None)(data).aiw_coef)
