"""A transform over a whole dataset, on all cores or on a Dask cluster."""

import gc
import itertools
import multiprocessing
import os
import pickle
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch_geometric.data import InMemoryDataset
from tqdm.auto import tqdm

from aiw_graph import interop

from ._packing import pack
from ._seeding import borrowed_generators, draw_seed, seed_graph
from ._transforms import AddDiffusionFeatures, AddWaveletCoefficients, AddWaveletFeatures

_Transform = Callable[[Any], Any]
_CHUNKS_AHEAD = 3  # for each worker; this bounds the memory in flight
_MOST_WINDOWS_WORKERS = 61
_OWN = (AddDiffusionFeatures, AddWaveletCoefficients, AddWaveletFeatures)  # none is random
_MOST_THREADS = 4  # the Python around the compiled calls keeps more from being busy


class _Job(NamedTuple):
    """`seed` is None where nothing is random. `dataset` may hold only some of the graphs."""

    dataset: Any
    transform: _Transform
    seed: int | None

    def _in_turn(self, rows: range) -> list[Any]:
        results: list[Any] = []
        try:
            for number in rows:
                if self.seed is not None:
                    seed_graph(self.seed, number)
                results.append(self.transform(self.dataset[number]))
        except Exception as error:
            kind = next((k for k in (ValueError, TypeError) if isinstance(error, k)), RuntimeError)
            where = f"graph {rows[len(results)]} of the dataset"
            raise kind(f"{where}: {type(error).__name__}: {error}") from error
        return results

    def run(self, rows: range) -> list[Any]:
        with nullcontext() if self.seed is None else borrowed_generators():
            return self._in_turn(rows)

    def packed_graphs(self, rows: range) -> bytes:
        """Only these graphs, to send along with their task."""
        seed = None if self.seed is None else self.seed + 1  # for the dataset's own transform
        graphs = _Job(self.dataset, lambda graph: graph, seed).run(rows)
        return pack(dict(zip(rows, graphs, strict=True)))


_worker_job: _Job


def _run_packed(job: _Job, graphs: bytes, rows: range) -> bytes:
    return pack(job._replace(dataset=pickle.loads(graphs)).run(rows))


def _start_worker(job: _Job | Path) -> None:
    global _worker_job
    _worker_job = pickle.loads(job.read_bytes()) if isinstance(job, Path) else job
    torch.set_num_threads(1)  # its thread pool does not survive a fork
    gc.freeze()  # or each collection would walk, and so copy, all that was inherited
    gc.enable()


def _run_rows(rows: range, graphs: bytes | None, folder: str) -> Path:
    """The result goes by file: a pipe would stall the worker until the parent had read it all."""
    path, job = Path(folder, str(rows.start)), _worker_job
    path.write_bytes(pack(job.run(rows)) if graphs is None else _run_packed(job, graphs, rows))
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


def _sent(job: _Job, folder: str) -> Path:
    """In a file and as bare bytes: torch's own pickler would open a descriptor for each tensor."""
    path = Path(folder, "job")
    try:
        path.write_bytes(pack(job))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the transform or the dataset cannot be sent to a new process ({error}); define it "
            "at the top of a module, or pass n_jobs=1"
        ) from error
    return path


def _in_processes(job: _Job, chunks: list[range], workers: int) -> Iterator[list[Any]]:
    method = multiprocessing.get_start_method(True) or multiprocessing.get_all_start_methods()[0]
    by_task = method != "fork" and isinstance(job.dataset, list | tuple)
    workers = min(workers, _MOST_WINDOWS_WORKERS) if sys.platform == "win32" else workers
    with tempfile.TemporaryDirectory(prefix="aiw-graph-") as folder:
        shared = job._replace(dataset=None) if by_task else job
        start = (shared if method == "fork" else _sent(shared, folder),)
        context = multiprocessing.get_context(method)
        with ProcessPoolExecutor(workers, context, _start_worker, start) as pool:

            def submit(rows: range) -> Any:
                graphs = job._replace(seed=None).packed_graphs(rows) if by_task else None
                return pool.submit(_run_rows, rows, graphs, folder)

            yield from _in_order(submit, chunks, workers)


def _in_threads(job: _Job, chunks: list[range], workers: int) -> Iterator[list[Any]]:
    """This thread does all the Python, while the others run the compiled calls."""
    transform: Any = job.transform

    def start(rows: range) -> Callable[[], list[Any]]:
        return transform._start_each([job.dataset[number] for number in rows], pool)

    done = 0
    with ThreadPoolExecutor(workers, "aiw-graph") as pool, suppress(TypeError, ValueError):
        started = map(start, chunks)
        running = deque(itertools.islice(started, workers))
        while running:
            running.extend(itertools.islice(started, 1))
            yield running.popleft()()
            done += 1
    yield from map(job.run, chunks[done:])  # after an error, going in turn names the graph


def _suits_threads(job: _Job, sample: range) -> bool:
    """Coefficients of small graphs take less time than sending them between processes would."""
    transform = job.transform
    if job.seed is not None or type(transform) is not AddWaveletCoefficients or transform.options:
        return False
    graphs = [job.dataset[number] for number in sample]
    small = [
        getattr(data, "edge_index", None) is not None and data.num_nodes <= 128 for data in graphs
    ]
    return sum(small) >= 0.9 * len(small)


def _transformed_chunks(
    job: _Job, chunks: list[range], n_jobs: int, client: Any
) -> Iterator[list[Any]]:
    if client is not None:

        def submit(rows: range) -> Any:
            # The graphs travel inside the task, so the cluster can redo it if a worker dies.
            run = partial(_run_packed, job._replace(dataset=None))
            return client.submit(run, job.packed_graphs(rows), rows, pure=False)

        yield from _in_order(submit, chunks, max(sum(client.nthreads().values()), 1))
        return
    # The first chunk runs here, so that workers find compiled kernels.
    yield from map(job.run, chunks if n_jobs == 1 else chunks[:1])
    if n_jobs == 1 or len(chunks) <= 1:
        return
    if not _suits_threads(job, chunks[0]):
        yield from _in_processes(job, chunks[1:], min(n_jobs, len(chunks) - 1))
        return
    yield from _in_threads(job, chunks[1:], min(n_jobs, _MOST_THREADS))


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
        A random one draws anew for each graph, and alike on any number of workers after
        `torch.manual_seed`.
    n_jobs : int, optional
        Workers. None and -1 take all cores, and 1 stays in this process.
        Windows allows at most 61.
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
    stored = isinstance(dataset, list | tuple) or (
        isinstance(dataset, InMemoryDataset) and dataset.transform is None
    )
    job = _Job(
        dataset,
        transform,
        None if stored and type(transform) in _OWN else draw_seed(),
    )

    def results() -> Iterator[Any]:
        with tqdm(
            total=total, unit="graph", disable=None if progress is None else not progress
        ) as bar:
            for chunk in _transformed_chunks(job, chunks, jobs, client):
                bar.update(len(chunk))
                yield from chunk

    if lazy or jobs == 1 or client is not None:
        return results() if lazy else list(results())
    with _without_collection():
        return list(results())
