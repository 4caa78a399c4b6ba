"""Conjugate gradients for ``(Q + P) x = b``, where Q is a polynomial in the Laplacian L.

P is a diagonal of penalties, and an infinite one pins a node to its starting value. Each lane has
its own Q and P. The notation is that of `iterative.conjugate_gradients`.

The preconditioner is additive: ``M = J⁻¹ + C Ψ E⁻¹ Ψᵀ C``. J is the diagonal of Q + P. Ψ is the
inverse wavelet transform, and ``C = diag(Q) / J`` cuts the wavelets off at pinned nodes. E is the
diagonal of ``Ψᵀ C (Q + P) C Ψ``, from random probes as in `wavelets.norms`; these norms differ in
each lane, so they cannot be shared with that module. With M the iterations grow with the width of
the gaps between pinned nodes, and not with its square.
"""

from typing import NamedTuple

import numpy as np

from .._core import Lifting, synthesize, synthesize_adjoint
from .._core.graph import Csr
from .._core.runtime import Array, Row, any_lane, if_above, lane_kernel, like, load, mix, store
from .iterative import laplacian_row, next_direction, ratio

# They give E to about 30%, and a standard deviation from as many posterior draws to 15%.
PROBES = 24
# The decay of the running mean of the objective's decrease, which so spans about 7 iterations.
# Single iterations of an ill-conditioned solve can stall and then recover.
_MEMORY = 0.85
# The running mean is held to this multiple of the latest decrease. A stall never falls that far
# below the mean, so such a drop is convergence, which need not wait for the mean to decay.
_MOST_LAG = 30.0


class SplineBlocks(NamedTuple):
    """The blocks of a solve. The caller fills the first four, and the others are scratch space."""

    x: Array  # the start, and then the solution
    residual: Array  # b at the start
    penalty: Array  # P
    root_penalty: Array  # its square root, without the infinite penalties that pin a node
    direction: Array
    work: Array  # z = M r, and then q = (Q + P) p
    once: Array  # this and the next hold the inner factors of Q x
    twice: Array
    by_node: Array  # J⁻¹
    by_wavelet: Array  # E⁻¹
    cut: Array  # C


class SplineSpace(NamedTuple):
    """A graph in tree order, with random vectors of known covariance.

    The vectors `probes[k]` have the covariance ``D (D⁻¹ L)^k``, for k from 0 to 3.
    """

    graph: Csr
    degree: Array
    vertex_weight: Array
    lifting: Lifting
    probes: Array  # (4, PROBES, N)


@lane_kernel
def fill_probes(space: SplineSpace, nodes: Array) -> None:
    """Draw random signs on the nodes and on the edges, and apply L D⁻¹ to each for k = 2 and 3.

    The signs are hashed from the numbers in `nodes`, so they do not depend on the tree's order.
    """
    (indptr, indices, weights), probes = space.graph, space.probes
    for i in range(len(space.degree)):
        signs, size = mix(nodes[i], nodes[i]), np.sqrt(space.degree[i])
        for probe in range(PROBES):
            probes[0, probe, i], probes[1, probe, i] = size * (1 - (signs >> probe & 2)), 0
        for entry in range(indptr[i], indptr[i + 1]):
            u, v = nodes[i], nodes[indices[entry]]
            signs, size = mix(min(u, v), max(u, v)), np.sqrt(weights[entry])
            for probe in range(PROBES):
                probes[1, probe, i] += (size if u < v else -size) * (1 - (signs >> probe & 2))
    for power in range(2, 4):
        for probe in range(PROBES):
            lower = probes[power - 2, (probe + 1) % PROBES]
            for i in range(len(lower)):
                total = np.float64(lower[i])
                for entry in range(indptr[i], indptr[i + 1]):
                    total -= weights[entry] * lower[indices[entry]] / space.degree[indices[entry]]
                probes[power, probe, i] = total


@lane_kernel.inner
def _product(space: SplineSpace, terms: Array, x: Array, blocks: SplineBlocks) -> Row:
    """Put (Q + P) x in the work block, and return its product with x.

    ``Q = t1 L + L (t2 D⁻¹ + t0 S⁻¹) L + t3 L D⁻¹ L D⁻¹ L``, for the rows t of `terms`.
    """
    once, twice, out, penalty = blocks.once, blocks.twice, blocks.work, blocks.penalty
    t0, t1, t2, t3 = load(terms, 0), load(terms, 1), load(terms, 2), load(terms, 3)
    cubic, total = any_lane(t3), like(x, 0.0)
    for i in range(len(x)):
        step = laplacian_row(space.graph, x, i) * (1 / load(space.degree, i))
        gain = t2 + t0 * (load(space.degree, i) / load(space.vertex_weight, i))
        store(twice, i, t1 * load(x, i) + gain * step)
        if cubic:
            store(once, i, step)
    for i in range(len(x) if cubic else 0):
        step = laplacian_row(space.graph, once, i) * (1 / load(space.degree, i))
        store(twice, i, load(twice, i) + t3 * step)
    for i in range(len(x)):
        pull = if_above(np.inf, load(penalty, i), load(penalty, i), 0.0)
        store(out, i, laplacian_row(space.graph, twice, i) + pull * load(x, i))
        total += load(out, i) * load(x, i)
    return total


@lane_kernel.inner
def _prepare(space: SplineSpace, terms: Array, roots: Array, blocks: SplineBlocks) -> None:
    """Fill in the preconditioner's J⁻¹, C and E⁻¹.

    The diagonals of L D⁻¹ L and of its cubic analogue are taken as 1.2 D and 1.6 D, which they are
    at a node with five equal edges.
    """
    work, energy, cut = blocks.work, blocks.by_wavelet, blocks.cut
    typical = load(terms, 1) + 1.2 * (load(terms, 0) + load(terms, 2)) + 1.6 * load(terms, 3)
    for i in range(len(work)):
        diagonal = typical * load(space.degree, i)
        store(blocks.by_node, i, 1 / (diagonal + load(blocks.penalty, i)))
        store(cut, i, diagonal * load(blocks.by_node, i))
        store(energy, i, 0.0)
    for probe in range(PROBES):
        of_nodes, probes = space.probes[0, probe], space.probes[:, probe]
        for i in range(len(work)):
            value = load(blocks.root_penalty, i) * (1.0 if of_nodes[i] > 0 else -1.0)
            for power in range(1, 4):
                value += load(roots, power) * probes[power, i]
            store(work, i, load(cut, i) * value)
        synthesize_adjoint(space.lifting, 0, len(space.lifting.level_starts) - 1, work)
        for i in range(len(work)):
            store(energy, i, load(energy, i) + load(work, i) * load(work, i))
    for i in range(len(work)):
        least = 1e-12 * typical * load(space.degree, i)
        store(energy, i, if_above(load(energy, i), least, PROBES / load(energy, i), 0.0))


@lane_kernel.inner
def _precondition(space: SplineSpace, blocks: SplineBlocks) -> Row:
    """Put z = M r in the work block, and return rho."""
    r, work, cut, total = blocks.residual, blocks.work, blocks.cut, like(blocks.x, 0.0)
    depth = len(space.lifting.level_starts) - 1
    for i in range(len(work)):
        store(work, i, load(cut, i) * load(r, i))
    synthesize_adjoint(space.lifting, 0, depth, work)
    for i in range(len(work)):
        store(work, i, load(work, i) * load(blocks.by_wavelet, i))
    synthesize(space.lifting, 0, depth, work)
    for i in range(len(work)):
        jacobi = load(blocks.by_node, i) * load(r, i)
        store(work, i, load(cut, i) * load(work, i) + jacobi)
        total += load(work, i) * load(r, i)
    return total


@lane_kernel.inner
def _start(space: SplineSpace, terms: Array, constant: Row, blocks: SplineBlocks) -> Row:
    """Turn b into the residual of the starting x, and return the objective there."""
    x, r = blocks.x, blocks.residual
    objective = constant + _product(space, terms, x, blocks)
    for i in range(len(x)):
        objective -= 2.0 * load(x, i) * load(r, i)
        store(r, i, load(r, i) - load(blocks.work, i))
    return objective


@lane_kernel
def solve_splines(
    space: SplineSpace,
    terms: Array,
    roots: Array,
    constant: Array,
    tolerance: float,
    max_iterations: int,
    blocks: SplineBlocks,
) -> int:
    """Minimise ``constant + xᵀ (Q + P) x - 2 xᵀ b`` in each lane; return the iterations.

    The rows of `terms` are the factors in Q, as `_product` lists them, and row k of `roots` is the
    square root of Q's whole factor of order k in L. `constant` has one row. It is ``yᵀ P y`` for
    the observed values y, which makes the objective a spline's roughness plus its misfit.

    The residual of so ill-conditioned a system says little of the error. So a lane stops when the
    running mean of the objective's decrease falls below `tolerance` times the objective.
    """
    x, r, p, work = blocks.x, blocks.residual, blocks.direction, blocks.work
    _prepare(space, terms, roots, blocks)
    objective = _start(space, terms, load(constant, 0), blocks)
    active = like(x, 1.0)  # 0 in the lanes that have stopped, which then take steps of length 0
    previous_rho = mean_decrease = like(x, 0.0)
    for iteration in range(max_iterations):
        rho = _precondition(space, blocks)
        next_direction(p, work, ratio(rho, previous_rho))
        alpha = ratio(active * rho, _product(space, terms, p, blocks))
        for i in range(len(x)):
            store(x, i, load(x, i) + alpha * load(p, i))
            store(r, i, load(r, i) - alpha * load(work, i))

        decrease = alpha * rho
        objective = objective - decrease
        mean_decrease = _MEMORY * mean_decrease + (1 - _MEMORY) * decrease
        most = _MOST_LAG * decrease
        mean_decrease = if_above(mean_decrease, most, most, mean_decrease)
        # Both sides are squared, since the objective of a posterior draw is negative.
        least = tolerance**2 * objective * objective
        active = active * if_above(mean_decrease * mean_decrease, least, 1.0, 0.0)
        if not any_lane(active):
            return iteration
        previous_rho = active * rho
    return max_iterations
