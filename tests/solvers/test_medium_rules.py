"""The rules of diffusion hold with and without a medium, by a factor and by iteration."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose
from scipy.spatial import Delaunay
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

import aiw_graph as aiw
import pyg_aiw
from aiw_graph._solvers import refinement
from aiw_graph._solvers.cost import Laplacian
from graphs import adjacency, noise, path

N = 300
EXPANDER = adjacency(nx.random_regular_graph(6, N, seed=0)).astype(float)
GRAPH = sp.block_diag([EXPANDER, path(3), [[0]]], format="csr")
GRAPH = GRAPH.maximum(GRAPH.T)


@pytest.fixture(params=["factor", "iteration"], autouse=True)
def solver(request, monkeypatch):
    """Iteration may factor the small system of its pieces, but never the whole graph."""
    exact = refinement.exact_factor

    def only_small(laplacian, *rest):
        assert laplacian.graph.n_nodes < N / 2
        return exact(laplacian, *rest)

    def pays(laplacian, *_, **__):
        return request.param == "factor" and laplacian.factor_fits()

    monkeypatch.setattr(Laplacian, "factor_pays", pays)
    monkeypatch.setattr(refinement, "exact_factor", only_small)
    pyg_aiw.clear_cache()


def as_data(A):
    edges = torch.tensor(np.array(A.nonzero())).long()
    return pyg_aiw.AddWaveletCoefficients()(Data(edge_index=edges, num_nodes=A.shape[0]))


def dense(A, x, time, k, c):
    """The variation about the mean, for one component."""
    W = torch.tensor(A.toarray())
    mass, W = W.sum(1) * c, W * (k[:, None] * k).sqrt()
    mean = mass @ x / mass.sum()
    return mean + torch.linalg.solve(
        mass.diag() + time * (W.sum(1).diag() - W), mass[:, None] * (x - mean)
    )


@pytest.mark.parametrize("medium", [{}, {"conductance": np.ones(N + 4)}], ids=["plain", "medium"])
@pytest.mark.parametrize("time", [0.1, 10, 1e5])
def test_neither_the_mean_nor_another_component_costs_accuracy(time, medium):
    f, ones = noise((N + 4, 2)) * [1, 1e-3], torch.ones(N)
    f[N:] *= 1e4
    mean = np.array([1e5, 0])
    right = dense(EXPANDER, torch.tensor(f[:N]), time, ones, ones).numpy()
    found = aiw.diffuse(aiw.build_basis(GRAPH), f + mean, time, **medium)[:N] - mean
    size = np.minimum(np.linalg.norm(right - f[:N], axis=0), np.linalg.norm(right, axis=0))
    assert (np.linalg.norm(found - right, axis=0) < 2e-3 * size).all()


def test_the_times_zero_and_infinity_are_limits():
    basis, f, known = aiw.build_basis(EXPANDER), noise(N), noise(N, 1) > 1
    L = sp.csgraph.laplacian(EXPANDER).toarray()
    right = f.copy()
    right[~known] = np.linalg.solve(L[~known][:, ~known], -L[~known][:, known] @ f[known])
    assert_allclose(aiw.diffuse(basis, f, 0, capacity=known * 1.0, tol=1e-9), right, atol=1e-8)
    assert_allclose(aiw.diffuse(basis, f, np.inf, capacity=known * 1.0), f[known].mean())


@pytest.mark.parametrize("weight", [1e-6, 1e-9, 1e-30])
def test_a_barrier_needs_no_factor(weight):
    A = sp.block_diag([EXPANDER] * 2, format="lil")
    A[0, N] = A[N, 0] = weight
    f, known = noise(2 * N) + 3, np.arange(2 * N) < N
    filled = aiw.diffuse(aiw.build_basis(A.tocsr()), f, 1.0, capacity=known * 1.0, tol=1e-6)
    assert_allclose(filled[N:], filled[0], rtol=1e-5)
    G = nx.from_scipy_sparse_array(A)
    within = nx.resistance_distance(nx.from_scipy_sparse_array(EXPANDER), 0)
    for u, v, right in [
        (0, 7, within[7]),
        (N, N + 7, within[7]),
        (5, N + 9, within[5] + within[9] + 1 / weight),
    ]:
        found = nx.resistance_distance(G, u, v, weight="weight", invert_weight=False, backend="aiw")
        assert found == pytest.approx(right, rel=1e-7)


@pytest.mark.parametrize("time", [0, 1e-9, 1, 1e4])
@pytest.mark.parametrize("contrast", [0, 8])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gradients_are_within_ten_times_the_tolerance(time, contrast, dtype):
    torch.manual_seed(0)
    x, g = torch.randn(2, N, 2).double()
    given = [
        (x + 300).float().double(),
        torch.tensor(time).double(),
        *contrast * torch.randn(2, N).sign().double(),
    ]
    data, found = as_data(EXPANDER), []
    for kind, call in [
        (dtype, lambda x, t, k, c: pyg_aiw.diffuse(x, data, t, 1e-3, conductance=k, capacity=c)),
        (torch.float64, lambda x, t, k, c: dense(EXPANDER, x, t, k, c)),
    ]:
        x, t, k, c = inputs = [
            v.to(kind if v.dim() == 2 else v.dtype).clone().requires_grad_() for v in given
        ]
        found.append(torch.autograd.grad((call(x, t, k.exp(), c.exp()) * g).sum(), inputs))
    for ours, right in zip(*found, strict=True):
        assert (ours - right).abs().max() <= 1e-2 * right.abs().max() + 1e-13


def test_every_mode_of_differentiation_has_the_slope_at_time_zero():
    data, x, zero = as_data(EXPANDER), torch.tensor(noise(N)).float(), torch.tensor(0.0)
    right = torch.tensor(EXPANDER @ x.numpy() / 6).float() - x

    def diffuse(time):
        return pyg_aiw.diffuse(x, data, time, conductance=torch.ones(N))

    assert_close(torch.func.jvp(diffuse, (zero,), (zero + 1,))[1], right, rtol=0, atol=1e-2)
    assert_close(torch.func.grad(lambda t: diffuse(t) @ x)(zero), right @ x, rtol=1e-2, atol=0)


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_what_is_not_finite_stays_in_its_graph(value):
    batch = Batch.from_data_list([as_data(EXPANDER), *[as_data(EXPANDER[:30, :30] + path(30))] * 3])
    for layer in (
        pyg_aiw.AdaptiveDiffusion(2),
        pyg_aiw.WaveletDiffusion(2),
        pyg_aiw.WaveletConv(2, 2),
    ):
        x = torch.randn(batch.num_nodes, 2)
        x[-1, 0] = value
        y = layer(x.requires_grad_(), batch)
        for result in (y, *torch.autograd.grad(y.square().sum(), x)):
            assert set(batch.batch[~result.isfinite().all(dim=1)].tolist()) == {3}


def test_the_layer_takes_soups_zero_rows_and_large_values():
    points = np.random.default_rng(0).random((200, 2))
    faces, x = Delaunay(points).simplices, torch.tensor(np.sin(6 * points))
    mesh, soup = (
        pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.tensor(p), face=torch.tensor(f.T).long()))
        for p, f in [(points, faces), (points[faces.ravel()], np.arange(faces.size).reshape(-1, 3))]
    )
    layer = pyg_aiw.AdaptiveDiffusion(2).double()
    layer.of_nodes.weight.data = torch.tensor([[1.0, -0.5], [0.25, 1]]).double()
    assert_close(layer(x[faces.ravel()], soup), layer(x, mesh)[faces.ravel()], rtol=0, atol=0.02)
    for kind, size in [(torch.float32, 1e25), (torch.float16, 5e4)]:
        right = layer.double()(size * x, mesh) / size
        assert_close(
            layer.to(kind)((size * x).to(kind), mesh).double() / size, right, rtol=0, atol=3e-3
        )
    x[:3] = 0
    (first,) = torch.autograd.grad(
        layer.double()(x.requires_grad_(), mesh).square().sum(), x, create_graph=True
    )
    assert torch.autograd.grad(first.square().sum(), x)[0].isfinite().all()
    assert layer.to("meta")(x.to("meta"), mesh).shape == x.shape
