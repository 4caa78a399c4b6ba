# %% [markdown]
# # The main job
# Attach wavelets to the Minnesota road graph (D. Gleich; shipped with PyGSP), invert them, and
# preprocess a PyG dataset.

# %%
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pygsp
from torch_geometric.data import InMemoryDataset
from torch_geometric.loader import DataLoader
from torch_geometric.utils import from_networkx

import nx_aiw
import pyg_aiw
from aiw_graph import plot

warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
Path("output").mkdir(exist_ok=True)
roads = pygsp.graphs.Minnesota()
G = nx.from_scipy_sparse_array(roads.W.astype(float))
east, north = roads.coords.T
temperature = np.sin(east) - 0.6 * (north - 46) + np.random.default_rng(0).normal(0, 0.5, len(G))
nx.set_node_attributes(G, dict(enumerate(temperature.tolist())), "temp")

# %% [markdown]
# ## NetworkX
# The first call ever compiles the kernels, and later processes load them from a cache.

# %%
for call in ("first call", "second call"):
    start = time.perf_counter()
    nx_aiw.attach_wavelets(G, "temp")
    print(f"attach_wavelets, {call}: {time.perf_counter() - start:.2f} s")

restored = nx_aiw.inverse_wavelet_transform(G, "aiw_temp")
basis = nx_aiw.wavelet_basis(G)
print(f"Minnesota: {len(G)} nodes, {G.number_of_edges()} edges, tree depth {basis.tree.depth}")
print(f"node 0: {G.nodes[0]}")
print(f"largest error of the inverse: {max(abs(restored[n] - temperature[n]) for n in G):.1e}")

# %%
smoothed = nx_aiw.smooth(G, "temp", level=6, basis=basis)
figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
colours = {"cmap": "coolwarm", "vmin": temperature.min(), "vmax": temperature.max()}
plot.partition(basis, 4, roads.coords, axes[0]).set_title("partition at level 4")
plot.signal(basis, temperature, roads.coords, axes[1], **colours).set_title("noisy signal")
plot.signal(basis, smoothed, roads.coords, axes[2], **colours).set_title("smoothed at level 6")
figure.savefig("output/demo.png", dpi=90)
print("saved output/demo.png")

# %% [markdown]
# ## PyTorch Geometric
# The dataset is 200 districts of the road graph.


# %%
class Districts(InMemoryDataset):
    processed_file_names = ("districts.pt",)

    def __init__(self, root, pre_transform):
        super().__init__(root, pre_transform=pre_transform, log=False)
        self.load(self.processed_paths[0])

    def process(self):
        districts = (nx.ego_graph(G, centre, radius=6) for centre in range(0, 2600, 13))
        graphs = [from_networkx(district, group_node_attrs=["temp"]) for district in districts]
        self.save([self.pre_transform(data) for data in graphs], self.processed_paths[0])


nx_aiw.detach_wavelets(G)
with tempfile.TemporaryDirectory() as root:
    start = time.perf_counter()
    dataset = Districts(root, pyg_aiw.AddWaveletCoefficients(weight="weight"))
    print(
        f"PyG: {len(dataset)} graphs made and preprocessed in {time.perf_counter() - start:.2f} s"
    )

batch = next(iter(DataLoader(dataset, batch_size=len(dataset))))
error = (pyg_aiw.inverse_wavelet_transform(batch.aiw_coef, batch) - batch.x).abs().max()
print(f"one batch: coefficients {list(batch.aiw_coef.shape)}, largest float32 error {error:.1e}")
