"""Writing fields to a file, slab by slab. A slab is a run along the first axis of the channels.

The table of contents comes last, since only a field's slabs tell its type and whether it has a
mask.
"""

import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._core import CHECKSUM_SIZE, write_atomically
from .._core.input import memory_limit
from .._core.runtime import Array
from .channels import MOST_CHANNELS
from .description import shared_coder
from .fields import ENCODING_BYTES, FieldCoder, even_step
from .sources import Arrangement, Source
from .stream import FIELD_VERSION, FieldType, read_stream_head, varint, with_checksum

FILE_MAGIC, FILE_VERSION = b"AIWFIELD", 2
# A slab has at most this many entries, 256 MB in float64, unless a single step has more.
_MOST_SLAB_ENTRIES = 1 << 25


class FieldJob(NamedTuple):
    """One field of a file, with the bounds of its channels."""

    name: str
    source: Source
    bounds: Array
    by_rms: bool


def _slab_step(n_nodes: int, channels: tuple[int, ...]) -> int:
    """The length of a slab, to suit the chunks and the memory."""
    n_nodes, rest = max(n_nodes, 1), max(math.prod(channels[1:]), 1)
    by_chunk = memory_limit() // (2 * ENCODING_BYTES * n_nodes)
    by_slab = (
        max(_MOST_SLAB_ENTRIES // n_nodes, MOST_CHANNELS) if by_chunk >= MOST_CHANNELS else by_chunk
    )
    return even_step(
        channels[0] if channels else 1, int(min(max(by_slab // rest, 1), MOST_CHANNELS))
    )


def _encode_slab(
    coder: FieldCoder | bytes,
    arrange: Arrangement,
    slab: Any,
    shape: Any,
    bounds: Array,
    by_rms: bool,
) -> bytes:
    coder = shared_coder(coder, FIELD_VERSION) if isinstance(coder, bytes) else coder
    return coder.encode(arrange(slab, shape), bounds, by_rms, arrange.axis, arrange.fills)


def _computed(streams: list[Any]) -> Iterator[bytes]:
    """Delayed slabs, from one run of their graph. They wait on the cluster or on disk, not here."""
    import dask

    if hasattr(client := getattr(dask.base.get_scheduler(), "__self__", None), "compute"):
        futures = client.compute(streams, optimize_graph=False)[::-1]  # type: ignore[union-attr]
        while futures:
            yield futures.pop().result()
        return
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, str(number)) for number in range(len(streams))]
        dask.compute(*map(dask.delayed(Path.write_bytes), files, streams), optimize_graph=False)
        yield from map(Path.read_bytes, files)


def _streams(coder: FieldCoder, description: bytes, job: FieldJob, step: int) -> Iterator[bytes]:
    source, run, shared = job.source, _encode_slab, coder
    if source.is_dask:
        import dask

        # The geometry is a task of the graph, so the cluster can redo a lost worker's slabs.
        run, shared = dask.delayed(_encode_slab), dask.delayed(description, traverse=False)
    streams = (
        run(
            shared,
            source.arrangement,
            *slab,
            job.bounds[k * step :][:step] if source.channels else job.bounds,
            job.by_rms,
        )
        for k, slab in enumerate(source.slabs(step))
    )
    return _computed(list(streams)) if source.is_dask else streams


def _joined(kinds: list[FieldType], job: FieldJob) -> FieldType:
    """The type of a field, from those of its slabs."""
    if not kinds:
        return FieldType.of(job.source.whole(), job.source.arrangement.axis)
    if len(dtypes := {str(kind.dtype) for kind in kinds}) > 1:
        raise ValueError(
            f"the parts of the field have different types, {sorted(dtypes)}; convert it to one"
        )
    # A part in which nothing is masked may come with NumPy's default fill value, or with no mask.
    return max(kinds, key=lambda own: (own.masked, len(own.fill)))._replace(
        channels=job.source.channels
    )


def write_fields(
    path: str | os.PathLike[str], coder: FieldCoder, description: bytes, jobs: list[FieldJob]
) -> None:
    """Write the geometry, the slabs of each field, and the table of contents."""

    def content() -> Iterator[bytes]:
        yield FILE_MAGIC + bytes([FILE_VERSION])
        table = [varint(len(description)), description, varint(len(jobs))]
        for job in jobs:
            step, kinds, places = _slab_step(coder.n_nodes, job.source.channels), [], []
            for stream in _streams(coder, description, job, step):
                kinds.append(read_stream_head(stream, coder.fingerprint)[0])
                places += [varint(len(stream)), stream[-CHECKSUM_SIZE:]]
                yield stream
            name = job.name.encode()
            table += [
                varint(len(name)),
                name,
                _joined(kinds, job).to_bytes(),
                varint(step),
                *places,
            ]
        yield (listed := with_checksum(b"".join(table)))
        yield len(listed).to_bytes(8, "little")

    write_atomically(path, content())
