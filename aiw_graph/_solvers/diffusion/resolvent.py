"""Conjugate gradients for the resolvent, on one component and one block at a time.

The system (S + t L) x = S f is solved as (a S + b L) x = a S f, with a = 1 / (1 + t) and b = 1 - a,
so that no time can overflow. Each lane has its own t. Diffusion keeps the mean of a component, so
that is taken out first and kept out. The notation is that of `iterative.conjugate_gradients`.

The preconditioner is the sum of two diagonal ones. Jacobi's inverts the diagonal of the matrix, and
serves the fine scales. The other inverts its diagonal in the wavelet basis, a ψᵀ S ψ + b ψᵀ L ψ,
and serves the coarse scales, so that the iterations do not grow with t or N. Gauss-Seidel sweeps
around the wavelet term, in place of Jacobi's, divide the iterations by 1.5 to 2.2 but multiply the
cost of each by 1.6 to 2.0, so they are not used.
"""

from typing import NamedTuple

from ..._core import Lifting, synthesize, synthesize_adjoint
from ..._core.graph import Csr
from ..._core.runtime import (
    Array,
    Row,
    any_lane,
    double,
    if_above,
    lane_kernel,
    like,
    load,
    store,
    vector_lane_kernel,
)
from ..factor import Plan, eliminate
from ..iterative import laplacian_row, ratio

# Edges are taken from this many parts of the list in turn. Consecutive edges share a node, and the
# processor would otherwise wait for one update of it before starting the next.
_STREAMS = 2
# A variation below this share of the result may be mere rounding, and is not resolved further.
LEAST_VARIATION = 1e-6
# Divisors are kept this far above the least float64.
LEAST_WEIGHT = 1e-290
# A solve works in this many blocks: the signal, three of scratch space, and a copy of the signal.
SOLVE_BLOCKS = 5


class System(NamedTuple):
    """A graph in tree order with its wavelets. Component c starts at `starts[c]`."""

    graph: Csr
    vertex_weight: Array
    degree: Array
    starts: Array
    edges: tuple[Array, Array, Array]  # each once, by its lower end; only where needed
    lifting: Lifting
    first_levels: Array  # the first level of each component
    wavelet_mass: Array
    wavelet_energy: Array
    plan: Plan


class Tolerance(NamedTuple):
    """When to stop: at a residual of `relative` to the result, or of `floor` to the signal.

    With `of_change`, the first is also relative to the change x - f. A loop of short steps needs
    that, since an error of `relative` in each of them could otherwise exceed all that they change.
    """

    relative: float
    floor: float
    max_iterations: int = 1000
    of_change: bool = False


@lane_kernel.inner
def standardize(vertex_weight: Array, start: int, stop: int, x: Array) -> tuple[Row, Row, float]:
    """Scale a component's rows to at most 1 and centre them; give the scale, mean and volume."""
    size, total, volume = like(x, 0.0), double(like(x, 0.0)), 0.0
    for i in range(start, stop):
        value = if_above(load(x, i), 0.0, load(x, i), 0.0 - load(x, i))
        size = if_above(value, size, value, size)
    size = if_above(size, 0.0, size, 1.0)
    for i in range(start, stop):
        store(x, i, load(x, i) / size)
        total += load(vertex_weight, i) * double(load(x, i))
        volume += load(vertex_weight, i)
    mean = like(x, total / volume)
    for i in range(start, stop):
        store(x, i, load(x, i) - mean)
    return size, mean, volume


@lane_kernel
def split_off_means(system: System, x: Array, sizes: Array, means: Array) -> None:
    """`standardize` each component, and note its scale and mean."""
    for c in range(len(sizes)):
        size, mean, _ = standardize(system.vertex_weight, system.starts[c], system.starts[c + 1], x)
        store(sizes, c, size)
        store(means, c, mean)


@vector_lane_kernel
def restore_means(system: System, x: Array, sizes: Array, means: Array) -> None:
    """Undo `split_off_means`, on whatever mean the rows have by now."""
    for c in range(len(sizes)):
        total, volume = double(like(x, 0.0)), 0.0
        for i in range(system.starts[c], system.starts[c + 1]):
            total += load(system.vertex_weight, i) * double(load(x, i))
            volume += load(system.vertex_weight, i)
        size, mean, drift = load(sizes, c), load(means, c), like(x, total / volume)
        for i in range(system.starts[c], system.starts[c + 1]):
            store(x, i, size * (load(x, i) - drift + mean))


@vector_lane_kernel.inner
def _by_nodes(system: System, c: int, a: Row, b: Row, shift: Row, blocks: Array) -> tuple[Row, Row]:
    """Set z to Jacobi's preconditioner times r, after subtracting `shift` S from r.

    Returns rho and the sum of S z.
    """
    residual, z, vertex_weight = blocks[1], blocks[3], system.vertex_weight
    total = drift = double(like(z, 0.0))
    for i in range(system.starts[c], system.starts[c + 1]):
        left = load(residual, i) - load(vertex_weight, i) * shift
        scaled = left / (a * load(vertex_weight, i) + b * load(system.degree, i))
        store(residual, i, left)
        store(z, i, scaled)
        total += double(scaled * left)
        drift += double(load(vertex_weight, i) * scaled)
    return total, drift


@lane_kernel.inner
def _by_wavelets(
    system: System, c: int, a: Row, b: Row, shift: Row, blocks: Array
) -> tuple[Row, Row]:
    """As `_by_nodes`, with the term Ψ diag(a mass + b energy)⁻¹ Ψᵀ r added to z."""
    residual, z, vertex_weight = blocks[1], blocks[3], system.vertex_weight
    start, stop = system.starts[c], system.starts[c + 1]
    total = drift = double(like(z, 0.0))
    for i in range(start, stop):
        store(residual, i, load(residual, i) - load(vertex_weight, i) * shift)
        store(z, i, load(residual, i))
    synthesize_adjoint(system.lifting, system.first_levels[c], system.first_levels[c + 1], z)
    store(z, start, 0.0)
    for i in range(start + 1, stop):
        diagonal = a * load(system.wavelet_mass, i) + b * load(system.wavelet_energy, i)
        scaled = load(z, i) / diagonal
        total += double(scaled * load(z, i))
        store(z, i, scaled)
    synthesize(system.lifting, system.first_levels[c], system.first_levels[c + 1], z)
    for i in range(start, stop):
        by_node = load(residual, i) / (a * load(vertex_weight, i) + b * load(system.degree, i))
        store(z, i, load(z, i) + by_node)
        total += double(by_node * load(residual, i))
        drift += double(load(vertex_weight, i) * load(z, i))
    return total, drift


@lane_kernel.inner
def _laplacian_by_edges(system: System, start: int, stop: int, x: Array, out: Array) -> None:
    """out = L x. On a single channel this beats a loop over rows, whose short sums stall."""
    (sources, targets, weights), indptr = system.edges, system.graph[0]
    first, last = indptr[start] // 2, indptr[stop] // 2
    for i in range(start, stop):
        store(out, i, 0.0)
    stride = (last - first + _STREAMS - 1) // _STREAMS
    for offset in range(first, first + stride):
        for stream in range(_STREAMS):
            edge = offset + stream * stride
            if edge < last:
                u, v = load(sources, edge), load(targets, edge)
                flow = load(weights, edge) * (load(x, u) - load(x, v))
                store(out, u, load(out, u) + flow)
                store(out, v, load(out, v) - flow)


@vector_lane_kernel.inner
def _product(system: System, c: int, a: Row, b: Row, x: Array, out: Array) -> Row:
    """out = (a S + b L) x on a component; gives its product with x."""
    start, stop, total = system.starts[c], system.starts[c + 1], double(like(x, 0.0))
    if x.ndim == 1:
        _laplacian_by_edges(system, start, stop, x, out)
    for i in range(start, stop):
        row = load(out, i) if x.ndim == 1 else laplacian_row(system.graph, x, i)
        row = a * load(system.vertex_weight, i) * load(x, i) + b * row
        total += double(row * load(x, i))
        store(out, i, row)
    return total


@lane_kernel.inner
def _allowed(tolerance: Tolerance, result: Row, variation: Row, change: Row, signal: Row) -> Row:
    """The squared error that the tolerance allows, given four squared norms.

    It is relative to the smaller of the result and the signal's variation, so that a large mean, as
    of temperatures in kelvins, excuses no error.
    """
    if tolerance.of_change:
        variation = if_above(variation, change, change, variation)
    most = variation + LEAST_VARIATION**2 * result
    return (
        tolerance.relative**2 * if_above(result, most, most, result) + tolerance.floor**2 * signal
    )


@vector_lane_kernel.inner
def _iterate(
    system: System,
    c: int,
    wavelets: bool,
    a: Row,
    b: Row,
    size: Row,
    mean: Row,
    volume: float,
    tolerance: Tolerance,
    blocks: Array,
) -> int:
    """Run conjugate gradients on component c, whose signal `standardize` has scaled and centred.

    Returns the number of iterations, or -1 if they did not converge.

    With r = S f - (S + t L) x, the error of x is R S⁻¹ r for the resolvent R. Since R enlarges no
    vector, |S⁻¹ r| bounds the error, and the iteration stops when that is within `_allowed`. This
    must hold both in the norm of S and in the plain one, so that light nodes are not neglected.
    """
    x, residual, p, work = blocks[0], blocks[1], blocks[2], blocks[3]
    start = system.starts[c]
    stop = system.starts[c + 1]
    vertex_weight = system.vertex_weight
    zero = like(x, 0.0)
    floor = plain_floor = variation = plain_variation = zero
    for i in range(start, stop):
        variation += load(vertex_weight, i) * load(x, i) * load(x, i)
        plain_variation += load(x, i) * load(x, i)
        value = load(x, i) + mean
        floor += load(vertex_weight, i) * value * value
        plain_floor += value * value
        store(residual, i, if_above(a, 0.0, load(vertex_weight, i) * load(x, i), 0.0))
        store(x, i, 0.0)
        store(p, i, 0.0)
        store(work, i, 0.0)
    active = zero + 1.0
    alpha = previous_rho = zero
    iterations = 0
    while True:
        result = plain_result = error = plain_error = change = plain_change = zero
        drift = double(zero)
        for i in range(start, stop):
            value = load(x, i) + (a * alpha) * load(p, i)
            left = load(residual, i) - alpha * load(work, i)
            store(x, i, value)
            store(residual, i, left)
            value, off = value + mean, left * (1 / load(vertex_weight, i))
            result += load(vertex_weight, i) * value * value
            plain_result += value * value
            error += left * off
            plain_error += off * off
            drift += double(left)
            if tolerance.of_change:
                step = value - load(blocks[4], i) / size
                change += load(vertex_weight, i) * step * step
                plain_change += step * step
        allowed = _allowed(tolerance, result, variation, change, floor)
        plain_allowed = _allowed(
            tolerance, plain_result, plain_variation, plain_change, plain_floor
        )
        unmet = if_above(error, allowed, 1.0, if_above(plain_error, plain_allowed, 1.0, 0.0))
        active = active * unmet
        if not any_lane(active) or iterations == tolerance.max_iterations:
            break
        shift = like(x, drift / volume)  # only rounding gives the residual a mean
        if wavelets:
            total, drift = _by_wavelets(system, c, a, b, shift, blocks)
        else:
            total, drift = _by_nodes(system, c, a, b, shift, blocks)
        rho = like(x, total)
        shift, beta = like(x, drift / volume), ratio(rho, previous_rho)
        for i in range(start, stop):
            store(p, i, load(work, i) - shift + beta * load(p, i))
        p_dot_q = _product(system, c, a, b, p, work)
        alpha = like(x, ratio(active * rho, p_dot_q))
        previous_rho = active * rho
        iterations += 1
    overflowed = any_lane(if_above(1.0, 0.0 * (error + result), 0.0, 1.0))
    return -1 if any_lane(active) or overflowed else iterations


@lane_kernel
def solve_block(
    system: System,
    wavelets: Array,
    shares: Array,
    tolerance: Tolerance,
    blocks: Array,
    iterations: Array,
) -> None:
    """Turn f in `blocks[0]` into x, with a and b the rows of `shares`.

    `iterations` gets the iterations of each component, or -1 where it did not converge.
    """
    a, b = load(shares, 0), load(shares, 1)
    for c in range(len(iterations)):
        start, stop, x = system.starts[c], system.starts[c + 1], blocks[0]
        iterations[c] = 0
        if stop - start == 1:
            continue
        size, mean, volume = standardize(system.vertex_weight, start, stop, x)
        if system.plan.series_parallel[c]:
            eliminate(system.plan, system.vertex_weight, start, stop, a, b, blocks)
        else:
            iterations[c] = _iterate(
                system, c, wavelets[c], a, b, size, mean, volume, tolerance, blocks
            )
        for i in range(start, stop):
            store(x, i, size * (load(x, i) + mean))


@lane_kernel
def laplacian_block(system: System, x: Array, out: Array) -> None:
    """out = S^-1 L x."""
    for i in range(len(x)):
        store(out, i, laplacian_row(system.graph, x, i) / load(system.vertex_weight, i))
