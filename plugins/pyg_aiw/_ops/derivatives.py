"""Derivatives and batching of the operators, for autograd, forward mode and `torch.func`.

Tensors here are float32 or float64, of shape [N, C], and each column is on its own.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from aiw_graph import interop

from .._data.stored import Stored
from .._data.view import View
from .._internals import may_be_differentiated
from .operators import OPERATORS
from .portable import matrices, multiply, traced_map

_Map = Callable[[Tensor, bool], Tensor]


def _among_columns(x: Tensor, dim: int | None, size: int) -> Tensor:
    """Fold the dimension that `vmap` added into the last one."""
    x = x.unsqueeze(-1).expand(*x.shape, size) if dim is None else x.movedim(dim, -1)
    return x.flatten(-2)


class Function(torch.autograd.Function):
    """Keeps the signature of `forward`, which `apply` would inspect anew on every call."""

    def __init_subclass__(cls) -> None:
        cls.forward.__signature__ = inspect.signature(cls.forward)

    @staticmethod
    def is_recorded() -> bool:
        """Whether autograd, forward mode or `torch.func` sees what is computed now."""
        return torch.is_grad_enabled() or may_be_differentiated()

    @classmethod
    def run(cls, *given: Any) -> Tensor:
        """`apply`, without its cost where nothing is recorded, as in a plain backward pass."""
        return cls.apply(*given) if cls.is_recorded() else cls.forward(*given)


class _Linear(Function):
    """A constant linear map: its gradient is its transpose, and nothing need be saved."""

    @staticmethod
    def forward(x: Tensor, run: _Map, transposed: bool) -> Tensor:
        return run(x, transposed)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.map, ctx.transposed = inputs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Linear.run(gradient, ctx.map, not ctx.transposed), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return _Linear.run(tangent, ctx.map, ctx.transposed)

    @staticmethod
    def vmap(info: Any, dims: tuple[Any, ...], x: Tensor, *rest: Any) -> tuple[Tensor, int]:
        out = _Linear.run(_among_columns(x, dims[0], info.batch_size), *rest)
        return out.unflatten(1, (-1, info.batch_size)), 2


def _run_map(view: View, kind: tuple[Any, ...], x: Tensor, transposed: bool) -> Tensor:
    if view.is_fixed or not x.is_cpu:
        return multiply(x.detach(), view.tensors(matrices, x.dtype, x.device, transposed, *kind))
    stored, of_forest = view.stored, kind[0](*kind[1:])
    (name, settings), shape = interop.map_name(of_forest), stored.forest.linear_map(of_forest).shape
    return OPERATORS.sweep.default(
        x, *stored.arguments, name, settings, transposed, shape[transposed]
    )


def apply_map(x: Tensor, view: View, *kind: Any) -> Tensor:
    """Apply a linear map of the trees, named by its class and its fields, to the columns of x.

    The engine's kernels serve a batch on the CPU, since they need nothing prepared. Plain torch
    operations serve all the rest.
    """
    if view.is_fixed and torch.compiler.is_compiling():
        return traced_map(x, view, *kind)
    return _Linear.run(x, partial(_run_map, view, kind), False)


class Resolvent(Function):
    """y = (I + time A)^-1 x, for A = S^-1 L or its transpose.

    Then dy = (I + time A)^-1 (dx - A y dtime), so a derivative is one more solve; only y is kept.
    """

    @staticmethod
    def forward(
        x: Tensor, time: Tensor, stored: Stored, tol: float, in_steps: bool, transposed: bool
    ) -> Tensor:
        return OPERATORS.resolvent(x, *stored.arguments, time, tol, in_steps, transposed)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, time, *ctx.settings, ctx.transposed = inputs
        ctx.save_for_backward(time, output)
        ctx.save_for_forward(time, output)

    @staticmethod
    def _slope(ctx: Any, y: Tensor) -> Tensor:
        stored, _, in_steps = ctx.settings

        def laplacian(x: Tensor, transposed: bool) -> Tensor:
            return OPERATORS.laplacian(x, *stored.arguments, in_steps, transposed)

        return _Linear.run(y, laplacian, ctx.transposed)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        time, y = ctx.saved_tensors
        of_x, of_time = Resolvent.run(gradient, time, *ctx.settings, not ctx.transposed), None
        if ctx.needs_input_grad[1]:
            of_time = -(of_x * Resolvent._slope(ctx, y)).sum(dim=0)
        return of_x, of_time, None, None, None, None

    @staticmethod
    def jvp(ctx: Any, of_x: Tensor, of_time: Tensor, *_: None) -> Tensor:
        time, y = ctx.saved_tensors
        right_hand_side = of_x - Resolvent._slope(ctx, y) * of_time.to(y.dtype)
        return Resolvent.run(right_hand_side, time, *ctx.settings, ctx.transposed)

    @staticmethod
    def vmap(
        info: Any, dims: tuple[Any, ...], x: Tensor, time: Tensor, *rest: Any
    ) -> tuple[Tensor, int]:
        size = info.batch_size
        x, time = _among_columns(x, dims[0], size), _among_columns(time, dims[1], size)
        return Resolvent.run(x, time, *rest).unflatten(1, (-1, size)), 2
