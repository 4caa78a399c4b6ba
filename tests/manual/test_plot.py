import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import aiw_graph as aiw
from aiw_graph import plot
from graphs import adjacency, noise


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
