"""Diffusion by a sparse factor: its results, and when it is chosen."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import aiw_graph as aiw
from aiw_graph._solvers import cost
from aiw_graph._solvers.diffusion import direct

PIECES = [nx.triangular_lattice_graph(20, 40), nx.cycle_graph(9), nx.empty_graph(1)]
A = nx.to_numpy_array(nx.disjoint_union_all(PIECES))
S = np.random.default_rng(0).uniform(1, 30, len(A))
GENERATOR = (np.diag(A.sum(axis=1)) - A) / S[:, None]


@pytest.fixture
def solves(monkeypatch):
    """Counts the solves by a factor."""
    calls, solve = [], direct._weigh
    monkeypatch.setattr(direct, "_weigh", lambda *given: calls.append(1) or solve(*given))
    return calls


@pytest.fixture
def basis():
    return aiw.build_basis(A, vertex_weight=S)


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


def resolvent(time):
    return np.linalg.inv(np.eye(len(A)) + time * GENERATOR)


def assert_within(found, right, tol):
    assert (np.linalg.norm(found - right, axis=0) <= tol * np.linalg.norm(right, axis=0)).all()


@pytest.mark.parametrize(("dtype", "tol"), [("f", 1e-3), ("d", 1e-3), ("d", 1e-9)])
@pytest.mark.parametrize("times", [[1e4] * 40, np.geomspace(1e3, 1e5, 40), [0, 1] + [1e4] * 38])
def test_one_time_and_many(basis, solves, times, dtype, tol):
    f = noise(len(A), 40).astype(dtype)
    found = aiw.diffuse(basis, f, times, tol=tol)
    assert solves
    assert found.dtype == dtype
    for column in (0, 1, 17, 39):
        assert_within(found[:, column], resolvent(times[column]) @ f[:, column], tol)
    assert_array_equal(aiw.diffuse(basis, f, times, tol=tol), found)


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_heat_kernel(basis, solves, tol):
    f = noise(len(A), 32)
    found = aiw.diffuse(basis, f, 4000, "heat", tol)
    assert_within(found, scipy.linalg.expm(-4000 * GENERATOR) @ f, tol)
    assert solves


@pytest.mark.parametrize("time", [0, 1e-3, 300, 1e15, np.inf])
def test_the_operator_and_its_transpose(basis, time):
    operator, f = aiw.diffusion_operator(basis, time, 1e-9), noise(len(A), 3) * (1 + 2j)
    same = basis.tree.labels(0)[:, None] == basis.tree.labels(0)
    matrix = same * S / (same @ S)[:, None] if time > 300 else resolvent(time)  # the means
    assert_allclose(operator @ f, matrix @ f, atol=1e-7)
    assert_allclose(operator.T @ f[:, 0], matrix.T @ f[:, 0], atol=1e-7)
    with pytest.raises(ValueError, match="one time"):
        aiw.diffusion_operator(basis, [1, 2])


def test_no_factor_for_short_times_or_past_the_memory_limit(basis, solves, monkeypatch):
    f = noise(len(A), 32)
    aiw.diffuse(basis, f, 0.5)
    monkeypatch.setattr(cost, "memory_limit", lambda: 10_000)
    assert_within(aiw.diffuse(basis, f, 1e4), resolvent(1e4) @ f, 1e-3)
    assert not solves


def test_wide_features_equal_narrow_ones():
    f = noise(len(A), 40)
    wide = aiw.diffusion_features(A, f, tol=1e-9).reshape(len(A), 8, 40)
    assert_allclose(wide[:, :, 33], aiw.diffusion_features(A, f[:, 33], tol=1e-9), atol=1e-8)
