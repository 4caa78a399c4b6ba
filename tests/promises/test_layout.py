"""The engine's packages are layers, and each uses only what those below it export."""

import ast
import graphlib
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
LAYERS = ["_core", "_solvers", "_basis", "_estimators", "_signals", "_batch", "_codec", "_plot"]
LAYERS += ["_compat"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in sorted((ROOT / "aiw_graph").rglob("*.py"))
}
PACKAGES = {name.rpartition(".")[0] for name in MODULES}
# Named tuples' own methods, and what Numba offers to subclasses.
NOT_OURS = {"_replace", "_fields", "_impl", "_cache", "_cache_file", "_index_key", "_getframe"}
NOT_OURS |= {"_rebuild", "_reduce", "_getvalue"}


def height(name):
    top = [*name.split("."), ""][1]
    return LAYERS.index(top) if top in LAYERS else len(LAYERS)


def imports(source, name):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            path = "." * node.level + (node.module or "")
            yield resolve_name(path, name.rpartition(".")[0]), [a.name for a in node.names]


def faults(source, name):
    """Imports from above or past an `__init__`, and uses of others' underscored names."""
    for target, names in imports(source, name):
        nearby = name.startswith(target.rpartition(".")[0] + ".")
        if height(target) > height(name) or not (target in PACKAGES or nearby):
            yield f"imports {target}"
        yield from (f"imports {own}" for own in names if own[0] == "_")
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.attr for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and "aiw_graph" in ast.unparse(node):
            yield "imports the package by its name"
        if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[:2] != "__":
            yield from (f"uses {name}" for name in {node.attr} - own - NOT_OURS)


@pytest.mark.parametrize("name", MODULES)
def test_a_module_uses_only_what_lower_layers_export(name):
    assert not list(faults(MODULES[name], name))


@pytest.mark.parametrize(
    "source",
    [
        "from ..._signals import diffuse",
        "from ..._core.geometry.mesh import mesh_graph",
        "from .splitting import _select",
        "import aiw_graph._signals",
        "basis._state",
    ],
)
def test_a_fault_is_noticed(source):
    assert list(faults(source, "aiw_graph._basis.tree.tree"))


def test_no_modules_import_each_other():
    needs = {
        name.removesuffix(".__init__"): {target for target, _ in imports(source, name)}
        for name, source in MODULES.items()
        if height(name) < len(LAYERS)
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) == set(needs)


def test_every_package_is_in_a_layer_and_in_the_wheel():
    assert {name.split(".")[1] for name in PACKAGES - {"aiw_graph"}} == set(LAYERS)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert set(project["tool"]["setuptools"]["packages"]) >= PACKAGES


# What else the codec may take from the engine: nothing that could change a decoded value.
CODEC_MAY_IMPORT = {
    "_core": {"CHECKSUM_SIZE", "check_version", "checksum", "is_intact", "write_atomically"},
    "_core.geometry": {"MOST_USUAL_CORNERS", "read_coordinates"},
    "_core.graph": {"check_size"},
    "_basis": {"Basis", "basis_from_bytes", "encode", "state_of"},  # a stored record, and its class
}


def borrowings(source, name):
    for target, names in imports(source, name):
        where = target.removeprefix("aiw_graph.")
        if not where.startswith(("_codec", "_core.runtime", "_core.input")):
            yield from set(names) - CODEC_MAY_IMPORT.get(where, set())


def test_the_codec_takes_no_rule_from_the_basis():
    for name in (name for name in MODULES if name.startswith("aiw_graph._codec")):
        assert not list(borrowings(MODULES[name], name)), name
    for line in ("from .._basis.tree import list_merges", "from .._core import lifting_pass"):
        assert list(borrowings(line, "aiw_graph._codec.scheme"))
