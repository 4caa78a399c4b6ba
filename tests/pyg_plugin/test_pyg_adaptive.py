"""Diffusion in an uneven medium, against dense solves, and the layer that learns the medium."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch, Data, HeteroData

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from aiw_graph._solvers import choice
from aiw_graph._solvers.factor import pattern
from graphs import grid_mesh

attach = pyg_aiw.AddWaveletCoefficients(None)
GRAPHS = {
    "hubs": nx.barabasi_albert_graph(150, 3, seed=0),
    "chain": nx.path_graph(90),
    "pieces": nx.disjoint_union_all([nx.grid_2d_graph(8, 9), nx.star_graph(20), nx.empty_graph(1)]),
}


def graph(name="hubs"):
    G = GRAPHS[name]
    ends = torch.tensor(list(G.edges)).T
    return attach(Data(edge_index=torch.cat([ends, ends.flip(0)], dim=1), num_nodes=len(G)))


def mesh(side=8, scale=1.0):
    points, faces = grid_mesh(side)
    return attach(Data(pos=scale * torch.tensor(points), face=torch.tensor(faces).T))


def trained(*arguments, **keywords):
    layer = pyg_aiw.AdaptiveDiffusion(*arguments, **keywords).double()
    for parameter in layer.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return layer


def dense(x, data, time, k, c, e):
    n, (i, j), heads = data.num_nodes, data.edge_index, []
    s = torch.bincount(i, minlength=n).clamp(min=1)
    for h, own in enumerate(x.chunk(k.shape[1], dim=1)):
        W = x.new_zeros(n, n).index_put((i, j), (k[i, h] * k[j, h]).sqrt() * e[:, h])
        W = (W + W.T) / 2
        mass = s * c[:, h]
        heads.append(
            torch.linalg.solve(mass.diag() + time * (W.sum(dim=1).diag() - W), mass[:, None] * own)
        )
    return torch.cat(heads, dim=1)


@pytest.mark.parametrize("iterate", [False, True], ids=["factor", "iteration"])
@pytest.mark.parametrize("time", [0.01, 5.0, 1000.0])
@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_are_those_of_a_dense_solve(monkeypatch, name, time, iterate):
    monkeypatch.setattr(choice, "_PRECONDITIONER_MATVECS", -1e9 if iterate else 1e9)
    data = graph(name)
    n, edges = data.num_nodes, data.num_edges
    k, c, e = ((12 * torch.rand(rows, 2).double() - 6).exp() for rows in (n, n, edges))
    inputs = [
        v.requires_grad_()
        for v in (torch.randn(n, 6).double(), torch.tensor(time).double(), k, c, e)
    ]
    x, t, weights = *inputs[:2], torch.randn(n, 6).double()
    found = pyg_aiw.diffuse(x, data, t, conductance=k, capacity=c, edge_conductance=e)
    right = dense(x, data, t, k, c, e)
    assert_close(found, right, rtol=0, atol=1e-7)
    for ours, theirs in zip(
        *(torch.autograd.grad((u * weights).sum(), inputs) for u in (found, right)), strict=True
    ):
        assert (ours - theirs).abs().max() <= 1e-6 * theirs.abs().max()


def test_second_forward_and_batched_derivatives():
    data = attach(Data(edge_index=torch.tensor([[0, 1, 2, 2], [1, 2, 0, 3]]), num_nodes=4))
    inputs = [(torch.rand(4, 2).double() + 0.5).requires_grad_() for _ in range(4)]

    def run(x, k, c, e):
        return pyg_aiw.diffuse(x, data, [1, 3], conductance=k, capacity=c, edge_conductance=e)

    assert torch.autograd.gradcheck(run, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(run, inputs)
    assert_close(
        torch.func.jacrev(run, 1)(*inputs),
        torch.autograd.functional.jacobian(run, tuple(inputs))[1],
    )


def test_the_three_packages_agree_and_take_attributes():
    G, data = GRAPHS["hubs"].copy(), graph()
    x, k, c = torch.randn(150, 4).double(), torch.rand(150, 2).double(), torch.rand(150).double()
    right = dense(x, data, 3.0, k, c[:, None].expand(-1, 2), torch.ones(data.num_edges, 2))
    assert_close(pyg_aiw.diffuse(x, data, 3.0, conductance=k, capacity=c), right)
    found = aiw.diffuse(
        aiw.build_basis(nx.to_scipy_sparse_array(G)), x, 3.0, conductance=k, capacity=c
    )
    np.testing.assert_allclose(found, right, atol=1e-9)
    nx.set_node_attributes(G, dict(enumerate(k.numpy())), "k")
    reversed_basis = nx_aiw.wavelet_basis(G).renumbered(np.arange(150)[::-1])
    by_node = nx_aiw.diffuse(
        G, x.numpy(), 3.0, conductance="k", capacity=c.numpy(), basis=reversed_basis
    )
    np.testing.assert_allclose(list(by_node.values()), right, atol=1e-9)


@pytest.mark.parametrize("iterate", [False, True], ids=["factor", "iteration"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_unknown_values_walls_and_the_limits_of_time(monkeypatch, dtype, iterate):
    monkeypatch.setattr(choice, "_PRECONDITIONER_MATVECS", -1e9 if iterate else 1e9)
    data, x, c = graph("chain"), torch.full((90,), torch.nan, dtype=dtype), torch.zeros(90)
    x[0], x[89], c[[0, 89]] = 0, 89, 1
    assert_close(pyg_aiw.diffuse(x, data, 0, capacity=c), torch.arange(90, dtype=dtype))
    assert_close(pyg_aiw.diffuse(x, data, np.inf, capacity=c), torch.full_like(x, 44.5))
    k = torch.ones(90).index_fill(0, torch.tensor(40), 0).requires_grad_()
    with pytest.raises(ValueError, match="component of node 40 has no capacity"):
        pyg_aiw.diffuse(x, data, 1, conductance=k, capacity=c)
    x[40], c[40] = 7, 1
    found = pyg_aiw.diffuse(x, data, 1e3, conductance=k, capacity=c)
    assert_close(found[[39, 40, 41]], x[[0, 40, 89]], atol=0.1, rtol=0)
    assert torch.autograd.grad(found.sum(), k)[0].isfinite().all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"conductance": -torch.ones(150)}, "conductance must be finite and not negative"),
        ({"capacity": torch.full((150,), torch.nan)}, "capacity must be finite.*nodes 0"),
        ({"capacity": torch.ones(149)}, "length 149"),
        ({"capacity": torch.ones(150, 2, 2)}, "must have shape"),
        ({"conductance": torch.ones(150, 3)}, "3 heads, which do not divide the 4"),
        ({"capacity": torch.zeros(150)}, "no capacity"),
        ({"edge_conductance": torch.ones(5)}, "5 rows.*882 edges"),
        ({"edge_conductance": torch.full((882,), torch.inf)}, "column 0 of edge_index"),
    ],
)
def test_bad_coefficients_are_named(given, message):
    data, x = graph(), torch.randn(150, 4)
    with pytest.raises(ValueError, match=message):
        pyg_aiw.diffuse(x, data, 1.0, **given)
    if "edge_conductance" not in given:
        with pytest.raises(ValueError, match=message):
            aiw.diffuse(pyg_aiw.wavelet_basis(data), x, 1.0, **given)


def test_the_layer_ignores_the_unit_of_length_and_nearly_the_mesh_size():
    layer, found = trained(4, heads=2), []
    for side, scale in [(21, 1.0), (21, 1e-4), (41, 300.0), (81, 0.1)]:
        data = mesh(side, scale)
        x = torch.cat([(3 * data.pos / scale).sin(), data.pos / scale], dim=1)
        step = side // 20
        found.append(layer(x, data).view(side, side, 4)[::step, ::step])
    assert_close(found[0], found[1])
    assert_close(found[2], found[3], atol=0.005, rtol=0)
    # Linear elements converge with the square of the mesh size.
    assert (found[2] - found[3]).norm() < (found[0] - found[2]).norm() / 3


@pytest.mark.parametrize(
    "make", [lambda: [graph(name) for name in GRAPHS], lambda: [mesh(21), mesh(23)]]
)
def test_a_batch_is_its_graphs_alone(make):
    graphs, layer = make(), trained(4, heads=2)
    parts = [torch.randn(data.num_nodes, 4).double() for data in graphs]
    alone = torch.cat([layer(*pair) for pair in zip(parts, graphs, strict=True)])
    assert_close(layer(torch.cat(parts), Batch.from_data_list(graphs)), alone)


def test_a_pattern_is_found_once_for_each_mesh(monkeypatch):
    graphs, layer, calls = [mesh(side) for side in (21, 22, 23)], trained(2), []
    ordering = pattern.minimum_degree
    monkeypatch.setattr(
        pattern, "minimum_degree", lambda *given: calls.append(1) or ordering(*given)
    )
    pyg_aiw.clear_cache()
    for pair in [(0, 1), (2, 0), (1, 2)]:
        batch = Batch.from_data_list([graphs[k] for k in pair])
        layer(batch.pos, batch).sum().backward()
    assert len(calls) == 3


@pytest.mark.parametrize("iterate", [False, True], ids=["factor", "iteration"])
@pytest.mark.parametrize("log_time", [-100.0, 100.0])
def test_float32_stays_finite_over_the_whole_range_and_nan_passes(monkeypatch, log_time, iterate):
    monkeypatch.setattr(choice, "_PRECONDITIONER_MATVECS", -1e9 if iterate else 1e9)
    layer, data = trained(4, heads=2, edge_dim=2).float(), graph("pieces")
    layer.log_time.data.fill_(log_time)
    for linear in layer.children():
        linear.weight.data *= 100
    x, features = torch.randn(94, 4, requires_grad=True), torch.randn(data.num_edges, 2)
    found = layer(x, data, features)
    found.square().sum().backward()
    assert all(own.grad.isfinite().all() for own in (x, *layer.parameters()))
    assert found.abs().max() <= x.abs().max() * 1.001
    found = layer(x.detach().index_fill(0, torch.tensor(3), torch.nan), data, features)
    assert found[:72].isnan().all()
    assert iterate or found[72:].isfinite().all()


def test_lazy_sizes_pickles_autocast_compile_and_hetero_data():
    data, x = graph(), torch.randn(150, 4)
    features, layer = torch.randn(data.num_edges, 3), trained(4, 2, 3).float()
    right = layer(x, data, features)
    lazy = copy.deepcopy(pyg_aiw.AdaptiveDiffusion(-1, 2, -1))
    lazy.load_state_dict(lazy.state_dict())
    fresh = pickle.loads(pickle.dumps(lazy))
    assert_close(fresh(x, data, features), pyg_aiw.AdaptiveDiffusion(4, 2)(x, data))
    lazy.load_state_dict(layer.state_dict())
    for same in (lazy, pickle.loads(pickle.dumps(layer)), torch.compile(layer, backend="eager")):
        assert_close(same(x, data, features), right)
    with torch.autocast("cpu"):
        half = layer(x.bfloat16(), data, features)
    assert half.dtype == torch.bfloat16
    assert_close(half.float(), right, atol=0.05, rtol=0)
    hetero = HeteroData(a={"x": x}, b={"x": x[:2]}, a__to__a={"edge_index": data.edge_index})
    hetero = pyg_aiw.AddWaveletCoefficients(edge_type="to")(hetero)
    assert_close(layer(x, hetero, features), right)
    cloud = attach(Data(pos=torch.rand(150, 3)))
    assert_close(trained(4)(torch.ones(150, 4).double(), cloud), torch.ones(150, 4).double())
    with pytest.raises(ValueError, match="no edge_index"):
        layer(x, cloud, features)
    with pytest.raises(ValueError, match="go together"):
        layer(x, data)
    with pytest.raises(ValueError, match="3 heads do not divide"):
        pyg_aiw.AdaptiveDiffusion(4, 3)
