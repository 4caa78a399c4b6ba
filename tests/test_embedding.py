import networkx as nx
import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import aiw_graph as aiw
from aiw_graph import _blocks, _eigen, _embedding, _solver
from aiw_graph._graph import read_graph
from graphs import (
    adjacency,
    assert_exact,
    cycle,
    eigenpairs,
    noise,
    path,
    snr,
    sphere_points,
    square_cloud,
)

SPECTRA = {
    "cycle": lambda: cycle(700),
    "torus": lambda: adjacency(nx.grid_2d_graph(24, 24, periodic=True)),
    "hypercube": lambda: adjacency(nx.hypercube_graph(9)),
    "hubs": lambda: adjacency(nx.barabasi_albert_graph(700, 3, seed=0)),
    "spider": lambda: adjacency(nx.Graph((max(i - 20, 0), i) for i in range(1, 701))),
    "star": lambda: adjacency(nx.star_graph(600)),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("unit", [False, True], ids=["degree", "unit"])
def test_sparse_eigenpairs_match_lapack_with_multiplicities(name, unit):
    A = SPECTRA[name]()
    mass = np.ones(A.shape[0]) if unit else A.sum(axis=1)
    values, vectors = _eigen.lowest_eigenpairs(read_graph(A), mass, 30, seed=0)
    assert_allclose(values, eigenpairs(A, mass)[0][1:31], rtol=1e-7)
    assert_allclose(vectors.T @ (mass[:, None] * vectors), np.eye(30), atol=1e-7)


def test_block_lanczos_converges_on_its_own(monkeypatch):
    A = SPECTRA["cycle"]()
    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", None)
    values = _eigen.lowest_eigenpairs(read_graph(A), A.sum(axis=1), 60, seed=0)[0]
    assert_allclose(values, 1 - np.cos(2 * np.pi * np.arange(1, 31).repeat(2) / 700), rtol=1e-8)


def _gives_up(*args, **kwargs):
    raise scipy.sparse.linalg.ArpackNoConvergence("no convergence", [], [])


def _lies(operator, count, **kwargs):
    return np.full(count, 1e30), np.linalg.qr(noise((operator.shape[0], count)))[0]


@pytest.mark.parametrize("broken", [_gives_up, _lies])
def test_a_failing_eigensolver_hands_over_to_another(monkeypatch, broken):
    A = square_cloud(600)[0]
    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", broken)
    values = _eigen.lowest_eigenpairs(read_graph(A), A.sum(axis=1), 10, seed=0)[0]
    assert_allclose(values, eigenpairs(A)[0][1:11], rtol=1e-7)


def test_when_every_eigensolver_fails_the_error_says_so(monkeypatch):
    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", _gives_up)
    monkeypatch.setattr(_eigen, "_MOST_LOBPCG_STEPS", 1)
    with pytest.raises(ValueError, match=r"no eigensolver converged.*sketch"):
        aiw.build_basis(square_cloud(600)[0], embedding="spectral", n_components=10)


@pytest.mark.parametrize("name", SPECTRA)
def test_the_laplacian_solver(name):
    A = SPECTRA[name]()
    expected = noise((A.shape[0], 5))
    (block,) = _blocks.blocks_of(A.sum(axis=1)[:, None] * expected - A @ expected)
    _solver.LaplacianSolver(read_graph(A)).solve(block, 1e-10)
    assert_allclose(block[:, :5] - block[0, :5], expected - expected[0], atol=1e-6)


@pytest.mark.parametrize(
    "A", [path(3600), adjacency(nx.grid_2d_graph(60, 60))], ids=["path", "grid"]
)
def test_elimination_does_not_creep_in_from_the_rim(A):
    order = _solver.LaplacianSolver(read_graph(A))._factor[0]
    first_sweep = np.argmax(np.diff(order) < 0) + 1
    assert first_sweep > 3600 / 3


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, 4])
def test_the_sketch_has_the_spectrum_of_the_greens_kernel(p):
    A = square_cloud(2000)[0]
    values, vectors = eigenpairs(A)
    points = aiw.build_basis(A, embedding="sketch", p=p)._points()
    power = ((vectors[:, 1:30].T * A.sum(axis=1) @ points) ** 2).sum(axis=1)
    assert np.polyfit(np.log(values[1:30]), np.log(power), 1)[0] == pytest.approx(-p, abs=0.25)


def test_the_diffusion_map():
    A = square_cloud(60)[0]
    values, vectors = eigenpairs(A)
    expected = vectors[:, 1:] * np.exp(-2 * 3 * values[1:]) @ vectors[:, 1:].T
    points = aiw.build_basis(A, embedding="diffusion", diffusion_time=3)._points()
    found = points @ points.T
    assert_allclose(found / found.max(), expected / expected.max(), atol=1e-9)


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_automatic_p_is_the_dimension(dimension):
    values = np.arange(1, 201)[None] ** (2 / dimension)
    assert _embedding._automatic_p(values).item() == pytest.approx(dimension)


def test_clusters_of_equal_eigenvalues_are_kept_whole():
    points = aiw.build_basis(cycle(100), embedding="spectral", n_components=5)._points()
    assert points.shape[1] == 6
    assert np.ptp(np.linalg.norm(points, axis=1)) < 1e-10


KINDS = {
    "surface": lambda: aiw.point_cloud_graph(sphere_points(4000), 8)[0],
    "solid": lambda: aiw.point_cloud_graph(np.random.default_rng(0).random((2000, 3)), 8)[0],
    "50 dimensions": lambda: aiw.point_cloud_graph(noise((2000, 50)), 8)[0],
    "hubs": lambda: adjacency(nx.barabasi_albert_graph(2000, 3, seed=0)),
    "tree": lambda: adjacency(nx.random_labeled_tree(2000, seed=0)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_auto_approximates_nearly_as_well_as_spectral(kind):
    A = KINDS[kind]()
    spectral = aiw.build_basis(A, embedding="spectral")
    modes = spectral._points()[:, :20]
    f = modes / np.linalg.norm(modes, axis=0) @ noise((20, 8))
    best, found = (snr(f, aiw.compress(b, f, 0.1)) for b in (spectral, aiw.build_basis(A)))
    assert found > best - 1.5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p": "auto"},
        {"p": 0.5},
        {"n_components": 1},
        {"embedding": "sketch", "n_components": 20, "p": "auto"},
        {"embedding": "diffusion", "n_components": 10},
        {"vertex_weight": "unit", "vanishing_moments": 3},
    ],
    ids=str,
)
def test_components_of_every_kind_in_one_graph(options):
    pieces = [path(1600), KINDS["hubs"](), path(1), square_cloud(450)[0], path(2), cycle(30)]
    assert_exact(aiw.build_basis(scipy.sparse.block_diag(pieces), **options))
