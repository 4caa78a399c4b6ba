"""Ten million points. It takes some minutes and 16 GiB, so it runs only when named."""

from .common import Row, Rows, in_new_process

JOB = """
import aiw_graph as aiw, numpy as np
from benchmarks.common import seconds, sphere
small, A, built = sphere(10**5)[0], sphere(10**7)[0], []
print(*seconds(lambda: aiw.build_basis(small)))
print(*seconds(lambda: built.append(aiw.build_basis(A)), repeat=1))
x = np.random.default_rng(0).standard_normal(10**7)
print(np.abs(built[0].inverse(built[0].transform(x)) - x).max())
"""


def ten_million() -> Rows:
    small, large, error, memory = in_new_process(JOB)
    ratio, beside = large / small, f"{large:.0f} s; 100,000 nodes {small:.2f} s"
    yield Row("Build, 10,000,000 nodes", f"{ratio:.0f}x the time", beside, "170x", ratio <= 170)
    beside = f"the inverse is off by {error:.0e}"
    yield Row(
        "Its peak memory, with the graph", f"{memory:.1f} GiB", beside, "16 GiB", memory <= 16
    )


MEASURES = [ten_million]
