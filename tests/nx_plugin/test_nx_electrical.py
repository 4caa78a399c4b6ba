"""The backend's electrical functions, against NetworkX itself and closed forms."""

import math
import pickle
from contextlib import contextmanager

import networkx as nx
import numpy as np
import pytest

import nx_aiw
from aiw_graph._solvers import choice
from graphs import run_python

CALLS = [
    ("resistance_distance", {}),
    ("resistance_distance", {"nodeA": 0}),
    ("resistance_distance", {"nodeB": 1, "invert_weight": False}),
    ("resistance_distance", {"nodeA": 0, "nodeB": 1}),
    ("resistance_distance", {"nodeA": 0, "nodeB": 0}),
    ("effective_graph_resistance", {}),
    ("effective_graph_resistance", {"invert_weight": False}),
    ("kemeny_constant", {}),
    ("number_of_spanning_trees", {}),
    ("information_centrality", {}),
    ("current_flow_betweenness_centrality", {}),
    ("current_flow_betweenness_centrality", {"normalized": False}),
    ("edge_current_flow_betweenness_centrality", {}),
]
GRAPHS = {
    "karate": nx.karate_club_graph(),
    "empty": nx.Graph(),
    "one node": nx.empty_graph(1),
    "one edge": nx.path_graph(2),
    "two pieces": nx.Graph([(0, 1), (2, 3)]),
    "directed": nx.cycle_graph(3, nx.DiGraph),
    "loops and repeats": nx.MultiGraph([(0, 1, {"weight": 2}), (0, 1), (1, "a"), (1, 1), (0, "a")]),
    "a zero": nx.Graph([(0, 1, {"weight": 0}), (1, 2, {"weight": 3}), (2, 0, {"weight": 1})]),
}


def flat(result):
    if not isinstance(result, dict):
        return {(): result}
    return {(key, *rest): v for key, own in result.items() for rest, v in flat(own).items()}


@contextmanager
def declined(cause):
    with pytest.warns(UserWarning, match=cause), pytest.raises(NotImplementedError):
        yield


@pytest.mark.parametrize("by_factor", [True, False])
@pytest.mark.parametrize("weight", [None, "weight"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_results_and_errors_are_those_of_networkx(monkeypatch, graph, weight, by_factor):
    if not by_factor:
        monkeypatch.setattr(choice, "_PRECONDITIONER_MATVECS", -1e9)
    G = GRAPHS[graph]
    monkeypatch.setattr(nx.config, "cache_converted_graphs", False)
    for name, arguments in CALLS:
        if (G.is_multigraph() and "betweenness" in name) or (G.is_directed() and "trees" in name):
            with declined("parallel edges|directed"):
                getattr(nx, name)(G, backend="aiw")
            continue
        try:
            expected = getattr(nx, name)(G, weight=weight, **arguments)
        except (nx.NetworkXException, KeyError, ZeroDivisionError) as error:
            with pytest.raises(type(error)):
                getattr(nx, name)(G, weight=weight, **arguments, backend="aiw")
            continue
        found = getattr(nx, name)(G, weight=weight, **arguments, backend="aiw")
        assert flat(found) == pytest.approx(flat(expected), rel=1e-9, abs=1e-11), name


def test_closed_forms_on_a_long_cycle():
    G = nx.cycle_graph(n := 20_000)
    assert nx.resistance_distance(G, 0, 7, backend="aiw") == pytest.approx(7 * (n - 7) / n, 1e-10)
    assert nx.effective_graph_resistance(G, backend="aiw") == pytest.approx((n**3 - n) / 12, 1e-9)
    assert nx.kemeny_constant(G, backend="aiw") == pytest.approx((n * n - 1) / 6, 1e-9)
    assert nx.number_of_spanning_trees(G, backend="aiw") == pytest.approx(n, 1e-9)
    assert nx.number_of_spanning_trees(nx.complete_graph(200), backend="aiw") == math.inf


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, 1j, "1", 0])
def test_weights_that_are_no_conductances_are_left_to_networkx(bad):
    with declined("weight"):
        nx.information_centrality(nx.Graph([(0, 1, {"w": bad})]), weight="w", backend="aiw")


def test_a_tiny_graph_runs_no_kernel_under_backend_priority():
    code = """
        import networkx as nx, nx_aiw, numba, gc
        nx.config.backend_priority = ["aiw"]
        for f in (nx.kemeny_constant, nx.resistance_distance, nx.spectral_ordering):
            f(nx.karate_club_graph())
        kind = numba.core.dispatcher.Dispatcher
        print(sum(len(f.overloads) for f in gc.get_objects() if issubclass(type(f), kind)))
    """
    assert run_python(code) == "0"


def test_a_simple_multigraph_float32_and_an_open_edge_are_served():
    G = nx.cycle_graph(5)
    nx.set_edge_attributes(G, {edge: np.float32(1 + sum(edge)) for edge in G.edges}, "w")
    for call in (
        nx.current_flow_betweenness_centrality,
        nx.edge_current_flow_betweenness_centrality,
    ):
        assert call(nx.MultiGraph(G), weight="w", backend="aiw") == pytest.approx(
            call(G, weight="w")
        )
    G.edges[0, 1]["w"] = np.inf
    assert nx.resistance_distance(G, 0, 1, "w", backend="aiw") == pytest.approx(4 + 6 + 8 + 5)


def test_a_refusal_names_its_cause_and_still_falls_back_under_priority():
    G = nx.cycle_graph(600)
    nx.set_edge_attributes(G, 1, "w")
    G.edges[7, 8]["w"] = -0.5
    cause = r"weight of edge \(7, 8\) is negative"
    with declined(cause):
        nx.resistance_distance(G, 0, 1, "w", backend="aiw")
    with declined(cause):
        nx.resistance_distance(nx_aiw.WaveletGraph(G), 0, 1, "w")
    with nx.config.backend_priority(algos=["aiw"]):
        assert nx.resistance_distance(G, 0, 1, "w") == pytest.approx(597.5 / 598.5)


def test_a_frozen_graph_factors_once_for_many_pairs(monkeypatch):
    frozen, calls, factor = nx_aiw.WaveletGraph(nx.cycle_graph(50)), [], choice.Laplacian.factor
    monkeypatch.setattr(choice.Laplacian, "factor", lambda *own: calls.append(1) or factor(*own))
    for k in range(1, 20):
        assert nx.resistance_distance(frozen, 3, 3 + k) == pytest.approx(k * (50 - k) / 50)
    assert len(calls) == 1
    assert nx.resistance_distance(pickle.loads(pickle.dumps(frozen)), 0, 25) == pytest.approx(12.5)
