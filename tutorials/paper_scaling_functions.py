# %% [markdown]
# # Scaling functions: Figures 1 to 4 of the paper
# Red is positive, green is zero and blue is negative.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pygsp

import aiw_graph as aiw
from aiw_graph import plot

warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)

# %% [markdown]
# ## Figure 1: the line
# The line is closed to a cycle, on which 2-means is exactly dyadic. More rings of neighbours give
# smoother and wider functions.

# %%
cycle = np.roll(np.eye(1024), 1, axis=1)
figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharey=True, layout="constrained")
for order, ax in enumerate(axes.flat, start=1):
    basis = aiw.build_basis(cycle, preset="paper", neighbor_order=order)
    ax.plot(basis.scaling_function(level=5, node=512))
    ax.set(title=f"neighbourhood order {order}", xlim=(312, 712))
figure.savefig("output/figure_1.png", dpi=80)


# %%
def draw_levels(basis, points, node, levels, name, **view):
    figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained", subplot_kw=view)
    for level, ax in zip(levels, axes.flat, strict=True):
        plot.scaling_function(basis, level, node, points, ax).set_title(f"level {level}")
    figure.savefig(f"output/{name}.png", dpi=80)


def nearest(points, place):
    return int(np.linalg.norm(points - place, axis=1).argmin())


def paper_basis(points):
    adjacency, weight = aiw.point_cloud_graph(points)
    return aiw.build_basis(adjacency, vertex_weight=weight, preset="paper")


# %% [markdown]
# ## Figure 2: Minnesota's roads

# %%
roads = pygsp.graphs.Minnesota()
basis = aiw.build_basis(roads.W, preset="paper")
draw_levels(basis, roads.coords, nearest(roads.coords, (-94.6, 45.6)), range(3, 9), "figure_2")

# %% [markdown]
# ## Figure 3: the Swiss roll
# The functions follow the sheet, and do not jump between its layers.

# %%
angle = np.pi * np.sqrt(rng.uniform(1.5**2, 4.5**2, 6000))  # even along the sheet
roll = np.column_stack([angle * np.cos(angle), rng.uniform(0, 21, 6000), angle * np.sin(angle)])
view = {"projection": "3d", "elev": 14, "azim": -48}
draw_levels(paper_basis(roll), roll, nearest(roll, (12.6, 11, 2)), range(2, 8), "figure_3", **view)

# %% [markdown]
# ## Figure 4: two bulbs
# A function fills its bulb before it enters the neck.

# %%
plane = rng.uniform((-2.6, -1), (2.6, 1), (8000, 2))
in_bulb = np.hypot(np.abs(plane[:, 0]) - 1.6, plane[:, 1]) < 1
bulbs = plane[in_bulb | ((np.abs(plane[:, 0]) < 1) & (np.abs(plane[:, 1]) < 0.18))]
draw_levels(paper_basis(bulbs), bulbs, nearest(bulbs, (-1.4, 0.2)), range(1, 7), "figure_4")
