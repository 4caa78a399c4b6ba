import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import aiw_graph as aiw
import nx_aiw
from aiw_graph import plot
from graphs import adjacency, noise, sphere_points
from nx_aiw import plot as nx_plot


@pytest.fixture
def basis():
    yield aiw.build_basis(adjacency(nx.disjoint_union(nx.grid_2d_graph(6, 6), nx.empty_graph(4))))
    plt.close("all")


@pytest.mark.parametrize("dimensions", [None, 2, 3])
def test_nodes_get_the_right_colours(basis, dimensions):
    pos, f = dimensions and noise((40, dimensions)), noise(40)
    bump, wavelet = basis.scaling_function(2, 3), basis.wavelet(7)
    for ax, expected in [
        (plot.signal(basis, f, pos), f),
        (plot.scaling_function(basis, 2, 3, pos), bump / np.abs(bump).max()),
        (plot.wavelet(basis, 7, pos), wavelet / np.abs(wavelet).max()),
    ]:
        assert ax.name == ("3d" if dimensions == 3 else "rectilinear")
        assert_allclose(ax.collections[-1].get_array(), expected)
        ax.figure.canvas.draw()
    assert len(set(plot.partition(basis, 2, pos).collections[-1].get_array())) == 8


def test_the_tree_and_the_energy_draw_on_the_given_axes(basis):
    left, right = plt.subplots(1, 2)[1]
    assert plot.tree(basis, 2, ax=left) is left
    assert len(left.collections[-1].get_offsets()) == 5 + 2 + 4
    signal = basis.wavelet(np.flatnonzero(basis.level == 3)[0])
    assert (
        np.argmax([bar.get_height() for bar in plot.energy(basis, signal, ax=right).patches]) == 3
    )


@pytest.mark.parametrize("n", [4000, 60_000])
def test_a_clouds_far_side_is_hidden_from_any_view(n):
    points = sphere_points(n)
    basis = aiw.build_basis(scipy.sparse.csr_array((n, n)))
    ax = plot.signal(basis, points[:, 0], points, colorbar="x")
    for azim, side in [(0, 1), (180, -1)]:
        ax.view_init(0, azim)
        ax.figure.canvas.draw()
        shown = side * ax.collections[-1].get_array()
        assert np.mean(shown < -0.3) < 0.01
        assert np.sum(shown > 0.3) > 0.8 * np.sum(side * points[:, 0] > 0.3)
    assert ax.figure.axes[1].get_ylabel() == "x"
    plt.close("all")


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_mesh_is_drawn_as_a_surface(dimensions):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])[:, :dimensions]
    basis = aiw.build_basis(aiw.mesh_graph(corners, [[0, 1, 2, 3]])[0])
    ax = plot.signal(
        basis, np.ones(4), corners, faces=[[0, 1, 2, 3]], cmap="Reds", vmin=0, vmax=1, colorbar=True
    )
    ax.figure.canvas.draw()
    colours = ax.collections[-1].get_facecolor()
    assert len(colours) == 2
    assert_allclose(
        colours[:, :3] / colours[:, :1],
        [np.divide(plt.get_cmap("Reds")(1.0)[:3], plt.get_cmap("Reds")(1.0)[0])] * 2,
    )
    plt.close("all")


def test_networkx_graphs_are_drawn_by_their_attributes():
    G = nx.relabel_nodes(nx.random_geometric_graph(30, 0.4, seed=0), str)
    nx.set_node_attributes(G, dict(G.degree), "f")
    dots = nx_plot.signal(G, "f").collections[-1]
    assert_allclose(dots.get_array(), [degree for _, degree in G.degree])
    assert_allclose(dots.get_offsets(), [pos for _, pos in G.nodes(data="pos")])
    assert len(set(nx_plot.partition(G, 2, nx.circular_layout(G)).collections[-1].get_array())) == 4
    for ax in (nx_plot.wavelet(G, "3"), nx_plot.scaling_function(G, 2, "3")):
        assert np.abs(ax.collections[-1].get_array()).max() == 1
    assert nx_plot.tree(G).get_ylabel() == nx_plot.energy(G, "f").get_xlabel() == "level"
    plt.close("all")


def test_a_spectrum_has_its_signals_their_shuffled_levels_and_a_slope():
    G = nx.grid_2d_graph(20, 20)
    nx.set_node_attributes(G, {(i, j): {"ramp": i * j, "stripes": i % 2} for i, j in G})
    ax = nx_plot.spectrum(G, ["ramp", "stripes"], slope=3, vertex_weight="unit")
    found = nx_aiw.spectrum(G, "stripes", vertex_weight="unit")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert ax.get_legend_handles_labels()[1] == ["ramp", "stripes", "shuffled values", "$k^{-3}$"]
    assert_allclose(ax.lines[3].get_xydata(), np.c_[found.wavelength, found.noise])
    assert np.polyfit(*np.log(ax.lines[-1].get_xydata().T), 1)[0] == pytest.approx(3)
    ax.figure.canvas.draw()
    plot.spectrum(nx_aiw.wavelet_basis(G), np.ones(400), slope=2).figure.canvas.draw()
    plt.close("all")


def test_attached_coefficients_are_drawn_as_scores_and_never_transformed_twice():
    G = nx.grid_2d_graph(9, 9)
    nx.set_node_attributes(G, dict(zip(G, noise(81).tolist(), strict=True)), "f")
    nx_aiw.attach_wavelets(G, "f")
    basis, dots = nx_aiw.stored_basis(G), nx_plot.signal(G, "aiw_f").collections[-1]
    scores = basis.transform(noise(81)) / basis.coefficient_std()
    assert_allclose(dots.get_array().compressed(), scores[basis.level >= 0])
    assert dots.norm(0) == pytest.approx(0.5)
    twice, once = (nx_plot.spectrum(G, name).lines[0].get_ydata() for name in ("aiw_f", "f"))
    assert_allclose(twice, once)
    plt.close("all")
