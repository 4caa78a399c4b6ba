# %% [markdown]
# # Learn a surrogate for a PDE
# Water seeps through a plate with a hole. The pressure u solves Darcy's equation
# -div(a grad u) = 1, with u = 0 at the left and right ends. Each plate has its own hole and its own
# permeability a. A network of `AdaptiveDiffusion` blocks learns u from a, and then runs on a finer
# mesh than any that it has seen. The script takes a minute or two.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import torch
from scipy.spatial import Delaunay
from torch.nn import GELU, LayerNorm, Linear, ModuleList, Sequential
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader

import aiw_graph as aiw
import pyg_aiw

Path("output").mkdir(exist_ok=True)
torch.manual_seed(0)
rng = np.random.default_rng(0)

# %% [markdown]
# ## Make the plates
# Linear finite elements give the truth. `AddWaveletCoefficients` reads each mesh from `pos` and
# `face`, and stores the graph that the layer needs. The network learns of the ends by their
# distance, since a flag on their vertices would mark a narrower strip on a finer mesh.


# %%
def plate_mesh(rows):
    """A jittered grid on [0, 2] x [0, 1] with a round hole."""
    points = np.mgrid[: 2 * rows + 1, : rows + 1].reshape(2, -1).T / rows
    inner = ((points > 0) & (points < [2, 1])).all(axis=1)
    points[inner] += rng.uniform(-0.25, 0.25, (inner.sum(), 2)) / rows
    centre, radius = rng.uniform([0.5, 0.4], [1.5, 0.6]), rng.uniform(0.12, 0.25)
    angles = np.linspace(0, 2 * np.pi, int(7 * radius * rows), endpoint=False)
    outside = np.linalg.norm(points - centre, axis=1) > radius + 0.4 / rows
    points = np.vstack([points[outside], centre + radius * np.c_[np.cos(angles), np.sin(angles)]])
    faces = Delaunay(points).simplices
    return points, faces[(faces < outside.sum()).any(axis=1)]


def plate(rows):
    points, faces = plate_mesh(rows)
    log_a = 0.6 * np.sin(points @ rng.normal(0, 5, (2, 8)) + rng.uniform(0, 7, 8)).sum(axis=1)
    adjacency, area = aiw.mesh_graph(points, faces)
    root = sp.diags_array(np.exp(log_a / 2))
    stiffness = sp.csgraph.laplacian(root @ adjacency @ root).tocsc()
    free, u = (points[:, 0] > 0) & (points[:, 0] < 2), np.zeros(len(points))
    u[free] = sp.linalg.spsolve(stiffness[free][:, free], area[free])
    near_end = np.exp(-np.minimum(points[:, 0], 2 - points[:, 0]) / 0.1)
    data = Data(
        x=torch.Tensor(np.c_[log_a, near_end, points - [1, 0.5]]),
        y=torch.Tensor(u[:, None]),
        pos=torch.Tensor(points),
        face=torch.tensor(faces.T).long(),
    )
    return pyg_aiw.AddWaveletCoefficients()(data)


seen, unseen = [plate(12) for _ in range(160)], [plate(12) for _ in range(20)]
finer = [plate(24) for _ in range(10)]

# %% [markdown]
# ## Train
# Only the diffusion passes between the vertices. Each block predicts a conductance and a capacity
# at each vertex from its features, and then mixes the channels with a small MLP. Training moves
# the times slowly, so the layers start at times that are spread from short to long.


# %%
class Surrogate(torch.nn.Module):
    def __init__(self, width=16, starts=(0.01, 0.2, 0.003, 0.05)):
        super().__init__()
        self.first, self.last = Linear(4, width), Linear(width, 1)
        self.norms = ModuleList(LayerNorm(width) for _ in starts)
        self.diffusions = ModuleList(pyg_aiw.AdaptiveDiffusion(width, time=t) for t in starts)
        self.mlps = ModuleList(
            Sequential(Linear(2 * width, 2 * width), GELU(), Linear(2 * width, width))
            for _ in starts
        )

    def forward(self, data):
        x = self.first(data.x)
        for norm, diffusion, mlp in zip(self.norms, self.diffusions, self.mlps, strict=True):
            hidden = norm(x)
            x = x + mlp(torch.cat([hidden, diffusion(hidden, data)], dim=1))
        return self.last(x)


def relative_error(batch):
    return (model(batch) - batch.y).norm() / batch.y.norm()


model, loader, epochs = Surrogate(), DataLoader(seen, batch_size=4, shuffle=True), 25
optimizer = torch.optim.AdamW(model.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, epochs * len(loader))
for _ in range(epochs):
    for batch in loader:
        optimizer.zero_grad()
        relative_error(batch).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()

model.requires_grad_(False)
for name, plates in {"unseen plates": unseen, "plates with 4 times the vertices": finer}.items():
    print(f"relative error on {name}: {relative_error(Batch.from_data_list(plates)):.3f}")

# %% [markdown]
# ## Look at what it learned
# A hook catches each layer's input, from which `coefficients` gives its medium. Nobody told the
# network that the permeability is a conductance. The picture shows the layer that is closest to it.

# %%
shown, conductances = finer[0], []
for layer in model.diffusions:
    layer.register_forward_pre_hook(
        lambda layer, inputs: conductances.append(layer.coefficients(inputs[0])[0][:, 0].log())
    )
prediction, log_a = model(shown)[:, 0], shown.x[:, 0]
learned = max(conductances, key=lambda own: np.corrcoef(own, log_a)[0, 1])

pressure = {"vmin": 0, "vmax": float(shown.y.max())}
panels = [
    ("Predicted pressure", prediction, pressure),
    ("True pressure", shown.y[:, 0], pressure),
    ("Logarithm of the learned conductance", learned, {"cmap": "BrBG"}),
    ("Logarithm of the true permeability", log_a, {"cmap": "BrBG"}),
]
figure, axes = plt.subplots(2, 2, figsize=(10, 4.8), layout="constrained")
for (title, values, style), ax in zip(panels, axes.flat, strict=True):
    figure.colorbar(ax.tripcolor(*shown.pos.T, shown.face.T, values, shading="gouraud", **style))
    ax.set(title=title, aspect="equal")
    ax.set_axis_off()
figure.savefig("output/pde_surrogate.png", dpi=85)
