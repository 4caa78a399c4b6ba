import numpy as np
import pytest
import torch
from scipy.spatial import Delaunay
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.utils import to_scipy_sparse_matrix

import aiw_graph as aiw
import pyg_aiw
from pyg_aiw import AddWaveletCoefficients, WaveletDiffusion, _stored
from pyg_graphs import random_data, some_graphs


def as_released(data, store=None):
    """Release 0.1.0 stored no edges."""
    old = data.clone()
    nodes = old if store is None else old[store]
    nodes.aiw_tree = _stored.pack([pyg_aiw.wavelet_basis(data).to_bytes(with_graph=False)], 1)
    return old


@pytest.mark.parametrize("weighting", ["degree", "unit"])
def test_the_function_keeps_the_units_and_the_layer_counts_steps(weighting):
    data = AddWaveletCoefficients(vertex_weight=weighting)(random_data(300, dtype=torch.float64))
    layer = WaveletDiffusion(3).double()
    A = to_scipy_sparse_matrix(data.edge_index, num_nodes=300)
    times = layer.time.detach().numpy()
    assert np.allclose(times, [1, 1000**0.5, 1000])
    basis, degrees = aiw.build_basis(A, vertex_weight=weighting), aiw.build_basis(A).vertex_weight
    labels = basis.tree.labels(0)
    rates = np.bincount(labels, degrees) / np.bincount(labels, basis.vertex_weight)
    own, in_steps = (
        torch.from_numpy(aiw.diffuse(b, data.x, times, tol=1e-12))
        for b in (basis, aiw.build_basis(A, vertex_weight=basis.vertex_weight * rates[labels]))
    )
    assert_close(pyg_aiw.diffuse(data.x, data, times), own)
    assert_close(layer(data.x, data), in_steps)
    assert (layer.float()(data.x.float(), data) - in_steps).norm() < 1e-3 * in_steps.norm()


def test_the_layer_gives_the_same_on_a_mesh_in_millimetres():
    pos = torch.rand(200, 2, generator=torch.manual_seed(0), dtype=torch.float64)
    face, layer = torch.tensor(Delaunay(pos).simplices.T), WaveletDiffusion(2).double()
    assert_close(
        *(layer(pos, AddWaveletCoefficients()(Data(pos=u * pos, face=face))) for u in (1, 1e3))
    )


@pytest.mark.parametrize("time", [[0.01, 3.0, 500.0], 7.0])
def test_derivatives_in_x_and_in_time(time):
    add = AddWaveletCoefficients(vertex_weight="unit")
    batch = Batch.from_data_list([add(data) for data in some_graphs(torch.float64)])
    given = batch.x.clone().requires_grad_(), torch.tensor(time).double().requires_grad_()

    def run(x, time):
        return pyg_aiw.diffuse(x, batch, time)

    assert gradcheck(run, given, check_forward_ad=True)
    assert gradgradcheck(run, given, fast_mode=True)


def test_the_gradient_in_time_is_accurate_in_float32_at_any_time():
    data = AddWaveletCoefficients()(Data(pos=torch.rand(2000, 2, generator=torch.manual_seed(0))))
    x, slopes = torch.randn(2000, 4, generator=torch.manual_seed(1)), []
    for dtype in (torch.float32, torch.float64):
        time = torch.tensor([0.0, 1, 100, 1e5], dtype=dtype, requires_grad=True)
        loss = pyg_aiw.diffuse(x.to(dtype), data, time).square().sum()
        slopes.append(torch.autograd.grad(loss, time)[0].float())
    assert_close(*slopes, rtol=0.02, atol=0)


def test_an_activation_may_work_in_place_on_the_result():
    data, layer = AddWaveletCoefficients()(random_data(50)), WaveletDiffusion(3)
    x = data.x.clone().requires_grad_()
    slopes = [
        torch.autograd.grad(activation(layer(x, data)).sum(), (x, layer.log_time))
        for activation in (torch.relu, torch.relu_)
    ]
    assert_close(*slopes)


def test_only_the_result_and_the_times_are_saved():
    data, saved = AddWaveletCoefficients()(random_data(300)), []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t.numel()), str):
        pyg_aiw.diffuse(data.x.clone().requires_grad_(), data, 1e4)
    assert sum(saved) == data.x.numel() + 3


@pytest.mark.parametrize("kind", ["plain", "named", "unweighted", "cloud", "hetero"])
def test_data_of_the_first_release_diffuses_on_the_graph_that_it_was_built_on(kind):
    data, store = random_data(40), None
    data.edge_weight, data.length = torch.rand(2, 80, generator=torch.manual_seed(0))
    settings = {"named": {"weight": "length"}, "unweighted": {"weight": None}}.get(kind, {})
    if kind == "cloud":
        data, settings = Data(x=data.x, pos=data.x), {"k": 7}
    if kind == "hetero":
        links = {"edge_index": data.edge_index}
        data, store = HeteroData({"a": {"x": data.x}, ("a", "to", "a"): links}), "a"
        settings = {"edge_type": "to"}
    data, x = AddWaveletCoefficients(**settings)(data), random_data(40).x.double()
    assert_close(pyg_aiw.diffuse(x, as_released(data, store), 9), pyg_aiw.diffuse(x, data, 9))


def test_old_and_new_graphs_share_a_batch_but_other_edges_are_refused():
    graphs = [AddWaveletCoefficients()(random_data(n)) for n in (20, 30)]
    new, mixed = (Batch.from_data_list([graphs[0], g]) for g in (graphs[1], as_released(graphs[1])))
    assert_close(pyg_aiw.diffuse(mixed.x, mixed, 5), pyg_aiw.diffuse(new.x, new, 5))
    mixed.edge_index = mixed.edge_index[:, :5]
    with pytest.raises(ValueError, match="another graph"):
        pyg_aiw.diffuse(mixed.x, mixed, 5)


def test_a_layer_lets_nan_through_in_its_own_graph_and_channel():
    batch = Batch.from_data_list(
        [AddWaveletCoefficients()(random_data(n, 9 * n)) for n in (20, 30)]
    )
    batch.x[0, 1] = torch.nan
    found = WaveletDiffusion(3)(batch.x, batch).isnan()
    assert found[:20, 1].all()
    assert found.sum() == 20


@pytest.mark.parametrize(
    ("time", "message"),
    [(-1, "negative"), (torch.tensor(torch.nan), "NaN"), (torch.ones(2), "shape")],
)
def test_bad_times(time, message):
    data = AddWaveletCoefficients()(random_data(9))
    with pytest.raises(ValueError, match=message):
        pyg_aiw.diffuse(data.x, data, time)
