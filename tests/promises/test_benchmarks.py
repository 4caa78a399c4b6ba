"""The benchmarks are too slow for CI, but the private names that they reach for must exist."""

import ast
from pathlib import Path

import pytest

BENCHMARKS = sorted((Path(__file__).resolve().parents[2] / "benchmarks").glob("bench_*.py"))


@pytest.mark.parametrize("path", BENCHMARKS, ids=lambda path: path.stem)
def test_what_a_benchmark_imports_and_patches_exists(path):
    nodes, names = list(ast.walk(ast.parse(path.read_text(encoding="utf-8")))), {}
    for node in nodes:  # The peers are left out, since only the benchmarks install them.
        if isinstance(node, ast.ImportFrom) and "aiw" in (node.module or ""):
            exec(ast.unparse(node), names)
    for node in nodes:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "mock.patch.object":
            assert hasattr(names[node.args[0].id], node.args[1].value)
