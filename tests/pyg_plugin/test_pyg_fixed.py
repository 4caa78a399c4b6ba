"""`FixedGraph` against a loop over the samples, under the compiler, and on a device."""

import copy
import io
import pickle
from unittest import mock

import numpy as np
import pytest
import torch
from scipy.spatial import Delaunay
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

import aiw_graph as aiw
import pyg_aiw
from aiw_graph._basis import Builder
from graphs import run_python
from pyg_aiw import AdaptiveDiffusion, FixedGraph, WaveletConv, WaveletDiffusion, WaveletPool
from pyg_graphs import random_data

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
POOL = WaveletPool(4)


def mesh(n=200, seed=0):
    points = np.random.default_rng(seed).random((n, 2))
    face = torch.tensor(Delaunay(points).simplices.T).long()
    return Data(pos=torch.tensor(points).float(), face=face, x=torch.tensor(points).float())


def attach(data, **options):
    return pyg_aiw.AddWaveletCoefficients(n_trees=2, **options)(data)


def trained(layer):
    torch.manual_seed(0)
    for parameter in layer.parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    return layer.double()


def medium(x, graph, by_sample):
    k = (x[..., :2] if by_sample else torch.linspace(-1, 1, 2 * x.shape[-2]).view(-1, 2)).exp()
    return pyg_aiw.diffuse(x, graph, [0.1, 0.2, 0.3, 0.4], conductance=k)


def copied_back(x, graph):
    coarse = POOL(x, graph)
    return POOL.unpool(coarse.x, coarse.cluster)


OPERATIONS = {
    "transform": pyg_aiw.wavelet_transform,
    "inverse": pyg_aiw.inverse_wavelet_transform,
    "wide conv": trained(WaveletConv(4, 6, n_bands=3)),
    "narrow conv": trained(WaveletConv(4, 2)),
    "unpool": copied_back,
    "refine": lambda x, graph: POOL.refine(POOL(x, graph).x, graph),
    "coarse": lambda x, graph: pyg_aiw.wavelet_transform(
        POOL(x, graph).x, POOL.coarse_graph(graph)
    ),
    "diffuse": lambda x, graph: pyg_aiw.diffuse(x, graph, [0.1, 0.2, 0.3, 0.4]),
    "shared medium": lambda x, graph: medium(x, graph, False),
    "own media": lambda x, graph: medium(x, graph, True),
    "diffusion": trained(WaveletDiffusion(4)),
    "adaptive": trained(AdaptiveDiffusion(4, 2)),
    "power": lambda x, graph: pyg_aiw.spectrum(x, graph).power,
    "coherence": lambda x, graph: pyg_aiw.spectrum(x, graph, x.sin()).coherence,
}


@pytest.fixture(scope="module", params=["mesh", "batch"])
def data(request):
    if request.param == "mesh":
        return attach(mesh())
    return Batch.from_data_list([attach(random_data(n)) for n in (1, 30, 12)])


@pytest.mark.parametrize("name", OPERATIONS)
def test_samples_give_what_a_loop_gives(data, name):
    operation, graph = OPERATIONS[name], FixedGraph(data)
    x = torch.randn(2, 3, data.num_nodes, 4, dtype=torch.float64, requires_grad=True)
    found = operation(x, graph)
    right = torch.stack([operation(sample, data) for sample in x.flatten(0, 1)]).unflatten(
        0, (2, 3)
    )
    assert_close(found, right)
    assert_close(*(torch.autograd.grad(y.sin().sum(), x) for y in (found, right)))
    assert_close(operation(x[0, 0], graph), right[0, 0])
    assert operation(x[:0], graph).shape == right[:0].shape


def test_the_losses_are_the_means_over_the_samples(data):
    graph, members = FixedGraph(data), torch.randn(3, 5, data.num_nodes, 2)
    target = torch.randn(5, data.num_nodes, 2).where(members[0] < 1.5, torch.nan)
    for loss, x in [(pyg_aiw.amse_loss, members[1]), (pyg_aiw.multiscale_crps_loss, members)]:
        each = [loss(x[..., k, :, :], target[k], data) for k in range(5)]
        assert_close(loss(x, target, graph), torch.stack(each).mean())


def test_regions_and_pooled_edges_are_those_of_the_data(data):
    graph, x = FixedGraph(data), torch.randn(data.num_nodes, 2)
    for choice in ({"level": 2}, {"max_size": 5}):
        pyg_aiw.regions(graph, **choice).add_(1)  # What is handed out is not what is kept.
        assert_close(pyg_aiw.regions(graph, **choice), pyg_aiw.regions(data, **choice))
    assert_close(POOL(x, graph), POOL(x, data))
    assert POOL.coarse_graph(graph) is POOL.coarse_graph(graph)
    pairs = torch.tensor([[0, 3, 5], [1, 3, 20]])
    assert_close(pyg_aiw.common_level(graph, pairs), pyg_aiw.common_level(data, pairs))
    assert pyg_aiw.wavelet_basis(graph).n_nodes == graph.num_nodes == data.num_nodes


def test_edge_features_may_be_shared_or_by_sample():
    data, layer = attach(random_data(20)), trained(AdaptiveDiffusion(4, 2, edge_dim=3))
    x, edges = torch.randn(5, 20, 4).double(), torch.randn(5, data.num_edges, 3).double()
    for given in (edges, edges[0]):
        right = [layer(x[k], data, given.expand_as(edges)[k]) for k in range(5)]
        assert_close(layer(x, FixedGraph(data), given), torch.stack(right))


def test_other_types_and_transforms_of_functions_work():
    data = attach(mesh(40))
    graph, x = FixedGraph(data), torch.randn(3, 40, 2)
    for given in (x.half(), x.long(), torch.view_as_complex(x)[..., None]):
        right = torch.stack([pyg_aiw.wavelet_transform(sample, data) for sample in given])
        assert_close(pyg_aiw.wavelet_transform(given, graph), right)
    right = pyg_aiw.wavelet_transform(x, graph)
    assert_close(torch.vmap(pyg_aiw.wavelet_transform, (0, None))(x, graph), right)
    assert_close(
        torch.func.jvp(lambda v: pyg_aiw.wavelet_transform(v, graph), (x,), (x,))[1], right
    )
    with pytest.raises(ValueError, match="last axis but one"):
        pyg_aiw.wavelet_transform(x.transpose(0, 1), graph)
    with pytest.raises(ValueError, match="pass a FixedGraph"):
        WaveletConv(2, 2)(x, data)


class UNet(torch.nn.Module):
    def __init__(self, data):
        super().__init__()
        self.graph, self.pool = FixedGraph(data), WaveletPool(4)
        self.fine, self.coarse = WaveletConv(2, 4), WaveletConv(4, 2, n_bands=3)

    def forward(self, x):
        graph, pool = self.graph, self.pool
        pooled = pool(self.fine(pyg_aiw.wavelet_transform(x, graph), graph).relu(), graph)
        hidden = self.coarse(pooled.x, pool.coarse_graph(graph))
        y = pool.refine(hidden, graph) + pool.unpool(hidden, pooled.cluster)
        y = pyg_aiw.inverse_wavelet_transform(y, graph) * pyg_aiw.regions(graph, count=3)[:, None]
        members = torch.stack([y, -y, 2 * y])
        return y, pyg_aiw.amse_loss(y, x, graph) + pyg_aiw.multiscale_crps_loss(members, x, graph)


def test_the_compiler_takes_the_whole_graph():
    for seed in (0, 1):  # The second model must not get the first one's constants.
        model, x = UNet(attach(mesh(seed=seed))), torch.randn(3, 200, 2)
        found = torch.compile(model, fullgraph=True, backend="aot_eager")(x)
        assert_close(found, right := model(x), rtol=1e-3, atol=1e-4)
        gradients = (torch.autograd.grad(y[1], model.fine.mixing) for y in (found, right))
        assert_close(*gradients, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_program_runs_without_us(tmp_path, strict):
    model, shapes = UNet(attach(mesh())), ({0: torch.export.Dim("batch")},)
    program = torch.export.export(
        model, (torch.randn(3, 200, 2),), dynamic_shapes=shapes, strict=strict
    )
    torch.export.save(program, tmp_path / "model.pt2")
    for x in (torch.randn(1, 200, 2), torch.randn(7, 200, 2)):
        assert_close(program.module()(x), model(x), rtol=1e-3, atol=1e-4)
    torch.save((x, model(x)), tmp_path / "case.pt")
    if not strict:
        run_python(
            "import sys, torch; x, y = torch.load('case.pt')\n"
            "found = torch.export.load('model.pt2').module()(x)\n"
            "torch.testing.assert_close(found, y, rtol=1e-3, atol=1e-4)\n"
            "assert not {'aiw_graph', 'pyg_aiw'} & set(sys.modules)",
            cwd=tmp_path,
        )


def test_the_state_holds_the_tree():
    model, other, x = (
        UNet(attach(mesh())),
        UNet(attach(mesh(), seed=1, levels=5)),
        torch.randn(2, 200, 2),
    )
    other(x)
    torch.save(model.state_dict(), file := io.BytesIO())
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    other.load_state_dict(state)
    for same in (other, copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model.float()):
        assert_close(same(x), model(x), rtol=0, atol=0)
    with pytest.raises(ValueError, match="FixedGraph of 200 nodes, but this one has 50"):
        UNet(attach(mesh(50))).load_state_dict(state)
    for name, value, message in [
        ("version", torch.tensor([2]), "newer|version"),
        ("records", state["graph.records"].flip(0), "damaged"),
        ("trees", torch.tensor([3]), "damaged"),
        ("graph", torch.ones(200).long(), "do not fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            other.load_state_dict(state | {f"graph.{name}": value})
    assert_close(other(x), model(x), rtol=0, atol=0)


def test_a_model_moves_to_the_meta_device():
    y, loss = UNet(attach(mesh())).to("meta")(torch.empty(3, 200, 2, device="meta"))
    assert (y.shape, loss.shape, y.is_meta) == ((3, 200, 2), (), True)


ON_DEVICE = """
import sys; sys.path[:0] = {paths!r}
import torch, mock_device, pyg_aiw
from test_pyg_fixed import *
model, x = UNet(attach(mesh())), torch.randn(3, 200, 2)
batch = Batch.from_data_list([attach(random_data(n)) for n in (30, 40)])
conv, right = WaveletConv(-1, 3), model(x)
def layers(batch):
    coarse = POOL.coarse_graph(batch)
    y = POOL.refine(conv(POOL(batch.x, batch).x, coarse), batch)
    return y, pyg_aiw.amse_loss(y, 2 * y, batch), pyg_aiw.regions(batch, 1)
of_batch, stats = layers(batch), mock_device.STATS
with mock_device.device() as device:
    model, x, batch, conv = (thing.to(device) for thing in (model, x, batch, conv))
    stats.clear()
    found = model(x)
    found[1].backward()
    assert not stats["to_host"], stats
    stats.clear()
    model.fine(x, model.graph)
    assert stats["launches"] < 25, stats
    layers(batch)
    stats.clear()
    again = layers(batch)
    assert not stats["to_host"], stats
    assert_close([y.cpu() for y in (*found, *again)], [*right, *of_batch], rtol=1e-3, atol=1e-4)
"""


def test_a_device_is_not_read_back(shared, request):
    paths = [
        str(path) for path in (shared, shared.parent, request.path.parent, request.path.parents[1])
    ]
    run_python(ON_DEVICE.format(paths=paths))


def test_a_deep_unet_decodes_each_level_once():
    data, pool = attach(mesh(600)), WaveletPool(2)

    def descend(graph, x, depth):
        y = descend(pool.coarse_graph(graph), pool(x, graph).x, depth - 1) if depth else None
        return x if y is None else pool.refine(y, graph)

    descend(data, data.x, 9)
    with mock.patch.object(aiw.interop, "Forest", side_effect=AssertionError):
        assert descend(data, data.x, 9).shape == data.x.shape


@pytest.mark.parametrize(
    "make", [pyg_aiw.AddWaveletCoefficients, pyg_aiw.AddDiffusionFeatures, pyg_aiw.AddHarmonicPE]
)
def test_a_transform_reuses_its_last_build(make):
    transform, data = make(), mesh(300)
    for value in transform(data).to_dict().values():  # These must not be what it keeps.
        if isinstance(value, torch.Tensor) and all(
            value is not own for own in data.to_dict().values()
        ):
            value.zero_()
    data.x = torch.randn(300, 5)
    right = make()(data).to_dict()
    refuse = {"side_effect": AssertionError}
    with (
        mock.patch.object(Builder, "fit", **refuse),
        mock.patch.object(aiw, "mesh_graph", **refuse),
    ):
        assert_close(transform(data).to_dict(), right, rtol=0, atol=0)
        assert_close(
            transform(Batch.from_data_list([data] * 3))[2].to_dict(), right, rtol=0, atol=0
        )
    data.pos[0] += 0.01
    assert_close(transform(data).to_dict(), make()(data).to_dict(), rtol=0, atol=0)
    assert len(pickle.dumps(transform)) < 1000


def test_the_starting_time_is_in_the_state():
    data, x = attach(mesh()), torch.randn(200, 2).double()
    layer, other = (AdaptiveDiffusion(2, 2, time=time).double() for time in ([0.003, 0.5], None))
    assert_close(AdaptiveDiffusion(2, 2, time=0.03).double()(x, data), other(x, data))
    layer.reset_parameters()
    unit = pyg_aiw._ops.medium.medium_of(pyg_aiw._data.stored.read_stored(data)).time_unit[0].item()
    assert_close(layer(x, data), pyg_aiw.diffuse(x, data, [0.003 * unit, 0.5 * unit]))
    other.load_state_dict(layer.state_dict())
    assert_close(other(x, data), layer(x, data))
    for time in (0, 1e3, [0.1] * 3):
        with pytest.raises(ValueError, match="time"):
            AdaptiveDiffusion(2, 2, time=time)
