"""Peptides-func: one small GCN with each kind of far-reaching branch, on the same budget.

It takes about an hour on one core, so it runs only when named.
"""

import sys
from functools import cache

import numpy as np
import torch
from sklearn.metrics import average_precision_score
from torch import Tensor
from torch.nn import BatchNorm1d, Linear, ModuleList, Sequential
from torch.nn.functional import binary_cross_entropy_with_logits, dropout, gelu, one_hot
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GCNConv, global_add_pool, global_mean_pool
from torch_geometric.nn.conv.gcn_conv import gcn_norm
from torch_geometric.utils import to_torch_csr_tensor

import pyg_aiw

from .common import Row, Rows, data_path

WIDTH, DEPTH, EPOCHS, BATCH = 64, 4, 30, 64
BRANCHES = ("diffusion", "none", "mean", "virtual node")


@cache
def splits() -> list[list[Data]]:
    arrays, add = (
        dict(np.load(data_path("peptides_func.npz"))),
        pyg_aiw.AddWaveletCoefficients(None),
    )
    codes = [torch.tensor(np.unique(c, return_inverse=True)[1]) for c in arrays["x"].T]
    x = torch.cat([one_hot(code).to(torch.uint8) for code in codes], dim=1)
    nodes, edges = arrays["sizes"].T.tolist()
    parts: list[list[Data]] = [[], [], []]
    ends = torch.tensor(arrays["edges"].astype(int)).split(edges)
    for own, pairs, y, part in zip(
        x.split(nodes), ends, arrays["labels"], arrays["split"], strict=True
    ):
        data = Data(x=own, edge_index=torch.cat([pairs, pairs.flip(1)]).T, y=torch.tensor(y)[None])
        parts[part].append(add(data))
    return parts


class Block(torch.nn.Module):
    def __init__(self, branch: str) -> None:
        super().__init__()
        self.branch, self.norm = branch, BatchNorm1d(WIDTH)
        self.conv = GCNConv(WIDTH, WIDTH, normalize=False)
        if branch == "diffusion":
            self.diffusion = pyg_aiw.WaveletDiffusion(WIDTH, min_time=7, max_time=8000, tol=1e-2)
        if branch == "virtual node":
            self.update = Sequential(Linear(WIDTH, WIDTH), BatchNorm1d(WIDTH), torch.nn.GELU())
        if branch != "none":
            self.far = Linear(WIDTH, WIDTH)

    def forward(
        self, x: Tensor, virtual: Tensor, walk: Tensor, data: Data
    ) -> tuple[Tensor, Tensor]:
        hidden = self.conv(x, walk)
        if self.branch == "diffusion":
            hidden = hidden + self.far(self.diffusion(x, data))
        elif self.branch == "mean":
            hidden = hidden + self.far(global_mean_pool(x, data.batch)).index_select(0, data.batch)
        elif self.branch == "virtual node":
            virtual = virtual + self.update(virtual + global_add_pool(x, data.batch))
            hidden = hidden + self.far(virtual).index_select(0, data.batch)
        return x + gelu(self.norm(hidden)), virtual


class Model(torch.nn.Module):
    def __init__(self, channels: int, branch: str) -> None:
        super().__init__()
        self.first = Linear(channels, WIDTH)
        self.blocks = ModuleList(Block(branch) for _ in range(DEPTH))
        self.hidden, self.last = Linear(WIDTH, 2 * WIDTH), Linear(2 * WIDTH, 10)

    def forward(self, data: Data) -> Tensor:
        x, virtual = self.first(data.x.float()), torch.zeros(data.num_graphs, WIDTH)
        walk = to_torch_csr_tensor(*gcn_norm(data.edge_index, None, len(x)), len(x))
        for block in self.blocks:
            x, virtual = block(x, virtual, walk, data)
        pooled = gelu(self.hidden(global_mean_pool(x, data.batch)))
        return self.last(dropout(pooled, 0.1, self.training))


@torch.no_grad()
def precision(model: Model, part: list[Data]) -> float:
    model.eval()
    scores = torch.cat([model(batch) for batch in DataLoader(part, BATCH)])
    return float(average_precision_score(torch.cat([data.y for data in part]), scores))


def train(branch: str, seed: int) -> float:
    """The test AP at the best validation AP among the last third of the epochs."""
    torch.manual_seed(seed)
    fit, validation, test = splits()
    model = Model(fit[0].x.shape[1], branch)
    loader, history = DataLoader(fit, BATCH, shuffle=True, drop_last=True), []
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 3e-3, EPOCHS * len(loader), pct_start=0.1
    )
    for epoch in range(1, EPOCHS + 1):
        model.train()
        for batch in loader:
            optimizer.zero_grad()
            binary_cross_entropy_with_logits(model(batch), batch.y.float()).backward()
            optimizer.step()
            schedule.step()
        if epoch > 2 * EPOCHS // 3 and epoch % 2 == 0:
            history.append((precision(model, validation), precision(model, test)))
            print(
                branch, epoch, "validation and test AP", *history[-1], file=sys.stderr, flush=True
            )
    return max(history)[1]


def peptides() -> Rows:
    ours, plain, mean, virtual = (train(branch, 0) for branch in BRANCHES)
    beside = f"no branch {plain:.3f}, mean-pooled {mean:.3f}, virtual node {virtual:.3f}"
    met = ours >= plain + 0.04 and ours > max(mean, virtual)
    yield Row("Peptides-func, test AP, one seed", f"{ours:.3f}", beside, "0.04 above none", met)


MEASURES = [peptides]
