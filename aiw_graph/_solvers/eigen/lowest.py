"""The lowest eigenpairs of (D - W) φ = λ S φ on a connected graph, the constant left out.

The solvers work on the symmetric form S^-1/2 (D - W) S^-1/2. No one of them suits every graph, so
they are tried in turn, and a result counts only once its residual has been checked.
"""

import inspect
import math
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg as sparse_linalg

from ..._core.graph import WeightedGraph, symmetric_laplacian
from ..._core.input import check_memory, fits_memory
from ..._core.runtime import Array, Report, empty, kernel, log, silent, vector_kernel
from ..choice import Eigenpairs, Method, choose
from ..cost import Laplacian
from ..factor import SparseFactor
from ..iterative import LaplacianSolver
from .lanczos import basis_size, block_lanczos
from .single_lanczos import single_lanczos

# Up to this size a dense eigensolve takes milliseconds, and beats every sparse one.
DENSE_NODES = 400
# From this many eigenpairs on, block Lanczos is faster than ARPACK.
_LEAST_BLOCK_COUNT = 30
# While the eigenvectors have this few entries, a Lanczos basis fits a cache of 16 MB, and then one
# vector at a time is faster still.
_MOST_CACHED_ENTRIES = 600_000
# This and the next bound the work of a solver that stalls, so that the next gets its turn.
_MOST_RESTARTS = 300
_MAX_LOBPCG_ITERATIONS = 500
# Up to this size LAPACK, which then takes about a minute, is the last resort.
_MOST_DENSE_NODES = 8000
# A matrix with this share of nonzero entries goes to LAPACK at once.
_DENSE_SHARE = 0.05
# An iterative solver may always read this many matrix entries, which takes about a second.
_LEAST_PATIENCE = 1e9
# Lanczos crawls if the spectrum is this many times as wide as a typical node's, as around hubs.
_MOST_LANCZOS_WIDTH = 40
_ARPACK_TAKES_RNG = "rng" in inspect.signature(sparse_linalg.eigsh).parameters


@vector_kernel
def deflated_laplacian(
    indptr: Array, indices: Array, weights: Array, vertex_weight: Array, start: int, n: int
) -> tuple[Array, float]:
    """A component's dense symmetric Laplacian, and its largest diagonal entry d.

    The matrix gets the term 3 d u uᵀ for its unit null vector u. That moves the eigenvalue 0 above
    all others, which are at most 2 d, so that no tiny eigenvalue can mix with it.
    """
    matrix, roots = empty((n, n)), empty(n)
    total = largest = 0.0
    for i in range(n):
        degree = 0.0
        for entry in range(indptr[start + i], indptr[start + i + 1]):
            degree += weights[entry]
        roots[i] = math.sqrt(vertex_weight[start + i])
        total = total + vertex_weight[start + i]
        largest = max(largest, degree / vertex_weight[start + i])
    for i in range(n):
        for j in range(n):
            matrix[i, j] = 3 * largest / total * roots[i] * roots[j]
        for entry in range(indptr[start + i], indptr[start + i + 1]):
            j = indices[entry] - start
            matrix[i, i] += weights[entry] / vertex_weight[start + i]
            matrix[i, j] -= weights[entry] / (roots[i] * roots[j])
    return matrix, largest


@kernel
def dense_eigenpairs(
    indptr: Array,
    indices: Array,
    weights: Array,
    vertex_weight: Array,
    starts: Array,
    chosen: Array,
    values: Array,
    vectors: Array,
) -> None:
    """Fill the rows of `values` (by component) and `vectors` (by node) for chosen components."""
    for c in chosen:
        start, n = starts[c], starts[c + 1] - starts[c]
        if n == 1:
            continue
        matrix, largest = deflated_laplacian(indptr, indices, weights, vertex_weight, start, n)
        spectrum, modes = np.linalg.eigh(matrix)
        for k in range(min(n - 1, values.shape[1])):
            values[c, k] = max(spectrum[k], 1e-16 * largest)
            for i in range(n):
                vectors[start + i, k] = modes[i, k] / math.sqrt(vertex_weight[start + i])


class _Problem:
    """The symmetric form of the problem, and the solvers that can be tried on it."""

    def __init__(
        self,
        graph: WeightedGraph,
        vertex_weight: Array,
        count: int,
        tolerance: float,
        seed: int,
        report: Report,
    ) -> None:
        self.graph = graph
        self.vertex_weight = vertex_weight
        self.tolerance = tolerance
        self.report = report
        self.matrix = symmetric_laplacian(graph, vertex_weight)
        self.constant = np.sqrt(vertex_weight / vertex_weight.sum())[:, None]
        self.random = np.random.default_rng(seed)
        self.bound = 2 * self.matrix.diagonal().max()
        self._patience = math.inf
        self._laplacian = Laplacian(graph)
        self._by_factor = choose(self._laplacian, Eigenpairs(count)) is Method.FACTOR
        if len(vertex_weight) <= _MOST_DENSE_NODES and not self._by_factor:
            self._patience = max(len(vertex_weight) ** 3 / 4, _LEAST_PATIENCE)

    def _spend(self, columns: int, basis: int) -> None:
        """Count the entries that an iteration reads, and give up once LAPACK would be done."""
        self.report("embedding")
        self._patience -= columns * (self.matrix.nnz + 2 * basis * len(self.vertex_weight))
        if self._patience < 0:
            raise RuntimeError("the solver stalls")

    def _arpack(
        self, apply: Callable[[Array], Array], known: Array, count: int, tolerance: float
    ) -> tuple[Array, Array]:
        """The largest eigenpairs of `apply`, away from the orthonormal columns `known`."""

        def deflated(x: Array) -> Array:
            self._spend(1, count + 20)
            y = apply(x - known @ (x @ known))
            return y - known @ (y @ known)

        n = len(known)
        return sparse_linalg.eigsh(
            sparse_linalg.LinearOperator((n, n), deflated, dtype=float),
            count,
            which="LA",
            v0=deflated(self.random.standard_normal(n)),
            ncv=min(n - known.shape[1], count + max(count // 2, 20)),
            tol=tolerance,
            maxiter=_MOST_RESTARTS,
            **({"rng": self.random} if _ARPACK_TAKES_RNG else {}),
        )

    def _krylov(self, apply: Callable[[Array], Array], count: int) -> Array:
        """Run ARPACK, and then again away from its result, for copies of repeated eigenvalues."""
        gains, vectors = self._arpack(apply, self.constant, count, self.tolerance)
        for _ in range(count if count > 1 else 0):
            known = np.hstack([self.constant, vectors])
            if self._arpack(apply, known, 1, 1e-3)[0][0] <= gains.min() * (1 + 1e-7):
                break
            more = self._arpack(apply, known, min(count, 16), self.tolerance)
            gains, vectors = np.r_[gains, more[0]], np.hstack([vectors, more[1]])
            best = np.argsort(gains)[-count:]
            gains, vectors = gains[best], vectors[:, best]
        return vectors

    @cached_property
    def _shift(self) -> float:
        """It only makes the matrix definite, so it is as small as float64 resolves."""
        return 1e-10 * np.median(self.matrix.diagonal()) + 1e-15 * self.bound

    @cached_property
    def _factor(self) -> SparseFactor:
        return self._laplacian.factor(self._shift * self.vertex_weight)

    def single_shift_invert(self, count: int) -> Array:
        inputs = self._laplacian, self.vertex_weight, self._shift
        return single_lanczos(*inputs, count, self.tolerance)

    def _invert(self, x: Array) -> Array:
        root = np.sqrt(self.vertex_weight)
        return (root * self._factor.solve(x, root).T).T

    def shift_invert(self, count: int) -> Array:
        return self._krylov(self._invert, count)

    def block_shift_invert(self, count: int) -> Array:
        def apply(block: Array) -> Array:
            self.report("embedding")
            solved = self._invert(block)
            return solved - self.constant @ (self.constant.T @ solved)

        return block_lanczos(apply, self.constant[:, 0], count, self.tolerance, self.random)

    def lanczos(self, count: int) -> Array:
        return self._krylov(lambda x: 1.01 * self.bound * x - self.matrix @ x, count)

    def lobpcg(self, count: int) -> Array:
        solver, root = LaplacianSolver(self.graph), np.sqrt(self.vertex_weight)[:, None]

        def precondition(residuals: Array) -> Array:
            self._spend(4 * residuals.size // len(root), 3 * count)
            return root * solver.precondition(root * residuals.reshape(len(root), -1))

        guess = self.random.standard_normal((len(root), count + max(3, count // 8)))
        with warnings.catch_warnings(action="ignore"):  # the caller checks the residuals
            values, vectors = sparse_linalg.lobpcg(
                self.matrix,
                guess,
                M=precondition,
                Y=self.constant,
                tol=self.tolerance * self.bound,
                maxiter=_MAX_LOBPCG_ITERATIONS,
                largest=False,
            )
        return vectors[:, np.argsort(values)[:count]]

    def lapack(self, count: int) -> Array:
        matrix = deflated_laplacian(
            *self.graph.csr, self.vertex_weight, 0, len(self.vertex_weight)
        )[0]
        return scipy.linalg.eigh(matrix.T, subset_by_index=(0, count - 1), overwrite_a=True)[1]

    def solvers(self, count: int) -> list[Callable[[int], Array]]:
        """The solvers that suit this problem, in the order in which to try them."""
        n = len(self.vertex_weight)
        if n > _MOST_DENSE_NODES:
            return self._iterative(count)
        return [
            *(self._iterative(count) if self.matrix.nnz < _DENSE_SHARE * n * n else []),
            self.lapack,
        ]

    def _iterative(self, count: int) -> list[Callable[[int], Array]]:
        if self._by_factor:
            n, size = len(self.vertex_weight), basis_size(count)
            in_blocks = count >= _LEAST_BLOCK_COUNT and size < n and fits_memory(2 * n * size)
            in_cache = count >= _LEAST_BLOCK_COUNT and n * count <= _MOST_CACHED_ENTRIES
            first = [self.single_shift_invert] * in_cache + [self.block_shift_invert] * in_blocks
            return [*first, self.shift_invert, self.lobpcg]
        if self.bound <= _MOST_LANCZOS_WIDTH * np.median(self.matrix.diagonal()):
            return [self.lanczos, self.lobpcg]
        return [self.lobpcg, self.lanczos]


def lowest_eigenpairs(
    graph: WeightedGraph,
    vertex_weight: Array,
    count: int,
    seed: int,
    tolerance: float = 1e-11,
    report: Report = silent,
) -> tuple[Array, Array]:
    """`count` eigenvalues in order, and their S-orthonormal eigenvectors as columns."""
    n = graph.n_nodes
    remedy = "lower n_components, or use embedding='sketch'"
    if n <= max(DENSE_NODES, 5 * count):
        check_memory(3 * n * n, f"a dense eigensolve of {n} nodes", remedy)
        values, vectors = np.empty((1, count)), np.empty((n, count))
        dense_eigenpairs(
            *graph.csr, vertex_weight, np.array([0, n]), np.array([0]), values, vectors
        )
        return values[0], vectors
    check_memory(1.5 * n * count, f"{count} eigenvectors of {n} nodes", remedy)
    problem = _Problem(graph, vertex_weight, count, tolerance, seed, report)
    for solver in problem.solvers(count):
        try:
            vectors = solver(count)
        except (RuntimeError, ValueError):  # ARPACK's and LAPACK's ways of giving up
            log.debug("the eigensolver %s gave up", solver.__name__)
            continue
        products = problem.matrix @ vectors
        values = np.einsum("ij,ij->j", vectors, products)
        products -= vectors * values
        if np.linalg.norm(products, axis=0).max() <= max(1e3 * tolerance, 1e-7) * problem.bound:
            log.debug("%d eigenpairs of %d nodes by %s", count, n, solver.__name__)
            rank = np.argsort(values)
            values = np.maximum(values[rank], 1e-16 * problem.bound)
            return values, vectors[:, rank] / np.sqrt(vertex_weight)[:, None]
    raise ValueError(f"no eigensolver converged on a component of {n} nodes; {remedy}")


def ritz_pairs(gram: Array, energy: Array) -> tuple[Array, Array]:
    """The Rayleigh-Ritz values and mixing matrix of vectors V, from Vᵀ S V and Vᵀ (D - W) V.

    Directions in which the vectors are dependent to working precision are dropped.
    """
    scale = np.maximum(gram.diagonal(), 1e-300) ** -0.5
    sizes, axes = scipy.linalg.eigh(gram * scale * scale[:, None])
    independent = sizes > 1e-13 * sizes[-1]
    whiten = scale[:, None] * axes[:, independent] / np.sqrt(sizes[independent])
    values, rotation = scipy.linalg.eigh(whiten.T @ energy @ whiten)
    return np.maximum(values, 1e-16 * values[-1]), whiten @ rotation
