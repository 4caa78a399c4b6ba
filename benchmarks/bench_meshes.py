"""Learning on meshes: `AdaptiveDiffusion` and its rivals in one network, on one thread.

A run takes three to ten minutes, so this section runs only when named. `AIW_SEEDS` sets the seeds.
"""

import time
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader
from torch_geometric.utils import scatter

from .common import SEEDS, Row, Rows
from .mesh_networks import OPERATORS, Directed, Network, Stencil, prepared


def inputs(task: str, data: Data) -> Tensor:
    if task == "labels":
        log_area = data.area.log()
        log_area = log_area - scatter(log_area, data.batch, reduce="mean")[data.batch]
        return torch.column_stack([3 * data.pos, data.normal, log_area])
    centred = 2 * data.pos - torch.tensor([2, 1])
    if task == "stress":
        return torch.column_stack(
            [centred, data.boundary, data.boundary * (centred[:, 0].abs() > 1.999)]
        )
    # A flag would mark a strip that narrows with the mesh, so the ends are given by their distance.
    to_end = 1 - centred[:, 0].abs() / 2
    return torch.column_stack([centred, (-to_end / 0.05).exp(), data.log_a])


def errors(task: str, found: Tensor, data: Data) -> Tensor:
    """Each mesh's relative L2 error, or its share of wrong labels."""
    if task == "labels":
        return scatter((found.argmax(dim=1) != data.labels).float(), data.batch, reduce="mean")
    squares = scatter((found[:, 0] - data[task]).square(), data.batch)
    return (squares / scatter(data[task].square(), data.batch)).sqrt()


def train(
    task: str, operator: Any, seed: int, stencil: bool, validate: bool = False
) -> list[float]:
    """The seconds of an epoch, and the error on each test split.

    With `validate`, the last 40 training meshes are held out and take the test splits' place.
    """
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    labels = task == "labels"
    everything, epochs = (prepared("human_parts"), 10) if labels else (prepared("plates"), 20)
    fit, *tests = ([own for own in everything if own.split == k] for k in range(3 - labels))
    if validate:
        fit, tests = fit[:-40], [fit[-40:]]
    local = Stencil(fit[0].pos.shape[1]) if stencil else None
    model = Network(
        operator, inputs(task, Batch.from_data_list(fit[:1])).shape[1], 8 if labels else 1, local
    )
    loader, optimizer = (
        DataLoader(fit, 4, shuffle=True),
        torch.optim.AdamW(model.parameters(), fused=True),
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, epochs * len(loader))
    began = time.process_time()
    for _ in range(epochs):
        for batch in loader:
            found = model(inputs(task, batch), batch)
            loss = (
                cross_entropy(found, batch.labels.long())
                if labels
                else errors(task, found, batch).mean()
            )
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
            schedule.step()
    results = [(time.process_time() - began) / epochs]
    with torch.no_grad():
        for part in tests:
            own = [errors(task, model(inputs(task, b), b), b) for b in DataLoader(part, 4)]
            results.append(float(torch.cat(own).mean()))
    return results


def table(task: str, operators: dict[str, Any], stencil: bool) -> Rows:
    for name, operator in operators.items():
        seconds, *found = np.transpose([train(task, operator, seed, stencil) for seed in SEEDS])
        shown = "; on finer meshes ".join(", ".join(f"{e:.4f}" for e in own) for own in found)
        yield Row(f"{task}, {name}", shown, f"{seconds.mean():.1f} s an epoch")


def darcy() -> Rows:
    """Our layer has nothing else between the nodes. Its rivals need the stencil, and get it."""
    ours, *rivals = OPERATORS.items()
    yield from table("darcy", dict([ours]), stencil=False)
    yield from table("darcy", dict(rivals), stencil=True)


def stress() -> Rows:
    return table("stress", {"four heads by direction": Directed} | OPERATORS, stencil=True)


def human_parts() -> Rows:
    return table("labels", OPERATORS, stencil=True)


MEASURES = [darcy, stress, human_parts]
