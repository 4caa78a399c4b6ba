"""Graph summaries and preprocessing speed against PyG's own."""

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
    molecules = [data for data in graphs("NCI1") if data.num_nodes >= 10]
    coefficients, features = pyg_aiw.AddWaveletCoefficients(), pyg_aiw.AddWaveletFeatures()
    peer, alone, together, featured, shared = seconds(
        lambda: list(map(LAPLACIAN_PE, molecules)),
        lambda: list(map(coefficients, molecules)),
        partial(pyg_aiw.transform_dataset, molecules, coefficients),
        lambda: list(map(features, molecules)),
        partial(pyg_aiw.transform_dataset, molecules, features),
    )
    for what, ours, least in [
        ("`AddWaveletCoefficients`, one by one", alone, 2.5),
        ("The same through `transform_dataset`", together, 5),
        ("`AddWaveletFeatures`, one by one", featured, 0.5),
        ("The same through `transform_dataset`", shared, 0),
    ]:
        ratio, beside = peer / ours, f"{ours:.2f} s; the Laplacian encoding {peer:.2f} s"
        yield Row(
            what, f"{ratio:.2f}x the speed", beside, f"{least}x" * (least > 0), ratio >= least
        )


MEASURES = [preprocessing, classification, renumbering]
