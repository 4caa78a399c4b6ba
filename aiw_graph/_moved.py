"""Modules that pickles from earlier releases name, and where their contents are now."""

import importlib
import sys

_MOVED = {
    "_classify": "_tasks.classification",
    "_compress": "_tasks.compression",
    "_denoise": "_tasks.denoising",
    "_features": "_tasks.features",
    "_fiedler": "_linalg.fiedler",
    "_laplacian": "_graph.laplacian",
    "_lifting": "_wavelets.steps",
    "_mesh": "_graph.mesh",
    "_options": "_input.options",
    "_point_cloud": "_graph.point_cloud",
    "_regress": "_tasks.regression",
}


def register_old_names() -> None:
    """Let `pickle` find them. `_basis`, `_graph` and `_tree` still export what theirs held."""
    for old, new in _MOVED.items():
        sys.modules[f"aiw_graph.{old}"] = importlib.import_module(f"aiw_graph.{new}")
