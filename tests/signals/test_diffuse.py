"""Both kernels against closed forms and independent solvers."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import cg, expm_multiply, splu

import aiw_graph as aiw
import nx_aiw
from aiw_graph._basis import state_of
from aiw_graph._core.runtime import empty_blocks
from aiw_graph._solvers import choice
from aiw_graph._solvers.diffusion import iteration, resolvent
from graphs import adjacency, cycle, eigenpairs, from_edges, load, noise, path, square_cloud, star

KERNELS = ("resolvent", "heat")
GRAPHS = {
    "cloud": lambda: square_cloud(600)[0],
    "path": lambda: path(500),
    "rings": lambda: adjacency(nx.ladder_graph(90)),
    "tree": lambda: adjacency(nx.random_labeled_tree(300, seed=0)),
    "star": lambda: star(300),
    "hubs": lambda: adjacency(nx.barabasi_albert_graph(500, 2, seed=0)),
    "barbell": lambda: adjacency(nx.barbell_graph(60, 40)),
}


def laplacian(A):
    return sp.diags_array(A.sum(axis=1)) - A


def by_superlu(A, weight, f, time):
    matrix = sp.diags_array(weight) + time * laplacian(A)
    return splu(sp.csc_array(matrix)).solve((weight * f.T).T)


def errors(found, right):
    return np.linalg.norm(found - right, axis=0) / np.linalg.norm(right, axis=0)


@pytest.mark.parametrize("weighting", ["degree", "unit", "random"])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_error_is_within_the_tolerance_at_every_time(name, weighting):
    A = GRAPHS[name]()
    n = A.shape[0]
    given = np.exp(2 * noise(n)) if weighting == "random" else weighting
    basis = aiw.build_basis(A, vertex_weight=given)
    values, modes = eigenpairs(A, basis.vertex_weight)
    values[0] = 0
    f = np.column_stack([noise((n, 9)), np.eye(n)[:, [0, n - 1]]])
    spectrum = modes.T @ (basis.vertex_weight[:, None] * f)
    for time in (0.01, 3, 200, 5e4, 1e7):
        gains = {"resolvent": 1 / (1 + time * values), "heat": np.exp(-time * values)}
        for kernel, gain in gains.items():
            right = modes @ (gain[:, None] * spectrum)
            for tol, columns in [(1e-3, slice(None)), (1e-6, slice(2)), (1e-3, 10)]:
                found = aiw.diffuse(basis, f[:, columns], time, kernel, tol)
                assert errors(found, right[:, columns]).max() < 2 * tol, (time, kernel, tol)


@pytest.mark.parametrize("name", ["minnesota", "fandisk_mesh", "bunny_points", "cora"])
def test_public_graphs_against_superlu_and_expm_multiply(shared, name):
    A, data = load(shared, name)
    weightings = ["degree", "unit"]
    if "faces" in data:
        A, area = aiw.mesh_graph(data["pos"], data["faces"])
        weightings.append(area / area.mean())
    f = noise((A.shape[0], 10)).astype(np.float32)
    for weighting in weightings:
        basis = aiw.build_basis(A, vertex_weight=weighting)
        weight = basis.vertex_weight
        for time in (2, 1e3, 1e6):
            assert errors(aiw.diffuse(basis, f, time), by_superlu(A, weight, f, time)).max() < 2e-3
        right = expm_multiply(-5 * sp.diags_array(1 / weight) @ laplacian(A), f[:, :2] * 1.0)
        assert errors(aiw.diffuse(basis, f[:, :2], 5, "heat"), right).max() < 2e-3


@pytest.mark.parametrize(("wave", "time"), [(1, 300), (1, 6e4), (40, 20), (200, 5), (200, 1e6)])
def test_eigenvectors_decay_by_their_known_factors(wave, time):
    basis, angle = aiw.build_basis(cycle(400)), 2 * np.pi * wave / 400
    f, value = np.cos(angle * np.arange(400))[:, None] * np.ones(10), 1 - np.cos(angle)
    assert errors(aiw.diffuse(basis, f, time), f / (1 + time * value)).max() < 2e-3
    factor = np.exp(-time * value)
    assert_allclose(aiw.diffuse(basis, f, time, "heat"), factor * f, 0, 3e-3 * factor + 1e-13)


@pytest.mark.parametrize("time", [1e4, 1e6, 1e8])
def test_a_result_far_smaller_than_its_signal_keeps_its_digits(time):
    A = square_cloud(3000)[0]
    basis, rough = aiw.build_basis(A), laplacian(A) @ noise((3000, 16)) / A.sum(axis=1)[:, None]
    assert (
        errors(aiw.diffuse(basis, rough, time), aiw.diffuse(basis, rough, time, tol=1e-9)).max()
        < 2e-3
    )


def test_the_resolvent_is_personalised_pagerank():
    G = nx.les_miserables_graph()
    degree, restart = dict(G.degree(weight="weight")), {"Javert": 0.7, "Myriel": 0.3}
    spread = nx_aiw.diffuse(G, {v: restart.get(v, 0) / degree[v] for v in G}, 9, tol=1e-10)
    right = nx.pagerank(G, 0.9, restart, tol=1e-13, max_iter=1000)
    assert {v: degree[v] * spread[v] for v in G} == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
@settings(max_examples=40)
@given(st.data())
def test_means_are_kept_and_neither_tree_nor_numbering_matters(kernel, data):
    n, seed = data.draw(st.integers(1, 150)), data.draw(st.integers(0, 999))
    time = data.draw(st.sampled_from([0, 1e-300, 0.5, 70, 1e5, 1e300, np.inf]))
    rng = np.random.default_rng(seed)
    A = from_edges(n, rng.integers(n, size=(n, 2)), 10.0 ** rng.uniform(-2, 2, n))
    f, order = noise((n, data.draw(st.sampled_from([1, 3, 17]))), seed) + 1, rng.permutation(n)
    basis = aiw.build_basis(A)
    found = aiw.diffuse(basis, f, time, kernel)
    members = np.eye(n)[basis.tree.labels(0)].T * basis.vertex_weight
    assert_allclose(members @ found, members @ f, 0, 1e-5 * basis.vertex_weight.sum())
    other = aiw.diffuse(aiw.build_basis(A[order][:, order], seed=1), f[order], time, kernel)
    assert errors(other, found[order]).max() < 2e-3


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_channel_has_its_own_time_from_zero_to_infinity(kernel):
    basis, f = aiw.build_basis(square_cloud(300)[0]), noise((300, 2, 3))
    times = np.array([[np.inf, 0, 5], [1e6, 0.1, 400]])
    found = aiw.diffuse(basis, f, times, kernel, 1e-8)
    for i, j in np.ndindex(2, 3):
        alone = aiw.diffuse(basis, f[:, i, j], times[i, j], kernel, 1e-8)
        assert errors(found[:, i, j], alone) < 3e-8
    assert_array_equal(found[:, 0, 1], f[:, 0, 1])
    assert_allclose(found[:, 0, 0], np.average(f[:, 0, 0], weights=basis.vertex_weight))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_no_scale_matters(kernel, scale):
    A, f = square_cloud(300)[0], noise((300, 12))
    right = aiw.diffuse(aiw.build_basis(A, vertex_weight="unit"), f, 100, kernel)
    basis = aiw.build_basis(A * scale, vertex_weight="unit")
    assert errors(aiw.diffuse(basis, f * scale, 100 / scale, kernel) / scale, right).max() < 2e-3


@pytest.mark.parametrize("weighting", ["degree", "unit"])
def test_weights_over_two_hundred_decades(weighting):
    A = sp.triu(square_cloud(400)[0]).tocsr()
    A.data = 10.0 ** np.random.default_rng(0).uniform(-200, 0, A.nnz)
    A, f = A + A.T, noise((400, 2))
    basis = aiw.build_basis(A, vertex_weight=weighting)
    generator = (laplacian(A).T / basis.vertex_weight).T.toarray()
    for time in (1, 1e4):
        right = np.linalg.solve(np.eye(400) + time * generator, f)
        assert errors(aiw.diffuse(basis, f, time), right).max() < 2e-3


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("shape", [(0,), (0, 2), (1,), (3, 0), (2, 20)])
def test_tiny_graphs_and_no_channels(kernel, shape):
    f = np.ones(shape, np.float32)
    found = aiw.diffuse(aiw.build_basis(np.eye(shape[0], k=1)), f, 1e5, kernel)
    assert_array_equal(found, f, strict=True)


def test_the_steps_do_not_grow_with_the_time():
    inside = state_of(aiw.build_basis(square_cloud(6000)[0])).diffusers.by_weight.iteration
    blocks = empty_blocks(5, 6000, 1)
    for time in (1e3, 1e6, 1e12):
        blocks[0] = noise(6000)
        assert inside.solve(blocks, np.array([time]), resolvent.Tolerance(1e-3, 0.0)) < 35


def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(iteration, "solve_block", lambda *given: given[-1].fill(-1))
    A, f = square_cloud(100)[0], noise(100)
    basis = aiw.build_basis(A)
    assert_allclose(aiw.diffuse(basis, f, 7), by_superlu(A, basis.vertex_weight, f, 7))
    monkeypatch.setattr(choice, "_MOST_RESCUE_WORK", 1000)
    with pytest.raises(ValueError, match="did not converge on a component of 4001 nodes"):
        aiw.diffuse(aiw.build_basis(adjacency(nx.wheel_graph(4001))), noise(4001), 7)


def test_the_preconditioner_is_symmetric_and_shortens_scipys_solve():
    A = sp.block_diag([square_cloud(3000)[0], 1e3 * path(5), path(1)]).tocsr()
    basis = aiw.build_basis(A, vertex_weight="unit")
    matrix, M = sp.eye_array(3006) + 1e5 * laplacian(A), aiw.diffusion_preconditioner(basis, 1e5)
    u, v = noise((2, 3006))
    assert u @ (M @ v) == pytest.approx(v @ (M @ u))
    assert cg(matrix, u, rtol=1e-6, M=M, maxiter=70)[1] == 0
    assert cg(matrix, u, rtol=1e-6, M=sp.diags_array(1 / matrix.diagonal()), maxiter=200)[1] > 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"time": -1}, "negative"),
        ({"time": [1, np.nan]}, "NaN"),
        ({"time": [1, 2, 3]}, r"shape \(3,\).*\(2,\)"),
        ({"time": 1, "kernel": "wave"}, "'resolvent', 'heat'"),
        ({"time": 1, "tol": 0}, "tol"),
        ({"time": 1, "tol": 1e-30}, "converge"),
    ],
)
def test_bad_requests(keywords, message):
    with pytest.raises(ValueError, match=message):
        aiw.diffuse(aiw.build_basis(path(3)), np.ones((3, 2)), **keywords)


def test_one_channel_on_components_with_odd_and_even_numbers_of_edges():
    parts = [nx.gnm_random_graph(n, edges, seed=0) for n, edges in [(9, 31), (80, 400), (70, 333)]]
    A = adjacency(nx.disjoint_union_all([nx.empty_graph(1), *parts, nx.path_graph(4)]))
    basis, f = aiw.build_basis(A), noise(A.shape[0])
    right = by_superlu(A, basis.vertex_weight, f, 30)
    assert_allclose(aiw.diffuse(basis, f, 30, tol=1e-12), right, atol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("channels", [1, 12])
@pytest.mark.parametrize("offset", [288, 1e6])
def test_a_large_mean_costs_no_accuracy(kernel, channels, offset):
    basis, f = aiw.build_basis(GRAPHS["cloud"]()), noise((600, channels))
    for time in (30, 1e5):
        right = aiw.diffuse(basis, f, time, kernel, 1e-9)
        found = aiw.diffuse(basis, f + offset, time, kernel) - offset
        assert np.linalg.norm(found - right) < 1.5e-3 * np.linalg.norm(f)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["cloud", "hubs"])
def test_constants_stay_at_any_tolerance(name, dtype):
    A = GRAPHS[name]()
    basis = aiw.build_basis(A, vertex_weight=np.exp(3 * noise(A.shape[0])))
    f = np.tile(np.linspace(0.1, 7, 12, dtype=dtype), (A.shape[0], 1))
    f[::7, 1::2] = np.nextafter(f[::7, 1::2], 9)
    for tol in (1e-3, 1e-5, 1e-14):
        assert_allclose(aiw.diffuse(basis, f, np.geomspace(1, 1e8, 12), tol=tol), f, 1e-6)
