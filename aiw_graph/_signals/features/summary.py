"""The summary of a graph: moments of its bands, and joint distributions of what its nodes see.

Its parts and constants were chosen by cross-validation on NCI1, PROTEINS and MUTAG. Trained models
depend on them, so they are now fixed.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ..._core.graph import WeightedGraph
from ..._core.runtime import Array, kernel, vector_kernel, zeros

# Random Fourier features for each joint distribution.
_WAVES = 256
# A cosine above this floor is a narrow peak, which covers a sixteenth of its period.
_PEAK_FLOOR = 0.98
_COSINE_TERMS = tuple(
    (-1) ** k * (2 * math.pi) ** (2 * k) / math.factorial(2 * k) for k in range(12, -1, -1)
)


@lru_cache(maxsize=8)
def _waves(width: int) -> tuple[Array, Array]:
    """Frequencies and phases, in turns. NumPy freezes this generator, so features stay the same."""
    random = np.random.RandomState(0)
    return random.standard_normal((width, _WAVES)) / np.pi, random.uniform(0, 1, _WAVES)


@vector_kernel
def _sum_waves(turns: Array, phases: Array, floor: float) -> Array:
    """For each wave, sum max(cos(2π (turns + phase)) - floor, 0) / (1 - floor) over the nodes.

    The cosine is its Taylor series, which unlike the library's runs on whole vector registers.
    """
    total = zeros(len(phases))
    for node in range(len(turns)):
        for wave in range(len(phases)):
            angle = turns[node, wave] + phases[wave]
            square, cosine = (angle - np.rint(angle)) ** 2, 0.0
            for term in _COSINE_TERMS:
                cosine = cosine * square + term
            total[wave] += (cosine - floor if cosine > floor else 0.0) / (1 - floor)
    return total


def _joint_distribution(described: Array, floor: float) -> Array:
    """Random Fourier features of each node's row, above a floor, summed over the nodes.

    Moments treat each channel alone; this tells which values occur together. A high floor leaves
    narrow peaks, which count kinds of node much as a histogram would.
    """
    frequencies, phases = _waves(described.shape[1])
    used = np.flatnonzero(described.any(axis=0))  # a molecule has few of the kinds of atom
    total, frequencies = np.zeros(_WAVES), frequencies.take(used, axis=0)
    for start in range(0, len(described), 4096):
        squashed = np.arcsinh(described[start : start + 4096].take(used, axis=1))
        total += _sum_waves(squashed @ frequencies, phases, floor)
    return total


@kernel
def _hop_sums(indptr: Array, indices: Array, columns: Array) -> Array:
    """The columns, then their sums over one hop, then the sums of those."""
    n, width = columns.shape
    out = zeros((n, 3 * width))
    for node in range(n):
        for c in range(width):
            out[node, c] = columns[node, c]
    for first in (0, width):
        for node in range(n):
            for entry in range(indptr[node], indptr[node + 1]):
                sums, seen = out[node, first + width :], out[indices[entry], first:]
                for c in range(width):
                    sums[c] += seen[c]
    return out


@kernel
def _moments(columns: Array, bands: Array) -> tuple[Array, Array]:
    """Four sums for each column, and six for each band of it. The last column is the degree."""
    n, width = columns.shape
    plain, banded = zeros((4, width)), zeros((6, bands.shape[1], width))
    for node in range(n):
        degree, share = columns[node, width - 1], 1 / n
        for c in range(width):
            value = columns[node, c]
            plain[0, c] += value
            plain[1, c] += value * share
            plain[2, c] += degree * value
            plain[3, c] += degree * degree * value
        for b in range(bands.shape[1]):
            of_degree = bands[node, b, width - 1]
            for c in range(width):
                value = bands[node, b, c]
                banded[0, b, c] += abs(value)
                banded[1, b, c] += value * value * share
                banded[2, b, c] = max(banded[2, b, c], value)
                banded[3, b, c] = min(banded[3, b, c], value)
                banded[4, b, c] += degree * value
                banded[5, b, c] += of_degree * columns[node, c]
    return plain, banded


def summarize(
    graph: WeightedGraph, columns: Array, bands: Array, band_filter: Callable[[Array], Array]
) -> Array:
    """In the order of `summary_names`."""
    (plain, banded), (n, width) = _moments(columns, bands), columns.shape
    smoothings = [columns]
    for band in range(min(bands.shape[1], 2)):
        smoothings.append(smoothings[-1] - bands[:, band])
    hops = _hop_sums(graph.indptr, graph.indices, columns)
    parts = [
        np.array([n]),
        plain[:2],
        banded[:4],
        plain[2:],
        banded[4:],
        _joint_distribution(np.concatenate(smoothings, axis=1), -1.0) - n / 2,
        _joint_distribution(hops[:, : 2 * width], _PEAK_FLOOR),
        _joint_distribution(hops, _PEAK_FLOOR),
    ]
    for band in range(bands.shape[1] - 1):  # second order: coarser bands of a band's size
        parts.append(np.abs(band_filter(np.abs(bands[:, band]))[:, band + 1 :]).sum(axis=0))
    return np.concatenate(parts, axis=None)


def summary_names(channels: Sequence[str], n_bands: int) -> list[str]:
    """Name the entries of a graph's summary.

    Parameters
    ----------
    channels : sequence of str
        The name of each channel of the signal.
    n_bands : int
        The number of bands.

    Returns
    -------
    list of str
        The names. Those that contain "band" are of entries that use the wavelets.
    """
    columns = [*channels, "degree"]
    bands = [[f"band{band}({name})" for name in columns] for band in range(n_bands)]
    flat = [name for band in bands for name in band]
    names = ["node_count"]
    names += [f"{what}({name})" for what in ("sum", "mean") for name in columns]
    names += [
        f"{what}({name})" for what in ("sum_abs", "mean_square", "max", "min") for name in flat
    ]
    names += [f"sum({factor}*{name})" for factor in ("degree", "degree^2") for name in columns]
    names += [f"sum(degree*{name})" for name in flat]
    names += [f"dot({band[-1]};{name})" for band in bands for name in columns]
    kinds = ("joint_with_bands", "joint_with_1_hop_sums", "joint_with_2_hop_sums")
    names += [f"{kind}({wave})" for kind in kinds for wave in range(_WAVES)]
    for finer, band in enumerate(bands):
        coarser = range(finer + 1, n_bands)
        names += [f"sum_abs(band{second}(abs({name})))" for second in coarser for name in band]
    return names
