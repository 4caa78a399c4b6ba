"""Training with the losses by scale, beside pointwise losses and smoothing matrices.

The judge is the mesh's dense eigenbasis, which no loss here uses.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import GELU, Linear, Sequential
from torch_geometric.data import Data

import pyg_aiw

from .common import SEEDS, Row, Rows, seconds
from .spectra import Case, graded_sheet, simulation

STEPS, BATCH, MEMBERS = 800, 8, 4
FEATURES = 6  # The networks see each input at this many smoothings.
Loss = Callable[[Tensor, Tensor], Tensor]  # of [N, samples], with the members before that


class Task(NamedTuple):
    """A mesh, pairs of fields as [N, samples] for training and for the test, and the judge."""

    name: str
    case: Case
    train: tuple[Tensor, Tensor]
    test: tuple[Tensor, Tensor]
    modes: Tensor  # eigenvectors, times the vertex weights
    octaves: Tensor  # marks the eigenvectors of five octaves, from coarse to fine
    smoothings: Tensor  # [FEATURES, N, N], Gaussian, from the coarsest to the identity


def _task(name: str, case: Case, before: Any, after: Any, n_train: int) -> Task:
    wavenumbers, vectors = case.eigenpairs()
    # On a surface, four times as many eigenvectors reach half the wavelength.
    rank = np.arange(1, len(wavenumbers) + 1) / len(wavenumbers)
    octaves = np.arange(4, -1, -1)[:, None] == np.minimum(-np.log2(rank) // 2, 4)
    # The heat kernel is the Gaussian of a mesh, and does not smooth across land.
    widths = np.append(np.geomspace(0.3 / wavenumbers[0], 1 / np.median(wavenumbers), 5), 0)
    modes, mean = case.weight[:, None] * vectors, case.weight / case.weight.sum()
    gaussians = [vectors * np.exp(-((w * wavenumbers) ** 2) / 2) @ modes.T + mean for w in widths]
    before, after = (torch.tensor(x / after[:, :n_train].std()).float() for x in (before, after))
    pairs = [(before[:, s], after[:, s]) for s in (slice(n_train), slice(n_train, None))]
    judge = (modes, octaves, np.array(gaussians))
    return Task(name, case, *pairs, *(torch.tensor(array).float() for array in judge))


@cache
def drifting() -> Task:
    """A field of plane waves on a graded sheet, which moves by a shift that is not known."""
    case, rng, count = graded_sheet(1600), np.random.default_rng(1), 640
    k = np.exp(rng.uniform(np.log(5), np.log(160), (count, 60, 1)))
    k = k * np.exp(2j * np.pi * rng.random(k.shape)).view(float)
    size = np.linalg.norm(k, axis=2, keepdims=True) ** -0.5
    phase = k @ case.points.T + rng.uniform(0, 2 * np.pi, size.shape)
    moved = phase + k @ rng.normal(0, 0.025, (count, 2, 1))
    return _task(
        "a drifting field", case, *((size * np.cos(p)).sum(1).T for p in (phase, moved)), 512
    )


@cache
def tsunami() -> Task:
    """A simulated tsunami five steps ahead. Every fourth pair of steps is held out."""
    case = simulation("tsunami_level")
    levels = case.fields - case.fields[:, :1]
    levels = levels[:, levels.std(axis=0) > 0.2 * levels.std(axis=0).max()]
    steps = np.arange(levels.shape[1] - 5)
    steps = np.r_[steps[steps % 4 != 3], steps[3::4]]
    pairs = levels[:, steps], levels[:, steps + 5]
    return _task("`tsunami_level`", case, *pairs, len(steps) - len(steps) // 4)


def fair_crps(members: Tensor, target: Tensor) -> Tensor:
    pairs = (members[:, None] - members).abs().sum(dim=(0, 1))
    return (members - target).abs().mean(0) - pairs / (2 * len(members) * (len(members) - 1))


def losses(task: Task) -> dict[str, Loss]:
    case, share = (
        task.case,
        torch.tensor(task.case.weight / task.case.weight.sum()).float()[:, None],
    )
    mesh = Data(pos=torch.tensor(case.points), face=torch.tensor(case.faces.T).long())
    data, haar = (pyg_aiw.AddWaveletCoefficients(neighbor_order=k)(mesh) for k in (1, 0))
    bands = torch.diff(task.smoothings, dim=0, prepend=0 * task.smoothings[:1])

    def smoothed_amse(prediction: Tensor, target: Tensor) -> Tensor:
        p, t = bands @ prediction, bands @ target
        a, b, both = ((share * x).sum(1) + 1e-9 for x in (p * p, t * t, p * t))
        decorrelation = 2 * torch.maximum(a, b) * (1 - both / (a * b).sqrt())
        return ((a.sqrt() - b.sqrt()) ** 2 + decorrelation).sum(0).mean()

    def smoothed_crps(members: Tensor, target: Tensor) -> Tensor:
        split = torch.einsum("bij,mjs->mbis", bands, members)
        return (share * fair_crps(split, bands @ target)).sum((0, 1)).mean()

    return {
        "mean squared error": lambda p, t: (share * (p - t) ** 2).sum(0).mean(),
        "`amse_loss`": lambda p, t: pyg_aiw.amse_loss(p, t, data),
        "`amse_loss` with Haar wavelets": lambda p, t: pyg_aiw.amse_loss(p, t, haar),
        "AMSE by smoothing matrices": smoothed_amse,
        "pointwise CRPS": lambda m, t: (share * fair_crps(m, t)).sum(0).mean(),
        "`multiscale_crps_loss`": lambda m, t: pyg_aiw.multiscale_crps_loss(m, t, data),
        "the same CRPS with Haar wavelets": lambda m, t: pyg_aiw.multiscale_crps_loss(m, t, haar),
        "CRPS by smoothing matrices": smoothed_crps,
    }


def trained(task: Task, loss: Loss, seed: int, members: int = 0) -> Tensor:
    """The test forecasts of a small network on smoothings of the field, and of noise if any."""
    torch.manual_seed(seed)
    n, width = len(task.modes), 2 * FEATURES if members else FEATURES
    net = Sequential(Linear(width, 16), GELU(), Linear(16, 1))
    skip = Linear(width, 1)

    def split(x: Tensor) -> Tensor:
        smooth = task.smoothings @ x
        return torch.diff(smooth, dim=0, prepend=0 * smooth[:1]).permute(1, 2, 0)

    noise = split(torch.randn(n, 512) / torch.tensor(task.case.weight).float().sqrt()[:, None])
    noise, inputs = (
        noise / noise.std(dim=(0, 1)),
        split(torch.cat([task.train[0], task.test[0]], 1)),
    )

    def forecast(samples: Tensor, count: int) -> Tensor:
        x = inputs[:, samples]
        if count:
            draws = noise[:, torch.randint(512, (count, len(samples)))].transpose(0, 1)
            x = torch.cat([x.expand(count, -1, -1, -1), draws], 3)
        return (skip(x) + net(x))[..., 0]

    optimizer = torch.optim.Adam([*net.parameters(), *skip.parameters()])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.03, total_steps=STEPS)
    n_train = task.train[0].shape[1]
    for samples in torch.randint(n_train, (STEPS, BATCH)):
        optimizer.zero_grad()
        loss(forecast(samples, members), task.train[1][:, samples]).backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        return forecast(torch.arange(n_train, inputs.shape[1]), 2 * members)


def _power(task: Task, x: Tensor) -> Tensor:
    """By octave, summed over the samples and any members."""
    return task.octaves @ (task.modes.T @ x).square().sum(-1).reshape(-1, task.modes.shape[1]).sum(
        0
    )


def _listed(values: Any) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def sharpness() -> Rows:
    for task in (drifting(), tsunami()):
        target, by_name = task.test[1], losses(task)
        for name, loss in list(by_name.items())[:4]:
            found = [trained(task, loss, seed) for seed in SEEDS]
            kept = np.array([_power(task, x) / _power(task, target) for x in found])
            error = np.mean([by_name["mean squared error"](x, target).sqrt() for x in found])
            fine = [_power(task, x)[-2:].sum() / _power(task, target)[-2:].sum() for x in found]
            beside = f"RMS error {error:.3f}; the two finest together, by seed: {_listed(fine)}"
            goal = "0.45 of the fine scales" if name == "`amse_loss`" else ""
            what = f"Power kept by octave, {task.name}, {name}"
            yield Row(what, _listed(kept.mean(0)), beside, goal, min(fine) >= 0.45)


def calibration() -> Rows:
    for task in (drifting(), tsunami()):
        target, by_name = task.test[1], losses(task)
        for name, loss in list(by_name.items())[4:]:
            found, ratios = [trained(task, loss, seed, MEMBERS) for seed in SEEDS], []
            for x in found:
                spread = _power(task, x - x.mean(0)) / (len(x) - 1) * (1 + 1 / len(x))
                ratios.append((spread / _power(task, x.mean(0) - target)).sqrt().numpy())
            score = np.mean([by_name["pointwise CRPS"](x, target) for x in found])
            worst = np.abs(np.array(ratios) - 1).max()
            beside = f"pointwise CRPS {score:.4f}; the worst octave and seed is {worst:.0%} off"
            goal = "within 15%" if name == "`multiscale_crps_loss`" else ""
            what = f"Spread over error by octave, {task.name}, {name}"
            yield Row(what, _listed(np.mean(ratios, 0)), beside, goal, worst <= 0.15)


def cost() -> Rows:
    task = drifting()
    by_name, target = losses(task), task.test[1][:, :BATCH]
    for ours, rival, shape in [
        ("`amse_loss`", "AMSE by smoothing matrices", target.shape),
        ("`multiscale_crps_loss`", "CRPS by smoothing matrices", (MEMBERS, *target.shape)),
    ]:
        x = torch.randn(shape, requires_grad=True)
        calls = [lambda f=by_name[name], x=x: f(x, target).backward() for name in (ours, rival)]
        first, second = seconds(*calls, repeat=9)
        yield Row(
            f"Both passes of {ours}", f"{second / first:.1f}x faster", f"{1e3 * first:.1f} ms"
        )


MEASURES = [sharpness, calibration, cost]
