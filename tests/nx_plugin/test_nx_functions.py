import io
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aiw_graph as aiw
import nx_aiw
from graphs import adjacency, noise


@pytest.fixture
def G():
    G = nx.relabel_nodes(nx.karate_club_graph(), {0: "zero", 1: (1, "a"), 2: 2.5, 3: "4"})
    nx.set_node_attributes(G, dict(zip(G, noise(34).tolist(), strict=True)), "f")
    return G


def values(result):
    return np.array(list(result.values()))


@pytest.mark.parametrize("how", [{}, {"backend": "aiw"}], ids=str)
def test_functions_give_the_engines_results_by_node(G, how):
    basis, f = aiw.build_basis(adjacency(G), seed=2), noise(34)
    gaps = np.where(f > 0, f, np.nan)
    for name, arguments, expected in [
        ("wavelet_transform", ["f"], basis.transform(f)),
        ("inverse_wavelet_transform", ["f"], basis.inverse(f)),
        ("smooth", ["f", 2], aiw.smooth(basis, f, 2)),
        ("compress", ["f", 5], aiw.compress(basis, f, 5)),
        ("denoise", ["f", 0.5], aiw.denoise(basis, f, 0.5)),
        ("regress", [gaps], aiw.regress(basis, gaps)),
        ("bands", ["f", 3], basis.bands(f, 3)),
        ("scaling_function", [2, (1, "a")], basis.scaling_function(2, 1)),
        ("wavelet", ["4"], basis.wavelet(3)),
    ]:
        result = getattr(nx_aiw, name)(G, *arguments, seed=2, **how)
        assert list(result) == list(G)
        assert_allclose(values(result), expected, err_msg=name)


def test_signals_are_matched_by_node(G):
    backwards = dict(reversed(nx.get_node_attributes(G, "f").items()))
    series = pd.Series(list(backwards.values()), pd.Index(list(backwards), tupleize_cols=False))
    for signal in (backwards, series, noise(34), [str(x) for x in noise(34)]):
        assert nx_aiw.wavelet_transform(G, signal) == nx_aiw.wavelet_transform(G, "f")


def test_options_may_name_attributes(G):
    nx.set_node_attributes(G, {node: 1 + i for i, node in enumerate(G)}, "mass")
    found = nx_aiw.wavelet_basis(G, vertex_weight="mass", embedding="f")
    expected = aiw.build_basis(adjacency(G), vertex_weight=np.arange(1, 35), embedding=noise(34))
    assert found.to_bytes() == expected.to_bytes()


def test_weights_of_many_types_and_missing_ones():
    G = nx.path_graph(6)
    nx.set_edge_attributes(G, {(0, 1): "1.5", (1, 2): True, (2, 3): np.float32(2), (3, 4): 3}, "w")
    assert_allclose(nx_aiw.wavelet_basis(G, weight="w").vertex_weight, [1.5, 2.5, 3, 5, 4, 1])
    assert_allclose(nx_aiw.wavelet_basis(G).vertex_weight, [1, 2, 2, 2, 2, 1])
    with pytest.raises(ValueError, match=r"'length'.*\['w'\]"):
        nx_aiw.wavelet_basis(G, weight="length")


@pytest.mark.parametrize("weight", ["1,5", "n/a", -2, None, [1, 2], ""])
def test_errors_name_edges_by_the_users_labels(G, weight):
    G.edges[(1, "a"), "4"]["weight"] = weight
    with pytest.raises(ValueError, match=r"edge \(\(1, 'a'\), '4'\)"):
        nx_aiw.wavelet_basis(G)


def test_errors_name_nodes_and_attributes(G):
    del G.nodes["zero"]["f"]
    with pytest.raises(ValueError, match=r"node 'zero'.*regress"):
        nx_aiw.denoise(G, "f")
    with pytest.raises(ValueError, match=r"'g'.*'club', 'f'"):
        nx_aiw.denoise(G, "g")
    assert np.isfinite(nx_aiw.regress(G, "f")["zero"])


def test_a_basis_must_fit_and_stand_alone(G):
    basis = nx_aiw.wavelet_basis(G)
    with pytest.raises(ValueError, match="another graph"):
        nx_aiw.wavelet_transform(G.subgraph(list(G)[:9]), "f", basis=basis)
    with pytest.raises(TypeError, match="levels"):
        nx_aiw.wavelet_transform(G, "f", basis=basis, levels=2)


def test_labels_of_any_hashable_kind():
    G = nx.connected_caveman_graph(3, 6)
    found, scores = nx_aiw.classify(
        G, {2: -2, 8: ("a", 1), 14: frozenset(), 3: None}, return_scores=True
    )
    assert [found[3], found[9], found[15]] == [-2, ("a", 1), frozenset()]
    assert max(scores[9], key=scores[9].get) == ("a", 1)
    assert nx_aiw.classify(G, np.where(np.arange(18) == 2, 7, -1))[17] == 7


@pytest.mark.parametrize("options", [{}, {"levels": 3}], ids=str)
def test_the_partition_tree_is_a_networkx_tree(G, options):
    tree = nx_aiw.partition_tree(G, **options)
    assert nx.is_arborescence(tree)
    assert len(tree) < 2 * len(G)
    assert dict(tree.nodes(data="level")) == nx.shortest_path_length(tree, 0)
    assert len(nx.multipartite_layout(tree, "level")) == len(tree)
    regions = nx_aiw.regions(G, 2, **options)
    assert nx.community.modularity(G, regions) > 0.25
    for region, data in tree.nodes(data=True):
        below = {tree.nodes[r]["node"] for r in nx.dfs_tree(tree, region) if not tree.out_degree(r)}
        assert (data["size"], data["volume"]) == (len(below), nx.volume(G, below, "weight"))
        assert data["level"] != 2 or below in regions


def test_the_partition_tree_of_odd_graphs():
    assert len(nx_aiw.partition_tree(nx.Graph())) == 0
    assert nx.number_weakly_connected_components(nx_aiw.partition_tree(nx.empty_graph(3))) == 3


def test_a_point_cloud_keeps_its_weights():
    points = noise((40, 2))
    A, weight = aiw.point_cloud_graph(points, 5)
    found = nx_aiw.wavelet_basis(nx_aiw.point_cloud_graph(points, 5), vertex_weight="volume")
    assert found.to_bytes() == aiw.build_basis(A, vertex_weight=weight).to_bytes()


EDGES = "source,target,weight\na,b,1.5\nb,c,2.25\nc,a,1000.5\nc,d,0.5\n"
SAVED_FORMS = {
    "clean": (EDGES, None),
    "windows line ends": (EDGES.replace("\n", "\r\n"), None),
    "byte-order mark": ("\ufeff" + EDGES, "byte-order mark"),
    "space after commas": (EDGES.replace(",", ", "), "white space"),
    "trailing spaces": (EDGES.replace("\n", " \n"), "'weight '"),
    "capital header": (EDGES.replace("weight", "Weight"), "'Weight'"),
    "empty rows": (EDGES + ",,\n", "empty row"),
    "empty cell": (EDGES.replace("2.25", ""), r"edge \('b', 'c'\)"),
    "thousands": (EDGES.replace("1000.5", '"1,000.5"'), "1,000.5"),
    "decimal comma": (EDGES.replace(",", ";").replace(".", ","), "1,5"),
}


def read_with_pandas(text):
    table = pd.read_csv(io.BytesIO(text.encode()), sep=";" if ";" in text else ",")
    return nx.from_pandas_edgelist(table, *table.columns[:2], edge_attr=True)


def read_with_networkx(text):
    headless = text.replace(text.lstrip("\ufeff").splitlines(keepends=True)[0], "")
    delimiter = ";" if ";" in text else ","
    return nx.read_edgelist(
        io.BytesIO(headless.encode()), delimiter=delimiter, data=[("weight", str)]
    )


@pytest.mark.parametrize("read", [read_with_pandas, read_with_networkx])
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_files_give_the_clean_result_or_name_the_cause(read, form):
    text, cause = SAVED_FORMS[form]
    try:
        G = read(text)
    except IndexError:
        assert form == "thousands"  # NetworkX's reader itself refuses it
        return
    try:
        outcome = nx_aiw.wavelet_basis(G).to_bytes()
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, bytes):
        assert outcome == nx_aiw.wavelet_basis(read(EDGES)).to_bytes()
    else:
        assert cause
        assert re.search(cause, outcome)
