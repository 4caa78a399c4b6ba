"""Reading a graph's tensors on the host once, however many calls need them."""

from typing import Any

from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from .._internals import version_of

_copies = WeakTensorKeyDictionary()


def remember(tensor: Tensor, copy: Tensor) -> None:
    """Note the CPU copy of a tensor on a device, for as long as that lives and is not written."""
    # Inference tensors do not count their writes. Weights may be edited, but a structure is not.
    if (version := version_of(tensor)) is not None or not tensor.is_floating_point():
        _copies[tensor] = version, copy


def on_host(value: Any) -> Any:
    """A tensor on the CPU, which must not be changed; anything else as it is."""
    if not isinstance(value, Tensor) or value.is_cpu:
        return value
    version, copy = _copies.get(value, (None, None))
    if copy is None or version != version_of(value):
        remember(value, copy := value.detach().cpu())
    return copy
