"""Compiled kernels on disk, valid for one state of the whole package's sources.

Numba keys a kernel on its own file alone, and pip leaves the cache behind. A kernel that had an
old constant or callee built in would then run on new arrays, without bounds checks.
"""

import hashlib
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from .first_call import PACKAGE, announce, start_helper


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("[!.]*.py")):
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


_SOURCES = _source_digest()  # taken now: the files may be upgraded under a running program


def _package_cache() -> FunctionCache | None:
    """Numba's choice of a folder for the package's root, so that all stages share one."""
    code = _source_digest.__code__.replace(co_filename=str(PACKAGE / "__init__.py"))
    try:
        return FunctionCache(types.FunctionType(code, {}))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return None


_SHARED = _package_cache()


def cache_folder() -> Path | None:
    """Where compiled kernels are kept, if anywhere."""
    return None if _SHARED is None else Path(_SHARED.cache_path)


@cache
def _before_first_compilation() -> None:
    folder = cache_folder()
    announce(kept=folder is not None)
    if folder is None:
        return
    files = list(folder.glob("*.nb[ic]*"))
    stale = [path for path in files if not path.name.startswith(_SOURCES)]
    for path in stale:
        with suppress(OSError):
            path.unlink()
    if len(stale) == len(files):
        start_helper()


class KernelCache(NullCache):
    """One index for each signature, so that processes that compile at once cannot mix them up."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file(self, signature: Any, codegen: Any) -> IndexDataCacheFile:
        function = self._function
        key = (function.__module__, signature, codegen.magic_tuple(), numba.__version__)
        variant = hashlib.sha256(repr((key, function.__code__.co_code)).encode()).hexdigest()[:16]
        name = f"{_SOURCES}-{function.__name__}-{variant}"
        return IndexDataCacheFile(str(cache_folder()), name, _SOURCES)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        # Windows refuses a file that another process is replacing.
        with suppress(OSError):
            if _SHARED and (data := self._file(signature, context.codegen()).load("code")):
                return _SHARED._impl.rebuild(context, data)
        _before_first_compilation()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if _SHARED and _SHARED._impl.check_cachable(result):
            with suppress(OSError):  # a full disk costs only time
                self._file(signature, result.codegen).save("code", _SHARED._impl.reduce(result))
