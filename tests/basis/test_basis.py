import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aiw_graph as aiw
from graphs import adjacency, assert_exact, noise, path, square_cloud, star


@pytest.fixture(scope="module", params=[{}, {"levels": 3}, {"neighbor_order": 2}], ids=str)
def basis(request):
    G = nx.disjoint_union_all([nx.grid_2d_graph(9, 7), nx.empty_graph(1), nx.wheel_graph(12)])
    return aiw.build_basis(adjacency(G), **request.param)


@pytest.mark.parametrize("shape", [(), (1,), (40,), (2, 3), (0,)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-4)])
def test_shapes_and_dtypes_come_back(basis, shape, dtype, tolerance):
    f = np.asfortranarray(noise((basis.n_nodes, *shape)), dtype)
    coefficients = basis.transform(f)
    assert (coefficients.shape, coefficients.dtype) == (f.shape, dtype)
    assert_allclose(basis.inverse(coefficients), f, 0, tolerance)


def test_levels_count_the_regions(basis):
    for level in range(basis.tree.depth + 1):
        labels = basis.tree.labels(level)
        assert sorted(labels[basis.level < level]) == list(range(labels.max() + 1))
    assert basis.tree.labels(0).max() == 2


@pytest.mark.parametrize("inverse", [False, True])
def test_operator_adjoint_and_steps(basis, inverse):
    identity = np.eye(basis.n_nodes)
    matrix = basis.inverse(identity) if inverse else basis.transform(identity)
    operator = basis.as_operator(inverse)
    assert_allclose(operator @ identity, matrix)
    assert_allclose(operator.H @ identity, matrix.T, atol=1e-12)
    assert_allclose(operator @ (1j * identity[3]), 1j * matrix[:, 3])
    for target, source, factor in basis.lifting_steps(inverse):
        if source is None:
            identity[target] *= factor[:, None]
        else:
            np.add.at(identity, target, factor[:, None] * identity[source])
    assert_allclose(identity, matrix, atol=1e-12)


def test_wavelets_have_no_mean_and_scaling_functions_sum_to_one(basis):
    for node in np.flatnonzero(basis.level >= 0)[::9]:
        assert basis.wavelet(node) @ basis.vertex_weight == pytest.approx(0, abs=1e-12)
    nodes = np.unique(basis.tree.labels(2), return_index=True)[1]
    assert_allclose(sum(basis.scaling_function(2, node) for node in nodes), 1)


def test_smoothing_keeps_the_averages_of_its_level(basis):
    f = noise(basis.n_nodes)
    smoothed = aiw.smooth(basis, f, 2)
    assert_allclose(basis.pyramid(smoothed).averages[2], basis.pyramid(f).averages[2], atol=1e-12)
    assert_allclose(basis.transform(smoothed)[basis.level >= 2], 0, atol=1e-12)


@pytest.mark.parametrize("ratio", [None, 2])
@pytest.mark.parametrize("n_bands", [1, 4, 12])
def test_bands_sum_to_the_signal(basis, n_bands, ratio):
    f = noise((basis.n_nodes, 2))
    bands = basis.bands(f, n_bands, ratio)
    assert bands.shape == (basis.n_nodes, n_bands, 2)
    assert_allclose(bands.sum(axis=1), f, atol=1e-12)


def test_bands_run_from_fine_to_coarse():
    basis = aiw.build_basis(path(256))
    for signal, strongest in [((-1.0) ** np.arange(256), 0), (np.linspace(0, 1, 256), 3)]:
        assert np.linalg.norm(basis.bands(signal, 4), axis=0).argmax() == strongest


def test_order_zero_is_haar():
    basis = aiw.build_basis(square_cloud(100)[0], neighbor_order=0)
    labels = basis.tree.labels(3)
    assert_allclose(basis.scaling_function(3, 5), labels == labels[5], atol=1e-14)


def test_second_order_neighbours_are_neighbours_of_neighbours():
    A = square_cloud(400)[0]
    first, second = (
        aiw.build_basis(A, neighbor_order=order, max_neighbors=None).neighbors(5).toarray()
        for order in (1, 2)
    )
    assert_array_equal(second, (first + first @ first > 0) & ~np.eye(len(first), dtype=bool))


def test_the_cap_keeps_the_strongest_cuts():
    A = square_cloud(400)[0]
    basis = aiw.build_basis(A, max_neighbors=2, neighbor_threshold=0)
    members = np.eye(32)[basis.tree.labels(5)]
    cuts = members.T @ A @ members * (1 - np.eye(32))
    assert_allclose((basis.neighbors(5).toarray() * cuts).sum(1), np.sort(cuts)[:, -2:].sum(1))


@pytest.mark.parametrize("balance", [0.1, 0.3, 0.5])
def test_balance(balance):
    tree = aiw.build_basis(adjacency(nx.barabasi_albert_graph(300, 2, 0)), balance=balance).tree
    regions = tree.regions()
    assert len(regions.size) == 2 * 300 - 1
    whole = regions.size[regions.parent[1:]]
    assert (regions.size[1:] >= np.minimum(balance * whole - 1e-9, whole // 2)).all()
    assert_allclose(np.bincount(regions.parent[1:], regions.volume[1:])[0], regions.volume[0])


def test_plain_two_means_is_a_fixed_point_of_lloyd():
    A, points = square_cloud(200)
    sides = aiw.build_basis(A, embedding=points, balance=0).tree.labels(1)
    centres = np.array([points[sides == side].mean(axis=0) for side in (0, 1)])
    assert_array_equal(np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1), sides)


def test_peeling_one_node_a_level_still_ends():
    basis = aiw.build_basis(path(400), embedding=1.9 ** np.arange(400), balance=0)
    assert 100 < basis.tree.depth < 255
    assert_exact(aiw.basis_from_bytes(basis.to_bytes()))


def test_paths_spell_the_regions():
    for options in ({}, {"levels": 2}):
        tree = aiw.build_basis(star(150), **options).tree
        for level in range(tree.depth + 1):
            prefixes = [tuple(text.split("/")[: level + 1]) for text in tree.paths()]
            pairs = set(zip(prefixes, tree.labels(level), strict=True))
            assert len(pairs) == len(set(prefixes)) == tree.labels(level).max() + 1


def test_clusters_are_the_largest_small_regions():
    tree = aiw.build_basis(square_cloud(100)[0]).tree
    regions = tree.regions()
    expected = regions.size[(regions.size <= 6) & (regions.size[regions.parent] > 6)]
    assert sorted(np.bincount(tree.clusters(6))) == sorted(expected)


def test_random_trees_differ_and_are_kept():
    basis = aiw.build_basis(square_cloud(100)[0])
    trees = basis.random_trees(4)
    assert len({tuple(tree.tree.order) for tree in trees}) == 4
    assert all(a is b for a, b in zip(trees, basis.random_trees(6), strict=False))
    assert_exact(trees[3])


def test_the_progress_bar_is_shown_on_request(capsys):
    aiw.build_basis(path(50))
    assert not capsys.readouterr().err
    aiw.build_basis(path(50), progress=True)
    assert "100%" in capsys.readouterr().err


def test_arrays_of_the_basis_are_read_only(basis):
    for array in (basis.level, basis.tree.order, basis.vertex_weight):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
