"""The main job, run against an installed copy in an environment without torch."""

import sys
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import pytest

import nx_aiw

for package in ("aiw_graph", "nx_aiw", "pyg_aiw"):
    folder = Path(find_spec(package).origin).parent
    assert folder.is_relative_to(sys.prefix)
    assert (folder / "py.typed").exists()

G = nx.karate_club_graph()
nx.set_node_attributes(G, dict(G.degree), "degree")
nx_aiw.attach_wavelets(G, "degree", backend="aiw")
assert nx_aiw.inverse_wavelet_transform(G, "aiw_degree") == pytest.approx(dict(G.degree))

with pytest.raises(ImportError, match=r"aiw-graph\[pyg\]"):
    import pyg_aiw  # noqa: F401
print("the installed copy works")
