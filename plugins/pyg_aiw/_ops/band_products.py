"""Products by band, where each band is a run of rows.

They write straight into the result: splitting and concatenating would take as long again.
"""

from typing import Any

import torch
from torch import Tensor

from .._internals import may_be_batched
from .derivatives import Function


class _Bilinear(Function):
    @staticmethod
    def forward(a: Tensor, b: Tensor, sizes: list[int]) -> Tensor:
        raise NotImplementedError

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        *factors, ctx.sizes = inputs
        ctx.save_for_backward(*factors)
        ctx.save_for_forward(*factors)

    @classmethod
    def jvp(cls, ctx: Any, of_a: Tensor, of_b: Tensor, _: None) -> Tensor:
        a, b = ctx.saved_tensors
        return cls.apply(of_a, b, ctx.sizes) + cls.apply(a, of_b, ctx.sizes)

    @classmethod
    def vmap(cls, info: Any, dims: tuple[Any, ...], *given: Any) -> tuple[Tensor, int]:
        a, b = (
            [factor] * info.batch_size if dim is None else factor.unbind(dim)
            for factor, dim in zip(given[:2], dims[:2], strict=True)
        )
        return torch.stack([cls.apply(*pair, given[2]) for pair in zip(a, b, strict=True)]), 0


class BandProduct(_Bilinear):
    """The rows of each band times that band's matrix."""

    @staticmethod
    def forward(x: Tensor, matrices: Tensor, sizes: list[int]) -> Tensor:
        if may_be_batched(x, matrices):
            return torch.cat(list(map(torch.mm, x.split_with_sizes(sizes), matrices.unbind())))
        out = x.new_empty(len(x), matrices.shape[2])
        parts = x.split_with_sizes(sizes), matrices.unbind(), out.split_with_sizes(sizes)
        for size, rows, matrix, result in zip(sizes, *parts, strict=True):
            if size:
                torch.mm(rows, matrix, out=result)
        return out

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        (x, matrices), wanted = ctx.saved_tensors, ctx.needs_input_grad
        of_x = BandProduct.run(gradient, matrices.mT, ctx.sizes) if wanted[0] else None
        return of_x, _BandGram.run(x, gradient, ctx.sizes) if wanted[1] else None, None


class _BandGram(_Bilinear):
    """xᵀ y over the rows of each band."""

    @staticmethod
    def forward(x: Tensor, y: Tensor, sizes: list[int]) -> Tensor:
        if may_be_batched(x, y):
            pairs = zip(x.split_with_sizes(sizes), y.split_with_sizes(sizes), strict=True)
            return torch.stack([left.t().mm(right) for left, right in pairs])
        out = x.new_zeros(len(sizes), x.shape[1], y.shape[1])
        parts = x.T.split_with_sizes(sizes, 1), y.split_with_sizes(sizes), out.unbind()
        for size, left, right, result in zip(sizes, *parts, strict=True):
            if size:
                torch.mm(left, right, out=result)
        return out

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        x, y = ctx.saved_tensors
        of_x = BandProduct.run(y, gradient.mT, ctx.sizes)
        return of_x, BandProduct.run(x, gradient, ctx.sizes), None
