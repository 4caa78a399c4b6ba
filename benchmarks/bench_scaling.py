"""Time and memory at ten times the size, on awkward shapes."""

from typing import Any

import numpy as np

from .common import Row, Rows, in_new_process, undirected

SHAPES = ("star", "path", "pairs", "random tree")


def graph(shape: str, n: int) -> Any:
    nodes = np.arange(1, n)
    if shape == "pairs":
        return undirected(n, nodes[::2], nodes[::2] - 1)
    draws = (np.random.default_rng(0).random(n - 1) * nodes).astype(int)
    return undirected(n, nodes, {"star": 0 * nodes, "path": nodes - 1}.get(shape, draws))


def growth(what: str, make: str, call: str) -> Row:
    (small, little), (large, much) = (
        in_new_process(
            "import aiw_graph as aiw, numpy as np\n"
            "from benchmarks.bench_scaling import graph; from benchmarks.common import seconds\n"
            f"make = lambda n: {make}; {call}(make(20_000)); given = make({n})\n"
            f"print(*seconds(lambda: {call}(given), repeat=2))"
        )
        for n in (10**5, 10**6)
    )
    beside = f"{small:.2f} s and {little:.2f} GiB to {large:.1f} s and {much:.2f} GiB"
    return Row(f"{what}, 100,000 to 1,000,000", f"{large / small:.1f}x the time", beside)


def scaling() -> Rows:
    for shape in SHAPES:
        yield growth(shape.capitalize(), f"graph({shape!r}, n)", "aiw.build_basis")
    cloud = "np.random.default_rng(0).random((n, 3))"
    yield growth("`point_cloud_graph`", cloud, "aiw.point_cloud_graph")


MEASURES = [scaling]
