"""The orthogonal transform across the channels of a chunk.

It is the identity or a DCT, followed by Householder reflections that turn the leading axes into the
field's principal axes. Reflections are orthogonal however coarsely they are stored, so only as many
are stored, and only as precisely, as pays.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._core.runtime import Array, kernel, load, plain_kernel

MOST_CHANNELS = 64
# The DCT's entries are rounded to this many bits. None is near a tie, so every cosine gives the
# same.
_DCT_BITS = 24
# The most rows that are not all 0 from which the transform is chosen. A covariance of 64 channels
# needs no more.
_SAMPLE_ROWS = 2048
# A mirror's normal is scaled before it is rounded to integers. At the first scale it is within a
# few degrees. The second is for each step of a typical row's size, and keeps what that row
# leaks to other axes at about a tenth of a step.
_LEAST_MIRROR, _MIRROR_A_STEP = 12, 6


class ChannelTransform(NamedTuple):
    """Row k of `reflections` is the integer normal of the k-th mirror."""

    dct: bool
    reflections: Array
    columns: int = 1  # of the chunk's tile, along both of whose axes the DCT is taken

    def matrix(self) -> Array:
        """The axes as rows: the values are the coefficients times this."""
        width = self.reflections.shape[1]
        axes = tile_dct(width, self.columns) if self.dct else np.eye(width)
        _reflect(axes, self.reflections.astype(np.float64))
        return axes


@cache
def dct_matrix(width: int) -> Array:
    """The orthonormal DCT-II, with its axes as rows."""
    return np.ldexp(np.rint(np.ldexp(unrounded_dct(width), _DCT_BITS)), -_DCT_BITS)


def tile_dct(width: int, columns: int) -> Array:
    """The DCT along both axes of a tile, whose entries are listed row by row."""
    return np.kron(dct_matrix(width // columns), dct_matrix(columns))


def unrounded_dct(width: int) -> Array:
    k, n = np.mgrid[:width, :width]
    return np.cos(np.pi * k * (2 * n + 1) / (2 * width)) * np.sqrt((1 + (k > 0)) / width)


@kernel
def _reflect(axes: Array, normals: Array) -> None:
    for normal in normals:
        square = 0.0
        for value in normal:
            square += value * value
        for column in range(axes.shape[1] if square else 0):
            along = 0.0
            for k in range(len(normal)):
                along += normal[k] * axes[k, column]
            for k in range(len(normal)):
                axes[k, column] -= 2 * along / square * normal[k]


@plain_kernel
def dequantize(plane: Array, axes: Array, step: float, out: Array, low: int, high: int) -> None:
    """Add the coefficients that a plane of integers stands for to some rows of `out`, (N, C).

    An integer stands for a little more than its multiple of the step, since its cell lies above it.
    """
    for start in range(low, high, 32):  # These rows of `out` stay in the first cache.
        for k in range(len(plane)):
            integers, axis = plane[k], axes[k]
            for i in range(start, min(start + 32, high)):
                integer = load(integers, i)
                if integer:
                    value, row = (integer + math.copysign(0.0625, integer)) * step, out[i]
                    for c in range(len(row)):
                        row[c] += value * axis[c]


def estimated_bits(coefficients: Array, step: float) -> float:
    """About what the coder needs for these: nothing below the step, and a bit for each octave."""
    ratios = np.square(coefficients / step, dtype=np.float32).clip(max=1e18)
    return float(np.log2(1 + 16 * ratios * ratios).sum(dtype=float)) / 4


def _reflections(sample: Array, step: float, share: float) -> Array:
    """The mirrors towards the principal axes that lower the estimated size, with their own bits.

    `sample` is that `share` of the rows.
    """
    width = sample.shape[1]
    # Rows count by their direction. The size is logarithmic, so the few huge ones must not decide.
    directions = sample / np.sqrt((sample**2).sum(axis=1, keepdims=True) + width * step**2)
    principal = np.linalg.eigh(directions.T @ directions)[1][:, ::-1]
    # A mirror must be exact enough that a typical large row leaks less than a step through it.
    sizes = np.sqrt(np.mean(np.minimum((sample @ principal / step) ** 2, 1e6), axis=0))
    count = min(np.count_nonzero(np.cumprod(sizes > 0.1)), width - 1)
    normals, axes = np.zeros((count, width)), np.eye(width)
    costs = {0: estimated_bits(sample, step) / share}
    for k, normal in enumerate(normals):
        normal[k:] = axes[k:] @ principal[:, k]
        normal[k] += math.copysign(1, normal[k])
        np.rint(normal * (_LEAST_MIRROR + _MIRROR_A_STEP * sizes[k]), out=normal)
        _reflect(axes, normals[k : k + 1])
        if k + 1 in (1, 3, 8, 20, count):
            price = 6 * (k + 1) + np.log2(1 + 5 * np.abs(normals)).sum()
            costs[k + 1] = price + estimated_bits(sample @ axes.T, step) / share
    return normals[: min(costs, key=costs.__getitem__)].astype(np.int64)


def choose_transform(coefficients: Array, step: float, columns: int) -> ChannelTransform:
    """The transform of least estimated size for these (N, C) wavelet coefficients."""
    width = coefficients.shape[1]
    if width == 1:
        return ChannelTransform(False, np.zeros((0, 1), np.int64))
    rows = np.flatnonzero(np.einsum("ic,ic->i", coefficients, coefficients) > step**2 / 4)
    sample = coefficients[rows[:: len(rows) // _SAMPLE_ROWS + 1]]
    share = len(sample) / max(len(rows), 1)
    turned = sample @ tile_dct(width, columns).T
    dct = estimated_bits(turned, step) < estimated_bits(sample, step)
    if len(sample) < 2:
        return ChannelTransform(dct, np.zeros((0, width), np.int64), columns)
    return ChannelTransform(dct, _reflections(turned if dct else sample, step, share), columns)
