# %% [markdown]
# # Train a forecast that stays sharp
# A field on a graded mesh drifts by a shift that is known only roughly. Its fine scales cannot be
# predicted, so mean squared error teaches a network to leave them out. `amse_loss` keeps them. All
# samples share one mesh, so the model holds it once, as a `FixedGraph`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from scipy.spatial import Delaunay
from torch_geometric.data import Data

import pyg_aiw
from aiw_graph import plot

Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)
torch.manual_seed(0)

rows = np.stack(np.meshgrid(*[np.linspace(0, 1, 40)] * 2), axis=2).reshape(-1, 2)
inside = (rows % 1 > 0).all(axis=1, keepdims=True)
points = (rows + inside * rng.uniform(-0.008, 0.008, rows.shape)) ** [1.4, 1]
faces = Delaunay(points).simplices
mesh = Data(pos=torch.Tensor(points), face=torch.tensor(faces.T).long())
graph = pyg_aiw.FixedGraph(pyg_aiw.AddWaveletCoefficients()(mesh))


def samples(count):
    """Sums of plane waves before and after a shift, each of shape [count, N, 1]."""
    k = np.exp(rng.uniform(np.log(5), np.log(90), (count, 40, 1)))
    waves = k * np.exp(2j * np.pi * rng.random(k.shape)).view(float)
    phase = waves @ points.T + rng.uniform(0, 2 * np.pi, k.shape)
    moved = phase + waves @ rng.normal(0, 0.025, (count, 2, 1))
    return [torch.Tensor((np.cos(p) / k**0.5).sum(axis=1))[..., None] for p in (phase, moved)]


(before, after), (test_before, test_after) = samples(256), samples(32)

# %% [markdown]
# ## One network, two losses
# The network mixes the field with its smoothings at three scales, which come from pooling and
# refining. Every layer takes `[batch, N, channels]`.


# %%
class Forecast(torch.nn.Module):
    def __init__(self, graph):
        super().__init__()
        self.graph = graph
        self.pools = torch.nn.ModuleList(pyg_aiw.WaveletPool(size) for size in (4, 16, 64))
        self.mix, self.conv = torch.nn.Linear(4, 1), pyg_aiw.WaveletConv(4, 1, normalize=False)

    def forward(self, x):
        smooth = [pool.refine(pool(x, self.graph).x, self.graph) for pool in self.pools]
        features = torch.cat([x, *smooth], dim=-1)
        return self.mix(features) + self.conv(features, self.graph)


def trained(loss, steps=250):
    model = Forecast(graph)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, steps)
    for batch in torch.randint(len(before), (steps, 8)):
        optimizer.zero_grad()
        loss(model(before[batch]), after[batch]).backward()
        optimizer.step()
        schedule.step()
    return model.requires_grad_(False)


models = {
    "mean squared error": trained(torch.nn.functional.mse_loss),
    "amse_loss": trained(lambda forecast, truth: pyg_aiw.amse_loss(forecast, truth, graph)),
}

# %% [markdown]
# ## Which scales survive?
# The sharp forecast pays with a higher RMS error, since its fine scales are partly misplaced.

# %%
fields = {"truth": test_after} | {name: model(test_before) for name, model in models.items()}
spectra = {name: pyg_aiw.spectrum(field, graph) for name, field in fields.items()}
fine = spectra["truth"].wavelength < 1 / 8
for name in models:
    kept = spectra[name].power[:, fine].sum() / spectra["truth"].power[:, fine].sum()
    error = (fields[name] - test_after).square().mean().sqrt()
    print(f"{name}: RMS error {error:.2f}, and {kept:.0%} of the power at short wavelengths")

basis = pyg_aiw.wavelet_basis(graph)
figure, axes = plt.subplots(1, 4, figsize=(14, 3.6), layout="constrained")
colours = {"faces": faces, "cmap": "RdBu_r", "vmin": -3, "vmax": 3}
for (name, field), ax in zip(fields.items(), axes, strict=False):
    plot.signal(basis, field[0], points, ax, **colours).set_title(name)
first = torch.cat([field[0] for field in fields.values()], dim=1)
plot.spectrum(basis, first, axes[3], label=list(fields), noise=False)
figure.savefig("output/sharp_forecast.png", dpi=80)

# %% [markdown]
# ## Export it
# The program holds the graph as sparse matrices, takes any batch size, and runs without aiw-graph.

# %%
shapes = ({0: torch.export.Dim("batch")},)
program = torch.export.export(
    models["amse_loss"], (test_before[:4].clone(),), dynamic_shapes=shapes
)
torch.export.save(program, "output/forecast.pt2")
difference = program.module()(test_before) - fields["amse_loss"]
print(f"saved output/forecast.pt2, which differs from the model by {difference.abs().max():.0e}")
