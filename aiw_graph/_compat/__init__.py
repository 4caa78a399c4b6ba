"""What keeps the pickles of earlier releases opening.

A pickle names each function and class by the private module that it had at the time. Those modules
are therefore importable still, as aliases that look each name up in today's engine.
"""

import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ENGINE = __name__.partition(".")[0]
# The modules and folders that releases had at the top of the engine, and that are gone.
_GONE = {
    *("_classify", "_compress", "_denoise", "_diffusion", "_embedding", "_estimation", "_factor"),
    *("_features", "_fiedler", "_filters", "_geometry", "_graph", "_green", "_input", "_laplacian"),
    *("_lifting", "_linalg", "_mesh", "_options", "_point_cloud", "_regress", "_runtime", "_tasks"),
    *("_tree", "_wavelets"),
}
# Modules that are still there, but have lost a name that pickles use.
_NARROWED = ("_basis", "_basis.basis", "_codec.fields", "_codec.reading")


def _find(name: str) -> Any:
    """The function or class that the engine defines under this name."""
    for path, module in list(sys.modules.items()):
        if path.startswith(f"{_ENGINE}.") and not name.startswith("__"):
            with suppress(KeyError):
                if getattr(value := vars(module)[name], "__module__", None) == path:
                    return value
    raise AttributeError(name)


class _Aliases:
    """An import finder and loader for the modules that are gone."""

    def find_spec(self, path: str, *rest: Any) -> ModuleSpec | None:
        package, folder, *_ = [*path.split("."), ""]
        if package == _ENGINE and folder in _GONE:
            return ModuleSpec(path, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _find


def register_old_names() -> None:
    """Let `pickle` find every function and class under the name that a release gave it."""
    sys.meta_path.append(_Aliases())
    for path in _NARROWED:
        vars(sys.modules[f"{_ENGINE}.{path}"])["__getattr__"] = _find
