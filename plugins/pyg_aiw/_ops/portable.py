"""The engine's linear maps in plain torch operations, for devices and for a `FixedGraph`.

`embedding_bag` with `per_sample_weights` multiplies by a sparse matrix in one operation, which
every device has and which exports. Its own gradient is slow, so the transposed matrices are applied
instead.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from .._data.view import View
from .._internals import is_exporting


def matrices(view: View, transposed: bool, kind: type, *fields: Any) -> list[Any]:
    """The columns, row starts and values of each matrix of the map ``kind(*fields)``."""
    forest = view.stored.forest
    found = []
    for matrix in forest.linear_map(kind(*fields)).matrices(transposed):
        index = np.int32 if matrix.nnz < 2**31 else np.int64
        found.append((matrix.indices.astype(index), matrix.indptr[:-1].astype(index), matrix.data))
    return found


def multiply(x: Tensor, factors: list[list[Tensor]]) -> Tensor:
    """The product of such matrices with the columns of x."""
    for columns, starts, values in factors:
        if x.shape[0] == 0 or (not torch.compiler.is_compiling() and x.shape[1] == 0):
            x = x.new_zeros(len(starts), x.shape[1])
        else:
            x = embedding_bag(
                columns, x.contiguous(), starts, mode="sum", per_sample_weights=values
            )
    return x


class _Product(torch.autograd.Function):
    """The compiler traces no function that has a rule for forward mode, as `_Linear` has."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, factors: Any, transposed: Any) -> Tensor:
        ctx.transposed = transposed
        return multiply(x.detach(), factors)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return multiply(gradient, ctx.transposed), None, None


def traced_map(x: Tensor, view: View, *kind: Any) -> Tensor:
    """A map of a `FixedGraph`, under the compiler or the exporter."""
    factors = view.tensors(matrices, x.dtype, x.device, False, *kind)
    if is_exporting() or not x.requires_grad:
        return multiply(x, factors)
    return _Product.apply(x, factors, view.tensors(matrices, x.dtype, x.device, True, *kind))
