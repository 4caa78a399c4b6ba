"""Every route to one quantity against a dense reference, with the solver forced each way.

The references for barriers are exact, in rational arithmetic.
"""

import itertools
import logging
import pickle
from contextlib import contextmanager
from fractions import Fraction
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from torch_geometric.data import Data

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from aiw_graph._core.graph import read_graph
from aiw_graph._solvers import choice, cost
from graphs import adjacency, noise

PARTS = {
    "hub": lambda n: nx.barabasi_albert_graph(n, 2, seed=n),
    "chain": nx.path_graph,
    "grid": lambda n: nx.grid_2d_graph(n // 3, 3),
    "clique": lambda n: nx.complete_graph(min(n, 6)),
}


@st.composite
def landscapes(draw, sizes, links):
    """Parts with uneven weights, each joined to the one before by two edges of a drawn weight."""
    kinds = draw(st.lists(st.sampled_from(sorted(PARTS)), min_size=1, max_size=3))
    parts = [PARTS[kind](draw(sizes)) for kind in kinds]
    G, random = nx.disjoint_union_all(parts), np.random.default_rng(draw(st.integers(0, 99)))
    nx.set_edge_attributes(G, {edge: random.lognormal() for edge in G.edges}, "weight")
    for first in np.cumsum(list(map(len, parts)))[:-1].tolist():
        if link := draw(st.sampled_from(links)):
            G.add_edges_from([(first - 1, first), (0, first + 1)], weight=link)
    return G


@contextmanager
def forced(way):
    """Let a factor pay always or never. One that flows behind a barrier need is still taken."""

    def pays(self, *costs):
        return way == "factor" and self.factor_fits()

    with mock.patch.object(cost.Laplacian, "factor_pays", pays):
        yield


def exact_resistances(G):
    n = len(G) - 1
    W = np.vectorize(Fraction)(nx.to_numpy_array(G))
    rows = np.hstack([(np.diag(W.sum(axis=1)) - W)[:n, :n], np.eye(n, dtype=int)])
    for k in range(n):
        rows[k] /= rows[k, k]
        for i in set(np.flatnonzero(rows[:, k])) - {k}:
            rows[i] -= rows[i, k] * rows[k]
    inverse = np.zeros((n + 1, n + 1), object)
    inverse[:n, :n] = rows[:, n:]
    return inverse.diagonal() + inverse.diagonal()[:, None] - 2 * inverse


@pytest.mark.parametrize("way", ["factor", "iteration"])
@settings(max_examples=20)
@given(landscapes(st.integers(3, 8), [1, 1e-6, 1e-12, 1e-18, 1e-30]))
def test_resistances_and_flows_behind_barriers(way, G):
    exact, n, frozen = exact_resistances(G), len(G), nx_aiw.WaveletGraph(G)
    R, degree = exact.astype(float), nx.to_numpy_array(G).sum(axis=1)
    options = {"weight": "weight", "invert_weight": False}
    with forced(way):
        table = nx.resistance_distance(frozen, **options)
        assert_allclose([list(row.values()) for row in table.values()], R, 1e-7)
        for u in (0, n - 1):
            assert_allclose(list(nx.resistance_distance(frozen, u, **options).values()), R[u], 1e-7)
        for u, v in [*G.edges, (0, n - 1)]:
            assert_allclose(nx.resistance_distance(frozen, u, v, **options), R[u, v], 1e-7)
        assert_allclose(nx.effective_graph_resistance(frozen, **options), R.sum() / 2, 1e-7)
        kemeny = degree @ R @ degree / degree.sum() / 2
        assert_allclose(nx.kemeny_constant(frozen, weight="weight"), kemeny, 1e-7)
        closeness = nx.current_flow_closeness_centrality(frozen, "weight")
        assert_allclose(list(closeness.values()), 1 / R.sum(axis=1), 1e-7)
        flows = nx.edge_current_flow_betweenness_centrality(frozen, False, "weight")
    for (u, v), flow in flows.items():
        potentials = (exact[u] - exact[v]) * Fraction(G[u][v]["weight"]) / 2
        right = sum(abs(a - b) for a, b in itertools.combinations(potentials, 2)) / 2
        assert flow == pytest.approx(float(right), rel=1e-6, abs=1e-6)


def test_a_barrier_without_room_for_a_factor_is_declined(monkeypatch):
    monkeypatch.setattr(cost, "memory_limit", lambda: 100)
    G = nx.barbell_graph(9, 0)
    G[8][9]["weight"] = 1e-18
    with pytest.raises(ValueError, match="cut the graph in pieces"):
        nx.current_flow_betweenness_centrality(G, weight="weight", backend="aiw")


@pytest.mark.filterwarnings("ignore::aiw_graph.AccuracyWarning")
@settings(max_examples=15)
@given(landscapes(st.integers(3, 7), [1, 1e-5, 1e-11]))
def test_the_encoding_behind_barriers(G):
    A, exact = adjacency(G), exact_resistances(G)
    pairs = np.column_stack(np.triu_indices(len(G), 1))
    found = aiw.harmonic_encoding(A, pairs)[1]
    degree = np.vectorize(Fraction)(A.sum(axis=1) / A.data.mean())
    exact = exact * Fraction(A.data.mean())
    potentials = (exact[pairs[:, 0]] - exact[pairs[:, 1]]) / 2
    potentials -= (potentials @ degree / degree.sum())[:, None]
    assert_allclose(found[:, 5], exact[tuple(pairs.T)].astype(float), 1e-4)
    assert_allclose(found[:, 6], np.log((potentials**2 @ degree).astype(float)), atol=1e-3)


@pytest.mark.parametrize("way", ["iteration", "factor"])
@settings(max_examples=40)
@given(
    landscapes(st.integers(6, 90), [0, 1, 1e-6, 1e-30]),
    st.sampled_from([1e-7, 1e-3, 1, 1e3]),
    st.sampled_from([1, 30]),
    st.sampled_from([1, 20]),
    st.sampled_from([1e-3, 1e-7]),
)
def test_diffusion_gets_the_result_and_the_change(way, G, time, spread, channels, tol):
    A = adjacency(G)
    basis, f, times = (
        aiw.build_basis(A),
        noise((len(G), channels)),
        np.geomspace(time, spread * time, channels),
    )
    S = basis.vertex_weight
    values, modes = scipy.linalg.eigh(np.diag(S) - A.toarray(), np.diag(S))
    rates, spectrum = np.maximum(values, 0)[:, None] * times, modes.T @ (S[:, None] * f)
    routes = [("resolvent", {}), ("heat", {}), ("resolvent", {"capacity": np.ones(len(G))})]
    for kernel, medium in routes:
        gain = np.expm1(-rates) if kernel == "heat" else -rates / (1 + rates)
        change = modes @ (gain * spectrum)
        with forced(way):
            found = aiw.diffuse(basis, f, times, kernel, tol, **medium)
        size = np.minimum(*np.linalg.norm([change, f + change], axis=1))
        floor = max(1e-6 * tol, 1e-11) * np.linalg.norm(f, axis=0)  # as documented, and LAPACK's
        allowed = 3 * tol * size + floor
        assert (np.linalg.norm(found - f - change, axis=0) <= allowed).all(), (kernel, medium)


@pytest.mark.parametrize("way", ["iteration", "factor"])
def test_many_small_steps_do_not_drift_in_any_package(way):
    G = nx.barabasi_albert_graph(300, 4, seed=0)
    A, f = adjacency(G).toarray(), noise(300)
    basis, degree = nx_aiw.wavelet_basis(G), A.sum(axis=1)
    data = pyg_aiw.AddWaveletCoefficients()(
        Data(edge_index=torch.tensor(list(G.edges)).T, num_nodes=300)
    )
    step = np.linalg.inv(1.002 * np.eye(300) - 0.002 * A / degree[:, None])
    right = np.linalg.matrix_power(step, 300) @ f
    with forced(way):
        for advance in (
            pickle.loads(pickle.dumps(aiw.diffusion_operator(basis, 0.002))).matvec,
            lambda x: aiw.diffuse(basis, x, 0.002, "heat"),
            lambda x: pyg_aiw.diffuse(torch.tensor(x).float(), data, 0.002).numpy(),
        ):
            x = f
            for _ in range(300):
                x = advance(x)
            assert np.linalg.norm(x - right) < 2e-3 * np.linalg.norm(right)


@pytest.mark.parametrize(
    "make",
    [
        lambda b: aiw.diffusion_operator(b, 2),
        lambda b: aiw.diffusion_preconditioner(b, 2),
        aiw.Basis.as_operator,
    ],
)
def test_operators_read_labels_and_masks_as_functions_do(make):
    G = nx.relabel_nodes(nx.karate_club_graph(), "n{}".format)
    operator, f = pickle.loads(pickle.dumps(make(nx_aiw.wavelet_basis(G)))), noise(34)
    series = pd.Series(f, list(G)).sort_index()
    for apply in (operator.__matmul__, operator, operator.matvec, operator.rmatvec, operator.T.dot):
        assert_allclose(apply(series), apply(f))
        with pytest.raises(ValueError, match="missing, NaN or infinite"):
            apply(np.ma.masked_greater(f, 1))
    assert_allclose(operator.matmat(series.to_frame()), operator @ f[:, None])
    assert_allclose(f @ operator, operator.T @ f)
    assert_allclose((2 * operator @ operator) @ f, 2 * (operator @ (operator @ f)))


def test_the_log_tells_the_embedding_the_solver_and_the_fitted_model(caplog):
    with caplog.at_level(logging.DEBUG, "aiw_graph"):
        basis = aiw.build_basis(adjacency(nx.grid_2d_graph(25, 25)))
        aiw.diffuse(basis, noise(625), 0.1), aiw.diffuse(basis, noise((625, 32)), 1e4)
        aiw.regress(basis, np.where(noise(625) > 0, np.arange(625), np.nan))
    for words in (
        "exact eigenvectors, since",
        "nodes: conjugate",
        "nodes: an exact",
        "iterations",
        "Matern(order=",
    ):
        assert words in caplog.text


def test_a_long_chain_has_its_closed_form():
    n = 30_000
    found = aiw.harmonic_encoding(sp.eye_array(n, k=1).tocsr())[1]
    volume, left = 2 * (n - 1), 2 * np.arange(1, n) - 1
    assert_allclose(found[:, 5], 1)
    assert_allclose(np.exp(found[:, 6]), left * (volume - left) / volume, 1e-5)


GRID = read_graph(adjacency(nx.grid_2d_graph(40, 40)))
EXPANDER = read_graph(adjacency(nx.random_regular_graph(8, 6000, 0)))


@pytest.mark.parametrize(
    ("graph", "job", "method"),
    [
        (GRID, choice.Solves(4, 1e-8), "FACTOR"),
        (EXPANDER, choice.Solves(4, 1e-8), "APPROXIMATE_FACTOR"),
        (GRID, choice.Eigenpairs(64), "FACTOR"),
        (EXPANDER, choice.Eigenpairs(1), "POLYNOMIAL"),
        (GRID, choice.Diffusion(5, 5, 900, 4), "FACTOR"),
        (GRID, choice.Diffusion(5, 50, 900, 40, 2), "NEARBY_FACTORS"),
        (GRID, choice.Diffusion(5, 5, 9, 4), "WAVELETS"),
        (GRID, choice.Diffusion(5, 5, 9, 4, heat=True), "POLYNOMIAL"),
        (GRID, choice.Diffusion(1e13, 1e13, 900, 4), "WAVELETS"),
        (GRID, choice.Diffusion(5, 5, 0, 4), "ELIMINATION"),
        (GRID, choice.InverseEntries(1600), "FACTOR"),
        (EXPANDER, choice.InverseEntries(6000), "APPROXIMATE_FACTOR"),
    ],
)
def test_each_job_gets_its_method(graph, job, method):
    assert choice.choose(cost.Laplacian(graph), job).name == method


def test_the_sketch_and_the_splines_are_chosen_like_any_other_solve(caplog):
    with caplog.at_level(logging.DEBUG, "aiw_graph"):
        basis = aiw.build_basis(GRID, embedding="sketch")
        aiw.regress(basis, np.where(noise(1600) > 0, np.arange(1600), np.nan))
    assert "Sketch on 1600 nodes: conjugate gradients with an approximate factor" in caplog.text
    assert "SplineSolves on 1600 nodes: conjugate gradients with the wavelets" in caplog.text
