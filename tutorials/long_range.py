# %% [markdown]
# # Learn a field that reaches across the graph
# Each graph has a few charges, and the task is their potential. Three layers of message passing see
# three hops. Three `WaveletDiffusion` layers see the whole graph.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import torch
from torch.nn import Linear, ModuleList
from torch.nn.functional import gelu
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import SAGEConv

import aiw_graph as aiw
import pyg_aiw
from aiw_graph import plot

Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)


def example(n=400):
    points = rng.random((n, 2))
    links = (aiw.point_cloud_graph(points, k=8)[0] > 0) * 1.0
    charges = rng.standard_normal(n) * (rng.random(n) < 0.02)
    potential = sp.linalg.spsolve(sp.diags_array(links.sum(axis=1) + 0.01) - links, charges)
    x, y = torch.tensor(np.array([charges, potential]), dtype=torch.float32)[:, :, None]
    data = Data(
        x=10 * x,
        y=2 * y,
        pos=torch.tensor(points),
        edge_index=torch.tensor(np.array(links.nonzero())).long(),
    )
    return pyg_aiw.AddWaveletCoefficients(vertex_weight="unit")(data)  # all charges count alike


seen, unseen = [example() for _ in range(100)], [example() for _ in range(10)]


# %% [markdown]
# Both networks have the same blocks, and differ only in what mixes the nodes.


# %%
class Network(torch.nn.Module):
    def __init__(self, make_mixer):
        super().__init__()
        self.first, self.last = Linear(1, 16), Linear(16, 1)
        self.mixers = ModuleList(make_mixer() for _ in range(3))
        self.linears = ModuleList(Linear(32, 16) for _ in range(3))

    def forward(self, data):
        x = self.first(data.x)
        for mix, linear in zip(self.mixers, self.linears, strict=True):
            mixed = mix(x, data.edge_index if isinstance(mix, SAGEConv) else data)
            x = x + gelu(linear(torch.cat([x, mixed], dim=1)))
        return self.last(x)


def train(make_mixer):
    torch.manual_seed(0)
    network = Network(make_mixer)
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.03, total_steps=300)
    for _ in range(6):
        for batch in DataLoader(seen, batch_size=2, shuffle=True):
            optimizer.zero_grad()
            (network(batch) - batch.y).square().mean().backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimizer.step()
            schedule.step()
    return network


# %%
mixers = {
    "WaveletDiffusion": lambda: pyg_aiw.WaveletDiffusion(16),
    "SAGEConv": lambda: SAGEConv(16, 16),
}
batch, shown = Batch.from_data_list(unseen), unseen[0]
panels = {"truth": shown.y}
for name, make_mixer in mixers.items():
    network = train(make_mixer).requires_grad_(False)
    print(f"{name}: relative error {(network(batch) - batch.y).norm() / batch.y.norm():.2f}")
    panels[name] = network(shown)

basis, size = pyg_aiw.wavelet_basis(shown), float(shown.y.abs().max())
figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for (title, values), ax in zip(panels.items(), axes, strict=True):
    plot.signal(basis, values, shown.pos, ax, cmap="RdBu_r", vmin=-size, vmax=size).set_title(title)
figure.savefig("output/long_range.png", dpi=80)
