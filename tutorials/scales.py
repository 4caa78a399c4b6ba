# %% [markdown]
# # Find the scales of a field, and a hot spot
# A spectrum says how a signal's variance is spread over wavelengths. An FFT needs a full grid,
# while `spectrum` takes a mesh with coasts and islands, or a road network.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pygsp
import scipy.sparse as sp
from matplotlib.cbook import get_sample_data

import aiw_graph as aiw
import aiw_graph.plot
import nx_aiw
import nx_aiw.plot

warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)

# %% [markdown]
# ## The land and the sea floor around Vancouver Island
# The heights are among Matplotlib's sample data. The coast parts them into two meshes, each with
# holes and many pieces. With the areas as vertex weights, wavelengths are in kilometres.

# %%
survey = get_sample_data("topobathy.npz")
height = survey["topo"].ravel()
east, north = np.meshgrid(survey["longitude"] * np.cos(np.radians(49)), survey["latitude"])
places = 111.2 * np.c_[east.ravel(), north.ravel()].astype(float)
index = np.arange(len(height)).reshape(east.shape)
cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], 2).reshape(-1, 4)

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for name, inside, colours in [("land", height > 0, "copper"), ("sea floor", height < 0, "winter")]:
    used, faces = np.unique(cells[inside[cells].all(axis=1)], return_inverse=True)
    faces = faces.reshape(-1, 4)
    adjacency, area = aiw.mesh_graph(places[used], faces)
    basis = aiw.build_basis(adjacency, vertex_weight=area)
    aiw.plot.signal(basis, height[used], places[used], axes[0], faces=faces, cmap=colours)
    aiw.plot.spectrum(basis, height[used], axes[1], label=name)

    found = aiw.spectrum(basis, height[used])
    fine = found.share[found.wavelength < 32].sum()
    print(f"{name}: {fine:.0%} of the variance is at wavelengths under 32 km")
figure.savefig("output/scales_of_heights.png", dpi=80)

# %% [markdown]
# ## Traffic on Minnesota's roads
# The roads are real (D. Gleich; shipped with PyGSP). The traffic is simulated, by trips along
# shortest paths. With unit vertex weights, a wavelength counts road segments. Where the spectrum
# stands above the dotted level of the shuffled values, the traffic has structure at that scale.

# %%
roads = pygsp.graphs.Minnesota()
G, places = nx.from_scipy_sparse_array(roads.W.astype(float)), dict(enumerate(roads.coords))
for day, seed in [("monday", 1), ("tuesday", 2)]:
    trips = nx.betweenness_centrality(G, k=30, seed=seed)
    nx.set_node_attributes(G, {node: float(np.log1p(1e3 * trips[node])) for node in G}, day)
nx_aiw.attach_wavelets(G, "monday", vertex_weight="unit")
basis = nx_aiw.wavelet_basis(G, vertex_weight="unit")

found = nx_aiw.spectrum(G, "monday", "tuesday", basis=basis)
print("wavelength  share  power over shuffled  coherence of the two days")
for wavelength, _, power, share, noise, coherence in zip(*found, strict=True):
    print(f"{wavelength:10.1f} {share:6.0%} {power / noise:20.1f} {coherence:26.2f}")

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
nx_aiw.plot.signal(G, "monday", places, axes[0], basis=basis).set_title("Traffic, in logarithms")
nx_aiw.plot.signal(G, "aiw_monday", places, axes[1], basis=basis, colorbar=True)
axes[1].set_title("Its coefficients over their deviations")
nx_aiw.plot.spectrum(G, ["monday", "tuesday"], axes[2], basis=basis, slope=1)
figure.savefig("output/scales_of_traffic.png", dpi=80)

# %% [markdown]
# ## A hot spot
# We raise 30 neighbouring junctions by 1.5 deviations of the noise. A single coefficient sees only
# a part of such a spot, so we scan the means of the tree's regions instead. A region of n nodes
# scores its mean times √n. The best of thousands of scores is high by chance, so we compare it with
# the best scores of shuffled values. That test is valid where, without a spot, the values are
# exchangeable. Remove any trend first.

# %%
spot = list(nx.single_source_shortest_path_length(G, 1500))[:30]
change = rng.normal(size=len(G))
change[spot] += 1.5

regions, order = basis.tree.regions(), basis.tree.order
members = [order[start : start + n] for start, n in zip(regions.start, regions.size, strict=True)]
rows = np.repeat(np.arange(len(members)), regions.size)
scan = sp.csr_array((regions.size[rows] ** -0.5, (rows, np.concatenate(members))))

scores = scan @ (change - change.mean())
shuffles = rng.permuted(np.tile(change - change.mean(), (999, 1)), axis=1)
by_chance = (scan @ shuffles.T).max(axis=0)
best, p_value = members[scores.argmax()], (1 + (by_chance >= scores.max()).sum()) / 1000
print(f"the best region has {len(best)} nodes, {np.isin(best, spot).sum()} of them in the spot")
print(f"p = {p_value:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
nx_aiw.plot.signal(G, change, places, axes[0], basis=basis, cmap="RdBu_r", vmin=-4, vmax=4)
axes[0].scatter(*roads.coords[best].T, facecolors="none", edgecolors="k", linewidths=0.5)
axes[0].set_title("The change, and the best region")
axes[1].hist(by_chance, 30, color="0.6", label="shuffled")
axes[1].axvline(scores.max(), color="C3", label="found")
axes[1].set(xlabel="best score", ylabel="shuffles")
axes[1].legend()
figure.savefig("output/hot_spot.png", dpi=80)
