"""Where a build's time goes."""

import time

import aiw_graph as aiw
from aiw_graph._basis import Builder, read_inputs

from .common import Row, Rows, sphere


def stages() -> Rows:
    A = sphere(100_000)[0]
    aiw.build_basis(A)
    starts = {"checking and ordering": time.perf_counter()}

    def report(stage: str) -> None:
        starts.setdefault(stage, time.perf_counter())

    builder = Builder(*read_inputs(A, {}))
    report("embedding")
    builder.build_tree(0, report)
    times = [*starts.values(), time.perf_counter()]
    for stage, start, stop in zip(starts, times, times[1:], strict=False):
        share = (stop - start) / (times[-1] - times[0])
        yield Row(f"100,000 nodes: {stage}", f"{share:.0%}", f"{stop - start:.2f} s")


MEASURES = [stages]
