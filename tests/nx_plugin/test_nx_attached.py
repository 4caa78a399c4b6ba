"""Calls on a graph that carries a tree."""

import copy
import io
import pickle

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aiw_graph as aiw
import nx_aiw
from graphs import grid_mesh, noise
from nx_aiw import plot


def town(*names, **options):
    G = nx.connected_watts_strogatz_graph(200, 4, 0.1, seed=0)
    for seed, name in enumerate(names):
        nx.set_node_attributes(G, dict(enumerate(noise(200, seed).tolist())), name)
    nx_aiw.attach_wavelets(G, names[0], **options)
    return G


@pytest.mark.parametrize(
    "call",
    [
        lambda G, **given: nx_aiw.regions(G, 2, **given),
        nx_aiw.partition_tree,
        lambda G, **given: nx_aiw.wavelet_transform(G, "f", **given),
        lambda G, **given: nx_aiw.smooth(G, "f", 2, **given),
        lambda G, **given: nx_aiw.spectrum(G, "f", **given),
        lambda G, **given: plot.partition(G, 2, **given),
        lambda G, **given: plot.wavelet(G, 5, **given),
        lambda G, **given: plot.spectrum(G, "aiw_f", **given),
    ],
)
def test_another_tree_than_the_attached_one_is_named(call):
    G = town("f", connected=True)
    with pytest.warns(aiw.InputWarning, match="basis=stored_basis"):
        call(G)
    for given in (
        {"connected": True},
        {"basis": nx_aiw.stored_basis(G)},
        {"tree": nx_aiw.stored_basis(G)},
    ):
        call(G, **given)
    nx_aiw.diffuse(G, "f", 1.0)  # Its result does not depend on the tree.
    plt.close("all")


@pytest.mark.parametrize("vertex_weight", ["degree", "unit"])
def test_a_stored_basis_gives_no_spectrum_on_other_weights_in_silence(vertex_weight):
    G, signal = nx.cycle_graph(60), noise(60)
    for u, _, edge in G.edges(data=True):
        edge.update(lanes=1 + u % 5, name="High Street")
    options = {"weight": "lanes", "vertex_weight": vertex_weight}
    nx_aiw.attach_wavelets(G, **options)
    stored = nx_aiw.stored_basis(G)
    for call in (nx_aiw.spectrum, plot.spectrum):
        with pytest.warns(aiw.InputWarning, match="built on weight='lanes';"):
            call(G, signal, basis=stored)
    plt.close("all")
    found = nx_aiw.spectrum(G, signal, basis=stored, weight="lanes")
    assert_allclose(found.wavelength, nx_aiw.spectrum(G, signal, **options).wavelength)
    with pytest.raises(ValueError, match="'lane'"):
        nx_aiw.spectrum(G, signal, basis=stored, weight="lane")
    nx_aiw.attach_wavelets(G, vertex_weight=vertex_weight)
    silent = {"weight": None} if vertex_weight == "unit" else {}  # Degrees show the reading.
    nx_aiw.spectrum(G, signal, basis=nx_aiw.stored_basis(G), **silent)
    nx.set_edge_attributes(G, -1, "weight")  # A whole basis needs none of the graph's weights.
    whole = nx_aiw.spectrum(G, signal, basis=nx_aiw.wavelet_basis(G, **options))
    assert_allclose(whole.wavelength, found.wavelength)


def test_attaching_another_basis_names_what_it_removes():
    G = town("f", "g", connected=True)
    nx_aiw.attach_wavelets(G, "g", basis=nx_aiw.stored_basis(G))
    with pytest.warns(aiw.InputWarning, match=r"\['aiw_f'\] are removed"):
        nx_aiw.attach_wavelets(G, "g")


def test_coefficients_of_another_basis_are_not_inverted():
    both = nx.compose(town("f", seed=1, connected=True), town("g"))
    with pytest.raises(ValueError, match="did not make 'aiw_f'"):
        nx_aiw.inverse_wavelet_transform(both, "aiw_f")
    nx.set_node_attributes(both, dict(both.nodes(data="aiw_g")), "aiw_copy")
    with pytest.warns(aiw.InputWarning, match="did not write 'aiw_copy'"):
        found = nx_aiw.inverse_wavelet_transform(both, "aiw_copy")
    assert_allclose(list(found.values()), noise(200))


def test_our_own_attributes_are_replaced():
    G = town("level", rename={"level": "floor"})
    before = dict(G.nodes(data="aiw_floor"))
    G.graph.clear()
    nx_aiw.attach_wavelets(G, "level", rename={"level": "floor"})
    assert dict(G.nodes(data="aiw_floor")) == before
    H = nx.Graph(G.edges)
    nx.set_node_attributes(H, dict(G.nodes(data="aiw_level")), "aiw_level")  # as from PyG
    nx_aiw.attach_wavelets(H)
    assert nx_aiw.stored_basis(H).n_nodes == 200


def test_a_view_of_a_view_leaves_its_parent_alone():
    G = town("f").to_directed()
    for change in (nx_aiw.attach_wavelets, nx_aiw.detach_wavelets):
        with pytest.raises(ValueError, match="view"):
            change(G.subgraph(range(30)).to_undirected(as_view=True))


def test_a_list_of_names_gives_channels():
    G = town("f", "g")
    for names in (["g", "f"], pd.Index(["g", "f"])):
        assert nx_aiw.wavelet_transform(G, names)[3][1] == pytest.approx(G.nodes[3]["aiw_f"])
    with pytest.raises(ValueError, match="no node has the attribute 'h'"):
        nx_aiw.denoise(G, ["f", "h"])


def test_a_declared_default_is_named():
    G = nx.path_graph(3)
    G.graph.update(edge_default={"weight": 9}, node_default={"f": 2})
    G.nodes[0]["f"] = 1
    with pytest.warns(aiw.InputWarning, match="default 9 for 'weight'"):
        nx_aiw.wavelet_basis(G)
    with pytest.warns(aiw.InputWarning, match="default 2 for 'f'"):
        nx_aiw.regress(G, "f", weight=None)


def test_a_tree_keeps_its_tuples_and_fits_graph_files():
    G = nx.grid_2d_graph(3, 3)
    tree = nx_aiw.partition_tree(G)
    for same in (tree, tree.copy(), copy.deepcopy(tree), pickle.loads(pickle.dumps(tree))):
        assert set(nx.get_node_attributes(same, "node").values()) == set(G)
    nx.write_graphml(tree, file := io.BytesIO())
    assert set(nx.get_node_attributes(nx.parse_graphml(file.getvalue()), "node").values()) == set(
        map(str, G)
    )


def test_counted_regions_are_connected_under_levels():
    G = nx.random_labeled_tree(60, seed=0)
    basis = nx_aiw.wavelet_basis(G, connected=True, levels=3)
    for count in range(1, 61):
        assert all(
            nx.is_connected(G.subgraph(part))
            for part in nx_aiw.regions(G, count=count, basis=basis)
        )


def test_regions_on_a_mesh_get_no_blended_colours():
    points, faces = grid_mesh(12)
    ax = plot.partition(nx_aiw.mesh_graph(points, faces), count=5, faces=faces)
    assert len(np.unique(ax.collections[0].get_array())) == 5
    plt.close("all")
