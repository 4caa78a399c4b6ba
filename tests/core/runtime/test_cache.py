"""Upgrades, the first call, and compiling ahead."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher

import aiw_graph
from aiw_graph._core.graph import graph_from_edges
from aiw_graph._core.runtime import cache_folder, tiers
from aiw_graph._solvers.factor import analyse

# The kernel has the width of a row built in, from another file.
TURN = """
import numpy as np
from aiw_graph._solvers.iterative import blocks
block = blocks.new_block(1) + 1
blocks.scale_and_balance(block, np.zeros(1), np.ones(1))
print(block.size, (block == 0).sum())
"""

EVERY_TYPE = """
import itertools, networkx as nx, numpy as np, aiw_graph as aiw
rng = np.random.default_rng(0)
A = aiw.point_cloud_graph(rng.random((400, 2)), 8)[0]
basis = aiw.build_basis(A)
for width, kind, order in itertools.product((1, 3, 20), "fd", "CF"):
    f = np.array(rng.random((400, width)), kind, order=order)
    basis.inverse(basis.transform(f))
    aiw.diffusion_features(A, f)
    for tol, kernel in itertools.product((1e-2, 1e-6), ("resolvent", "heat")):
        for time in (2.0, 300.0, 1e13):  # by Jacobi's method, a factor and the wavelets
            aiw.diffuse(basis, f, time, kernel, tol=tol)
    codec = aiw.Codec(f[:, :3])
    codec.decode(codec.encode(f, 1e-3)), codec.decode(codec.encode(f, rms=0.1))
    codec.decode(codec.encode(f, 0)), codec.decode(codec.encode((9 * f).astype(int), 1))
aiw.harmonic_encoding(A)
G = nx.from_scipy_sparse_array(A)
for name in ("kemeny_constant", "information_centrality", "current_flow_betweenness_centrality"):
    getattr(nx, name)(G, backend="aiw")
"""


@pytest.fixture
def install(tmp_path):
    source, skipped = Path(aiw_graph.__file__).parent, shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(source, tmp_path / "aiw_graph", ignore=skipped))


def run(install, code, **settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "AIW_"))}
    environment = inherited | {"NUMBA_NUM_THREADS": "1"} | settings
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        command, cwd=install.parent, env=environment, capture_output=True, text=True, check=True
    )


def test_a_change_to_another_file_recompiles_a_kernel_and_clears_the_old_one(install):
    first, second = run(install, TURN), run(install, TURN)
    assert first.stdout.split() == second.stdout.split() == ["8", "8"]
    assert (first.stderr.count("compiling kernels"), second.stderr) == (1, "")

    (install / "__pycache__" / "_solver._turn-171.py311.nbi").touch()  # as 0.1.0 named them
    before = set(install.rglob("*.nb[ic]"))
    jit = install / "_core" / "runtime" / "jit.py"
    jit.write_text(jit.read_text().replace("CACHE_LINE = 64", "CACHE_LINE = 128"))
    upgraded = run(install, TURN, AIW_GRAPH_QUIET="1")
    assert (upgraded.stdout.split(), upgraded.stderr) == (["16", "16"], "")
    assert len(before) == 3
    assert not any(path.exists() for path in before)


def test_without_a_writable_folder_kernels_run_and_the_notice_says_what_to_set(install):
    (install / "__pycache__").touch()
    done = run(install, TURN, XDG_CACHE_HOME=os.devnull, HOME=os.devnull)
    assert done.stdout.split() == ["8", "8"]
    assert "NUMBA_CACHE_DIR" in done.stderr


def test_the_compile_command_leaves_no_kernel_and_no_type_out():
    subprocess.run([sys.executable, "-m", "aiw_graph", "compile"], check=True)
    modules = [module for name, module in sys.modules.items() if name.startswith("aiw_graph.")]
    kernels = {v.__name__ for m in modules for v in vars(m).values() if isinstance(v, Dispatcher)}
    assert kernels == {path.name.split("-")[1] for path in cache_folder().glob("*.nbi")}

    command, loud = [sys.executable, "-c", EVERY_TYPE], os.environ | {"AIW_GRAPH_QUIET": "0"}
    done = subprocess.run(command, env=loud, capture_output=True, text=True, check=True)
    assert "compiling kernels" not in done.stderr


def test_kernels_are_loaded_from_a_folder_that_is_no_longer_the_writable_one(install, tmp_path):
    run(install, TURN)
    assert run(install, TURN, NUMBA_CACHE_DIR=str(tmp_path / "elsewhere")).stderr == ""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_file_is_compiled_again(install, suffix):
    run(install, TURN)
    for path in install.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(install, TURN).stdout.split() == ["8", "8"]
    assert run(install, TURN).stderr == ""


def test_a_zip_is_compiled_once_and_anew_after_an_upgrade(install, tmp_path):
    jit, empty = install / "_core" / "runtime" / "jit.py", tmp_path / "empty" / "here"
    empty.parent.mkdir()
    settings = {"PYTHONPATH": str(tmp_path / "app.zip"), "XDG_CACHE_HOME": str(tmp_path / "user")}
    for width in ("8", "16"):
        shutil.make_archive(str(tmp_path / "app"), "zip", tmp_path, "aiw_graph")
        first, second = (run(empty, TURN, **settings) for _ in range(2))
        assert (first.stdout.split(), second.stderr) == ([width, width], "")
        jit.write_text(jit.read_text().replace("CACHE_LINE = 64", "CACHE_LINE = 128"))


@pytest.mark.parametrize("change", ["del c.IndexDataCacheFile", "c.IndexDataCacheFile = int"])
def test_kernels_run_where_numbas_private_classes_have_changed(install, change):
    assert (
        run(install, f"import numba.core.caching as c; {change}\n{TURN}").stdout.split()
        == ["8"] * 2
    )


LOGGED = "import logging; logging.basicConfig(); logging.getLogger('aiw_graph').setLevel(10)\n"


def test_a_kernel_that_cannot_be_saved_is_logged_and_no_promise_stands(install):
    full_disk = "import numba.core.compiler as c; c.CompileResult._reduce = lambda self: 1 / 0\n"
    said = run(install, LOGGED + full_disk + TURN).stderr
    assert "could not save scale_and_balance" in said
    assert "ZeroDivisionError" in said
    assert "could not be kept" in said

    no_files = "import numba.core.caching as c; c.IndexDataCacheFile.save = None\n"
    said = run(install, LOGGED + no_files + TURN).stderr
    assert "could not keep kernels in" in said
    assert "happens once" not in said


@pytest.mark.parametrize(
    "change",
    [
        "import sysconfig; sysconfig.get_config_vars()['EXT_SUFFIX'] = '.cpython-311t.so'",
        "import numba, llvmlite; llvmlite.__version__ += '.1'",
    ],
)
def test_another_abi_or_llvmlite_does_not_load_these_kernels(install, change):
    run(install, TURN)
    assert "compiling kernels" in run(install, f"{change}\n{TURN}").stderr


FIRST_CALL = """
import hashlib, sys, networkx as nx, numpy as np, aiw_graph as aiw
def refuse(event, details):
    if event in ("subprocess.Popen", "os.fork", "os.posix_spawn") or "tempfile" in event:
        print(event, details)
sys.addaudithook(refuse)
G = nx.disjoint_union_all([nx.grid_2d_graph(30, 30), nx.empty_graph(1)])
basis = aiw.build_basis(nx.to_scipy_sparse_array(G))
again = aiw.basis_from_bytes(basis.to_bytes())
print(hashlib.sha256(again.to_bytes() + str(again.tree.paths()).encode()).hexdigest())
from aiw_graph._solvers.factor.ordering import minimum_degree
print(len(minimum_degree.signatures))
"""


def test_a_first_call_starts_no_process_and_gives_the_bits_of_later_ones(install):
    first = run(install, FIRST_CALL, NUMBA_NUM_THREADS="2").stdout.splitlines()
    compiled = "from aiw_graph._core.runtime import stop_interpreting as s; s()\n" + FIRST_CALL
    later = subprocess.run([sys.executable, "-c", compiled], capture_output=True, text=True)
    assert first == [later.stdout.split()[0], "0"]
    assert later.stdout.split()[1] == "1"


@given(st.integers(1, 60), st.integers(0, 150), st.integers(0, 99))
def test_interpreted_kernels_give_the_bits_of_compiled_ones(n, n_edges, seed):
    rng = np.random.default_rng(seed)
    edges, weights = rng.integers(n, size=(2, n_edges)), rng.integers(1, 4, n_edges) / 3
    tiered = set(tiers._spent)

    def build():
        graph = graph_from_edges(n, *edges, weights)
        basis = aiw_graph.basis_from_bytes(aiw_graph.build_basis(graph, levels=5).to_bytes())
        pattern = analyse(graph, np.inf)
        arrays = (pattern.order, *pattern.supernodes)
        return basis.to_bytes(), basis.tree.paths(), [array.tolist() for array in arrays]

    tiers.stop_interpreting()
    compiled = build()
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        for name, module in list(sys.modules.items()):
            for key, value in vars(module).items() if name.startswith("aiw_graph.") else ():
                if isinstance(value, Dispatcher) and value.py_func in tiered:
                    patch.setattr(module, key, value.py_func)
        assert build() == compiled
