"""Deviations, wavelengths and spectra, against closed forms and dense references."""

import itertools
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull, Delaunay
from scipy.special import eval_legendre

import aiw_graph as aiw
import nx_aiw
from graphs import adjacency, cycle, eigenpairs, from_edges, noise, sphere_points, star


def mesh_basis(points, faces=None, **options):
    A, area = aiw.mesh_graph(points, Delaunay(points).simplices if faces is None else faces)
    return aiw.build_basis(A, vertex_weight=area, **options), A


GRADED = np.random.default_rng(0).random((1200, 2)) ** [2, 1]


@pytest.fixture(scope="module")
def sheet():
    return mesh_basis(GRADED)


@settings(max_examples=40)
@given(
    st.integers(1, 40),
    st.integers(0, 99),
    st.sampled_from([{}, {"levels": 2}, {"connected": True}, {"neighbor_order": 2}]),
    st.sampled_from([1, 1e-150, 1e150]),
)
def test_deviations_are_the_norms_of_the_transforms_rows(n, seed, options, unit):
    rng = np.random.default_rng(seed)
    basis = aiw.build_basis(from_edges(n, rng.integers(n, size=2 * n), rng.random(n)), **options)
    rows, sigma = basis.transform(np.eye(n)), rng.random(n) * (rng.random(n) < 0.8)
    assert_allclose(basis.coefficient_std(), np.linalg.norm(rows, axis=1))
    found = basis.coefficient_std(unit * sigma) / unit
    assert_allclose(found, np.linalg.norm(rows * sigma, axis=1), atol=1e-7)


def test_sigma_is_matched_by_label_and_checked():
    basis = nx_aiw.wavelet_basis(nx.path_graph("abc"))
    by_label = basis.coefficient_std(pd.Series({"c": 3, "a": 1, "b": 2}))
    assert_array_equal(by_label, basis.coefficient_std([1, 2, 3]))
    for bad, cause in [(-1, "sigma must"), ({"a": 1, "b": 2}, "'c'"), (np.ones((3, 2)), "shape")]:
        with pytest.raises(ValueError, match=cause):
            basis.coefficient_std(bad)


def test_wavelengths_are_those_of_the_dense_free_field(sheet):
    basis, A = sheet
    values, vectors = eigenpairs(A, basis.vertex_weight)
    z = basis.transform(vectors[:, 1:]) / basis.coefficient_std(basis.vertex_weight**-0.5)[:, None]
    details = basis.level >= 0
    error = np.log(basis.wavelength / (2 * np.pi * np.sqrt(z**2 @ (1 / values[1:]))))[details]
    assert np.sqrt(np.mean(error**2)) < 0.1
    assert abs(error.mean()) < 0.02
    assert basis.wavelength[~details] == np.inf


def test_wavelengths_have_the_same_bits_in_every_form_of_a_basis(sheet):
    basis, order = sheet[0], np.random.default_rng(0).permutation(1200)
    assert_array_equal(pickle.loads(pickle.dumps(basis)).wavelength, basis.wavelength)
    assert_array_equal(basis.renumbered(order).wavelength, basis.wavelength[order])


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_the_unit_of_length_scales_the_wavelength_and_the_density(sheet, unit):
    f = np.sin(9 * GRADED[:, 0])
    plain, scaled = (aiw.spectrum(b, f) for b in (sheet[0], mesh_basis(GRADED * unit)[0]))
    assert_allclose(scaled.wavelength, plain.wavelength * unit)
    assert_allclose(scaled.power, plain.power * unit**2)


def test_white_noise_is_flat(sheet):
    basis = sheet[0]
    found = aiw.spectrum(basis, 3 * noise((1200, 400)) / np.sqrt(basis.vertex_weight)[:, None])
    assert (
        np.abs(found.power.mean(axis=1) / 9 - 1) < 5 * np.sqrt(2 / 400 / found.count) + 0.02
    ).all()
    assert_allclose(found.share.sum(axis=0), 1)
    assert found.count.sum() == 1199
    assert (np.diff(found.wavelength) < 0).all()


@pytest.mark.parametrize(
    ("slope", "within", "level"), [(1, 0.15, 1.5), (8 / 3, 0.15, 1.5), (4, 0.4, 4)]
)
def test_power_laws_in_the_eigenbasis(sheet, slope, within, level):
    values, vectors = eigenpairs(sheet[1], sheet[0].vertex_weight)
    found = aiw.spectrum(sheet[0], vectors[:, 1:] * values[1:] ** (-slope / 4) @ noise((1199, 64)))
    enough = found.count >= 40
    k, power = 2 * np.pi / found.wavelength[enough], found.power[enough].mean(axis=1)
    assert np.polyfit(np.log(k), np.log(power), 1)[0] == pytest.approx(-slope, abs=within)
    assert np.abs(np.log(power * k**slope)).max() < np.log(level)


def test_spherical_harmonics_peak_at_their_wavelength():
    points, degrees = sphere_points(6000), np.array([4, 8, 16, 32])
    basis = mesh_basis(6371 * points, ConvexHull(points).simplices)[0]
    harmonics = eval_legendre(degrees[:, None], (points @ sphere_points(8, 1).T)[:, None])
    found = aiw.spectrum(basis, harmonics)
    right = 2 * np.pi * 6371 / np.sqrt(degrees * (degrees + 1))
    peak = found.wavelength[found.share.mean(axis=2).argmax(axis=0)]
    assert_allclose(np.log2(peak), np.log2(right), atol=1)  # A band is an octave wide.
    energy = np.tensordot(found.count, found.power, 1) / np.tensordot(
        basis.vertex_weight, harmonics**2, 1
    )
    assert_allclose(np.log(energy.mean(axis=1)), 0, atol=np.log(1.5))  # as the manual states


def test_a_periodic_grid_agrees_with_the_fft():
    side, ring = 64, cycle(64)
    basis = aiw.build_basis(sp.kronsum(ring, ring), vertex_weight="unit")
    along = 2 * np.sin(np.pi * np.fft.fftfreq(side))
    k = np.hypot(along, along[:, None])
    fields = np.fft.ifft2(np.fft.fft2(noise((20, side, side))) / (0.04 + k**2) ** 0.5).real
    squares = (np.abs(np.fft.fft2(fields, norm="ortho")) ** 2).mean(axis=0)
    found = aiw.spectrum(basis, fields.reshape(20, -1).T)
    for wavelength, count, power in zip(*found[:3], strict=True):
        if count >= 40:
            near = np.abs(k * wavelength / (2 * np.pi) - 1) < 0.15
            assert power.mean() == pytest.approx(squares[near].mean(), rel=0.2)


def test_the_noise_level_is_the_mean_over_all_shuffles():
    basis = aiw.build_basis(from_edges(6, [0, 1, 1, 2, 2, 3, 4, 5], [1, 5, 0.1, 2]))
    shuffles = np.array(list(itertools.permutations([3, 1, 4, 1.5, 9, 2.6]))).T
    found = aiw.spectrum(basis, shuffles)
    assert_allclose(found.noise[:, 0], found.power.mean(axis=1))


def test_coherence_tells_the_scales_at_which_two_signals_agree(sheet):
    basis, smooth = sheet[0], np.sin(5 * GRADED[:, 0])
    f, g = (smooth + 0.3 * noise(1200, seed) for seed in (1, 2))
    found = aiw.spectrum(basis, np.c_[f, f, f, f], np.c_[g, 5 - 2 * f, f, np.ones(1200)])
    assert found.coherence[0, 0] > 0.95
    assert abs(found.coherence[found.count.argmax(), 0]) < 0.15
    assert_allclose(found.coherence[:, 1:], np.tile([-1, 1, 0], (len(found.count), 1)))
    assert aiw.spectrum(basis, f).coherence is None


def test_every_layout_of_channels_gives_what_each_gives_alone(sheet):
    basis, f = sheet[0], noise((1200, 5, 4)) + 300
    alone = np.stack([aiw.spectrum(basis, column).power for column in f.reshape(1200, -1).T], 1)
    frozen = f.copy()
    frozen.flags.writeable = False
    for form in (f, np.asfortranarray(f), frozen, f.tolist()):
        assert_allclose(aiw.spectrum(basis, form).power, alone.reshape(-1, 5, 4))
    assert_allclose(aiw.spectrum(basis, f.astype("f")).power, alone.reshape(-1, 5, 4), rtol=2e-3)
    assert aiw.spectrum(basis, f[:, :0]).power.shape == (len(alone), 0, 4)
    constant = aiw.spectrum(basis, np.full(1200, 0.1))
    assert not np.any([constant.power, constant.share, constant.noise])


def test_memory_does_not_grow_with_the_channels(sheet):
    for f in (noise((1200, 4000)), noise((4000, 1200)).T):
        aiw.spectrum(sheet[0], f[:, :9])
        tracemalloc.start()
        aiw.spectrum(sheet[0], f)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < f.nbytes / 12


def test_a_triangle_soup_has_the_spectrum_of_its_mesh():
    points, f = GRADED[:500], np.sin(9 * GRADED[:500, 0]) + 0.1 * noise(500)
    corners = Delaunay(points).simplices.ravel()
    soup = mesh_basis(points[corners], np.arange(len(corners)).reshape(-1, 3))[0]
    found = aiw.spectrum(soup, f[corners])
    assert found.count.sum() == 499
    assert np.count_nonzero(soup.wavelength == 0) == len(corners) - 500
    welded = aiw.spectrum(mesh_basis(points)[0], f)
    centres = [np.log(s.wavelength) @ s.share for s in (found, welded)]
    assert centres[0] == pytest.approx(centres[1], abs=0.15)


@pytest.mark.parametrize(
    "A",
    [
        np.zeros((0, 0)),
        np.zeros((5, 5)),
        np.eye(2, k=1),
        sp.block_diag([np.eye(2, k=1)] * 10_000),
        star(5000),
        adjacency(nx.complete_graph(30)),
        sp.diags_array(np.geomspace(1e-200, 1, 299), offsets=1),
        sp.diags_array(np.where(np.arange(99) == 50, 1e-30, 1e12), offsets=1),
    ],
    ids=["empty", "no edges", "pair", "pairs", "hub", "complete", "Gaussian", "barrier"],
)
def test_unusual_graphs(A):
    basis = aiw.build_basis(A)
    found, details = aiw.spectrum(basis, noise(basis.n_nodes)), basis.level >= 0
    assert found.count.sum() == details.sum()
    assert np.isfinite(found.power).all()
    # No eigenvalue is above 2 under degree weights, and the probes add their error.
    assert (basis.wavelength[details] > 0.6 * 2 * np.pi / np.sqrt(2)).all()
    assert np.isfinite(basis.wavelength[details]).all()


def test_each_component_keeps_its_own_scale():
    basis = aiw.build_basis(
        sp.block_diag([np.eye(2, k=1), 1e-20 * np.eye(2, k=1)]), vertex_weight="unit"
    )
    assert_allclose(basis.wavelength[basis.level >= 0], 2 * np.pi / np.sqrt([2, 2e-20]))


def test_bad_signals_name_their_cause(sheet):
    basis, f = sheet[0], noise(1200)
    for signals, error, cause in [
        ([np.where(np.arange(1200) == 7, np.nan, f)], ValueError, "node 7; .*nodes that have data"),
        ([f, np.ma.masked_greater(f, 1)], ValueError, "other signal is missing"),
        ([f, np.c_[f, f]], ValueError, "one counterpart"),
        ([f[1:]], ValueError, "length 1199"),
        ([f * 1j], TypeError, "complex"),
        ([f * 1e200], ValueError, "overflows"),
    ]:
        with pytest.raises(error, match=cause):
            aiw.spectrum(basis, *signals)


def test_networkx_takes_every_form_of_signal():
    G = nx.relabel_nodes(nx.grid_2d_graph(9, 8), str)
    frame = pd.DataFrame(noise((72, 2)), list(G), ["a", "b"])
    nx.set_node_attributes(G, frame.to_dict("index"))
    basis = nx_aiw.wavelet_basis(G)
    right = aiw.spectrum(basis, frame.a.to_numpy(), frame.b.to_numpy())
    turned = nx.Graph()
    turned.add_nodes_from(reversed(list(G.nodes(data=True))))
    turned.add_edges_from(G.edges)
    for found in (
        nx_aiw.spectrum(G, "a", "b"),
        nx_aiw.spectrum(G, frame.a.sort_values(), frame.b.to_dict(), backend="aiw"),
        nx_aiw.spectrum(turned, "a", "b", basis=basis),
    ):
        assert_allclose(found, right)
    assert_allclose(nx_aiw.spectrum(G, frame, frame[["b", "a"]]).coherence, 1)
    del G.nodes["(0, 1)"]["a"]
    with pytest.raises(ValueError, match=r"'\(0, 1\)'; a spectrum needs"):
        nx_aiw.spectrum(G, "a")


def test_bands_of_a_few_coefficients_stay_in_order():
    for seed in range(40):
        edges = np.random.default_rng(seed).integers(0, 60, 200)
        found = aiw.spectrum(aiw.build_basis(from_edges(60, edges)), noise(60))
        assert (np.diff(found.wavelength) < 0).all()
