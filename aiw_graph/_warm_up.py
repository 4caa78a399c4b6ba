"""Small jobs that between them call every kernel with every type that it takes."""

from functools import partial

import numpy as np
import scipy.sparse

from ._basis import basis_from_bytes, build_basis, state_of
from ._batch import BandMap, Forest, TransformMap, decompose
from ._codec import Codec
from ._core.geometry import mesh_graph
from ._core.graph import read_graph
from ._core.runtime import Array
from ._estimators.denoise import denoise
from ._estimators.regress import regress
from ._signals import compress, diffuse, diffusion_operator, medium_graph, spectrum
from ._signals.features import wavelet_features
from ._signals.green import harmonic_encoding
from ._solvers import Laplacian, Solves, solver_for
from ._solvers.diffusion import Medium, Tolerance, by_nearby_factor
from ._solvers.factor import SparseFactor
from ._solvers.iterative import IterativeSolver


def _path(n: int) -> scipy.sparse.dia_array:
    return scipy.sparse.eye_array(n, k=1)


def _ladder(n: int, width: int) -> scipy.sparse.dia_array:
    return _path(n) + scipy.sparse.eye_array(n, k=width)


def _signals(n: int) -> list[Array]:
    values = np.random.default_rng(0).standard_normal((n, 16))
    return [np.array(values[:, :width], kind) for width in (1, 16) for kind in "fd"]


def _small_graphs() -> None:
    basis = build_basis(_path(20))
    basis_from_bytes(basis.to_bytes()).tree.paths()
    wavelet_features(_path(20))
    for signal in _signals(20):
        content, lengths = decompose([(read_graph(_path(20)), signal, {})], 1)()[0][2:]
    Forest(bytearray(content), lengths, 1).coarse_records(4, 0, np.array([0, 1]))


def _large_graphs() -> None:
    build_basis(_path(20), vanishing_moments=2, connected=True)
    build_basis(_ladder(2000, 45), connected=True)
    build_basis(_ladder(500, 20))
    build_basis(_path(500), embedding="spectral", n_components=4)
    for graph in (_ladder(2000, 45), (_path(60_000) + _path(60_000).T).tocsr()):
        build_basis(graph)


def _tasks() -> None:
    basis = build_basis(_ladder(300, 9), embedding=np.arange(300))
    forest = Forest(bytearray(record := basis.to_bytes()), [len(record)], 1)
    for signal in _signals(300):
        compress(basis, signal, 5)
        spectrum(basis, signal, signal)
        for time in (1, 1e3, 1e5):
            diffuse(basis, signal, time)
            diffuse(basis, signal, time, "heat")
        diffuse(basis, signal, 1e3, tol=1e-8)  # a loose tolerance takes wide float64 to float32
        for transposed in (False, True):
            forest.diffuser(True).laplacian(signal, transposed)
            for kind in (TransformMap(False), BandMap(False, 3, True), BandMap(True, 3, True)):
                forest.linear_map(kind).apply(signal, transposed)
    denoise(basis, signal[:, 0], n_trees=1)
    regress(basis, np.where(signal > 0, signal, np.nan)[:, 0], return_std=True)


def _iteration() -> None:
    """`diffuse` would take a factor on so small a graph, so the solvers are called directly."""
    diffuser = state_of(build_basis(_ladder(300, 9), embedding=np.arange(300))).diffusers.by_weight
    factor = solver_for(Laplacian(read_graph(_ladder(300, 9))), Solves(1, 1e-3, np.ones(300)))
    assert isinstance(factor, SparseFactor)
    nearby = partial(by_nearby_factor, diffuser.system, lambda time: factor)
    for signal in _signals(300):
        factor.solve(signal)
        for solve in (diffuser.iteration.solve, nearby):
            run = partial(solve, tolerance=Tolerance(1e-3, 0.0, of_change=True))
            diffuser.by_blocks(run, signal, np.full(signal.shape[1], 1e3), signal.dtype.type)
    IterativeSolver(read_graph(_path(300)), np.ones(300), 1e-3, pointwise=True).solve(signal)


def _meshes() -> None:
    mesh_graph(
        [[0, 0], [4, 0], [2, 1], [2, -1], [5, 0], [6, 0], [6, 1], [5, 1]],
        [[0, 1, 2], [0, 3, 1], [4, 5, 6, 7]],
    )
    mesh_graph([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.1]], cells=[[0, 1, 2, 3]])


def _codec() -> None:
    codec, field = Codec(np.arange(40.0)), np.sin(np.arange(160.0).reshape(40, 4) / 9)
    Codec(np.eye(3), [[0, 1, 2]])
    for values in (field[:, 0], np.where(field > 0.9, np.nan, field)):
        codec.decode(codec.encode(values, 0.01))


def _green() -> None:
    for n in (20, 200):
        harmonic_encoding(_ladder(n, 9))
    basis = build_basis(_ladder(200, 9), embedding=np.arange(200))
    for signal in _signals(200):
        for tol in (1e-3, 1e-8):
            diffusion_operator(basis, 1e3, tol) @ signal
            diffuse(basis, signal, 1e3 + np.arange(signal.shape[1]), tol=tol)


def _media() -> None:
    medium = Medium(
        [medium_graph(state_of(build_basis(_ladder(300, 9), embedding=np.arange(300))))]
    )
    for signal in _signals(300):
        solver = medium.solver(2 * medium.vertex_weight, medium.weights, 16, 1e-3)
        solver.gradients(solver.solve(signal))


JOBS = {
    "media": _media,
    "iteration": _iteration,
    "green": _green,
    "codec": _codec,
    "meshes": _meshes,
    "tasks": _tasks,
    "small": _small_graphs,
    "large": _large_graphs,
}
