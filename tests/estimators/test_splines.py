"""The spline solver against dense algebra, and regression against the splines that it stacks."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import aiw_graph as aiw
from aiw_graph._basis import state_of
from aiw_graph._estimators.splines import Roughness, Spline, splines_of
from aiw_graph._solvers import PROBES
from graphs import noise, path, square_cloud

KINDS = [Roughness(*row) for row in [*np.eye(4).tolist(), (0, 0.2, 1, 0, 0.01)]]


def dense_energy(A, mass, roughness):
    degree = A.sum(axis=1)
    L = np.diag(degree) - A
    terms = [L / mass @ L, L, L / degree @ L, L / degree @ L / degree @ L]
    terms += [np.diag(degree), mass * np.eye(len(A))]
    return np.tensordot(roughness, terms, 1)


@pytest.fixture(scope="module")
def solver():
    basis = aiw.build_basis(square_cloud(300)[0], vertex_weight="unit")
    return splines_of(state_of(basis))


@pytest.mark.parametrize("penalty", [np.inf, 0.05])
def test_splines_minimise_their_energy(solver, penalty):
    at, values, A = np.arange(0, 300, 7), noise(43), solver.graph.adjacency().toarray()
    splines = [Spline(kind, at, np.full(43, penalty), values) for kind in KINDS]
    found, converged = solver.solve(splines, [slice(None)] * 5, tolerance_factor=1e-9)
    assert converged
    pull, load = np.zeros((2, 300))
    pull[at], load[at] = min(penalty, 1e9), values
    for kind, x in zip(KINDS, found, strict=True):
        Q = dense_energy(A, np.exp(np.log(solver.degree).mean()), kind)
        assert_allclose(x, np.linalg.solve(Q + np.diag(pull), pull * load), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_draws_have_the_posteriors_variance(solver, kind):
    at, A = np.arange(0, 300, 3), solver.graph.adjacency().toarray()
    splines = [Spline(kind, at, np.full(100, 2.0), draw) for draw in range(PROBES)]
    found = np.mean(np.square(solver.solve(splines, [slice(None)] * PROBES)[0]), axis=0)
    right = np.linalg.inv(dense_energy(A, 1, kind) + np.diag(2.0 * (np.arange(300) % 3 == 0)))
    assert np.mean(found / right.diagonal()) == pytest.approx(1, 0.15)


def test_hitting_times_on_a_path_have_their_closed_form():
    solver, nodes = splines_of(state_of(aiw.build_basis(path(41)))), np.arange(41)
    assert_allclose(solver.hitting_times([np.array([0, 40])])[0], nodes * (40 - nodes), 0.02)


@pytest.mark.parametrize("share", [0.03, 0.5])
def test_regression_is_as_good_as_the_better_spline_and_its_intervals_hold(share):
    A, points = square_cloud(1200)
    L = np.diag(A.sum(axis=1)) - A.toarray()
    smooth = np.sin(points @ [5, 3])
    F = np.column_stack([smooth, smooth + 0.5 * noise(1200), points[:, 0] > points[:, 1] ** 2])
    hidden = np.random.default_rng(1).random(1200) > share
    mean, std = aiw.regress(
        aiw.build_basis(A), np.where(hidden[:, None], np.nan, F), return_std=True
    )
    rivals = [
        np.linalg.solve(Q[hidden][:, hidden], -Q[hidden][:, ~hidden] @ F[~hidden]) - F[hidden]
        for Q in (L, L / L.diagonal() @ L)
    ]
    assert (
        np.linalg.norm(mean - F, axis=0) < 1.05 * np.linalg.norm(rivals, axis=1).min(axis=0)
    ).all()
    assert 0.82 < np.mean((np.abs(mean - F) < 1.645 * std)[hidden]) < 0.97


def test_many_channels_get_what_each_gets_alone():
    basis, y = aiw.build_basis(square_cloud(40)[0]), noise((40, 30)).cumsum(axis=1)
    gaps = np.where(np.arange(40)[:, None] % 3, np.nan, y)
    assert_allclose(aiw.regress(basis, gaps)[:, 7], aiw.regress(basis, gaps[:, 7]), atol=0.05)
    wide = np.tile(y, 2)
    assert_allclose(aiw.denoise(basis, wide, 1)[:, 7], aiw.denoise(basis, y[:, 7], 1), atol=0.05)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_each_component_may_have_its_own_scale_of_weights(scale):
    y = np.where(np.arange(200) % 9, np.nan, np.sin(np.arange(200) / 15))
    found, right = (
        aiw.regress(aiw.build_basis(sp.block_diag([path(100), s * path(100)])), y)
        for s in (scale, 1)
    )
    assert_allclose(found, right, atol=1e-3)
