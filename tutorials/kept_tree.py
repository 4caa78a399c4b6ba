# %% [markdown]
# # Follow a road network over several days
# Roads close and open, and a tree that is built anew would move every coefficient. Here the first
# day's tree is built around the planner's own districts, and kept on the days that follow. The
# roads are Minnesota's (D. Gleich; shipped with PyGSP), while the districts and the traffic are
# made up.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pygsp
from scipy.cluster.hierarchy import dendrogram

import nx_aiw
from nx_aiw import plot

warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)
roads = pygsp.graphs.Minnesota()
G = nx.from_scipy_sparse_array(roads.W.astype(float))
for node, (east, north) in enumerate(roads.coords.tolist()):
    county = "north" if north > 46 else "south"
    district = f"{county}{'east' if east > -94.2 else 'west'}"
    traffic = 5 * np.exp(-np.hypot(east + 93.2, north - 45))
    G.nodes[node].update(pos=(east, north), county=county, district=district, traffic=traffic)

# %% [markdown]
# ## The first day
# Each county and each district becomes a region. A table of regions then has their mean traffic.

# %%
levels = ["county", "district"]
first = nx_aiw.wavelet_basis(G, groups=levels)
for region, row in nx_aiw.partition_tree(G, "traffic", basis=first).nodes(data=True):
    if row["level"] <= 2:
        print(region, row)

# %% [markdown]
# ## The following days
# Every day three roads close and a junction opens. Each day keeps the first day's tree, and not
# yesterday's, so that the changes do not pile up in it.

# %%
before, today = nx_aiw.wavelet_transform(G, "traffic", basis=first), G.copy()
for day in range(2, 6):
    today.remove_edges_from(rng.permutation(list(today.edges))[:3].tolist())
    beside = int(rng.integers(len(G)))
    today.add_node(f"junction {day}", **G.nodes[beside])
    today.add_edge(f"junction {day}", beside)
    for name, options in {"kept": {"tree": first}, "new": {"groups": levels}}.items():
        after = nx_aiw.wavelet_transform(today, "traffic", **options)
        likeness = np.corrcoef([(before[node], after[node]) for node in G], rowvar=False)[0, 1]
        print(f"day {day}, {name} tree: the coefficients correlate with day 1 by {likeness:.3f}")

# %% [markdown]
# ## Is the tree worn out?
# Approximate a typical signal by a few coefficients, on the kept tree and on a new one. Build anew
# once the kept tree's error is clearly the larger.

# %%
for name, options in {"kept": {"tree": first}, "new": {"groups": levels}}.items():
    rough = nx_aiw.compress(today, "traffic", 130, **options)
    errors = [rough[node] - value for node, value in today.nodes(data="traffic")]
    print(f"{name} tree: RMS error {np.sqrt(np.mean(np.square(errors))):.3f}")

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
plot.partition(G, 2, ax=axes[0], basis=first).set_title("The districts")
plot.partition(today, count=16, ax=axes[1], tree=first).set_title("16 regions on day 5")
dendrogram(first.tree.linkage(), 16, "lastp", leaf_rotation=90, ax=axes[2])
axes[2].set(title="The top of the tree", xlabel="nodes in the region", ylabel="nodes joined")
figure.savefig("output/kept_tree.png", dpi=80)
