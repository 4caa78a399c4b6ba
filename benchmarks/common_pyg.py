"""Data for the PyG benchmarks."""

import shutil
import tempfile
from functools import cache
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data
from torch_geometric.datasets import TUDataset

from .common import data_path


@cache
def graphs(name: str) -> list[Data]:
    with tempfile.TemporaryDirectory() as root:
        shutil.copytree(
            data_path(f"TU/{name}/raw"), f"{root}/{name}/raw", copy_function=shutil.copyfile
        )
        return list(TUDataset(root, name))


def as_data(A: Any, **attributes: Any) -> Data:
    edges = torch.tensor(np.array(A.nonzero())).long()
    return Data(edge_index=edges, num_nodes=A.shape[0], **attributes)
