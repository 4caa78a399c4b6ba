"""An embedding whose products estimate the Green's kernel, from a few Laplacian solves.

For noise z that is white under S, the random field ``(S⁻¹ L)^(-p/2) z`` has the covariance Σ φ φᵀ /
λ^p, which is the p-harmonic kernel. So k such fields, taken as k coordinates, are a
Johnson-Lindenstrauss projection of the paper's Eq. 3.3. A low-pass filter then stands in for the
paper's truncation to 200 eigenvectors.
"""

import math
from functools import partial

import numpy as np

from ..._core.graph import WeightedGraph
from ..._core.input import check_memory
from ..._core.runtime import Array, Report, lane_count, silent, spans, thread_map
from ..._solvers import Laplacian, Sketch, solver_for
from ..._solvers.eigen import low_pass, ritz_values
from ..._solvers.iterative import (
    blocks_of,
    new_block,
    scale_and_balance,
)

# Up to this size, twice the columns and a sharper filter cost little time.
GENEROUS_NODES = 50_000
# The solves can be this loose because their error is of high frequency, which the filter removes.
_TOLERANCE = 0.12
# The filter's degree grows as 1 / √cutoff, so this bound keeps the cost linear in the nodes.
_LEAST_CUTOFF = 0.04
# The ratio between the quadrature's shifts. Each costs a factorisation and a round of solves.
_SHIFT_RATIO = 25.0


def _white_right_hand_side(vertex_weight: Array, dtype: type, seed: int, *stream: int) -> Array:
    """S times a block of noise that is white under S and has no mean."""
    block = new_block(len(vertex_weight), dtype)
    np.random.default_rng([seed, *stream]).random(dtype=block.dtype, out=block)
    block -= 0.5
    scale_and_balance(block, np.sqrt(vertex_weight), vertex_weight)
    return block


def _fractional_fields(
    graph: WeightedGraph,
    vertex_weight: Array,
    power: float,
    n_blocks: int,
    seed: int,
    report: Report,
) -> list[Array]:
    """Blocks with covariance near L^-power, for a power between 0 and 2.

    λ^-power is proportional to the integral of t^(2 - power) (λ + t)^-2 over log t, so it is a
    sum of independent shifted solves.
    """
    n = graph.n_nodes
    highest = 4 * np.median(graph.degrees() / vertex_weight)
    fields = [new_block(n) for _ in range(n_blocks)]
    for step in range(math.ceil(2 * math.log(n, _SHIFT_RATIO)) + 1):
        shift = highest / _SHIFT_RATIO**step
        solver = solver_for(Laplacian(graph), Sketch(_TOLERANCE / 3, seed, shift * vertex_weight))
        for number, field in enumerate(fields):
            report("embedding")
            noise = _white_right_hand_side(vertex_weight, np.float64, seed, number, step + 1)
            field += shift ** (1 - power / 2) * solver.solve(noise)
    return fields


def _band_edge(graph: WeightedGraph, fields: list[Array]) -> float:
    """A guess at the 200th eigenvalue of the degree-normalised Laplacian.

    It is about 700 / N on a surface. Against the fifth Ritz value of 16 fields it is about 3 times
    as large on a solid, and 12 times on a road network.
    """
    fifth = ritz_values(graph, graph.degrees(), fields)[:5][-1]
    return float(np.clip(700 / graph.n_nodes, 3 * fifth, 12 * fifth))


def _trimmed(graph: WeightedGraph, block: Array, band_edge: float) -> Array:
    """Damp the spectrum above the edge, as truncating Eq. 3.3 does. Overwrites `block`."""
    sharp = graph.n_nodes <= GENEROUS_NODES
    cutoff = np.clip((2.5 if sharp else 3.5) * band_edge, _LEAST_CUTOFF, 1)
    degree = math.ceil(3.3 / math.sqrt(cutoff))
    once = low_pass(graph, block, cutoff, degree)
    if not sharp:
        return once
    # Adding back what a second pass removes flattens the pass band.
    return 2 * once - low_pass(graph, blocks_of(once)[0], cutoff, degree)


def _fields(
    graph: WeightedGraph, vertex_weight: Array, p: float, width: int, seed: int, report: Report
) -> list[Array]:
    """Blocks of fields with the p-harmonic covariance, from p // 2 solves each.

    They are in float32, which takes half the time and memory, wherever that is precise enough.
    """
    solves, remainder = divmod(p, 2)
    solver = solver_for(Laplacian(graph), Sketch(_TOLERANCE, seed))
    fractional = remainder > 1e-9 or not solves
    count = len(spans(width, lane_count(np.float64)))
    starts = (
        _fractional_fields(graph, vertex_weight, remainder, count, seed, report)
        if fractional
        else []
    )

    def solved(dtype: type, number: int) -> Array:
        block = (
            starts[number]
            if fractional
            else _white_right_hand_side(vertex_weight, dtype, seed, number, 0)
        )
        for done in range(int(solves)):
            if done or fractional:
                block -= block[0]
                scale_and_balance(block, vertex_weight / np.abs(block).max(), vertex_weight)
            solver.solve(block, _TOLERANCE, report)
        return block

    trial = partial(_white_right_hand_side, vertex_weight, np.float32, seed, 0, 0)
    if p == 2 and solver.resolves_in_single(trial(), graph.degrees()):
        return thread_map(
            partial(solved, np.float32), range((count + 1) // 2), len(vertex_weight) * width
        )
    check_memory(len(vertex_weight) * width, f"an embedding of width {width}", "lower n_components")
    return thread_map(partial(solved, np.float64), range(count), len(vertex_weight) * width)


def sketch(
    graph: WeightedGraph,
    vertex_weight: Array,
    p: float,
    width: int,
    seed: int,
    report: Report = silent,
) -> Array:
    """An embedding of a connected graph, in float32 or float64."""
    blocks = _fields(graph, vertex_weight, p, width, seed, report)
    lanes, out = blocks[0].shape[1], np.empty((len(vertex_weight), width), blocks[0].dtype)
    band_edge = _band_edge(graph, blocks[: 16 // lanes])

    def trim(number: int) -> None:
        report("embedding")
        blocks[number] = _trimmed(graph, blocks[number], band_edge)

    thread_map(trim, range(len(blocks)), out.size)

    def join(span: tuple[int, int]) -> None:
        rows = slice(*span)
        out[rows] = np.hstack([block[rows] for block in blocks])[:, :width]

    thread_map(join, spans(len(out), 2048), out.size)
    return out
