"""Spectra and losses in PyG, against the engine and against their formulas written out."""

import numpy as np
import pytest
import torch
from scipy.spatial import Delaunay
from torch.testing import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import ToDense

import aiw_graph as aiw
import pyg_aiw
from graphs import noise
from pyg_graphs import random_data, some_graphs

attach = pyg_aiw.AddWaveletCoefficients()


def mesh(n, unit=1.0):
    points = np.random.default_rng(n).random((n, 2))
    face = torch.tensor(Delaunay(points).simplices.T).long()
    return attach(
        Data(x=torch.tensor(noise((n, 3), n)), pos=torch.tensor(points) * unit, face=face)
    )


def field(data, seed=1):
    return torch.tensor(noise((data.num_nodes, 3), seed)) + data.x


def amse(x, target, data):
    return pyg_aiw.amse_loss(x, target, data)


def crps(x, target, data):
    return pyg_aiw.multiscale_crps_loss(torch.stack([x, x.roll(1, 1), 0.3 * x]), target, data)


each_loss = pytest.mark.parametrize("loss", [amse, crps])


def test_a_spectrum_is_the_engines():
    data = mesh(300)
    right = aiw.spectrum(pyg_aiw.wavelet_basis(data), data.x.numpy(), field(data).numpy())
    for found, expected in zip(pyg_aiw.spectrum(data.x, data, field(data)), right, strict=True):
        assert_close(found, torch.tensor(expected))
    found = pyg_aiw.spectrum(data.x.half().view(300, 1, 3), data)
    assert_close(found.power[:, 0], torch.tensor(right.power).float(), rtol=0.02, atol=0)
    assert found.coherence is None


@pytest.mark.parametrize("form", [lambda data: data, pyg_aiw.FixedGraph])
def test_an_offset_costs_a_spectrum_no_digits_in_float32(form):
    batch = Batch.from_data_list([mesh(1400), mesh(300)])
    constant = torch.tensor([101325.3, 273.15])[batch.batch, None]
    found = pyg_aiw.spectrum(constant, form(batch), constant)
    assert not any(values.any() for values in found[2:])
    x = constant + torch.sin(9 * batch.pos[:, :1]).float()
    found, right = pyg_aiw.spectrum(x, form(batch)), pyg_aiw.spectrum(x.double(), batch)
    for name in ("power", "share", "noise"):
        assert_close(getattr(found, name), getattr(right, name).float(), rtol=1e-3, atol=0)


@pytest.mark.parametrize("form", [lambda data: data, pyg_aiw.FixedGraph])
def test_shares_and_coherence_hold_where_float32_cannot_square_the_signal(form):
    batch = Batch.from_data_list([mesh(400), mesh(300)])
    x, other = torch.sin(9 * batch.pos).float().T
    scale = torch.tensor([1e-25, 1e21])[batch.batch]
    right = pyg_aiw.spectrum(x, form(batch), other)
    found = pyg_aiw.spectrum(scale * x, form(batch), other / scale)
    assert_close((found.share, found.coherence), (right.share, right.coherence), rtol=0, atol=1e-4)


def test_each_graph_of_a_batch_gets_the_spectrum_that_it_has_alone():
    graphs = [
        attach(data) for data in [*some_graphs(torch.float64), random_data(200, 300, torch.float64)]
    ]
    batch = Batch.from_data_list(graphs)
    together = pyg_aiw.spectrum(batch.x, batch, batch.x.square())
    assert len(together.power) == len(graphs)
    for number, data in enumerate(graphs):
        has = together.count[number] > 0
        for found, alone in zip(
            together, pyg_aiw.spectrum(data.x, data, data.x.square()), strict=True
        ):
            assert_close(found[number][has], alone)
        assert not together.power[number][~has].any()


def test_a_spectrum_is_differentiable_and_refuses_gaps():
    data = mesh(30)
    x, y = data.x.clone().requires_grad_(), field(data).requires_grad_()
    assert torch.autograd.gradcheck(lambda x, y: pyg_aiw.spectrum(x, data, y)[2:], (x, y))
    flat = torch.ones_like(x, requires_grad=True)
    assert (
        torch.autograd.grad(sum(pyg_aiw.spectrum(flat, data, y)[2:]).sum(), flat)[0]
        .isfinite()
        .all()
    )
    with pytest.raises(ValueError, match="node 4; a spectrum needs"):
        pyg_aiw.spectrum(data.x.index_fill(0, torch.tensor([4]), torch.nan), data)


def scores_and_bands(data, *signals):
    """z / √V for each signal, and the band of each coefficient, from the public tree."""
    basis = pyg_aiw.wavelet_basis(data)
    volume, band = basis.vertex_weight, np.zeros(basis.n_nodes, int)
    for node in np.flatnonzero(basis.level > 0):
        labels = basis.tree.labels(basis.level[node])
        band[node] = -np.log(volume[labels == labels[node]].sum() / volume.sum()) // np.log(4)
    std = basis.coefficient_std(volume**-0.5)[:, None] * np.sqrt(volume.sum())
    return [basis.transform(x.numpy()) / std for x in signals], band, basis.level < 0


def test_amse_follows_its_formula():
    data = mesh(150)
    (p, t), band, is_mean = scores_and_bands(data, 0.5 * field(data), data.x)
    right = (p - t)[is_mean][0] ** 2
    for rows in (~is_mean & (band == b) for b in np.unique(band)):
        a, b = (p[rows] ** 2).sum(axis=0), (t[rows] ** 2).sum(axis=0)
        r = (p * t)[rows].sum(axis=0) / np.sqrt(a * b)
        right += (np.sqrt(a) - np.sqrt(b)) ** 2 + 2 * np.maximum(a, b) * (1 - r)
    assert amse(0.5 * field(data), data.x, data).item() == pytest.approx(right.mean(), rel=1e-4)


@pytest.mark.parametrize("count", [2, 7])
def test_the_crps_follows_its_formula(count):
    data = mesh(150)
    members = torch.stack([field(data, seed) for seed in range(count)])
    (t, *z), band, _ = scores_and_bands(data, data.x, *members)
    pairs = sum(np.abs(a - b) for a in z for b in z) / (2 * count * (count - 1))
    right = np.bincount(band)[band] ** -0.5 @ (np.abs(z - t).mean(axis=0) - pairs)
    assert pyg_aiw.multiscale_crps_loss(members, data.x, data).item() == pytest.approx(right.mean())


def test_amse_is_least_at_the_true_amplitude_where_the_squared_error_shrinks_it():
    data, gains = mesh(2000), np.linspace(0.2, 1.4, 13)
    forecast = 0.5 * data.x + 0.75**0.5 * torch.tensor(noise((2000, 3), 5))
    assert gains[np.argmin([amse(g * forecast, data.x, data) for g in gains])] > 0.85
    assert gains[np.argmin([(g * forecast - data.x).square().mean() for g in gains])] < 0.55


@each_loss
def test_a_loss_is_the_mean_over_graphs_and_is_free_of_the_unit_of_length(loss):
    graphs = [mesh(40), mesh(300, 2.0**-20), mesh(3)]
    alone = [loss(field(data), data.x, data) for data in graphs]
    batch = Batch.from_data_list(graphs)
    assert_close(loss(torch.cat(list(map(field, graphs))), batch.x, batch), sum(alone) / 3)
    assert_close(loss(field(graphs[1]), graphs[1].x, mesh(300, 2.0**20)), alone[1])


def test_channels_count_by_themselves_and_an_offset_changes_nothing():
    data = mesh(200)
    x, target = field(data) * torch.tensor([1, 30, 0.1]), data.x
    assert_close(
        amse(x, target, data), sum(amse(x[:, c], target[:, c], data) for c in range(3)) / 3
    )
    warm = amse((x + 300).float(), (target + 300).float(), data)
    assert_close(warm, amse(x, target, data).float(), rtol=1e-3, atol=0)


@each_loss
@pytest.mark.filterwarnings("ignore:Sparse invariant")
def test_padding_adds_nothing(loss):
    data = random_data(9, dtype=torch.float64)
    data.edge_index = data.edge_index.unique(dim=1)
    dense, plain = attach(ToDense(14)(data.clone())), attach(data)
    x = torch.tensor(noise((14, 3)))
    assert_close(loss(x, dense.x, dense), loss(x[:9], plain.x, plain))


@each_loss
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("scale", [0, 1e-22, 1, 1e3])
def test_values_and_gradients_are_finite(loss, dtype, scale):
    data = mesh(100)
    wavy, flat = (scale * data.x).to(dtype), torch.full((100, 3), scale, dtype=dtype)
    for x, target in [(wavy, wavy), (flat, flat), (flat, wavy), (wavy, flat)]:
        x = x.clone().requires_grad_()
        value = loss(x, target, data)
        assert value.dtype == torch.promote_types(dtype, torch.float32)
        assert value.isfinite()
        assert torch.autograd.grad(value, x)[0].isfinite().all()


def test_a_perfect_forecast_has_no_loss_and_no_gradient():
    data = mesh(100)
    x = data.x.clone().requires_grad_()
    for value in (
        amse(x, data.x, data),
        pyg_aiw.multiscale_crps_loss(x.expand(4, -1, -1), data.x, data),
    ):
        assert value == 0
        assert not torch.autograd.grad(value, x)[0].any()


@each_loss
def test_a_node_without_data_adds_no_error_and_gets_no_gradient(loss):
    data = mesh(40)
    dry = data.pos[:, :1].expand(-1, 3) < 0.4
    target, x = data.x.masked_fill(dry, torch.nan), field(data).requires_grad_()
    value = loss(x, target, data)
    assert_close(loss(x.masked_fill(dry, torch.inf), target, data), value)
    gradient = torch.autograd.grad(value, x)[0]
    assert not gradient[dry].any()
    assert gradient[~dry].any()
    assert torch.autograd.gradcheck(lambda x: loss(x, target, data), x)
    assert loss(x, target * torch.nan, data) == 0


def test_scattered_gaps_do_not_stop_amse_from_seeing_a_blur():
    data = mesh(2000)
    target = (data.x + 280).masked_fill(torch.tensor(noise((2000, 3), 3) > 0.8), torch.nan)
    rough = 0.5 * data.x + 0.75**0.5 * torch.tensor(noise((2000, 3), 5))
    assert amse(0.9 * rough + 280, target, data) < amse(0.5 * rough + 280, target, data)


def test_fifty_members_save_memory_in_proportion():
    data, sizes = mesh(100), []
    for count in (5, 50):
        members, saved = torch.randn(count, 100, 3, requires_grad=True), []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t, s=saved: s.append(t.numel()) or t, lambda t: t
        ):
            pyg_aiw.multiscale_crps_loss(members, data.x.float(), data)
        sizes.append(sum(saved))
    assert sizes[1] <= 10 * sizes[0]


def test_wrong_shapes_name_both():
    data = mesh(20)
    with pytest.raises(ValueError, match=r"target has shape \[20\], but prediction has \[20, 1\]"):
        amse(data.x[:, :1], data.x[:, 0], data)
    for members in (data.x[None], data.x, [data.x, data.x]):
        with pytest.raises(ValueError, match="two or more forecasts"):
            pyg_aiw.multiscale_crps_loss(members, data.x, data)
