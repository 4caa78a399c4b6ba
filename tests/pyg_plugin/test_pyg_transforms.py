import copy

import numpy as np
import pytest
import torch
import torch_geometric.transforms as T
from scipy.spatial import ConvexHull
from torch.testing import assert_close
from torch_geometric.data import Batch, Data, Dataset, HeteroData, InMemoryDataset
from torch_geometric.loader import DataLoader

import aiw_graph as aiw
import pyg_aiw
from graphs import sphere_points
from pyg_aiw import AddWaveletCoefficients, AddWaveletFeatures
from pyg_graphs import random_data, some_graphs

both = pytest.mark.parametrize("make", [AddWaveletCoefficients, AddWaveletFeatures])


def assert_same(a, b):
    assert_close(a.to_dict(), b.to_dict(), rtol=0, atol=0)


def assert_inverts(data, signal):
    restored = pyg_aiw.inverse_wavelet_transform(data.aiw_coef, data)
    assert_close(restored, signal.to(restored.dtype), atol=1e-4, rtol=0)


@both
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_input_is_untouched_and_the_dtype_kept(make, dtype):
    data = random_data(12, dtype=dtype)
    before = copy.deepcopy(data)
    once = make()(data)
    assert_same(data, before)
    assert {v.dtype for _, v in once if torch.is_tensor(v) and v.is_floating_point()} == {dtype}
    assert_same(make()(once), once)


@pytest.mark.parametrize("dtype", [torch.int64, torch.bool, torch.float16, torch.bfloat16])
def test_integer_and_half_signals(dtype):
    data = random_data(12)
    data.x = (3 * data.x).to(dtype)
    assert_inverts(AddWaveletCoefficients()(data), data.x)
    appended = AddWaveletFeatures(n_bands=2, attr_name=None)(data).x
    assert appended.dtype == (dtype if dtype.is_floating_point else torch.float32)
    assert_close(appended[:, :3], data.x.to(appended.dtype))
    assert appended.shape == (12, 9)


def test_without_x_the_signal_is_the_degree():
    data = Data(edge_index=torch.tensor([[0, 0, 0], [1, 2, 3]]), num_nodes=5)
    degree = torch.tensor([[3.0], [1], [1], [1], [0]])
    assert_inverts(AddWaveletCoefficients()(data), degree)
    assert_close(AddWaveletFeatures(attr_name=None)(data).x.sum(dim=1, keepdim=True), degree)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_weights_come_from_edge_weight_adj_t_or_a_named_attribute(layout):
    plain = random_data(15).coalesce()
    weights = torch.linspace(1, 4, plain.num_edges)
    weighted, named = plain.clone().update({"edge_weight": weights}), plain.clone()
    named.edge_attr = weights[:, None]

    def run(data, **options):
        return AddWaveletCoefficients(**options)(data).aiw_coef

    assert not torch.allclose(run(weighted), run(plain))
    assert_close(run(T.ToSparseTensor(layout=layout)(weighted)), run(weighted))
    assert_close(run(named, weight="edge_attr"), run(weighted))
    assert_close(run(named), run(plain))
    assert_close(run(weighted, weight=None), run(plain))
    with pytest.raises(ValueError, match=r"'length'.*edge_attr"):
        run(named, weight="length")


def geometry(n, with_faces):
    points = sphere_points(n, n)
    data = Data(pos=torch.from_numpy(points))
    if not with_faces:
        return data, aiw.point_cloud_graph(points)
    faces = ConvexHull(points).simplices
    data.face = torch.from_numpy(faces.T).long()
    return data, aiw.mesh_graph(points, faces)


@pytest.mark.parametrize("with_faces", [False, True])
def test_points_and_meshes_need_no_other_transform(with_faces):
    pairs = [geometry(n, with_faces) for n in (40, 25)]
    batch = AddWaveletCoefficients("pos")(Batch.from_data_list([data for data, _ in pairs]))
    expected = [aiw.build_basis(A, vertex_weight=w).transform(d.pos.numpy()) for d, (A, w) in pairs]
    np.testing.assert_allclose(batch.aiw_coef, np.vstack(expected))


@pytest.mark.parametrize(
    "transform",
    [AddWaveletCoefficients(n_trees=2), AddWaveletFeatures(), AddWaveletFeatures(attr_name=None)],
)
def test_a_batch_goes_through_as_its_graphs_would(transform):
    batch = Batch.from_data_list(some_graphs())
    alone, together = [transform(data) for data in some_graphs()], transform(batch)
    assert_same(together, Batch.from_data_list(alone))
    for found, expected in zip(together.to_data_list(), alone, strict=True):
        assert_same(found, expected)
    assert_same(batch[1], some_graphs()[1])


def test_an_error_in_a_batch_names_the_graph():
    graphs = some_graphs()
    graphs[2].x[0] = torch.nan
    with pytest.raises(ValueError, match=r"graph 2 .*node 0"):
        AddWaveletCoefficients()(Batch.from_data_list(graphs))


def hetero(n):
    data, plain = HeteroData(), random_data(n)
    data["paper"].x, data["author"].x = plain.x, torch.ones(2, 1)
    data["paper", "cites", "paper"].edge_index = plain.edge_index
    data["author", "writes", "paper"].edge_index = torch.tensor([[0], [1]])
    return data


@both
def test_one_edge_type_of_heterodata(make):
    transform = make(edge_type=("paper", "cites", "paper"))
    batch = Batch.from_data_list([hetero(9), hetero(5)])
    for found in (transform(hetero(5)), transform(batch)[1]):
        for name, value in make()(random_data(5)):
            if name.startswith("aiw"):
                assert_close(found["paper"][name], value)
    assert set(batch["paper"].keys()) == {"x", "batch", "ptr"}
    for edge_type in (None, ("author", "writes", "paper")):
        with pytest.raises(ValueError, match=r"one edge type.*cites"):
            make(edge_type=edge_type)(hetero(5))


def test_heterodata_inverts():
    data = AddWaveletCoefficients(edge_type="cites")(hetero(9))
    restored = pyg_aiw.inverse_wavelet_transform(data["paper"].aiw_coef, data)
    assert_close(restored, data["paper"].x)


@pytest.mark.parametrize(
    ("transform", "name"),
    [(AddWaveletCoefficients(), "aiw_level"), (AddWaveletFeatures(), "aiw_x")],
)
def test_the_users_attributes_are_not_overwritten(transform, name):
    with pytest.raises(ValueError, match=f"already has .*{name}"):
        transform(random_data(4).update({name: torch.ones(4)}))


@both
def test_repr_shows_every_parameter(make):
    long = np.ones(5000)
    changes = [
        {},
        {"signal": "pos"},
        {"n_trees": 3},
        {"weight": None},
        {"k": 4},
        {"edge_type": "a"},
        {"seed": 1},
        {"preset": "paper"},
        {"preset": "paper", "levels": None},
        {"vertex_weight": "degree"},
        {"vertex_weight": long},
        {"vertex_weight": long + (np.arange(5000) == 2500)},
    ]
    assert len({repr(make(**change)) for change in changes}) == len(changes)
    assert "balance=0.3" in repr(make())


def test_functional_names():
    from torch.utils.data.datapipes.iter import IterableWrapper

    pipe = IterableWrapper(some_graphs()).add_wavelet_coefficients().add_wavelet_features(n_bands=2)
    assert [data.aiw_x.shape[1] for data in pipe] == [6] * len(some_graphs())


PREPROCESS = T.Compose([AddWaveletCoefficients(), AddWaveletFeatures(n_trees=2)])


class InMemory(InMemoryDataset):
    processed_file_names = ("data.pt",)

    def __init__(self, root):
        super().__init__(root, pre_transform=PREPROCESS, log=False)
        self.load(self.processed_paths[0])

    def process(self):
        self.save([self.pre_transform(data) for data in some_graphs()], self.processed_paths[0])


class OnDisk(Dataset):
    processed_file_names = tuple(f"{i}.pt" for i in range(len(some_graphs())))

    def __init__(self, root):
        super().__init__(
            root,
            transform=AddWaveletFeatures(n_trees=2),
            pre_transform=AddWaveletCoefficients(),
            log=False,
        )

    def process(self):
        for data, path in zip(some_graphs(), self.processed_paths, strict=True):
            torch.save(self.pre_transform(data).to_dict(), path)

    def len(self):
        return len(self.processed_file_names)

    def get(self, i):
        return Data(**torch.load(self.processed_paths[i], weights_only=True))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", [InMemory, OnDisk])
def test_datasets_reload_and_batch_with_workers(tmp_path, kind):
    kind(tmp_path)
    expected = [PREPROCESS(data) for data in some_graphs()]
    loader = DataLoader(kind(tmp_path), batch_size=3, num_workers=2, timeout=120)
    for start, batch in zip((0, 3), loader, strict=True):
        assert_same(batch, Batch.from_data_list(expected[start : start + 3]))
        assert_inverts(batch.to("cpu"), batch.x)
