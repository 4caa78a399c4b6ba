"""A signal's power by wavelength, from one pass of the transform."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._basis import Basis, BasisState, state_of
from .._basis.wavelets import FreeField, WaveletTransform
from .._core import analyze
from .._core.input import as_columns, check_finite, in_channel_order, read_node_values
from .._core.runtime import (
    Array,
    as_kernel_input,
    empty_blocks,
    gather,
    lane_count,
    lane_kernel,
    like,
    load,
    spans,
    store,
    thread_map,
)

MISSING_ADVICE = (
    "a spectrum needs a value at every node, so build the basis on the nodes that have data, or "
    "fill small gaps with regress, which lowers the fine scales"
)
# Neighbouring bands stay this far apart, which is the error of one coefficient's wavelength.
_LEAST_BAND_RATIO = 1.1


class Spectrum(NamedTuple):
    """A signal's power in bands of one octave of wavelength, from coarse to fine.

    Attributes
    ----------
    wavelength : (bands,) array
        In the unit of `Basis.wavelength`.
    count : (bands,) array of int
        The coefficients in the band. A band's power has a relative error near ``sqrt(2 / count)``.
    power : (bands, ...) array
        The spectral density of each channel: the mean square of the signal's coordinates along the
        Laplacian's eigenvectors of that wavelength, which are orthonormal under the vertex weights.
    share : array like `power`
        The band's share of the variance within components. A constant channel has 0 throughout.
    noise : array like `power`
        The power that the same values would have on average if they were shuffled among the nodes.
    coherence : array like `power`, or None
        The correlation with the other signal in the band, from -1 to 1. It is 0 where either has no
        power.
    """

    wavelength: Any
    count: Any
    power: Any
    share: Any
    noise: Any
    coherence: Any


def _in_order(wavelength: Array, count: Array) -> Array:
    """Make each graph's wavelengths fall from band to band, by moving those of the outer bands.

    A band of one or two coefficients can be measured beyond its neighbour.
    """
    for values, counts in zip(wavelength, count, strict=True):
        if len(used := np.flatnonzero(counts)):
            fullest = counts[used].argmax()
            widening = _LEAST_BAND_RATIO ** np.arange(len(used))
            shifted = values[used] * widening
            shifted[fullest:] = np.minimum.accumulate(shifted[fullest:])
            shifted[fullest::-1] = np.maximum.accumulate(shifted[fullest::-1])
            values[used] = shifted / widening
    return wavelength


class Octaves:
    """The coefficients of one or more graphs, sorted into the octaves of wavelength that they have.

    A *cell* is one band of one graph, and is numbered ``graph * bands + band``. Coefficients
    without a wavelength go to one more cell after these. All arrays are by position in tree order,
    or of shape (graphs, bands).
    """

    def __init__(
        self, wavelets: WaveletTransform, field: FreeField, graph_of: Array, n_graphs: int
    ) -> None:
        counted = (field.sorting > 0) & (field.sorting < np.inf) & (graph_of >= 0)
        exponent = np.frexp(2 * math.pi * field.sorting[counted])[1]
        negated, band = np.unique(-exponent, return_inverse=True)
        shape = n_graphs, len(negated)
        self.cell = np.full(wavelets.n_nodes, math.prod(shape))
        self.cell[counted] = graph_of[counted] * shape[1] + band
        self.count = np.bincount(self.cell[counted], minlength=math.prod(shape)).reshape(shape)

        def means(values: Array) -> Array:
            sums = np.bincount(self.cell[counted], values, self.count.size).reshape(shape)
            return sums / np.maximum(self.count, 1)

        middle = np.ldexp(math.sqrt(0.5), -negated)
        ratios = means((2 * math.pi * field.measuring[counted] / middle[band]) ** 2)
        self.wavelength = _in_order(middle * np.sqrt(np.where(self.count, ratios, 1)), self.count)
        self.factors = counted * wavelets.whitening  # from a prediction residual to its z
        unit_noise = wavelets.residual_std(np.ones(wavelets.n_nodes))
        self.unit_noise = means((unit_noise * self.factors)[counted] ** 2)

    def spectrum(
        self, sums: list[Any], variance: Any, convert: Callable[[Array], Any] = np.asarray
    ) -> Spectrum:
        """From the sums of z² by cell, and with a second signal also those of z'² and z z'.

        The sums have the shape (graphs, bands, C), and the values' `variance` (graphs, 1, C). They
        may be tensors, if `convert` makes tensors of arrays. No gradient is then infinite.
        """
        squares, total, coherence = sums[0], sums[0].sum(1)[:, None], None
        if len(sums) > 1:
            first, second = ((power + (power == 0)) ** 0.5 for power in sums[:2])
            coherence = (sums[2] / first / second).clip(-1, 1)
        power = squares / convert(np.maximum(self.count, 1.0)[..., None])
        noise = variance * convert(self.unit_noise[..., None])
        share = squares / (total + (total == 0))
        return Spectrum(
            convert(self.wavelength), convert(self.count), power, share, noise, coherence
        )


@lane_kernel
def _variance(x: Array, out: Array) -> None:
    """Each lane's sum of squared deviations from its mean."""
    mean = total = like(x, 0.0)
    for i in range(len(x)):
        mean += load(x, i) - load(x, 0)
    mean = load(x, 0) + mean / len(x)
    for i in range(len(x)):
        total += (load(x, i) - mean) * (load(x, i) - mean)
    store(out, 0, total)


@lane_kernel
def _add_products(x: Array, y: Array, factors: Array, cell: Array, sums: Array) -> None:
    """Add the product of two blocks' z at each position to its cell."""
    for i in range(len(x)):
        product = (load(factors, i) * load(x, i)) * (load(factors, i) * load(y, i))
        store(sums, load(cell, i), load(sums, load(cell, i)) + product)


def _sums(
    wavelets: WaveletTransform, octaves: Octaves, signals: list[Array]
) -> tuple[Array, Array]:
    """What `Octaves.spectrum` takes. A thread holds one block of each signal, whatever C is."""
    (n, channels), pairs = signals[0].shape, [(0, 0), (1, 1), (0, 1)][: 2 * len(signals) - 1]
    sums, variance = np.zeros((len(pairs), 1, octaves.count.size, channels)), np.zeros(channels)

    def run(span: tuple[int, int]) -> None:
        blocks, width = empty_blocks(len(signals), n, channels), span[1] - span[0]
        totals = empty_blocks(len(pairs), octaves.count.size + 1, channels)
        for signal, block in zip(signals, blocks, strict=True):
            if signal.flags.c_contiguous and signal.flags.writeable:
                gather(signal, span[0], *wavelets.plain_rows, block)
            else:
                gather(as_kernel_input(signal[:, slice(*span)]), 0, *wavelets.plain_rows, block)
        _variance(blocks[0], totals[0])
        variance[slice(*span)] = totals[0, 0].reshape(-1)[:width] / max(n - 1, 1)
        for block in blocks:
            analyze(wavelets.lifting, 0, wavelets.tree.depth, block)
        totals.fill(0)
        for (a, b), total, out in zip(pairs, totals, sums, strict=True):
            _add_products(blocks[a], blocks[b], octaves.factors, octaves.cell, total)
            out[0, :, slice(*span)] = total.reshape(len(total), -1)[:-1, :width]

    thread_map(run, spans(channels if n else 0, lane_count(np.float64)), n * channels / 8)
    return sums, variance[None, None]


_OCTAVES: WeakKeyDictionary[BasisState, Octaves] = WeakKeyDictionary()


def _octaves_of(state: BasisState) -> Octaves:
    if state not in _OCTAVES:
        _OCTAVES[state] = Octaves(state.wavelets, state.free_field, np.zeros(state.n_nodes, int), 1)
    return _OCTAVES[state]


def spectrum(basis: Basis, signal: Any, other: Any = None) -> Spectrum:
    """Estimate a signal's spectral density by wavelength, and its coherence with another.

    Parameters
    ----------
    basis : Basis
        The basis of the graph. On a mesh, build it with the areas or volumes as `vertex_weight`,
        so that wavelengths are in the mesh's unit of length.
    signal : (N,) or (N, ...) array
        A real value, or an array of channels, for each node.
    other : array like `signal`, optional
        A second signal, for the coherence of each channel with its counterpart.

    Returns
    -------
    Spectrum
        The `wavelength` and `count` of each band, and each channel's `power`, `share`, `noise` and
        `coherence`. A band holds the wavelengths between two powers of two.

    See Also
    --------
    Basis.wavelength : The wavelength of each coefficient, and its unit.
    aiw_graph.plot.spectrum : Draw it.

    Notes
    -----
    Let z be a coefficient over its standard deviation under noise of variance 1/s at a node of
    weight s, whose density is 1. A band's power is its mean of z². Slopes of the density up to 4
    can be trusted; steeper ones leak from the coarse bands into the fine. So does any smooth field
    if the tree lacks compact regions of every size, as with few `levels` or scattered `groups`.
    Coherence is a description and no test: two unrelated smooth fields can show a high one.

    The first call on a basis finds the wavelengths, by 48 Laplacian solves to a loose tolerance.
    After that a channel costs about one sparse matrix-vector product.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> basis = aiw.build_basis(np.eye(1000, k=1), vertex_weight="unit")  # a path
    >>> found = aiw.spectrum(basis, np.sin(2 * np.pi * np.arange(1000) / 45))
    >>> bool(32 < found.wavelength[found.share.argmax()] < 64)
    True
    """
    state, given = state_of(basis), {"the signal": signal}
    if other is not None:
        given["the other signal"] = in_channel_order(other, signal)
    arrays = [read_node_values(v, state.n_nodes, state.labels, what) for what, v in given.items()]
    if arrays[-1].shape != (shape := arrays[0].shape):
        raise ValueError(
            f"the other signal has shape {arrays[-1].shape}, but the signal has {shape}; each "
            "channel needs one counterpart"
        )
    for what, array in zip(given, arrays, strict=True):
        with np.errstate(all="ignore"):  # A sum finds NaN without an array of the signal's size.
            if not np.isfinite(array.sum()):
                check_finite(array, state.labels, what, MISSING_ADVICE)
    octaves = _octaves_of(state)
    sums, variance = _sums(state.wavelets, octaves, list(map(as_columns, arrays)))
    if not (np.isfinite(sums).all() and np.isfinite(variance).all()):
        raise ValueError("the signal's power overflows float64; rescale the signal or the weights")
    wavelength, count, *by_channel = octaves.spectrum(list(sums), variance)
    shaped = (v if v is None else v.reshape(count.size, *shape[1:]) for v in by_channel)
    return Spectrum(wavelength[0].copy(), count[0].copy(), *shaped)
