"""Small jobs that between them call every kernel with every type that it takes."""

import numpy as np
import scipy.sparse

from . import basis_from_bytes, build_basis, classify, compress, denoise, regress, wavelet_features
from ._basis import Interior, Prediction
from ._graph import WeightedGraph
from ._input import Options
from ._tree import TreeArrays
from ._wavelets import predict


def _path(n: int) -> scipy.sparse.dia_array:
    return scipy.sparse.eye_array(n, k=1)


def _wavelets() -> None:
    """The stages after the splits, on a path of 4 made by hand: the earlier ones are not needed."""
    order, level = np.arange(4, dtype=np.int32), np.array([-1, 1, 0, 1], np.int32)
    neighbors = np.array([1, 0, 2, 1, 3, 2], np.int32)
    graph = WeightedGraph(np.array([0, 1, 3, 5, 6]), neighbors, np.ones(6))
    tree = TreeArrays(order, level, np.ones(4))
    stencils, weights = predict(graph, tree, np.eye(4), order, 0, Options())
    Interior(tree, Prediction(stencils.indptr, stencils.starts, weights), None).apply(np.ones(4))


def _small_graphs() -> None:
    basis = build_basis(_path(20))
    basis_from_bytes(basis.to_bytes()).tree.paths()
    wavelet_features(_path(20))


def _large_graphs() -> None:
    build_basis(_path(20), vanishing_moments=2)
    build_basis(_path(2000))
    build_basis(_path(500), embedding="spectral", n_components=4)


def _tasks() -> None:
    basis = build_basis(_path(300))
    for shape in [(300,), (300, 3)]:
        for kind in (np.float32, np.float64):
            signal = np.random.default_rng(0).standard_normal(shape).astype(kind)
            compress(basis, signal, 5)
            denoise(basis, signal)
            regress(basis, np.where(signal > 0, signal, np.nan), return_std=True)
    classify(basis, np.arange(300) % 3 - 1)


JOBS = {"small": _small_graphs, "wavelets": _wavelets, "tasks": _tasks, "large": _large_graphs}
