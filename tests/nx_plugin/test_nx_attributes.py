import copy
import io
import json
import pickle

import networkx as nx
import pytest
from numpy.testing import assert_allclose

import nx_aiw
from graphs import noise


@pytest.fixture
def G():
    G = nx.disjoint_union_all([nx.cycle_graph(9), nx.wheel_graph(14), nx.empty_graph(2)])
    for node, (temp, wind) in zip(G, noise((25, 2)).tolist(), strict=True):
        G.nodes[node].update(temp=temp, wind=wind)
    return G


def through(write, read):
    def trip(G):
        buffer = io.BytesIO()
        write(G, buffer)
        return read(io.BytesIO(buffer.getvalue()))

    return trip


def reordered(G):
    H = nx.Graph(**G.graph)
    H.add_nodes_from(list(G.nodes(data=True))[::-1])
    return H


TRIPS = {
    "graphml": through(nx.write_graphml, nx.read_graphml),
    "gml": through(nx.write_gml, nx.read_gml),
    "pickle": through(pickle.dump, pickle.load),
    "json": lambda G: nx.node_link_graph(
        json.loads(json.dumps(nx.node_link_data(G, edges="edges"))), edges="edges"
    ),
    "copy": nx.Graph.copy,
    "relabel": lambda G: nx.relabel_nodes(G, {node: f"n{-node}" for node in G}),
    "relabel in place": lambda G: nx.relabel_nodes(G, {3: "x", 0: "y"}, copy=False),
    "reorder": reordered,
}


def assert_inverts(G, name="temp", attribute="aiw_temp"):
    assert nx_aiw.inverse_wavelet_transform(G, attribute) == pytest.approx(
        nx.get_node_attributes(G, name), abs=1e-10
    )


@pytest.mark.parametrize("trip", TRIPS)
@pytest.mark.parametrize("options", [{}, {"levels": 2, "backend": "aiw"}], ids=str)
def test_attributes_survive(G, trip, options):
    nx_aiw.attach_wavelets(G, ["temp", "wind"], **options)
    assert [type(G.nodes[0][f"aiw_{key}"]) for key in ("path", "level", "temp")] == [
        str,
        int,
        float,
    ]
    H = TRIPS[trip](G)
    assert_inverts(H)
    assert_inverts(H, "wind", "aiw_wind")


@pytest.mark.parametrize("trip", TRIPS)
def test_edited_coefficients_invert(G, trip):
    nx.set_node_attributes(G, nx_aiw.smooth(G, "temp", 2), "smooth")
    nx_aiw.attach_wavelets(G, "temp")
    for data in G.nodes.values():
        data["aiw_temp"] *= data["aiw_level"] < 2
    assert_inverts(TRIPS[trip](G), "smooth")


@pytest.mark.parametrize("trip", ["graphml", "gml", "json"])
def test_vector_coefficients_survive(G, trip):
    nx.set_node_attributes(G, dict(enumerate(noise((25, 3)))), "v")
    nx_aiw.attach_wavelets(G, "v")
    for data in G.nodes.values():
        del data["v"]
    restored = nx_aiw.inverse_wavelet_transform(TRIPS[trip](G), "aiw_v")
    assert_allclose(list(restored.values()), noise((25, 3)), atol=1e-12)


def test_attaching_again_removes_only_what_it_outdates(G):
    G.nodes[0]["aiw_note"] = "mine"
    nx_aiw.attach_wavelets(G, "temp")
    nx_aiw.attach_wavelets(G, "wind")
    assert_inverts(G)
    G.add_edge(0, 12)
    with pytest.warns(UserWarning, match="aiw_temp"):
        nx_aiw.attach_wavelets(G, "wind")
    assert set(G.nodes[0]) == {"temp", "wind", "aiw_note", "aiw_path", "aiw_level", "aiw_wind"}
    assert_inverts(G, "wind", "aiw_wind")


def test_detaching_restores_the_graph(G):
    G.nodes[0]["aiw_note"] = "mine"
    before = copy.deepcopy(G)
    nx_aiw.attach_wavelets(G, ["temp", "wind"])
    nx_aiw.detach_wavelets(G)
    assert nx.utils.graphs_equal(G, before)


def test_gexf_drops_the_basis_and_attaching_again_mends_it(G):
    nx_aiw.attach_wavelets(G, ["temp", "wind"])
    H = through(nx.write_gexf, nx.read_gexf)(G)
    with pytest.raises(ValueError, match="GEXF"):
        nx_aiw.inverse_wavelet_transform(H, "aiw_temp")
    with pytest.warns(UserWarning, match="aiw_wind"):
        nx_aiw.attach_wavelets(H, "temp")
    assert_inverts(H)
    assert not nx.get_node_attributes(H, "aiw_wind")


@pytest.mark.parametrize(
    ("existing", "signal", "message"),
    [
        ("level", "level", "rename="),
        ("path", "path", "rename="),
        ("aiw_temp", "temp", "rename="),
        ("aiw_level", "temp", "my_aiw_level"),
        ("aiw_path", "temp", "my_aiw_path"),
        ("other", ["temp", "absent"], "absent"),
    ],
)
def test_a_failed_call_changes_nothing(G, existing, signal, message):
    nx.set_node_attributes(G, 1.0, existing)
    before = copy.deepcopy(G)
    with pytest.raises(ValueError, match=message):
        nx_aiw.attach_wavelets(G, signal)
    assert nx.utils.graphs_equal(G, before)


def test_renaming(G):
    nx.set_node_attributes(G, nx.get_node_attributes(G, "temp"), "level")
    nx_aiw.attach_wavelets(G, "level", rename={"level": "floor"})
    assert_inverts(G, "level", "aiw_floor")


def test_other_nodes_are_another_graph(G):
    nx_aiw.attach_wavelets(G, "temp")
    larger, swapped = G.copy(), G.copy()
    larger.add_node("new")
    swapped.remove_node(0)
    swapped.add_node("new", **G.nodes[1])
    for H in (G.subgraph(range(9)), larger, swapped):
        with pytest.raises(ValueError, match="another graph"):
            nx_aiw.inverse_wavelet_transform(H, "aiw_temp")
    with pytest.raises(ValueError, match=r"view\.copy"):
        nx_aiw.attach_wavelets(G.subgraph(range(9)), "temp")
    assert_inverts(G)


def test_pyg_accepts_the_graph(G):
    utils = pytest.importorskip("torch_geometric.utils")
    nx_aiw.attach_wavelets(G, "temp")
    data = utils.from_networkx(G, group_node_attrs=["aiw_temp"])
    assert_allclose(data.x[:, 0], [c for _, c in G.nodes(data="aiw_temp")], rtol=1e-6)
