"""What a source declares must reach the codec, and files must not need their size in memory."""

import io
import tracemalloc

import dask
import dask.array
import h5py
import netCDF4
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis.extra import numpy as npst
from numpy.testing import assert_allclose, assert_array_equal

import aiw_graph as aiw
import nx_aiw
from aiw_graph._codec import reading
from graphs import noise

POINTS = np.random.default_rng(0).random((120, 2))
CODEC, FIELD = aiw.Codec(POINTS), np.sin(5 * POINTS)
GRAPH = nx_aiw.point_cloud_graph(POINTS)
GAPS = noise(FIELD.shape) > 1.5


def through_networkx(field, tolerance):
    return np.array(list(nx_aiw.decode(GRAPH, nx_aiw.encode(GRAPH, field, tolerance)).values()))


def through_bytes(field, tolerance):
    return CODEC.decode(CODEC.encode(field, tolerance))


@pytest.fixture(params=["bytes", "file", "networkx"])
def restored(request, tmp_path):
    def through_file(field, tolerance):
        CODEC.save(tmp_path / "field", field, tolerance)
        return aiw.open_field(tmp_path / "field")[...]

    return {"bytes": through_bytes, "file": through_file, "networkx": through_networkx}[
        request.param
    ]


def test_labels_match_wholly_or_not_at_all(restored):
    frame = pd.DataFrame(FIELD, columns=["a", "b"])
    for tolerance in (
        {"b": 0.3, "a": 1e-6},
        pd.Series({"c": 1, "b": 0.3, "a": 1e-6}),
        pd.Series([1e-6, 0.3]),
    ):
        assert_allclose(restored(frame, tolerance)[:, 0], frame.a, rtol=0, atol=1e-6)
    for keys in ("Ba", "BA", "b"):
        with pytest.raises(ValueError, match=r"'[ab]'"):
            restored(frame, pd.Series(0.3, list(keys)))


def test_a_misspelt_label_is_an_error_in_the_tasks_too():
    basis, frame = nx_aiw.wavelet_basis(GRAPH), pd.DataFrame(FIELD, columns=["a", "b"])
    for task in (aiw.denoise, aiw.diffuse):
        with pytest.raises(ValueError, match="column 'b'"):
            task(basis, frame, pd.Series({"B": 1.0, "a": 0.1}))


def test_large_integers_are_exact_or_refused(restored):
    ids = 2**60 + np.arange(120)
    assert_array_equal(restored(pd.DataFrame({"a": ids, "b": ids}).convert_dtypes(), 0)[:, 1], ids)
    gappy = pd.Series(ids, dtype="Int64").mask(ids % 7 == 0)
    for field in (gappy, [0.5, *ids[1:].tolist()], dict(enumerate(ids[1:].tolist()))):
        with pytest.raises(ValueError, match="would be rounded"):
            restored(field, 0)


@pytest.mark.parametrize("name", ["_FillValue", "missing_value"])
def test_declared_fills_are_exact_and_packing_is_named(restored, name):
    values = np.where(GAPS, -999, 1500 * FIELD).astype(np.float32)
    with h5py.File(io.BytesIO(), "w") as file:
        file.create_dataset("v", data=values).attrs[name] = [-999.0]
        for source in (xr.DataArray(values, attrs={name: -999}), file["v"]):
            assert (restored(source, 0.7)[GAPS] == -999).all()
    with pytest.warns(aiw.InputWarning, match="scale_factor"):
        restored(xr.DataArray(values.astype(np.int16), attrs={"scale_factor": 0.1}), 0.01)


def test_hdf5_names_its_axes():
    with h5py.File(io.BytesIO(), "w") as file:
        variable = file.create_dataset("v", data=FIELD.T)
        variable.dims[1].label = "node"
        assert_array_equal(CODEC.decode(CODEC.encode(variable, 0, node_axis="node")), FIELD.T)


def test_every_source_keeps_its_mask_in_every_call(tmp_path):
    masked, basis = np.ma.masked_array(FIELD, GAPS), nx_aiw.wavelet_basis(GRAPH)
    right, classes = (
        aiw.regress(basis, masked),
        np.ma.masked_array(POINTS[:, 0] > 0.5, GAPS[:, 0], int),
    )
    CODEC.save(tmp_path / "field", masked, 0)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("node", 120)
        file.createDimension("step", 2)
        file.createVariable("v", "f8", ("node", "step"), fill_value=-999)[:] = masked
        file.createVariable("c", "i4", ("node",), fill_value=7)[:] = classes
        rows = [row if row.mask.any() else row.data for row in masked]
        lazy = dask.array.from_array(masked, 50, asarray=False)
        for source in (
            file["v"],
            lazy,
            aiw.open_field(tmp_path / "field"),
            rows,
            dict(enumerate(rows)),
        ):
            assert_array_equal(aiw.regress(basis, source), right)
            assert_array_equal(list(nx_aiw.regress(GRAPH, source, basis=basis).values()), right)
            assert_array_equal(np.ma.getmaskarray(through_bytes(source, 0)), GAPS)
        assert_array_equal(aiw.classify(basis, file["c"]), aiw.classify(basis, classes))
        assert set(nx_aiw.classify(GRAPH, file["c"], basis=basis).values()) == {0, 1}
    matrix = np.ma.masked_array(np.ones((4, 4)), nx.to_numpy_array(nx.path_graph(4)) == 0)
    found = aiw.build_basis(dask.array.from_array(matrix, 2, asarray=False))
    assert found.vertex_weight.tolist() == [1, 2, 2, 1]


CUBE = np.arange(120 * 70 * 3).reshape(120, 70, 3)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    CODEC.save(path := tmp_path_factory.mktemp("cube") / "field", CUBE, 0)
    return aiw.open_field(path)


@given(npst.basic_indices(CUBE.shape, allow_newaxis=True) | npst.integer_array_indices(CUBE.shape))
def test_any_index_gives_what_numpy_gives(stored, key):
    assert_array_equal(stored[key], CUBE[key], strict=True)


def test_mixed_indices_give_what_numpy_gives(stored):
    mask = CUBE[:, :, 0] % 11 == 0
    for key in (
        np.s_[[5, 2], :, [0, 1]],
        np.s_[:, [69, 1], ..., [1, 2]],
        np.s_[mask, 1],
        np.s_[3, True, [2]],
        np.s_[[]],
    ):
        assert_array_equal(stored[key], CUBE[key], strict=True)


def peak(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_files_are_written_and_read_in_the_memory_of_a_few_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_KEPT_BYTES", 0)
    field, path = (
        dask.array.random.default_rng(0).random((400, 9600), chunks=(-1, 64)),
        tmp_path / "f",
    )
    codec = aiw.Codec(noise((400, 2)))
    with dask.config.set(scheduler="synchronous"):
        codec.save(path, field[:, :128], 1e-12)
        aiw.open_field(path)[0]
        assert peak(lambda: codec.save(path, field, 1e-12)) < path.stat().st_size / 2
    assert peak(lambda: aiw.open_field(path)[7]) < field.nbytes / 4
