"""The options `tree` and `groups`, and the tree's ways out, in all three packages."""

import io
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay
from torch_geometric.data import Batch, Data

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from graphs import adjacency, assert_exact, from_edges, noise, path, snr, star
from nx_aiw import plot

POINTS = np.random.default_rng(0).random((900, 2))
FACES = Delaunay(POINTS).simplices
MESH, AREA = aiw.mesh_graph(POINTS, FACES)
FIELD = np.sin(6 * POINTS[:, 0]) * np.cos(4 * POINTS[:, 1])
seeds = st.integers(0, 10**6)


def region_sets(basis):
    table, order = basis.tree.regions(), basis.tree.order.tolist()
    names = basis.labels or range(basis.n_nodes)
    runs = zip(table.start, table.size, strict=True)
    return {frozenset(names[i] for i in order[start : start + n]) for start, n in runs}


def assert_sound(basis):
    assert_exact(basis)
    copy, f = aiw.basis_from_bytes(basis.to_bytes()), noise(basis.n_nodes)
    assert_array_equal(copy.transform(f), basis.transform(f))


def same_partition(a, b):
    return len(set(zip(a, b, strict=True))) == len(set(a)) == len(set(b))


def random_graph(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 60))
    return nx.gnm_random_graph(n, int(rng.integers(0, 2 * n)), seed=seed), rng


def roads():
    G = nx.from_scipy_sparse_array(MESH > 0)
    nx.set_node_attributes(G, dict(enumerate(FIELD.tolist())), "f")
    return nx.relabel_nodes(G, lambda node: f"n{node}")


@pytest.mark.parametrize("options", [{}, {"connected": True}, {"levels": 3}, {"preset": "paper"}])
def test_a_tree_kept_on_its_own_graph_gives_the_same_basis(options):
    soup = aiw.mesh_graph(POINTS[FACES[:200]].reshape(-1, 2), np.arange(600).reshape(-1, 3))[0]
    for graph in (MESH, soup):
        old = aiw.build_basis(graph, **options)
        for tree in (old, old.tree, aiw.basis_from_bytes(old.to_bytes(with_graph=False))):
            assert aiw.build_basis(graph, tree=tree, **options).to_bytes() == old.to_bytes()


@pytest.mark.parametrize("change", ["closed", "new node", "gone", "shuffled", "parted"])
def test_coefficients_stay_comparable(change):
    G = roads()
    old, H = nx_aiw.wavelet_basis(G), G.copy()
    if change == "closed":
        H.remove_edges_from(list(G.edges)[::400])
    elif change == "new node":
        H.add_node("new", f=FIELD[7])
        H.add_edges_from([("new", "n7"), ("new", next(iter(G["n7"])))])
    elif change == "gone":
        H.remove_node(old.labels[old.level.argmax()])
    elif change == "parted":
        H.remove_edges_from(list(G.edges(old.labels[old.level.argmax()])))
    else:
        H = nx.Graph()
        H.add_nodes_from(sorted(G.nodes(data=True)))
        H.add_edges_from(G.edges)
    before = nx_aiw.wavelet_transform(G, "f", basis=old)
    after = nx_aiw.wavelet_transform(H, "f", tree=old)
    pairs = np.array([(before[node], after[node]) for node in G if node in H])
    assert np.corrcoef(pairs.T)[0, 1] > 0.99


@given(seeds)
@pytest.mark.filterwarnings("ignore:only .* of the edges")
def test_any_edits_keep_what_remains_of_each_region(seed):
    G, rng = random_graph(seed)
    old, H, n = nx_aiw.wavelet_basis(G), G.copy(), len(G)
    H.remove_edges_from([edge for edge in G.edges if rng.random() < 0.2])
    H.add_edges_from(rng.integers(0, n + n // 3, (rng.integers(n // 2), 2)).tolist())
    H.remove_nodes_from(rng.integers(0, n, n // 5).tolist())
    for *_, data in H.edges(data=True):
        data["weight"] = 10 ** rng.uniform(-8 * (seed % 2), 0)
    kept, common = nx_aiw.wavelet_basis(H, tree=old), set(G) & set(H)
    assert_sound(kept)
    remains = {region & common for region in region_sets(kept)}
    for part in nx.connected_components(H):
        assert frozenset(part) in region_sets(kept)
        assert {region & part for region in region_sets(old)} - {frozenset()} <= remains


def test_a_coefficient_stays_at_its_node_when_its_child_becomes_the_heavier():
    old = aiw.build_basis(MESH, vertex_weight=AREA)
    kept = aiw.build_basis(MESH, vertex_weight=AREA * np.exp(2 * POINTS[:, 0]), tree=old)
    assert_array_equal(kept.level, old.level)
    assert_sound(kept)
    assert_sound(aiw.build_basis(MESH, vertex_weight=10 ** (30 * POINTS[:, 0]), tree=old))


def test_a_new_node_joins_its_strongest_neighbour():
    old, H = nx_aiw.wavelet_basis(nx.path_graph(20)), nx.path_graph(20)
    H.add_weighted_edges_from([("a", 3, 1), ("a", 15, 2), ("b", "a", 1), ("x", "y", 1)])
    found = region_sets(nx_aiw.wavelet_basis(H, tree=old))
    assert {frozenset({15, "a", "b"}), frozenset("xy")} <= found


def test_a_tree_can_be_kept_for_ever():
    G = nx.star_graph(3)
    basis = nx_aiw.wavelet_basis(G)
    for day in range(270):
        G.add_edge(0, f"day {day}")
        basis = nx_aiw.wavelet_basis(G, tree=basis, embedding=np.arange(len(G)))
    assert_sound(basis)


def test_another_graphs_tree_is_refused_or_named():
    old = aiw.build_basis(MESH)
    for graph, tree in [(path(100), old), (path(2000), old.tree)]:
        with pytest.raises(ValueError, match="shares only"):
            aiw.build_basis(graph, tree=tree)
    with pytest.raises(ValueError, match=r"shares only 0 .* look like 'n0'"):
        nx_aiw.wavelet_basis(nx.path_graph(900), tree=nx_aiw.wavelet_basis(roads()))
    with pytest.warns(aiw.InputWarning, match="last ones are taken to be gone"):
        aiw.build_basis(MESH[1:, 1:], tree=old)
    with pytest.warns(aiw.InputWarning, match="of the edges"):
        aiw.build_basis(MESH[::-1, ::-1], tree=old)
    with pytest.warns(aiw.InputWarning, match="not connected"):
        aiw.build_basis(star(30), tree=aiw.build_basis(star(30)), connected=True)
    assert_sound(aiw.build_basis(MESH[:-1, :-1], tree=old))
    with pytest.raises(TypeError, match="Basis or a PartitionTree"):
        pyg_aiw.AddWaveletCoefficients(tree="aiw_tree")
    with pytest.raises(TypeError, match="not both"):
        aiw.build_basis(MESH, tree=old, groups=AREA)


def test_a_tree_without_its_basis_is_still_matched_by_label():
    G = roads()
    old, H = nx_aiw.wavelet_basis(G), nx.Graph()
    H.add_nodes_from(list(G)[::-1])
    H.add_edges_from(G.edges(data=True))
    for tree in (old.tree, pickle.loads(pickle.dumps(old.tree))):
        for found in (
            nx_aiw.wavelet_basis(H, tree=tree),
            aiw.build_basis(nx.to_pandas_adjacency(H), tree=tree),
        ):
            assert region_sets(found) == region_sets(old)


def test_an_attached_tree_gets_its_edges_back_after_a_file():
    G = nx.relabel_nodes(roads(), lambda node: int(node[1:]))
    nx_aiw.attach_wavelets(G, "f", seed=5)
    H = nx.parse_gml(nx.generate_gml(nx.create_empty_copy(G)))
    H.add_edges_from((str(u), str(v)) for u, v in G.edges)
    right = nx_aiw.denoise(G, "f", 0.1, seed=5)
    for tree in (nx_aiw.stored_basis(H), nx_aiw.stored_basis(G)):
        found = nx_aiw.denoise(H, "f", 0.1, tree=tree, seed=5)
        assert_allclose(list(found.values()), list(right.values()), atol=0.02)
    assert len(plot.partition(H, count=5, tree=nx_aiw.stored_basis(H)).collections) == 2


def test_a_mesh_that_deforms_keeps_its_tree_in_pyg():
    x, face = torch.tensor(FIELD)[:, None], torch.tensor(FACES.T).long()
    meshes = [Data(x=x, pos=torch.tensor(POINTS * [s, 1]), face=face) for s in (1, 1.03)]
    first = pyg_aiw.AddWaveletCoefficients()(meshes[0])
    keep = pyg_aiw.AddWaveletCoefficients(tree=pyg_aiw.wavelet_basis(first), n_trees=2)
    assert repr(pickle.loads(pickle.dumps(keep))) == repr(keep)
    assert "tree=<tree " in repr(keep)
    batch = keep(Batch.from_data_list(meshes))
    assert np.corrcoef(batch.aiw_coef.view(2, -1))[0, 1] > 0.999
    assert_allclose(pyg_aiw.inverse_wavelet_transform(batch.aiw_coef, batch), batch.x, atol=1e-10)


@given(seeds, st.sampled_from([{}, {"connected": True}, {"levels": 2}]))
def test_each_group_is_a_region_in_each_component(seed, options):
    G, rng = random_graph(seed)
    fine = rng.integers(0, rng.integers(1, len(G) + 1), len(G))
    groups = np.c_[fine % 2, fine % 6, fine]
    basis = aiw.build_basis(adjacency(G), groups=groups, **options)
    assert_sound(basis)
    found = region_sets(basis)
    for part in nx.connected_components(G):
        for column in groups.T:
            cells = {frozenset(v for v in part if column[v] == column[u]) for u in part}
            assert cells <= found


def test_connected_groups_give_connected_regions():
    G = nx.grid_2d_graph(24, 24)
    blocks = [[(i // 12, j // 8), (i // 3, j // 4)] for i, j in G]
    basis = nx_aiw.wavelet_basis(G, groups=blocks, connected=True)
    assert all(nx.is_connected(G.subgraph(region)) for region in region_sets(basis))


def test_groups_may_part_the_copies_of_a_vertex():
    corners = POINTS[FACES]
    graph, area = aiw.mesh_graph(corners.reshape(-1, 2), np.arange(FACES.size).reshape(-1, 3))
    for left in (corners[:, :, 0].mean(1).repeat(3) < 0.3, corners[:, :, 0].ravel() < 0.3):
        basis = aiw.build_basis(graph, vertex_weight=area, groups=left)
        assert same_partition(basis.tree.labels(1), left)
        assert_array_equal(aiw.build_basis(graph, tree=basis).level, basis.level)
        f = FIELD[FACES].ravel()
        cleaned = aiw.denoise(basis, f + 0.2 * noise(len(f)), 0.2)
        assert snr(f, cleaned) > 15
        assert_array_equal(
            cleaned, aiw.denoise(pickle.loads(pickle.dumps(basis)), f + 0.2 * noise(len(f)), 0.2)
        )


def test_every_form_of_groups_gives_the_same_tree():
    G = roads()
    cell = (POINTS * 4).astype(int)
    table = pd.DataFrame(
        {"county": cell[:, 0] // 2, "town": [f"t{i}{j}" for i, j in cell]}, list(G)
    )
    nx.set_node_attributes(G, table.to_dict("index"))
    sets = [[set(rows.index) for _, rows in table.groupby(name)] for name in table]
    right = aiw.build_basis(adjacency(G), groups=table.to_numpy()).tree.paths()
    tuples = list(table.itertuples(index=False, name=None))
    for groups in (["county", "town"], table.columns, table[::-1], sets, iter(sets[::-1]), tuples):
        assert nx_aiw.wavelet_basis(G, groups=groups).tree.paths() == right
    edges = torch.tensor(np.array(adjacency(G).nonzero())).long()
    data = Data(
        edge_index=edges, county=torch.tensor(cell[:, 0] // 2), town=list(table.town), num_nodes=900
    )
    transform = pyg_aiw.AddWaveletCoefficients(groups=["county", "town"])
    for found in (transform(data), transform(Batch.from_data_list([data, data]))[1]):
        assert pyg_aiw.wavelet_basis(found).tree.paths() == right
    right = nx_aiw.wavelet_basis(G, groups="town").tree.paths()
    town = table.town[::-1]
    for groups in (town, town.astype("category"), dict(town), sets[1], map(list, sets[1])):
        assert nx_aiw.wavelet_basis(G, groups=groups).tree.paths() == right
    shown = {repr(pyg_aiw.AddWaveletCoefficients(groups=list(labels))) for labels in ("aab", "abb")}
    assert len(shown) == 2


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([["x", 1], ["y", 1], ["y", 2]], "do not nest: nodes 'a' and 'b'"),
        ([[1, "x"], [2, "x"], [3, "y"]], "from coarse to fine"),
        (["x", None, "y"], "no label at node 'b'"),
        (np.ma.masked_equal([1, 2, 0], 0), "no label at node 'c'"),
        ({"a": 1.0, "b": 1.0, "c": np.nan}, "no label at node 'c'"),
        (pd.DataFrame({"p": [1, 1], "q": [1, 2]}, ["a", "c"]), "no label at node 'b'"),
        ([{"a"}, {"b"}], "no label at node 'c'"),
        ([{"a", "b"}, {"b", "c"}], "node 'b' in two sets"),
        ([{"a", "b"}, {"c", "d"}], "node 'd', not in the graph"),
        ([1, 2], "length 2"),
        ("town", "no node has the attribute 'town'"),
    ],
)
def test_bad_groups_name_a_node(groups, message):
    with pytest.raises(ValueError, match=message):
        nx_aiw.wavelet_basis(nx.path_graph("abc"), groups=groups)


def test_the_tasks_take_both_options():
    basis = aiw.build_basis(MESH, groups=(POINTS[:, 0] * 5).astype(int))
    gappy = np.where(noise(900) > 1, np.nan, FIELD + 0.2 * noise(900, 1))
    assert snr(FIELD[gappy == gappy], aiw.denoise(basis, gappy)[gappy == gappy]) > 14
    order = np.random.default_rng(0).permutation(900)
    assert_array_equal(basis.renumbered(order).level, basis.level[order])
    for options in ({"tree": basis}, {"groups": basis.tree.labels(2)}):
        bands = aiw.wavelet_features(MESH, FIELD, 12, 1, **options)[0].reshape(900, -1)
        assert_allclose(bands.sum(axis=1), FIELD, atol=1e-9)
    for empty in ({"groups": []}, {"tree": aiw.build_basis(path(0))}):
        assert aiw.build_basis(path(0), **empty).n_nodes == 0


@given(seeds, st.sampled_from([{}, {"connected": True}, {"levels": 2}]))
def test_scipy_cuts_the_linkage_as_we_do(seed, options):
    graph = adjacency(random_graph(seed)[0])
    tree, n = aiw.build_basis(graph, **options).tree, graph.shape[0]
    linkage = tree.linkage()
    assert hierarchy.is_valid_linkage(linkage, throw=True)
    assert hierarchy.is_monotonic(linkage)
    assert sorted(hierarchy.dendrogram(linkage, no_plot=True)["leaves"]) == list(range(n))
    assert hierarchy.to_tree(linkage).count == n
    cuts = hierarchy.cut_tree(linkage)
    for count in range(connected_components(graph)[0], n + 1):
        assert same_partition(cuts[:, n - count], tree.clusters(count=count))


def test_thousands_of_components_fit_a_dendrogram():
    linkage = aiw.build_basis(from_edges(4000, np.arange(4000))).tree.linkage()
    assert len(hierarchy.dendrogram(linkage, no_plot=True)["leaves"]) == 4000
    assert aiw.build_basis(path(1)).tree.linkage().shape == (0, 4)


def test_a_table_of_regions_has_their_means_and_fits_graphml():
    G = nx.grid_2d_graph(5, 4)
    G.add_nodes_from([frozenset("a"), 7, np.int64(8)])
    for k, data in enumerate(G.nodes.values()):
        data.update(f=k**2, v=[k, 1], size=1)
    tree, plain = nx_aiw.partition_tree(G, ["f", "v"]), nx_aiw.partition_tree(G)
    for region, data in tree.nodes(data=True):
        below = [plain.nodes[r].get("node") for r in {region, *nx.descendants(plain, region)}]
        nodes = [node for node in below if node is not None]
        weights = [max(G.degree[node], 1) for node in nodes]
        assert data["f"] == pytest.approx(
            np.average([G.nodes[v]["f"] for v in nodes], weights=weights)
        )
    nx.write_graphml(tree, io.BytesIO())
    with pytest.raises(ValueError, match="overwrite"):
        nx_aiw.partition_tree(G, "size")
    small = nx_aiw.regions(G, max_size=4)
    assert nx.community.is_partition(G, small)
    assert max(map(len, small)) <= 4
