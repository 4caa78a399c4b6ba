"""A transform over a whole dataset, on all cores or on a Dask cluster."""

import gc
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import torch
from torch_geometric.data import Batch, Data, HeteroData, InMemoryDataset
from tqdm.auto import tqdm

from aiw_graph import interop

from .._transforms import (
    AddDiffusionFeatures,
    AddHarmonicPE,
    AddWaveletCoefficients,
    AddWaveletFeatures,
)
from .job import DatasetJob, Transform
from .processes import in_processes, on_cluster
from .seeding import draw_seed

_QUICK = (AddHarmonicPE, AddWaveletCoefficients)  # on a small graph, each is one compiled call
_OWN = (*_QUICK, AddDiffusionFeatures, AddWaveletFeatures)  # none is random
_MOST_THREADS = 4  # the Python around the compiled calls keeps more from being busy


def _in_threads(job: DatasetJob, chunks: list[range], workers: int) -> Iterator[list[Any]]:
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


def _suits_threads(job: DatasetJob, sample: range) -> bool:
    """The results for small graphs take less time than sending them between processes would."""
    transform: Any = job.transform
    if job.seed is not None or type(transform) not in _QUICK or transform.options:
        return False
    graphs = (job.dataset[number] for number in sample)
    with_edges = (data for data in graphs if getattr(data, "edge_index", None) is not None)
    small = sum(data.num_nodes <= interop.SMALL_GRAPH_NODES for data in with_edges)
    return small >= 0.9 * len(sample)


def _is_on_a_device(data: Any) -> bool:
    values = (value for store in getattr(data, "stores", ()) for value in store.values())
    return any(isinstance(value, torch.Tensor) and not value.is_cpu for value in values)


def _transformed_chunks(
    job: DatasetJob, chunks: list[range], n_jobs: int, client: Any
) -> Iterator[list[Any]]:
    if client is not None:
        yield from on_cluster(job, chunks, client)
        return
    # The first chunk runs here, so that workers find compiled kernels.
    yield from (first := list(map(job.run, chunks[:1])))
    # A forked worker cannot use the parent's GPU, and one that is not would copy every graph.
    if n_jobs == 1 or len(chunks) <= 1 or any(map(_is_on_a_device, first[0])):
        yield from map(job.run, chunks[1:])
        return
    if not _suits_threads(job, chunks[0]):
        yield from in_processes(job, chunks[1:], min(n_jobs, len(chunks) - 1))
        return
    yield from _in_threads(job, chunks[1:], min(n_jobs, _MOST_THREADS))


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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def transform_dataset(
    dataset: Any,
    transform: Transform,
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
        The graphs, which are not changed.
    transform : callable
        A random one draws anew for each graph, and alike on any number of workers after
        `torch.manual_seed`.
    n_jobs : int, optional
        Workers. None and -1 take all cores, and 1 stays in this process.
        Windows allows at most 61. Data on a device stays in this process too.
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
    list or iterator
        The transformed graphs.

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
    if isinstance(dataset, Data | HeteroData) and not isinstance(dataset, Batch):
        raise TypeError(f"expected a dataset or a list of graphs, got one {type(dataset).__name__}")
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
    seed = None if stored and type(transform) in _OWN else draw_seed()
    job = DatasetJob(dataset, transform, seed, torch.get_default_dtype())
    hidden = None if progress is None else not progress

    def results() -> Iterator[Any]:
        with tqdm(total=total, unit="graph", disable=hidden) as bar:
            for chunk in _transformed_chunks(job, chunks, jobs, client):
                bar.update(len(chunk))
                yield from chunk

    if lazy or jobs == 1 or client is not None:
        return results() if lazy else list(results())
    with _without_collection():
        return list(results())
