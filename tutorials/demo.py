# %% [markdown]
# # The main job, and what is built on it
# This script attaches a partition tree and wavelet coefficients to Minnesota's roads (D. Gleich;
# shipped with PyGSP), first in NetworkX and then in a PyG data set. It then tries each tool that is
# built on them. The first run compiles the kernels, which takes a minute or two.

# %%
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pygsp
import torch
from scipy.spatial import Delaunay
from torch_geometric.data import Data, InMemoryDataset
from torch_geometric.loader import DataLoader
from torch_geometric.utils import from_networkx, scatter

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from nx_aiw import plot

warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
Path("output").mkdir(exist_ok=True)

# %% [markdown]
# ## Attach the tree and the coefficients to a NetworkX graph
# The readings are smooth, except for a step along one line.

# %%
roads = pygsp.graphs.Minnesota()
G = nx.from_scipy_sparse_array(roads.W.astype(float))
east, north = (roads.coords - roads.coords.mean(axis=0)).T
readings = 0.3 * np.sin(0.5 * east) + np.where(north > 0.3 * east + 0.6, 0.7, -0.6)
nx.set_node_attributes(G, dict(enumerate(readings.tolist())), "reading")

nx_aiw.attach_wavelets(G, "reading")
restored = nx_aiw.inverse_wavelet_transform(G, "aiw_reading")
print(f"node 0: {G.nodes[0]}")
print(f"largest error of the inverse: {max(abs(restored[n] - readings[n]) for n in G):.1e}")

# %% [markdown]
# Most coefficients are near 0. The large ones belong to the coarse regions, or lie along the step.
# The spectrum gives their power by wavelength.

# %%
basis, places = nx_aiw.wavelet_basis(G), dict(enumerate(roads.coords))
figure, axes = plt.subplots(1, 4, figsize=(14, 3.7), layout="constrained")
plot.signal(G, "reading", places, axes[0], basis=basis, cmap="RdBu_r", s=4)
plot.partition(G, 3, places, axes[1], basis=basis, s=4)
plot.signal(G, "aiw_reading", places, axes[2], basis=basis, s=6, vmin=-0.3, vmax=0.3)
plot.spectrum(G, "reading", axes[3], basis=basis)
titles = ["A signal on roads", "One level of the tree", "The coefficients", "The spectrum"]
for title, ax in zip(titles, axes, strict=True):
    ax.set_title(title)
figure.savefig("output/demo.png", dpi=85)
print("saved output/demo.png")
nx_aiw.detach_wavelets(G)

# %% [markdown]
# ## Attach them to a PyG data set
# Its graphs are 200 districts of the road map.


# %%
class Districts(InMemoryDataset):
    processed_file_names = ("districts.pt",)

    def __init__(self, root, pre_transform):
        super().__init__(root, pre_transform=pre_transform, log=False)
        self.load(self.processed_paths[0])

    def process(self):
        districts = (nx.ego_graph(G, centre, radius=6) for centre in range(0, 2600, 13))
        graphs = [from_networkx(district, group_node_attrs=["reading"]) for district in districts]
        self.save([self.pre_transform(data) for data in graphs], self.processed_paths[0])


with tempfile.TemporaryDirectory() as root:
    dataset = Districts(root, pyg_aiw.AddWaveletCoefficients(weight="weight"))

batch = next(iter(DataLoader(dataset, batch_size=len(dataset))))
error = (pyg_aiw.inverse_wavelet_transform(batch.aiw_coef, batch) - batch.x).abs().max()
means = scatter(batch.x, pyg_aiw.regions(batch, max_size=8), reduce="mean")
print(f"{len(dataset)} graphs: inverse within {error:.1e}, and {len(means)} small regions")

# %% [markdown]
# ## Learn on a mesh
# One `AdaptiveDiffusion` layer learns to smooth a noisy field without blurring its edge. It starts
# as plain diffusion, and finds where to put a wall.

# %%
rng = np.random.default_rng(0)
points = rng.random((10_000, 2))
triangles, (x, y) = Delaunay(points).simplices, points.T
from_edge = np.hypot(x - 0.55, y - 0.5) - 0.27
truth = 0.5 * np.sin(3 * x + 2 * y**2) + np.where(from_edge < 0, 0.6, -0.4)
noisy = truth + rng.normal(0, 0.5, len(points))

features = torch.Tensor(
    np.c_[noisy, np.exp(-((from_edge / 0.01) ** 2))]
)  # The second marks the edge.
mesh = Data(pos=torch.Tensor(points), face=torch.tensor(triangles.T).long())
mesh, layer = pyg_aiw.AddWaveletCoefficients()(mesh), pyg_aiw.AdaptiveDiffusion(2)
optimizer, losses = torch.optim.Adam(layer.parameters(), 0.2), []
for _ in range(60):
    optimizer.zero_grad()
    loss = (layer(features, mesh)[:, 0] - torch.Tensor(truth)).square().mean().sqrt()
    loss.backward()
    optimizer.step()
    losses.append(loss.item())
print(f"adaptive diffusion: training took the RMS error from {losses[0]:.2f} to {losses[-1]:.2f}")

# %% [markdown]
# ## Encode the structure of the districts

# %%
encoded = pyg_aiw.AddHarmonicPE(weight="weight")(batch)
print(
    f"encoding: {list(encoded.aiw_pe.shape)} for nodes, {list(encoded.aiw_edge_pe.shape)} for edges"
)

# %% [markdown]
# ## Speed up NetworkX

# %%
nx.kemeny_constant(G, backend="aiw")  # loads the kernels
for backend in (None, "aiw"):
    start = time.perf_counter()
    value = nx.kemeny_constant(G, backend=backend)
    took = time.perf_counter() - start
    print(f"Kemeny's constant by {backend or 'NetworkX'}: {value:.4f} in {took:.3f} s")

# %% [markdown]
# ## Denoise the field on the mesh, and compress it
# The noise level is estimated, and nothing is tuned.

# %%
adjacency, area = aiw.mesh_graph(points, triangles)
denoised = aiw.denoise(aiw.build_basis(adjacency, vertex_weight=area), noisy)
before, after = (np.sqrt(np.mean((own - truth) ** 2)) for own in (noisy, denoised))
print(f"denoising took the RMS error from {before:.2f} to {after:.2f}")

codec = aiw.Codec(points, triangles)
stored = codec.encode(denoised, tolerance=0.01)
error = np.abs(codec.decode(stored) - denoised).max()
print(f"{denoised.nbytes:,} bytes stored in {len(stored):,}, with a largest error of {error:.4f}")
