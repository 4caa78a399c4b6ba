"""Stored fields keep their bits whatever the basis does, and a change to the codec is noticed."""

import inspect
import os
import shutil
import sys
from pathlib import Path
from types import ModuleType

import pytest
from large_samples import FOLDERS, GEOMETRIES, TOLERANCE, decoded, is_intact, sample
from numpy.testing import assert_allclose

import aiw_graph as aiw
from aiw_graph._codec.stream import stream_version
from aiw_graph._core.runtime import jit
from graphs import run_python

each_format = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.parent.name)


def test_both_formats_have_samples():
    assert [stream_version((folder / "mesh.bin").read_bytes()) for folder in FOLDERS] == [1, 2]


@each_format
@pytest.mark.parametrize("name", GEOMETRIES)
def test_large_samples_decode_to_the_same_bits(folder, name):
    assert len(sample(name)[0]) >= 30_000
    assert_allclose(decoded(folder, name), sample(name)[2], 0, TOLERANCE)
    assert is_intact(folder, name)


# The floor of the threshold is the change that once misread a stored field in silence.
BASIS_MUTATIONS = {
    "_basis/wavelets/neighbors.py": ("threshold * largest", "max(threshold, 0.01) * largest"),
    "_basis/tree/arrays.py": ("held[c] / held[p]", "0.9 * held[c] / held[p]"),
    "_basis/tree/splitting.py": ("_MAX_LLOYD_ITERATIONS = 30", "_MAX_LLOYD_ITERATIONS = 1"),
    "_core/lifting.py": ("predicted + average", "predicted - average"),
    "_core/graph/components.py": ("indices[entry + shift]", "indices[shift + new.indptr[row]]"),
}


def test_a_change_to_the_rules_of_the_basis_leaves_old_bytes_alone(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(aiw.__file__).parent, tmp_path / "aiw_graph", ignore=skipped)
    for name, (old, new) in BASIS_MUTATIONS.items():
        text = (package / name).read_text(encoding="utf-8")
        assert text.count(old) == 1, name
        (package / name).write_text(text.replace(old, new), encoding="utf-8")
    code = """
        import aiw_graph, large_samples as s
        print(aiw_graph.__file__)
        print(all(s.is_intact(folder, name) for folder in s.FOLDERS for name in s.GEOMETRIES))
    """
    settings = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    found = run_python(code, cwd=tmp_path, env=settings).splitlines()
    assert found == [str(package / "__init__.py"), "True"]


# The module, the text and what takes its place.
CODEC_MUTATIONS = {
    "a floor of the cuts": (
        "neighbors",
        "        for t in range(n_touched):\n            cut[touched[t]] = 0",
        "        while kept and cut[ring[base + kept - 1]] < 0.01 * cut[ring[base]]:\n"
        "            kept -= 1\n"
        "        for t in range(n_touched):\n            cut[touched[t]] = 0",
    ),
    "ties of cuts": ("neighbors", "] < cut[touched[t]]", "] <= cut[touched[t]]"),
    "the most neighbours": ("neighbors", "MOST_NEIGHBORS = 20", "MOST_NEIGHBORS = 19"),
    "the rounding of a share": ("merges", "weight[c] / weight[p]", "weight[c] * (1 / weight[p])"),
    "the order of a sum": ("lifting", "+ predicted + average", "+ average + predicted"),
    "the order within rows": ("edges", "= np.arange(indptr[-1]) +", "= _turned(indptr, counts) +"),
    "the balance": ("splitting", "(3 * size + 9) // 10", "(3 * size) // 10"),
    "the ridge": ("prediction", "= 0.05, 0.1", "= 0.05, 0.1000001"),
}
TURNED = """
def _turned(indptr, counts):
    return (indptr[:-1] + indptr[1:] - 1).repeat(counts) - np.arange(indptr[-1])
"""


@pytest.mark.parametrize("mutation", CODEC_MUTATIONS)
def test_a_change_to_the_rules_of_the_codec_fails_a_sample_of_each_format(monkeypatch, mutation):
    name, old, new = CODEC_MUTATIONS[mutation]
    module = sys.modules[f"aiw_graph._codec.{name}"]
    source = inspect.getsource(module)
    assert source.count(old) == 1
    mutant = ModuleType(module.__name__)
    mutant.__package__ = module.__package__
    monkeypatch.setattr(jit, "keep_on_disk", lambda *given: None)
    exec(source.replace(old, new) + TURNED, vars(mutant))
    for path, user in list(sys.modules.items()):
        for key, value in vars(user).items() if path.startswith("aiw_graph._codec.") else ():
            is_code = callable(value) and not isinstance(value, type)
            if is_code and value.__module__ == module.__name__ and user is not module:
                monkeypatch.setattr(user, key, vars(mutant)[key])

    def survives(folder, name):
        try:
            return is_intact(folder, name)
        except ValueError:  # The coder's contexts have changed, and it finds the bytes damaged.
            return False

    for folder in FOLDERS:
        assert not all(survives(folder, name) for name in GEOMETRIES)
