"""The harmonic encoding and the factor under it, against dense eigenpairs and closed forms."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import aiw_graph as aiw
import nx_aiw
from aiw_graph._core.graph import read_graph
from aiw_graph._solvers import choice
from aiw_graph._solvers.factor import SelectedInverse, SparseFactor, analyse


def matrix(G, decades=0):
    upper = sp.triu(nx.to_scipy_sparse_array(G, weight=None, dtype=float), 1, "csr")
    upper.data = 10 ** (decades * np.random.default_rng(0).random(upper.nnz))
    return upper + upper.T


def by_eigenpairs(A, pairs):
    points, labels = np.zeros((7, *A.shape)), sp.csgraph.connected_components(A)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        own = np.flatnonzero(labels == label)
        W = A.toarray()[np.ix_(own, own)]
        W /= W[W > 0].mean()
        values, vectors = scipy.linalg.eigh(np.diag(W.sum(1)) - W, np.diag(W.sum(1)))
        values, vectors = values[1:], vectors[:, 1:]
        gains = [1 / (1 + t * values) for t in (1, 4, 16, 64, 256)] + [1 / values, values**-2]
        for embedded, gain in zip(points, gains, strict=True):
            embedded[np.ix_(own, own[1:])] = vectors * np.sqrt(gain)
    nodes = (points**2).sum(axis=2).T
    distances = np.array([((points[:, u] - points[:, v]) ** 2).sum(axis=1) for u, v in pairs])
    distances[:, 6] = np.log(np.where(distances[:, 6] == 0, 1, distances[:, 6]))
    return np.log(np.where(nodes == 0, 1, nodes)), distances


GRAPHS = {
    "one node": nx.empty_graph(1),
    "no edges": nx.empty_graph(200),
    "one edge": nx.path_graph(2),
    "karate": nx.karate_club_graph(),
    "small pieces": nx.gnm_random_graph(60, 40, 0),
    "many pieces": nx.gnm_random_graph(400, 250, 0),
    "star": nx.star_graph(300),
    "complete": nx.complete_graph(150),
    "grid": nx.grid_2d_graph(20, 20),
    "hubs": nx.barabasi_albert_graph(400, 3, 0),
}


@pytest.mark.filterwarnings("ignore:the weights are so uneven")
@pytest.mark.parametrize("decades", [0, 2, 5])
@pytest.mark.parametrize("name", GRAPHS)
def test_it_matches_the_eigenpairs_on_edges_and_on_any_pairs(name, decades):
    A = matrix(GRAPHS[name], decades)
    edges = np.transpose(sp.triu(A, 1, "csr").nonzero())
    pairs = np.r_[edges, np.random.default_rng(0).integers(0, A.shape[0], (30, 2)), [[0, 0]]]
    expected = by_eigenpairs(A, pairs)
    for found, true in zip(aiw.harmonic_encoding(A, pairs), expected, strict=True):
        assert_allclose(found, true, rtol=1e-6, atol=1e-7)
    assert_allclose(aiw.harmonic_encoding(A)[1], expected[1][: len(edges)], rtol=1e-6, atol=1e-7)


def test_a_weak_link_costs_the_other_edges_no_accuracy():
    A = matrix(nx.barbell_graph(10, 0)).tolil()
    A[9, 10] = A[10, 9] = 1e-11
    with pytest.warns(aiw.AccuracyWarning, match=r"pair \(9, 10\)"):
        resistances = aiw.harmonic_encoding(A, [[0, 1], [18, 19], [9, 10]])[1][:, 5]
    assert_allclose(resistances * 91 / 90, [0.2, 0.2, 1e11], rtol=1e-6)


def test_the_edges_of_a_long_cycle():
    edges = aiw.harmonic_encoding(matrix(nx.cycle_graph(n := 50_000)))[1]
    assert_allclose(edges[:, 5], 1 - 1 / n)
    assert_allclose(edges[:, 6], np.log((n * n - 1) / (6 * n)), atol=1e-6)


def test_estimates_are_near_and_repeatable(monkeypatch):
    A = matrix(nx.disjoint_union(nx.barabasi_albert_graph(900, 2, 0), nx.path_graph(4)))
    true = aiw.harmonic_encoding(A)
    monkeypatch.setattr(choice, "ALWAYS_EXACT_NODES", 10)
    monkeypatch.setattr("aiw_graph._signals.green.encoding.ALWAYS_EXACT_NODES", 10)
    monkeypatch.setattr(choice, "_PROBING_WORK_A_WEIGHT", 0)
    nodes, edges = aiw.harmonic_encoding(A)
    assert 1e-3 < np.median(np.abs(nodes - true[0]), axis=0).max() < 0.05
    assert np.median(np.abs(edges / true[1] - 1)[:, :6], axis=0).max() < 0.05
    assert np.median(np.abs(edges - true[1])[:, 6]) < 0.05
    assert_allclose(nodes[-4:], true[0][-4:])
    assert_array_equal(aiw.harmonic_encoding(A)[0], nodes)


@pytest.mark.parametrize(
    ("pairs", "words"),
    [([[0, 3]], "node 3"), ([[0, 1, 2]] * 2, "transpose"), ([[0.0, 1]], "integ")],
)
def test_bad_pairs_are_named(pairs, words):
    with pytest.raises((TypeError, ValueError), match=words):
        aiw.harmonic_encoding(1 - np.eye(3), pairs)


def test_networkx_gets_a_row_for_each_key_of_its_edges():
    G = nx.MultiDiGraph([("a", "b"), ("b", "a"), ("b", "c"), ("c", "c")])
    nodes, edges = nx_aiw.harmonic_encoding(G)
    assert list(nodes) == list(G)
    assert list(edges) == list(G.edges)
    assert_allclose([row[5] for row in edges.values()], [1, 1, 1, 0])


def test_the_embedding_of_a_small_graph_has_the_biharmonic_distances():
    A = matrix(nx.karate_club_graph())
    points, (u, v) = aiw.build_basis(A).embedding(), sp.triu(A, 1, "csr").nonzero()
    ratios = ((points[u] - points[v]) ** 2).sum(axis=1) / np.exp(aiw.harmonic_encoding(A)[1][:, 6])
    assert_allclose(ratios, ratios[0], rtol=1e-6)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 250), st.floats(0, 12), st.integers(0, 99))
def test_the_factor_solves_and_inverts(n, degree, seed):
    A = matrix(nx.gnm_random_graph(n, int(n * degree), seed), 1)
    random = np.random.default_rng(seed)
    shift, block, (u, v) = 0.1 + random.random(n), random.random((n, 8)), A.nonzero()
    factor = SparseFactor(analyse(read_graph(A), np.inf), shift)
    inverse = np.linalg.inv(np.diag(A.sum(axis=1) + shift) - A)
    assert_allclose(factor.solve(block), inverse @ block)
    assert_allclose(SelectedInverse(factor).diagonal(), inverse.diagonal())
    distances = inverse[u, u] + inverse[v, v] - 2 * inverse[u, v]
    assert_allclose(SelectedInverse(factor).distances(u, v), distances, atol=1e-14)


def test_a_tree_has_no_fill_and_an_expander_is_refused():
    assert analyse(read_graph(matrix(nx.balanced_tree(3, 6))), np.inf).work < 4 * 1093
    assert analyse(read_graph(matrix(nx.random_regular_graph(6, 5000, 0))), 1e8) is None
