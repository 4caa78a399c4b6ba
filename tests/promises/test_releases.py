"""What each release stored still opens, and what was written against it still runs."""

import json
import pickle

import encoded_samples
import numpy as np
import pytest
import releases
from numpy.testing import assert_allclose

import aiw_graph as aiw

FOLDERS = sorted(path.parent for path in releases.SAMPLES.glob("*/names.json"))
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def assert_same(found, path):
    for name, value in np.load(path).items():
        assert_allclose(found[name], value, 1e-7, 1e-9, err_msg=name)


def broken(promised, now):
    """The names that are gone, or whose parameters went, moved or changed their default."""

    def keeps(old, new):
        required = {p[0] for p in old if p[2] is None}  # these may gain a default
        new = [[*p[:2], None] if p[0] in required else p for p in new]
        positional = [p for p in old if "POSITIONAL" in p[1]]
        added = [p for p in new if p not in old]
        return (
            new[: len(positional)] == positional
            and all(p in new for p in old)
            and all(p[2] is not None or p[1].startswith("VAR") for p in added)
        )

    return [name for name, old in promised.items() if name not in now or not keeps(old, now[name])]


@each_release
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_state_dicts_and_datasets_open_and_give_the_same_outputs(folder):
    assert_same(releases.outputs(folder), folder / "outputs.npz")


@each_release
def test_default_coefficients_and_features_keep_their_values(folder):
    assert_same(releases.default_values(), folder / "defaults.npz")


@each_release
def test_public_names_keep_their_places_and_parameters(folder):
    assert not broken(json.loads((folder / "names.json").read_text()), releases.public_names())


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_the_basis_of_a_mesh_with_seams_opens_and_is_built_alike(folder):
    for basis in (aiw.load_basis(folder / "seams.aiw"), releases.seamed_basis()):
        assert_same(releases.seamed_outputs(basis), folder / "seams.npz")


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_pickle_finds_every_public_object_under_its_released_name(folder):
    for module, name in map(str.split, (folder / "pickled_as.txt").read_text().splitlines()):
        assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == name


@pytest.mark.parametrize("folder", FOLDERS[2:], ids=lambda folder: folder.name)
def test_encoded_fields_decode_to_the_same_bits(folder):
    found = encoded_samples.decoded(folder / "codec")
    assert encoded_samples.digests(found) == json.loads((folder / "codec/digests.json").read_text())
    for name, (field, tolerance) in (encoded_samples.FIELDS | encoded_samples.NAMED).items():
        if name in found:
            assert_allclose(found[name], field, 0, tolerance, err_msg=name)


@pytest.mark.parametrize("folder", FOLDERS[3:], ids=lambda folder: folder.name)
def test_graph_files_and_processed_meshes_give_the_same_outputs(folder):
    assert_same(releases.attached_outputs(folder), folder / "attached.npz")


@pytest.mark.parametrize("folder", FOLDERS[4:], ids=lambda folder: folder.name)
def test_given_trees_fixed_graphs_and_losses_give_the_same_outputs(folder):
    assert_same(releases.scales_outputs(folder), folder / "scales.npz")


def test_a_lost_or_moved_parameter_is_noticed():
    a, b = (["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"])
    assert not broken({"f": [a]}, {"f": [a, b]})
    for now in ({}, {"f": [a]}, {"f": [b, a]}, {"f": [a, b, ["c", "KEYWORD_ONLY", None]]}):
        assert broken({"f": [a, b]}, now) == ["f"]
