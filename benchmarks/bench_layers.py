"""The layers in training loops, against message passing."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from torch.nn import Linear, ModuleList
from torch.nn.functional import cross_entropy, dropout, gelu
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GCNConv, SAGEConv
from torch_geometric.transforms import FaceToEdge

import pyg_aiw

from .common import Row, Rows, cora_features, knn_graph, laplacian, load, seconds, symmetric_lu
from .common_pyg import as_data, graphs, ring_part
from .mesh_networks import meshes

WIDTH = 64


def epoch(make: Callable[[], Any], dataset: list[Data], batch_size: int) -> Callable[[], None]:
    """Three layers, forward and backward, with the loader."""
    first, layers = Linear(dataset[0].x.shape[1], WIDTH), [make() for _ in range(3)]

    def run() -> None:
        for batch in DataLoader(dataset, batch_size, shuffle=True):
            x = first(batch.x)
            for layer in layers:
                x = layer(x, batch.edge_index if isinstance(layer, GCNConv) else batch).relu()
            x.square().mean().backward()

    return run


def _timed_sets() -> dict[str, tuple[list[Data], int]]:
    """The graphs of each set, and its batch size."""
    fandisk = load("fandisk_mesh")[1]
    surfaces = {
        "`plates`": meshes("plates")[:64],
        "a ring of 10,000 vertices": [ring_part(100)],
        "`fandisk_mesh`": [
            Data(pos=torch.Tensor(fandisk["pos"]), face=torch.tensor(fandisk["faces"].T).long())
        ],
    }
    with_edges = FaceToEdge(remove_faces=False)
    return {"NCI1": (graphs("NCI1"), 64)} | {
        name: ([with_edges(Data(x=own.pos, pos=own.pos, face=own.face)) for own in some], 4)
        for name, some in surfaces.items()
    }


def speed() -> Rows:
    """On one thread. The GCN's batches hold no tree."""
    torch.set_num_threads(1)
    conv = partial(pyg_aiw.WaveletConv, WIDTH, WIDTH)
    for name, (plain, size) in _timed_sets().items():
        one, eight = (
            list(map(pyg_aiw.AddWaveletCoefficients(n_trees=n, vertex_weight="degree"), plain))
            for n in (1, 8)
        )
        cases = {
            "`WaveletConv`, one tree": (conv, one, 1.5),
            "`WaveletConv`, eight trees": (conv, eight, 6),
            "`WaveletDiffusion`": (partial(pyg_aiw.WaveletDiffusion, WIDTH), one, 3),
            "`AdaptiveDiffusion`": (partial(pyg_aiw.AdaptiveDiffusion, WIDTH), one, 3),
        }
        peer, *times = seconds(
            epoch(partial(GCNConv, WIDTH, WIDTH), plain, size),
            *(epoch(make, dataset, size) for make, dataset, _ in cases.values()),
            repeat=4,
        )
        for (what, (*_, most)), ours in zip(cases.items(), times, strict=True):
            ratio, beside = ours / peer, f"{ours:.2f} s; GCN {peer:.2f} s"
            yield Row(
                f"{what}, {name}", f"{ratio:.2f} GCN epochs", beside, f"{most}", ratio <= most
            )


def far_field_graph(rng: np.random.Generator, weighting: str) -> Data:
    """The target is (L + 0.01)^-1 f. `by_degree` is what it would be if sources counted so."""
    A, f = knn_graph(rng.random((500, 2))), rng.standard_normal((500, 1))
    sources = np.hstack([f, f * A.sum(axis=1)[:, None] / A.sum(axis=1).mean()])
    solved = symmetric_lu(laplacian(A) + 0.01 * sp.eye_array(500)).solve(sources) / 5
    y, by_degree = torch.tensor(solved).float().split(1, dim=1)
    data = as_data(A, x=torch.tensor(f).float(), y=y, by_degree=by_degree)
    return pyg_aiw.AddWaveletCoefficients(vertex_weight=weighting)(data)


@cache
def far_field_graphs(weighting: str) -> tuple[list[Data], Batch]:
    rng = np.random.default_rng(0)
    made = [far_field_graph(rng, weighting) for _ in range(400)]
    return made[:200], Batch.from_data_list(made[200:])


class FarField(torch.nn.Module):
    """Blocks of x + gelu(linear([x, mix(x)])), 16 wide."""

    def __init__(self, make: Callable[[], Any], depth: int) -> None:
        super().__init__()
        self.first, self.last = Linear(1, 16), Linear(16, 1)
        self.mixers = ModuleList(make() for _ in range(depth))
        self.linears = ModuleList(Linear(32, 16) for _ in range(depth))

    def forward(self, data: Data) -> torch.Tensor:
        x = self.first(data.x)
        for mix, linear in zip(self.mixers, self.linears, strict=True):
            mixed = mix(x, data.edge_index if isinstance(mix, SAGEConv) else data)
            x = x + gelu(linear(torch.cat([x, mixed], dim=1)))
        return self.last(x)


def far_field() -> Rows:
    def error(make: Callable[[], Any], depth: int, weighting: str = "unit") -> float:
        seen, unseen = far_field_graphs(weighting)
        torch.manual_seed(0)
        model = FarField(make, depth)
        optimizer = torch.optim.Adam(model.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=400)
        for _ in range(8):
            for batch in DataLoader(seen, 4, shuffle=True):
                optimizer.zero_grad()
                (model(batch) - batch.y).square().mean().backward()
                torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
                optimizer.step()
                schedule.step()
        with torch.no_grad():
            return float((model(unseen) - unseen.y).norm() / unseen.y.norm())

    ours, by_degree = (
        error(partial(pyg_aiw.WaveletDiffusion, 16), 3, w) for w in ("unit", "degree")
    )
    unseen = far_field_graphs("unit")[1]
    floor = (unseen.by_degree - unseen.y).norm() / unseen.y.norm()
    beside = (
        f"with degree weights {by_degree:.3f}, where an exact solve leaves {floor:.3f}; "
        f"twelve SAGE blocks {error(partial(SAGEConv, 16, 16), 12):.2f}, "
        f"`WaveletConv` {error(partial(pyg_aiw.WaveletConv, 16, 16), 3):.2f}"
    )
    yield Row(
        "Far field, three `WaveletDiffusion` blocks", f"{ours:.3f}", beside, "0.15", ours <= 0.15
    )


class Dense(torch.nn.Linear):
    def forward(self, x: torch.Tensor, graph: Any) -> torch.Tensor:
        return super().forward(x)


def train(
    layer: Callable[[int, int], Any], graph: Any, x: torch.Tensor, arrays: Any, seed: int
) -> float:
    """Kipf and Welling's recipe; the test accuracy at the best validation accuracy."""
    torch.manual_seed(seed)
    y = torch.tensor(arrays["labels"]).long()
    fit, validation, test = (
        torch.tensor(arrays[f"{part}_mask"]) for part in ("train", "val", "test")
    )
    first, second = layer(x.shape[1], 16), layer(16, 7)
    optimizer = torch.optim.Adam(
        [*first.parameters(), *second.parameters()], 0.01, weight_decay=5e-4
    )
    present, dropped, history = x.nonzero(as_tuple=True), torch.zeros_like(x), []
    for epoch in range(200):
        dropped[present] = dropout(x[present])
        optimizer.zero_grad()
        cross_entropy(second(dropout(first(dropped, graph).relu()), graph)[fit], y[fit]).backward()
        optimizer.step()
        if epoch % 5 == 4:
            with torch.no_grad():
                right = (second(first(x, graph).relu(), graph).argmax(dim=1) == y).float()
            history.append((right[validation].mean().item(), right[test].mean().item()))
    return 100 * max(history, key=lambda scores: scores[0])[1]


def convolution() -> Rows:
    A, arrays = load("cora")
    x = torch.from_numpy(cora_features(arrays))
    x /= x.sum(dim=1, keepdim=True)
    data = as_data(A)

    def accuracy(layer: Callable[[int, int], Any], graph: Any) -> float:
        return float(np.mean([train(layer, graph, x, arrays, seed) for seed in range(5)]))

    gcn, mlp = accuracy(GCNConv, data.edge_index), accuracy(Dense, None)
    for n_trees in (1, 8):
        ours = accuracy(pyg_aiw.WaveletConv, pyg_aiw.AddWaveletCoefficients(n_trees=n_trees)(data))
        what = f"Two `WaveletConv` layers, Cora, `n_trees={n_trees}`"
        yield Row(what, f"{ours:.1f}%", f"GCN {gcn:.1f}, MLP {mlp:.1f}", "GCN - 1", ours >= gcn - 1)


MEASURES = [speed, far_field, convolution]
