"""Compiled kernels on disk, valid for one state of the whole package's sources.

Numba keys a kernel on its own file alone, and pip leaves the cache behind. A kernel that had an
old constant or callee built in would then run on new arrays, without bounds checks.

Kernels are looked for in every folder of `_FOLDERS`, so those that were compiled ahead into an
install that is now read-only are found. New ones go to the first folder that is writable.

This uses private classes of Numba. Where they are gone or behave differently, the log says so, and
every process compiles for itself.
"""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba

from .log import log

try:
    from numba.core.caching import IndexDataCacheFile, NullCache
    from numba.core.compiler import CompileResult
except ImportError as _error:
    NullCache = object
    log.debug("kernels cannot be cached with this Numba: %r", _error)

PACKAGE = Path(__file__).resolve().parents[2]
QUIET = "AIW_GRAPH_QUIET"
# The suffix of extension modules spells the ABI, and so tells 3.13 from 3.13t and debug builds.
_TOOLCHAIN = sysconfig.get_config_var("EXT_SUFFIX"), numba.__version__, llvmlite.__version__


@contextmanager
def _logged(what: str, *details: Any) -> Iterator[None]:
    """A damaged file, a full disk or a change in Numba costs only time, whatever it raises."""
    try:
        yield
    except Exception as error:
        log.debug(f"could not {what}: %r", *details, error)


def _source_files(folder: Any) -> Iterator[Any]:
    """The package's modules, in a folder or a zip archive, with or without their source text."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _source_files(entry)
        elif entry.name.endswith((".py", ".pyc")) and not entry.name.startswith("."):
            yield entry


def _source_digest() -> str:
    """Empty if the modules cannot be read, as in a frozen program."""
    with _logged("read the sources that key the kernels"):
        files = _source_files(resources.files(PACKAGE.name))
        if content := b"".join(entry.name.encode() + entry.read_bytes() for entry in files):
            return hashlib.sha256(content).hexdigest()[:16]
    return ""


def _folders() -> list[Path]:
    """The user's setting, the package's own folder, and the user's cache."""
    install = f"{PACKAGE.name}_{hashlib.sha256(os.fsencode(PACKAGE)).hexdigest()[:16]}"
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    chosen = [Path(numba.config.CACHE_DIR, install)] if numba.config.CACHE_DIR else []
    return [
        *chosen,
        PACKAGE / "__pycache__",
        Path(home or os.path.expanduser("~/.cache"), "numba", install),
    ]


_SOURCES = _source_digest()  # taken now, since the files may be upgraded under a running program
_FOLDERS = _folders()


@cache
def cache_folder() -> Path | None:
    """Where newly compiled kernels are kept: the first folder in which an entry can be saved."""
    for folder in _FOLDERS if _SOURCES and NullCache is not object else ():
        with _logged("keep kernels in %s", folder):
            folder.mkdir(parents=True, exist_ok=True)
            # One attempt, since `tempfile` would retry almost for ever on Windows.
            name = f"{_SOURCES}-probe-{os.urandom(8).hex()}"
            try:
                IndexDataCacheFile(str(folder), name, _SOURCES).save("probe", True)
            finally:
                for path in folder.glob(f"{name}*"):
                    path.unlink()
            return folder
    return None


def _notify(text: str) -> None:
    if os.environ.get(QUIET, "0") in ("", "0") and sys.stderr:
        print(f"aiw-graph: {text}. {QUIET}=1 hides this line.", file=sys.stderr, flush=True)


@cache
def _before_first_compilation() -> None:
    """Tell the user, since the silence would look like a hang, and delete outdated kernels."""
    folder = cache_folder()
    outlook = (
        "This happens once; `python -m aiw_graph compile` does it all ahead"
        if folder
        else "They cannot be kept; set NUMBA_CACHE_DIR to a writable folder"
    )
    _notify(f"compiling kernels, which takes some seconds. {outlook}")
    for path in folder.glob("*.nb[ic]*") if folder else ():
        if not path.name.startswith(_SOURCES):
            with suppress(OSError):  # Another process may be deleting them too.
                path.unlink()


@cache
def _after_first_loss(folder: Path) -> None:
    _notify(
        f"a kernel could not be kept in {folder} after all, and will be compiled again; the "
        'logger "aiw_graph" gives the cause at the level DEBUG'
    )


class _KernelCache(NullCache):
    """One index for each signature, so that processes that compile at once cannot mix them up."""

    def __init__(self, function: Callable[..., Any], fastmath: bool) -> None:
        self._function, self._fastmath = function, fastmath

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        key = [function.__module__, signature, codegen.magic_tuple(), *_TOOLCHAIN]
        key += [function.__code__.co_code, self._fastmath, numba.config.BOUNDSCHECK]
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return f"{_SOURCES}-{function.__name__}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _FOLDERS:
            with _logged("load %s from %s", self._function.__name__, folder):
                context.refresh()
                name = self._name(signature, context.codegen())
                if data := IndexDataCacheFile(str(folder), name, _SOURCES).load("code"):
                    return CompileResult._rebuild(context, *data)
        _before_first_compilation()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if (folder := cache_folder()) is None:
            return
        with _logged("save %s in %s", self._function.__name__, folder):
            if result.library.has_dynamic_globals:
                raise ValueError("it holds addresses of this process")
            name = self._name(signature, result.codegen)
            (folder / f"{name}.nbi").unlink(missing_ok=True)  # It may be what was damaged.
            IndexDataCacheFile(str(folder), name, _SOURCES).save("code", result._reduce())
            return
        _after_first_loss(folder)


def keep_on_disk(compiled: Any, function: Callable[..., Any], fastmath: bool) -> None:
    """Give the Numba dispatcher of a function this cache, if it has a place for one."""
    if _SOURCES and NullCache is not object and hasattr(compiled, "_cache"):
        compiled._cache = _KernelCache(function, fastmath)


def is_kept(function: Callable[..., Any]) -> bool:
    """Whether a kernel has been compiled from these sources, for any types."""
    pattern = f"{_SOURCES}-{function.__name__}-*.nbi"
    with _logged("look for %s", pattern):
        return any(any(folder.glob(pattern)) for folder in _FOLDERS)
    return False
