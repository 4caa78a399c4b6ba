"""Graph summaries and preprocessing speed against PyG's own."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import torch
import torch_geometric.transforms as T
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from torch_geometric.data import Data

import pyg_aiw

from .common import Row, Rows, seconds
from .common_pyg import graphs

LAPLACIAN_PE = T.AddLaplacianEigenvectorPE(8, attr_name="pe", is_undirected=True)


def laplacian_pe(data: Data) -> Any:
    """None where PyG's transform raises."""
    try:
        return LAPLACIAN_PE(data).pe
    except (RuntimeError, ValueError):
        return None


def pooled(*blocks: Any) -> Any:
    x = torch.cat(blocks, dim=1)
    return torch.cat([x.sum(0), x.mean(0), x.amax(0)]).numpy()


def encodings(data: Data) -> Any:
    pe = laplacian_pe(data)
    pe = torch.zeros(len(data.x), 8) if pe is None else pe.abs()
    return pooled(data.x, pe, T.AddRandomWalkPE(16)(data).random_walk_pe)


@cache
def summaries(name: str) -> Any:
    done = pyg_aiw.transform_dataset(graphs(name), pyg_aiw.AddWaveletFeatures())
    return torch.cat([data.aiw_summary for data in done]).numpy()


def classification() -> Rows:
    for name, target in [("MUTAG", 0), ("PROTEINS", 75), ("NCI1", 80)]:
        labels = [int(data.y) for data in graphs(name)]
        tables = [
            summaries(name),
            [pooled(d.x) for d in graphs(name)],
            [encodings(d) for d in graphs(name)],
        ]
        model = ExtraTreesClassifier(200, random_state=0, n_jobs=-1)
        shuffles = 5 if len(labels) < 2000 else 1  # on the small sets, one moves by a point
        folds = RepeatedStratifiedKFold(n_splits=10, n_repeats=shuffles, random_state=0)
        ours, raw, encoded = (
            100 * cross_val_score(model, np.array(X), labels, cv=folds).mean() for X in tables
        )
        beside = f"pooled `x` {raw:.1f}; with Laplacian and random-walk encodings {encoded:.1f}"
        yield Row(
            f"`aiw_summary`, {name}",
            f"{ours:.1f}%",
            beside,
            f"{target}%" if target else "",
            ours >= target,
        )


def renumbering() -> Rows:
    torch.manual_seed(0)
    shuffled = [data.subgraph(torch.randperm(data.num_nodes)) for data in graphs("NCI1")]
    done = pyg_aiw.transform_dataset(shuffled, pyg_aiw.AddWaveletFeatures())
    gaps = np.abs(torch.cat([data.aiw_summary for data in done]).numpy() - summaries("NCI1"))
    same = (gaps.max(axis=1) <= 1e-3).mean()
    yield Row("NCI1 renumbered: the same summary", f"{same:.2%}", "", "99%", same >= 0.99)


def preprocessing() -> Rows:
    molecules, add = graphs("NCI1"), pyg_aiw.AddWaveletCoefficients()

    def loop(transform: Callable[[Data], Any]) -> Callable[[], None]:
        def run() -> None:
            for data in molecules:
                transform(data)

        return run

    ours, peer = seconds(loop(add), loop(laplacian_pe), repeat=5)
    failures = sum(laplacian_pe(data) is None for data in molecules)
    beside = f"{ours:.2f} s; the Laplacian encoding {peer:.2f} s, raising on {failures}"
    yield Row(
        "`AddWaveletCoefficients`, NCI1",
        f"{peer / ours:.2f}x faster",
        beside,
        "1.5x",
        peer >= 1.5 * ours,
    )


def parallel() -> Rows:
    for transform, copies in [
        (pyg_aiw.AddWaveletCoefficients(), 10),
        (pyg_aiw.AddWaveletFeatures(), 1),
    ]:
        many = graphs("NCI1") * copies
        ours, peer = seconds(
            partial(pyg_aiw.transform_dataset, many, transform),
            lambda many=many, transform=transform: [transform(data) for data in many],
            repeat=2,
        )
        what = f"`transform_dataset`, `{type(transform).__name__}`, NCI1 × {copies}"
        beside = f"{ours:.1f} s; the serial loop {peer:.1f} s"
        yield Row(what, f"{peer / ours:.2f}x faster", beside, "1.5x", peer >= 1.5 * ours)


MEASURES = [preprocessing, parallel, classification, renumbering]
