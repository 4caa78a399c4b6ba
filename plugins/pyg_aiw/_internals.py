"""The private names of torch and PyG that we use, each with what happens if it has moved."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import torch
import torch_geometric
from torch import Tensor
from torch_geometric.data import Batch, Data
from torch_geometric.data.storage import GlobalStorage

_MISSING = object()


def _find(owner: Any, path: str) -> Any:
    for name in path.split("."):
        owner = getattr(owner, name, None)
    return owner


def outside_torch_func() -> AbstractContextManager[Any]:
    """Let plain tensors be read under `torch.func`. Without it, only that library fails."""
    return (_find(torch, "_C._DisableFuncTorch") or nullcontext)()


def _fakes() -> bool:
    """Whether new tensors are fake, as when memory is estimated under `FakeTensorMode`."""
    mode, key = _find(torch, "_C._get_dispatch_mode"), _find(torch, "_C._TorchDispatchModeKey.FAKE")
    return mode is not None and key is not None and mode(key) is not None


def outside_fake_mode() -> AbstractContextManager[Any]:
    """Let real tensors be read and made there. Without it, only that mode fails."""
    unset = _fakes() and _find(torch, "_subclasses.fake_tensor.unset_fake_temporarily")
    return (unset or nullcontext)()


def may_be_differentiated() -> bool:
    """Whether forward mode or `torch.func` may see what is computed now. True is only slower."""
    level = _find(torch, "autograd.forward_ad._current_level")
    is_active = _find(torch, "_C._are_functorch_transforms_active")
    return level is None or is_active is None or level >= 0 or is_active()


def may_be_batched(*tensors: Tensor) -> bool:
    """Whether one may come from the vmap behind ``vectorize=True``. True is only slower."""
    is_batched = _find(torch, "_C._functorch.is_legacy_batchedtensor")
    return is_batched is None or any(map(is_batched, tensors))


def has_values(x: Tensor) -> bool:
    """Whether a tensor's values can be looked at: not within `torch.func` or the compiler."""
    if torch.compiler.is_compiling() or _fakes():
        return False
    if (is_wrapped := _find(torch, "_C._functorch.is_functorch_wrapped_tensor")) is not None:
        return not x.is_meta and not is_wrapped(x)
    try:
        x.data_ptr()
    except RuntimeError:
        return False
    return not x.is_meta


def is_exporting() -> bool:
    """Whether `torch.export` is tracing. Before torch 2.7 its programs get no gradients from us."""
    return hasattr(torch.compiler, "is_exporting") and torch.compiler.is_exporting()


def version_of(x: Tensor) -> int | None:
    """The count of writes to a tensor, or None where there is none."""
    return None if x.is_inference() else getattr(x, "_version", None)


def attributes(store: Any) -> dict[str, Any]:
    """The dict behind a store, to read from: looking for a missing key in the store is slow."""
    return vars(store).get("_mapping") or dict(store.items())


def _required(store: Any, name: str) -> Any:
    if (value := getattr(store, name, _MISSING)) is _MISSING:
        raise RuntimeError(
            f"this call needs {type(store).__name__}.{name}, which torch_geometric "
            f"{torch_geometric.__version__} does not have; upgrade aiw-graph, or use version 2.8"
        )
    return value


def key_of(store: Any) -> Any:
    """The node type or edge type of a store, or None in a `Data`."""
    return _required(store, "_key")


def parent_of(store: Any) -> Any:
    """The data that a store belongs to."""
    return _required(store, "_parent")()


@cache
def batches_keep_slices() -> bool:
    """Whether a `Batch` records its graphs' slices where we add those of new attributes."""
    batch = Batch.from_data_list([Data(num_nodes=0)])
    return hasattr(batch, "_slice_dict") and hasattr(batch, "_inc_dict")


class _StorageOfOneEdge(GlobalStorage):
    """It knows which attributes belong to the whole graph. It is saved as PyG's own class."""

    def is_edge_attr(self, key: str) -> bool:
        return key not in vars(self).get("_of_graph", ()) and super().is_edge_attr(key)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return GlobalStorage, (), self.__getstate__()


def keep_by_graph(store: Any, name: str) -> None:
    """PyG takes any one row for an edge attribute if there is one edge, and would repeat it."""
    is_plain = type(store) in (GlobalStorage, _StorageOfOneEdge)
    if is_plain and "edge_index" in store and store["edge_index"].shape[-1] == 1:
        object.__setattr__(store, "__class__", _StorageOfOneEdge)
        vars(store)["_of_graph"] = (*vars(store).get("_of_graph", ()), name)
