"""The differentiable transform and inverse: the engine's lifting steps, run in plain torch."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import aiw_graph as aiw
from aiw_graph import interop

from ._stored import Forest, read_forest

_Steps = list[tuple[Tensor, Tensor | None, Tensor]]
_MOST_GATHERED = 1 << 24  # entries at once; wider inputs go through in slices of channels


class _Lift(torch.autograd.Function):
    """The steps are linear, so the gradient is the transposed steps and nothing need be saved."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, steps: _Steps, transposed: bool) -> Tensor:
        ctx.steps, ctx.transposed = steps, transposed
        result = x.clone(memory_format=torch.contiguous_format)
        longest = max(len(target) for target, _, _ in steps)
        for part in result.split(max(_MOST_GATHERED // max(longest, 1), 1), dim=1):
            for target, source, factor in reversed(steps) if transposed else steps:
                if source is None:
                    part.index_copy_(0, target, part.index_select(0, target).mul_(factor))
                    continue
                into, origin = (source, target) if transposed else (target, source)
                part.index_add_(0, into, part.index_select(0, origin).mul_(factor))
        return result

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Lift.apply(gradient, ctx.steps, not ctx.transposed), None, None


def cached(forest: Forest, key: Any, make: Callable[[], Any]) -> Any:
    """Tensors derived from a forest, made once and fit for training even in inference mode."""
    if key not in forest.derived:
        with torch.inference_mode(False):
            forest.derived[key] = make()
    return forest.derived[key]


def check_rows(x: Any, n_nodes: int) -> None:
    """Refuse anything but a tensor with a row for each node."""
    if not isinstance(x, Tensor) or x.is_complex():
        raise TypeError(f"expected a tensor of real numbers, got {getattr(x, 'dtype', type(x))}")
    if x.dim() == 0 or len(x) != n_nodes:
        raise ValueError(
            f"the tensor has shape {list(x.shape)}, but the basis has {n_nodes} nodes: "
            "it needs a row for each, or the basis belongs to another graph"
        )


def lift(x: Tensor, forest: Forest, basis: aiw.Basis, inverse: bool) -> Tensor:
    """Apply one of the forest's bases. float64 stays, and all else becomes float32."""
    x = x.to_dense().to(torch.float64 if x.dtype == torch.float64 else torch.float32)

    def make_steps() -> _Steps:
        def place(array: Any, dtype: torch.dtype = torch.int64) -> Any:
            return None if array is None else torch.as_tensor(array, dtype=dtype, device=x.device)

        if x.dtype == torch.float32:
            basis.check_float32()
        return [
            (place(target), place(source), place(factor[:, None], x.dtype))
            for target, source, factor in basis.lifting_steps(inverse)
        ]

    steps = cached(forest, (basis, inverse, x.dtype, x.device), make_steps)
    return _Lift.apply(x.reshape(len(x), x.shape[1:].numel()), steps, False).view(x.shape)


def _checked_lift(x: Tensor, data: Any, inverse: bool) -> Tensor:
    forest = read_forest(data)
    check_rows(x, forest.first.n_nodes)
    if not x.is_meta and not x.to_dense().isfinite().all():
        interop.read_signal(x.detach().to_dense().cpu().double().numpy(), len(x))  # names the nodes
    if x.is_cpu and x.dtype != torch.float64:  # round once, as the engine does; cheap only here
        forest.first.check_float32()
        return lift(x.double(), forest, forest.first, inverse).float()
    return lift(x, forest, forest.first, inverse)


def wavelet_transform(x: Tensor, data: Any) -> Tensor:
    """The coefficients of `x` [N, ...], differentiably, in the basis stored on `data`.

    `data` is a `Data`, `HeteroData` or `Batch` that went through `AddWaveletCoefficients`.

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> data = pyg_aiw.AddWaveletCoefficients()(Data(pos=torch.rand(20, 3)))
    >>> coefficients = pyg_aiw.wavelet_transform(data.pos, data)
    >>> torch.allclose(pyg_aiw.inverse_wavelet_transform(coefficients, data), data.pos, atol=1e-5)
    True
    """
    return _checked_lift(x, data, inverse=False)


def inverse_wavelet_transform(coef: Tensor, data: Any) -> Tensor:
    """The signal with the coefficients `coef` [N, ...]; see `wavelet_transform`."""
    return _checked_lift(coef, data, inverse=True)
