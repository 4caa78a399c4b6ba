"""What real output has beside smooth values costs little: dry nodes, fills, stretch, rounding."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial import Delaunay

import aiw_graph as aiw

POINTS = np.random.default_rng(0).random((3000, 2))
FACES = Delaunay(POINTS).simplices
X, Y = POINTS.T
FIELD = np.sin(6 * X[:, None] + np.arange(20) / 9) * np.cos(3 * Y[:, None])


def size(field=FIELD, points=POINTS, faces=FACES, tolerance=1e-3):
    data = aiw.Codec(points, faces).encode(field, tolerance)
    found = aiw.Codec(points, faces).decode(data)
    np.testing.assert_allclose(found, field, rtol=0, atol=tolerance)
    assert tolerance or found.tobytes() == field.tobytes()
    return len(data)


@pytest.mark.parametrize(
    ("points", "most"),
    [
        (POINTS * [1, 1e-3] @ [[0.6, 0.8], [-0.8, 0.6]], 1.1),
        (np.c_[X, X / 2, Y / 1000], 1.1),
        (np.c_[X, np.expm1(8 * Y) / 3000], 1.3),
    ],
    ids=["thin", "slice", "boundary layer"],
)
def test_stretched_cells(points, most):
    assert size(points=points) < most * size()


@pytest.mark.parametrize("faces", [FACES, None], ids=["mesh", "cloud"])
def test_a_stray_point_and_nodes_that_are_never_wet(faces):
    strayed = np.r_[POINTS, [[9.97e36, 9.97e36]]]
    assert size(np.r_[FIELD, FIELD[:1]], strayed, faces) < 1.1 * size(faces=faces)
    wet = np.abs(Y - 0.5 - 0.3 * np.sin(9 * X)) < 0.12
    inside = None if faces is None else (np.cumsum(wet) - 1)[faces[wet[faces].all(axis=1)]]
    alone, mask = size(FIELD[wet], POINTS[wet], inside), size(wet, faces=faces, tolerance=0)
    assert size(np.where(wet[:, None], FIELD, np.nan), faces=faces) < 1.1 * (alone + mask)


@pytest.mark.parametrize("fills", [[-99999.0], [9.96921e36], [-99999.0, 99999.0, 1e20]])
@pytest.mark.parametrize("count", [3, 50])
def test_a_few_fill_values(fills, count):
    with_nan, filled = FIELD.copy(), FIELD.copy()
    with_nan[:count, 7], filled[:count, 7] = np.nan, np.resize(fills, count)
    assert size(filled) < 1.1 * size(with_nan)


@pytest.mark.parametrize(
    "field",
    [
        FIELD.round(2),
        FIELD.astype("f4").round(3),
        FIELD[:, 0].round(6),
        (FIELD * 999).round() * 0.37,
    ],
)
def test_rounded_values_without_loss(field):
    assert size(field, tolerance=0) < 0.7 * len(zlib.compress(field.tobytes()))


def test_two_axes_of_channels_beat_their_slices(tmp_path):
    field = np.sin(6 * X[:, None, None] + np.arange(30)[:, None] / 9 + np.arange(12) / 5)
    for own in (field, field.transpose(0, 2, 1)):
        assert size(own) < sum(size(own[:, :, k]) for k in range(own.shape[2]))


@settings(max_examples=25)
@given(
    st.integers(0, 99),
    st.sampled_from([1, 3, 20]),
    st.sampled_from(["f4", "f8", "i2"]),
    st.booleans(),
)
def test_values_stay_within_their_range(seed, width, dtype, by_rms):
    field = 100 * np.maximum(FIELD[:500, :width] + np.random.default_rng(seed).normal(), 0)
    field, codec = field.astype(dtype), aiw.Codec(POINTS[:500])
    found = codec.decode(codec.encode(field, rms=3) if by_rms else codec.encode(field, 3))
    assert_array_equal(found, found.clip(field.min(), field.max()))
