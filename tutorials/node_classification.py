# %% [markdown]
# # Classify nodes
# Four planted communities, with weak features and ten labels each.

# %%
from pathlib import Path

import networkx as nx
import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from torch_geometric.utils import from_networkx

import nx_aiw
import pyg_aiw
from nx_aiw import plot

Path("output").mkdir(exist_ok=True)
torch.manual_seed(0)
G = nx.planted_partition_graph(4, 150, 0.05, 0.004, seed=0)
data = from_networkx(G)
data.y = torch.arange(600) // 150
data.x = torch.randn(600, 16) + torch.nn.functional.one_hot(data.y, 16)
train = torch.arange(600) % 15 == 0

# %% [markdown]
# From the graph alone, with no training:

# %%
found = nx_aiw.classify(G, np.where(train, data.y, -1))
print(f"classify: {(torch.tensor(list(found.values())) == data.y)[~train].float().mean():.0%}")

ax = plot.signal(G, found, nx.spring_layout(G, iterations=30, seed=0), cmap="tab10", vmax=9)
ax.figure.savefig("output/node_classification.png", dpi=80)

# %% [markdown]
# With the features, by any model on their diffusions:

# %%
for name, x in {
    "x": data.x,
    "aiw_diffusion": pyg_aiw.AddDiffusionFeatures()(data).aiw_diffusion,
}.items():
    model = LogisticRegression().fit(x[train], data.y[train])
    print(f"logistic regression on {name}: {model.score(x[~train], data.y[~train]):.0%}")

# %% [markdown]
# Or by two `WaveletConv` layers. Store several trees for node-level tasks: the
# layers average over them, which hides the borders of any one tree's regions.

# %%
data = pyg_aiw.AddWaveletCoefficients(n_trees=8)(data)
first, second = pyg_aiw.WaveletConv(16, 16), pyg_aiw.WaveletConv(16, 4)
optimizer = torch.optim.Adam([*first.parameters(), *second.parameters()], 0.01, weight_decay=5e-4)
for _ in range(60):
    optimizer.zero_grad()
    scores = second(first(data.x, data).relu(), data)
    torch.nn.functional.cross_entropy(scores[train], data.y[train]).backward()
    optimizer.step()
print(f"WaveletConv: {(scores.argmax(dim=1) == data.y)[~train].float().mean():.0%}")
