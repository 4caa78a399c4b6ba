"""The three stored formats: round trips, released samples, and damage."""

import contextlib
import json
import os
import pickle
import random
import struct
import zlib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch_geometric.data import Data

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from graphs import adjacency, noise, square_cloud

# Written by the release that introduced each format. Never write these again; add a folder.
SAMPLES = Path(__file__).parents[1] / "samples" / "v1"
TRIES = 3000


@pytest.fixture
def expected():
    return {
        key: np.array(value)
        for key, value in json.loads((SAMPLES / "values.json").read_text()).items()
    }


def read_pyg_sample():
    return Data(**torch.load(SAMPLES / "data.pt", weights_only=True))


def test_the_released_basis_opens(expected):
    basis = aiw.load_basis(SAMPLES / "basis.aiw")
    assert_allclose(basis.inverse(expected["coefficients"]), expected["signal"], 0, 1e-12)
    assert_array_equal(basis.level, expected["level"])
    assert np.isfinite(aiw.denoise(basis, expected["signal"])).all()


def test_the_released_graph_opens(expected):
    restored = nx_aiw.inverse_wavelet_transform(nx.read_gml(SAMPLES / "graph.gml"), "aiw_f")
    assert_allclose(list(restored.values()), expected["signal"], 0, 1e-12)


def test_the_released_data_opens(expected):
    data = read_pyg_sample()
    assert_allclose(
        pyg_aiw.inverse_wavelet_transform(data.aiw_coef, data), expected["signal"], 0, 1e-12
    )


@pytest.mark.parametrize("own_arrays", [False, True])
def test_a_saved_basis_does_everything_the_first_did(tmp_path, own_arrays):
    A, points = square_cloud(150)
    arrays = {"embedding": points, "vertex_weight": 1 + points[:, 0]} if own_arrays else {}
    basis, f = aiw.build_basis(A, levels=5, seed=7, **arrays), noise(150)
    basis.save(tmp_path / "basis")
    assert os.listdir(tmp_path) == ["basis"]
    for other in (aiw.load_basis(tmp_path / "basis"), pickle.loads(pickle.dumps(basis))):
        assert other.to_bytes() == basis.to_bytes()
        assert_array_equal(aiw.denoise(other, f, 1), aiw.denoise(basis, f, 1))


def test_a_basis_without_its_graph_says_what_it_cannot_do():
    lean = aiw.basis_from_bytes(aiw.build_basis(np.eye(4, k=1)).to_bytes(with_graph=False))
    with pytest.raises(ValueError, match="without its graph"):
        aiw.denoise(lean, noise(4))


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_interrupted_save_leaves_the_earlier_file(tmp_path, monkeypatch, step):
    def interrupt(*args):
        raise KeyboardInterrupt

    aiw.build_basis(np.eye(4, k=1)).save(tmp_path / "basis")
    monkeypatch.setattr(os, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        aiw.build_basis(np.eye(9, k=1)).save(tmp_path / "basis")
    assert aiw.load_basis(tmp_path / "basis").n_nodes == 4
    assert os.listdir(tmp_path) == ["basis"]


def test_newer_formats_ask_for_an_upgrade():
    record = bytearray((SAMPLES / "basis.aiw").read_bytes())
    record[8] = 2
    G, data = nx.read_gml(SAMPLES / "graph.gml"), read_pyg_sample()
    G.graph["aiw_basis"] = G.graph["aiw_basis"].replace(":1:", ":2:", 1)
    data.aiw_tree["version"] += 1
    for read, stored in [
        (aiw.basis_from_bytes, record),
        (nx_aiw.stored_basis, G),
        (pyg_aiw.wavelet_basis, data),
    ]:
        with pytest.raises(ValueError, match=r"version 2.*upgrade"):
            read(stored)


def damage(data, rng):
    data, at = bytearray(data), rng.randrange(len(data))
    kind = rng.randrange(6)
    if kind == 0:
        del data[at:]
    elif kind == 1:
        data[at:at] = rng.randbytes(rng.randint(1, 9))
    elif kind == 2:
        data[at] ^= 1 << rng.randrange(8)
    else:
        value = rng.choice([b"\0\0", b"\1\0", b"\2\0", b"\xff" * 8, b"\xff\x7f", rng.randbytes(8)])
        data[at : at + len(value)] = value
    return bytes(data)


def test_any_damage_to_a_file_is_refused():
    record, rng = (SAMPLES / "basis.aiw").read_bytes(), random.Random(0)
    for broken in {damage(record, rng) for _ in range(TRIES)} - {record}:
        with pytest.raises(ValueError, match="basis"):
            aiw.basis_from_bytes(broken)


@pytest.mark.parametrize("with_graph", [False, True])
def test_damage_behind_a_correct_checksum_is_refused_or_harmless(with_graph):
    G = nx.disjoint_union(nx.wheel_graph(7), nx.path_graph(5))
    record = aiw.build_basis(adjacency(G), levels=3).to_bytes(with_graph=with_graph)
    rng, opened = random.Random(1), 0
    for _ in range(TRIES):
        body = damage(record[:-4], rng)
        try:
            basis = aiw.basis_from_bytes(body + struct.pack("<I", zlib.crc32(body)))
        except ValueError:
            continue
        opened += 1
        assert_allclose(basis.inverse(basis.transform(np.ones(12))), 1)
        assert len(set(basis.tree.paths())) == 12
        assert basis.neighbors(1).shape[0] == basis.tree.labels(1).max() + 1
        if opened % 10 == 0:
            with contextlib.suppress(ValueError):
                assert basis.random_trees(2)[1].n_nodes == 12
    assert 0 < opened < TRIES


def test_damage_to_the_graph_attribute(expected):
    G, rng = nx.read_gml(SAMPLES / "graph.gml"), random.Random(2)
    text, refused = G.graph["aiw_basis"].encode(), 0
    for _ in range(TRIES):
        G.graph["aiw_basis"] = damage(text, rng).decode("latin-1")
        try:
            restored = nx_aiw.inverse_wavelet_transform(G, "aiw_f")
        except ValueError:
            refused += 1
        else:
            assert_allclose(list(restored.values()), expected["signal"], 0, 1e-12)
    assert refused > 0.99 * TRIES


def test_damage_to_aiw_tree(expected):
    data, rng, refused = read_pyg_sample(), random.Random(3), 0
    tree = data.aiw_tree
    for _ in range(TRIES):
        key = rng.choice(sorted(tree))
        values = tree[key].numpy()
        raw = damage(values.tobytes(), rng)
        broken = torch.tensor(np.frombuffer(raw, values.dtype, len(raw) // values.itemsize))
        data.aiw_tree = {
            **tree,
            key: rng.choice([broken] * 7 + [broken.float(), broken[None], None]),
        }
        try:
            restored = pyg_aiw.inverse_wavelet_transform(data.aiw_coef, data)
        except ValueError:
            refused += 1
        else:
            assert_allclose(restored, expected["signal"], 0, 1e-12)
    assert refused > 0.7 * TRIES
