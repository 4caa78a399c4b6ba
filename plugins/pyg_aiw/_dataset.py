"""A transform over a whole dataset, on all cores or on a Dask cluster."""

import gc
import itertools
import os
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from tqdm.auto import tqdm

from aiw_graph import interop

from ._packing import pack

_Transform = Callable[[Any], Any]
_CHUNKS_AHEAD = 3  # for each worker; this bounds the memory in flight

_worker_job: tuple[Any, _Transform]


def _apply(transform: _Transform, graphs: Iterable[Any], start: int) -> list[Any]:
    results: list[Any] = []
    try:
        for graph in graphs:
            results.append(transform(graph))
    except Exception as error:
        kind = next((k for k in (ValueError, TypeError) if isinstance(error, k)), RuntimeError)
        where = f"graph {start + len(results)} of the dataset"
        raise kind(f"{where}: {type(error).__name__}: {error}") from error
    return results


def _run_packed(transform: _Transform, packed: bytes, start: int) -> bytes:
    return pack(_apply(transform, pickle.loads(packed), start))


def _start_worker(dataset: Any, transform: _Transform) -> None:
    global _worker_job
    _worker_job = dataset, transform
    torch.set_num_threads(1)  # its thread pool does not survive a fork
    gc.freeze()  # or each collection would walk, and so copy, all that was inherited
    gc.enable()


def _run_rows(rows: range, folder: str) -> Path:
    """The result goes by file: a pipe would stall the worker until the parent had read it all."""
    dataset, transform = _worker_job
    path = Path(folder, str(rows.start))
    path.write_bytes(pack(_apply(transform, (dataset[i] for i in rows), rows.start)))
    return path


def _receive(result: bytes | Path) -> list[Any]:
    if isinstance(result, bytes):
        return pickle.loads(result)
    packed = result.read_bytes()
    result.unlink()
    return pickle.loads(packed)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Gathering results makes no garbage, yet each collection would walk all of them."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _in_order(
    submit: Callable[[range], Any], chunks: list[range], workers: int
) -> Iterator[list[Any]]:
    futures = ((rows, submit(rows)) for rows in chunks)
    running = deque(itertools.islice(futures, _CHUNKS_AHEAD * workers))
    try:
        while running:
            rows, future = running[0]
            yield _receive(future.result())
            running.popleft()
            running.extend(itertools.islice(futures, 1))
    except BrokenProcessPool as error:
        raise RuntimeError(
            f"a worker died, perhaps out of memory, on a graph from {rows.start} to "
            f"{running[-1][0].stop - 1}; n_jobs=1 shows which"
        ) from error
    finally:
        for _, future in running:
            future.cancel()


def _transformed_chunks(
    dataset: Any, transform: _Transform, chunks: list[range], n_jobs: int, client: Any
) -> Iterator[list[Any]]:
    if client is not None:

        def submit(rows: range) -> Any:
            # The graphs travel inside the task, so the cluster can redo it if a worker dies.
            packed = pack(_apply(lambda i: dataset[i], rows, rows.start))
            return client.submit(_run_packed, transform, packed, rows.start, pure=False)

        yield from _in_order(submit, chunks, max(sum(client.nthreads().values()), 1))
        return
    # The first chunk runs here, so that forked workers inherit compiled kernels.
    for rows in chunks if n_jobs == 1 else chunks[:1]:
        yield _apply(transform, (dataset[i] for i in rows), rows.start)
    if n_jobs > 1 and len(chunks) > 1:
        workers = min(n_jobs, len(chunks) - 1)
        with (
            tempfile.TemporaryDirectory(prefix="aiw-graph-") as folder,
            ProcessPoolExecutor(workers, None, _start_worker, (dataset, transform)) as pool,
        ):
            yield from _in_order(lambda r: pool.submit(_run_rows, r, folder), chunks[1:], workers)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def transform_dataset(
    dataset: Any,
    transform: _Transform,
    n_jobs: int | None = None,
    progress: bool | None = None,
    *,
    chunk_size: int | None = None,
    client: Any = None,
    lazy: bool = False,
) -> Any:
    """Apply a transform to every graph of a dataset, in parallel and in order.

    Parameters
    ----------
    dataset : PyG dataset or sequence of graphs
    transform : callable
    n_jobs : int, optional
        Worker processes. None and -1 take all cores, and 1 stays in this process.
    progress : bool, optional
        Show a progress bar; by default on a terminal only.
    chunk_size : int, optional
        Graphs in a task; at most 128 by default. A few tasks a worker are in flight at a time.
    client : dask.distributed.Client, optional
        Run on this cluster instead (extra `dask`). Its workers need aiw-graph installed.
    lazy : bool
        Return an iterator, to write results out without holding them all.

    Returns
    -------
    list, or iterator, of the transformed graphs

    Examples
    --------
    >>> import torch, pyg_aiw
    >>> from torch_geometric.data import Data
    >>> clouds = [Data(pos=torch.rand(n, 3)) for n in (10, 20)]
    >>> done = pyg_aiw.transform_dataset(clouds, pyg_aiw.AddWaveletCoefficients("pos"), n_jobs=1)
    >>> [len(data.aiw_coef) for data in done]
    [10, 20]
    """
    jobs = _cores() if n_jobs in (None, -1) else interop.read_integer("n_jobs", n_jobs, 1)
    if not (hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")):
        dataset = list(dataset)
    total = len(dataset)
    if chunk_size is None:
        chunk_size = min(total // (16 * jobs) + 1, 128)
    size = interop.read_integer("chunk_size", chunk_size, 1)
    chunks = [range(start, min(start + size, total)) for start in range(0, total, size)]

    def results() -> Iterator[Any]:
        with tqdm(
            total=total, unit="graph", disable=None if progress is None else not progress
        ) as bar:
            for chunk in _transformed_chunks(dataset, transform, chunks, jobs, client):
                bar.update(len(chunk))
                yield from chunk

    if lazy or jobs == 1 or client is not None:
        return results() if lazy else list(results())
    with _without_collection():
        return list(results())
