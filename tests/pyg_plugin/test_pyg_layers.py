import copy

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close
from torch_geometric.data import Batch
from torch_geometric.utils import to_dense_adj

import pyg_aiw
from pyg_aiw import WaveletConv, WaveletPool, inverse_wavelet_transform, wavelet_transform
from pyg_graphs import OPERATIONS, conv, random_data, some_graphs


@pytest.fixture(scope="module")
def graphs():
    add = pyg_aiw.AddWaveletCoefficients(n_trees=2, levels=4)
    return [add(data) for data in some_graphs(torch.float64)]


@pytest.fixture
def batch(graphs):
    return Batch.from_data_list(graphs)


def test_torch_and_the_engine_agree(batch):
    assert_close(wavelet_transform(batch.x, batch), batch.aiw_coef)
    assert_close(inverse_wavelet_transform(batch.aiw_coef, batch), batch.x)
    assert wavelet_transform(batch.x[:, 0].float(), batch).dtype == torch.float32


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_gradients(batch, operation):
    x = batch.x.clone().requires_grad_()
    assert gradcheck(lambda x: operation(x, batch), x)
    assert gradgradcheck(lambda x: operation(x, batch), x, fast_mode=True)


def test_gradients_of_the_parameters(batch):
    layer = conv()
    names, parameters = zip(*layer.named_parameters(), strict=True)

    def run(*values):
        return torch.func.functional_call(
            layer, dict(zip(names, values, strict=True)), (batch.x, batch)
        )

    assert gradcheck(run, parameters)


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_a_batch_gives_what_its_graphs_give_alone(graphs, batch, operation):
    assert_close(operation(batch.x, batch), torch.cat([operation(data.x, data) for data in graphs]))


def test_no_tensor_strays_to_another_device(batch):
    x = batch.x.to("meta").requires_grad_()
    for operation in copy.deepcopy(OPERATIONS).values():
        getattr(operation, "to", str)("meta")
        result = operation(x, batch)
        assert result.is_meta
        assert torch.autograd.grad(result.sum(), x)[0].is_meta
    assert all(part.is_meta for part in WaveletPool()(x, batch))


def test_training_works_after_inference_mode():
    data, layer = pyg_aiw.AddWaveletCoefficients()(random_data(31)), WaveletConv(3, 2)
    with torch.inference_mode():
        layer(data.x, data)
    layer(data.x, data).square().sum().backward()
    assert layer.mixing.grad.abs().sum() > 0


@pytest.mark.parametrize("width", [2, 4])
def test_the_convolution_mixes_each_band_with_its_own_matrix(width):
    data = pyg_aiw.AddWaveletCoefficients()(random_data(30, dtype=torch.float64))
    layer = conv(width)
    layer.normalize = False
    hidden = layer.linear(data.x).detach().numpy()
    bands = torch.from_numpy(pyg_aiw.wavelet_basis(data).bands(hidden, 3, ratio=2))
    matrices = (
        torch.tensor([1 / 6, 1 / 2, 1.0])[:, None, None] * torch.eye(width) + 0.1 * layer.mixing
    )
    assert_close(layer(data.x, data), torch.einsum("nbi,bio->no", bands, matrices))


@pytest.mark.parametrize("pool", [WaveletPool(3), WaveletPool(level=2), WaveletPool(level=99)])
def test_pooling_is_weighted_averaging_and_contraction(batch, pool):
    coarse = pool(batch.x, batch)
    members = torch.nn.functional.one_hot(coarse.cluster).double()
    W = to_dense_adj(batch.edge_index, max_num_nodes=batch.num_nodes)[0].double().fill_diagonal_(0)
    W = torch.maximum(W, W.T)
    volume = W.sum(dim=1, keepdim=True).clamp(min=1)
    assert_close(coarse.x, members.T @ (volume * batch.x) / (members.T @ volume))
    cuts = to_dense_adj(
        coarse.edge_index, edge_attr=coarse.edge_weight, max_num_nodes=len(coarse.x)
    )
    assert_close(cuts[0], (members.T @ W @ members).fill_diagonal_(0))
    assert_close(coarse.batch[coarse.cluster], batch.batch)


def test_another_graphs_basis_is_refused(graphs):
    data = graphs[1]
    for other in (data.subgraph(torch.arange(10)), data.subgraph(torch.arange(19).flip(0))):
        with pytest.raises(ValueError, match="another graph"):
            inverse_wavelet_transform(other.aiw_coef, other)
    with pytest.raises(ValueError, match=r"\[5, 3\].* 19 nodes"):
        wavelet_transform(data.x[:5], data)
    with pytest.raises(ValueError, match="AddWaveletCoefficients first"):
        wavelet_transform(data.x, random_data(19))
    with pytest.raises(ValueError, match=r"node 4.*regress"):
        wavelet_transform(data.x.index_fill(0, torch.tensor(4), torch.nan), data)
