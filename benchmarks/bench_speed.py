"""Builds, transforms and start-up against SciPy and PyGSP."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pygsp
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

import aiw_graph as aiw

from .common import ROOT, Row, Rows, in_new_process, load, normalized, seconds, sphere, symmetric_lu


def shift_invert_eigsh(A: sp.csr_array) -> None:
    identity = sp.eye_array(A.shape[0])
    L = identity - normalized(A)
    inverse = LinearOperator(L.shape, symmetric_lu(L + 1e-8 * identity).solve, dtype=float)
    eigsh(L, 200, sigma=-1e-8, OPinv=inverse)


def build() -> Rows:
    A = sphere(100_000)[0]
    (ours,) = seconds(lambda: aiw.build_basis(A))
    (peer,) = seconds(lambda: shift_invert_eigsh(A), repeat=1)
    ratio = peer / ours
    beside = f"{ours:.2f} s; `eigsh` for 200 pairs {peer:.1f} s"
    yield Row("Build, 100,000 nodes", f"{ratio:.1f}x faster", beside, "30x", ratio >= 30)


def paper_preset() -> Rows:
    A = load("bunny_mesh")[0]
    ours, peer = seconds(
        lambda: aiw.build_basis(A, preset="paper"), lambda: shift_invert_eigsh(A), repeat=2
    )
    ratio, beside = ours / peer, f"{ours:.1f} s; that `eigsh` {peer:.1f} s"
    yield Row(
        '`preset="paper"`, `bunny_mesh`', f"{ratio:.2f}x the time", beside, "1.3x", ratio <= 1.3
    )


def hubs() -> Rows:
    for name in ("github_musae", "pubmed"):
        A = load(name)[0]
        ours, peer = seconds(
            partial(aiw.build_basis, A), partial(eigsh, normalized(A), 65, which="LA", tol=1e-6)
        )
        beside = f"{ours:.2f} s; `eigsh` for 65 pairs {peer:.2f} s"
        yield Row(f"Build, `{name}`", f"{ours / peer:.2f}x the time", beside, "1x", ours <= peer)


def transform() -> Rows:
    A, X = sphere(100_000)[0], np.random.default_rng(0).standard_normal((100_000, 32))
    basis = aiw.build_basis(A)
    ours, product = seconds(lambda: basis.inverse(basis.transform(X)), lambda: A @ X, repeat=15)
    graph = pygsp.graphs.Graph(sp.csr_matrix(A))
    graph.estimate_lmax()
    bank = pygsp.filters.Meyer(graph, Nf=6)
    (peer,) = seconds(lambda: bank.synthesize(bank.analyze(X)), repeat=1)
    what = "Transform and inverse, 32 channels"
    beside = f"{1e3 * ours:.0f} ms; PyGSP's Meyer {peer:.1f} s"
    yield Row(what, f"{peer / ours:.0f}x faster", beside, "100x", peer >= 100 * ours)
    beside = f"`W @ X` {1e3 * product:.0f} ms"
    yield Row(what, f"{ours / product:.1f} products", beside, "3", ours <= 3 * product)
    x = X[:, 0].copy()
    ours, product = seconds(lambda: basis.inverse(basis.transform(x)), lambda: A @ x, repeat=25)
    beside = f"{1e3 * ours:.1f} ms; `W @ x` {1e3 * product:.1f} ms"
    yield Row(
        "The same, one channel",
        f"{ours / product:.1f} products",
        beside,
        "3.5",
        ours <= 3.5 * product,
    )


def million() -> Rows:
    small, large, memory = in_new_process(
        "import aiw_graph as aiw; from benchmarks.common import seconds, sphere\n"
        "A, B = sphere(10**5)[0], sphere(10**6)[0]\n"
        "print(*seconds(lambda: aiw.build_basis(A), lambda: aiw.build_basis(B), repeat=2))"
    )
    ratio, beside = large / small, f"{large:.1f} s; 100,000 nodes {small:.2f} s"
    yield Row("Build, 1,000,000 nodes", f"{ratio:.1f}x the time", beside, "15x", ratio <= 15)
    yield Row("Its peak memory", f"{memory:.1f} GiB", "", "4 GiB", memory <= 4)


def first_and_later(code: str) -> list[float]:
    """The seconds of two runs in new processes, of which the first finds no compiled kernels."""
    with tempfile.TemporaryDirectory() as folder:
        # In a copy of the package, the kernels that the checkout has compiled are not found.
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(aiw.__file__).parent, Path(folder, "aiw_graph"), ignore=skipped)
        command = [sys.executable, "-c", code]
        settings = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(
            subprocess.run, command, cwd=folder, env=settings, capture_output=True, check=True
        )
        return seconds(run, run, repeat=1)


def start_up() -> Rows:
    job = (
        "import networkx as nx, nx_aiw; G = nx.grid_2d_graph(30, 30); "
        "nx.set_node_attributes(G, dict(G.degree), 'f'); nx_aiw.attach_wavelets(G, 'f')"
    )
    first = first_and_later(job)[0]
    later, peer = seconds(
        partial(in_new_process, job),
        partial(in_new_process, "import networkx, numba, scipy.sparse.linalg"),
        repeat=5,
    )
    for what, ours, most in [("A new process", later, 3), ("The first, which compiles", first, 25)]:
        beside = f"{ours:.1f} s; the imports {peer:.2f} s"
        yield Row(what, f"{ours / peer:.1f}x the time", beside, f"{most}x", ours <= most * peer)


def compiling() -> Rows:
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    jobs = {f"The README's example {number + 1}": code for number, code in enumerate(examples)}
    jobs["The demo"] = f"import runpy; runpy.run_path({str(ROOT / 'tutorials/demo.py')!r})"
    jobs["`python -m aiw_graph compile`"] = (
        "import subprocess, sys; subprocess.run([sys.executable, '-m', 'aiw_graph', 'compile'])"
    )
    for what, code in jobs.items():
        first, later = first_and_later(code)
        yield Row(what, f"{first:.0f} s the first time", f"{later:.1f} s later")


MEASURES = [build, paper_preset, hubs, transform, million, start_up, compiling]
