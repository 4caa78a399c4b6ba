"""Diffusion in an uneven medium, with its derivatives in the signal and in the coefficients."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from aiw_graph import interop

from .._data.convert import on_cpu
from .._data.stored import Stored, kept_graphs, plain_tensors
from .._data.view import View
from .derivatives import Function


def medium_of(stored: Stored) -> Any:
    """The engine's medium of the stored graphs."""
    return stored.keep("medium", lambda: stored.forest.medium(kept_graphs))


class _System:
    """One system, which is factored at its first solve, and serves those of the derivatives."""

    def __init__(self, medium: Any, tol: float, checked: bool) -> None:
        self.medium, self.tol, self.checked, self.solver = medium, tol, checked, None

    def prepared(self, mass: Tensor, weights: Tensor, channels: int) -> Any:
        if self.solver is None:
            arrays = mass.numpy(force=True), weights.numpy(force=True)
            if self.checked:
                self.medium.check_capacity(*arrays)
            self.solver = self.medium.solver(*arrays, 2 * channels, self.tol)  # with the gradient
        return self.solver

    def differences(self, x: Tensor, heads: int) -> Tensor:
        """Along each edge, as [E, heads, channels of a head]."""
        i, j = torch.from_numpy(self.medium.ends)
        return (x[i] - x[j]).unflatten(1, (heads, -1))

    def change(self, x: Tensor, u: Tensor, mass: Tensor, weights: Tensor) -> Tensor:
        """x - u. Where the mass exceeds the degree, it has more digits as L u / mass."""
        (i, j), heads = torch.from_numpy(self.medium.ends), mass.shape[1]
        flows = weights[:, :, None] * self.differences(u, heads)
        outflow = flows.new_zeros(len(u), *flows.shape[1:]).index_add(0, i, flows)
        outflow = outflow.index_add(0, j, -flows)
        degree = weights.new_zeros(mass.shape).index_add(0, i, weights).index_add(0, j, weights)
        is_heavy = (mass > degree)[:, :, None]
        by_flows = outflow / torch.where(is_heavy, mass[:, :, None], 1)
        return torch.where(is_heavy, by_flows, (x - u).unflatten(1, (heads, -1))).flatten(1)


class _Solve(Function):
    """u = (diag(mass) + L)⁻¹ b for b = mass x, or without `times_mass` for b = x.

    All tensors are on the CPU. The engine's `medium` module gives the formulas, and computes the
    gradients of a plain backward pass. Those that are differentiated again are formed here.
    """

    @staticmethod
    def forward(
        x: Tensor, mass: Tensor, weights: Tensor, system: _System, times_mass: bool
    ) -> Tensor:
        with interop.thread_limit(torch.get_num_threads()):
            solver = system.prepared(mass, weights, x.shape[1])
            return torch.from_numpy(solver.solve(x.numpy(force=True), times_mass))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        *tensors, ctx.system, ctx.times_mass = inputs
        ctx.save_for_backward(*tensors, output)
        ctx.save_for_forward(*tensors, output)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        (x, mass, weights, u), system = ctx.saved_tensors, ctx.system
        if ctx.times_mass and not _Solve.is_recorded():
            with interop.thread_limit(torch.get_num_threads()):
                found = system.solver.gradients(gradient.numpy(force=True))
            return *map(torch.from_numpy, found), None, None
        heads = mass.shape[1]
        a = _Solve.run(gradient.double(), mass, weights, system, False)
        of_weights = -(system.differences(a, heads) * system.differences(u, heads)).sum(dim=2)
        change = system.change(x, u, mass, weights) if ctx.times_mass else -u
        of_mass = (a * change).unflatten(1, (heads, -1)).sum(dim=2)
        if ctx.times_mass:
            a = a * mass.repeat_interleave(x.shape[1] // heads, dim=1)
        return a.to(x.dtype), of_mass, of_weights, None, None

    @staticmethod
    def jvp(ctx: Any, of_x: Tensor, of_mass: Tensor, of_weights: Tensor, *_: None) -> Tensor:
        (x, mass, weights, u), system = ctx.saved_tensors, ctx.system
        width, (i, j) = x.shape[1] // mass.shape[1], torch.from_numpy(system.medium.ends)
        if ctx.times_mass:
            of_x = of_x * mass.repeat_interleave(width, dim=1)
        change = system.change(x, u, mass, weights) if ctx.times_mass else -u
        b = of_x + of_mass.repeat_interleave(width, dim=1) * change
        flows = (of_weights[:, :, None] * system.differences(u, mass.shape[1])).flatten(1)
        b = b.index_add(0, i, -flows).index_add(0, j, flows)
        return _Solve.run(b, mass, weights, system, False).to(x.dtype)

    @staticmethod
    def vmap(info: Any, dims: tuple[Any, ...], *given: Any) -> tuple[Tensor, int]:
        """The batch becomes further heads."""
        x, mass, weights = (
            tensor[:, None].expand(-1, info.batch_size, -1)
            if dim is None
            else tensor.movedim(dim, 1)
            for tensor, dim in zip(given[:3], dims[:3], strict=True)
        )
        system, times_mass = given[3:]
        wide = _System(system.medium, system.tol, system.checked)
        u = _Solve.run(x.flatten(1), mass.flatten(1), weights.flatten(1), wide, times_mass)
        return u.unflatten(1, (info.batch_size, -1)), 1


def _rows_of_edges(medium: Any, view: View, name: str, n_rows: int) -> Any:
    """The stored edge of each row of an edge attribute. Self-loops have none, and get -1."""
    lists = view.edge_lists()
    if not (alike := [ends for ends in lists if ends.shape[1] == n_rows]):
        found = " or ".join(str(ends.shape[1]) for ends in lists)
        raise ValueError(
            f"{name} has {n_rows} rows, but the data has {found or 'no edge_index, and so no'} "
            "edges; it needs a row for each column of edge_index"
        )
    ends, edges = max(
        ((listed, medium.edges_of(listed)) for listed in alike),
        key=lambda pair: (pair[1] >= 0).sum(),
    )
    if strangers := np.count_nonzero((edges < 0) & (ends[0] != ends[1])):
        interop.warn(
            f"{strangers} rows of {name} belong to edges that the stored graph does not have, and "
            "are ignored; apply AddWaveletCoefficients after changing the edges"
        )
    return edges


def by_stored_edge(rows: Tensor, view: View, name: str) -> Tensor:
    """For each stored edge, the mean of its rows, or 1 if it has none."""
    with plain_tensors():
        medium = medium_of(view.stored)
        count = medium.ends.shape[1]
        edges = _rows_of_edges(medium, view, name, len(rows)) % (count + 1)
        uses = torch.from_numpy(np.bincount(edges, minlength=count + 1)[:count, None])
    sums = rows.new_zeros(count + 1, rows.shape[1]).index_add(0, torch.from_numpy(edges), rows)
    return (sums[:count] + (uses == 0)) / uses.clamp(min=1)


def solve_in_medium(
    x: Tensor, stored: Stored, coefficients: list[Tensor], tol: float, checked: bool
) -> Tensor:
    """Diffuse the columns of x under a time, a conductance, a capacity and an edge conductance.

    These are float64 on the CPU, each with one column or one for each head.
    """
    medium, heads = medium_of(stored), max(values.shape[1] for values in coefficients)
    if not x.numel():
        return x.clone()
    with on_cpu():
        mass, weights = medium.mass_and_weights(*coefficients, torch.from_numpy)
        # After an infinite time the weights have no effect, and their gradient would be rounding.
        if checked:
            weights = torch.where(coefficients[0].isinf(), weights.detach(), weights)
        system = _System(medium, tol, checked)
        u = _Solve.apply(x.cpu(), mass.expand(-1, heads), weights.expand(-1, heads), system, True)
    return u.to(x.device, copy=u.requires_grad)  # backward needs it, whatever follows in place
