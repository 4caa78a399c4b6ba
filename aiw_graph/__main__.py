"""``python -m aiw_graph compile``: compile every kernel ahead, for containers and CI."""

import argparse
import os
import subprocess
import sys

from ._core.runtime import PACKAGE, QUIET, cache_folder, stop_interpreting, thread_count
from ._warm_up import JOBS


def _compiler_process(jobs: list[str]) -> "subprocess.Popen[bytes]":
    """Start a process that compiles into the cache. Threads cannot: Numba takes a global lock."""
    path = os.pathsep.join([str(PACKAGE.parent), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-P", "-m", PACKAGE.name, "compile", *jobs],
        env=os.environ | {"PYTHONPATH": path, QUIET: "1", "NUMBA_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m aiw_graph", description="Compile kernels ahead.")
    parser.add_argument("command", choices=["compile"])
    parser.add_argument("jobs", nargs="*", help=argparse.SUPPRESS)
    jobs = parser.parse_args().jobs
    if not set(jobs) <= set(JOBS):
        parser.error(f"unrecognized arguments: {' '.join(jobs)}")
    if cache_folder() is None:
        sys.exit("there is nowhere to keep the kernels; set NUMBA_CACHE_DIR to a writable folder")
    stop_interpreting()
    for name in jobs:
        JOBS[name]()
    if not jobs:
        count = min(thread_count(sys.maxsize), len(JOBS))
        workers = [_compiler_process(list(JOBS)[first::count]) for first in range(count)]
        if any([worker.wait() for worker in workers]):  # noqa: C419  (wait for all)
            sys.exit("compiling failed; see above")
        print(f"the kernels are in {cache_folder()}{os.sep}")


if __name__ == "__main__":
    main()
