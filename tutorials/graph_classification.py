# %% [markdown]
# # Preprocess a dataset and classify its graphs
# The task is to tell three random graph models apart. Any PyG dataset can take their place.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import torch
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import cross_val_score
from torch_geometric.loader import DataLoader
from torch_geometric.nn import global_mean_pool
from torch_geometric.transforms import Compose
from torch_geometric.utils import from_networkx, to_networkx

import pyg_aiw
from nx_aiw import plot

MODELS = [
    lambda n, seed: nx.gnm_random_graph(n, 2 * n, seed),
    lambda n, seed: nx.barabasi_albert_graph(n, 2, seed),
    lambda n, seed: nx.watts_strogatz_graph(n, 4, 0.3, seed),
]


def make_dataset():
    graphs = [from_networkx(MODELS[i % 3](20 + i % 31, i)) for i in range(240)]
    return [data.update({"y": torch.tensor([i % 3])}) for i, data in enumerate(graphs)]


# %% [markdown]
# A small network on the node features: filter by scale, pool along the tree, and read out.


# %%
class Network(torch.nn.Module):
    def __init__(self, channels):
        super().__init__()
        self.conv, self.pool = pyg_aiw.WaveletConv(channels, 16, 4), pyg_aiw.WaveletPool(4)
        self.head = torch.nn.Linear(16, 3)

    def forward(self, batch):
        coarse = self.pool(self.conv(batch.aiw_x, batch).relu(), batch)
        return self.head(global_mean_pool(coarse.x, coarse.batch))


def train(dataset):
    torch.manual_seed(0)
    network = Network(dataset[0].aiw_x.shape[1])
    optimizer = torch.optim.Adam(network.parameters(), lr=0.03)
    for _ in range(15):
        for batch in DataLoader(dataset[:180], batch_size=30, shuffle=True):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(batch), batch.y).backward()
            optimizer.step()
    held_out = next(iter(DataLoader(dataset[180:], batch_size=60)))
    return (network(held_out).argmax(dim=1) == held_out.y).float().mean()


# %% [markdown]
# `transform_dataset` uses all cores. The guard is for systems that start workers by importing this
# script. Without `x`, the signal is the degree.

# %%
if __name__ == "__main__":
    transform = Compose([pyg_aiw.AddWaveletFeatures(), pyg_aiw.AddWaveletCoefficients()])
    dataset = pyg_aiw.transform_dataset(make_dataset(), transform)

    summaries = torch.cat([data.aiw_summary for data in dataset]).numpy()
    labels = [int(data.y) for data in dataset]
    scores = cross_val_score(ExtraTreesClassifier(100, random_state=0), summaries, labels, cv=3)
    print(f"extra trees on {summaries.shape[1]} summary features: {scores.mean():.0%}")
    print(f"WaveletConv and WaveletPool: {train(dataset):.0%}")

    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for data, ax in zip(dataset[27:30], axes, strict=True):
        plot.signal(to_networkx(data), data.aiw_x[:, 1], ax=ax, cmap="coolwarm").set_title(
            f"class {int(data.y)}: the degree's second band"
        )
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/graph_classification.png", dpi=80)
