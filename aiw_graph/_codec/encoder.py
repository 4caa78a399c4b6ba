"""The encoder's choices for one chunk. None of them is part of the format."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.runtime import Array, empty, kernel
from .channels import ChannelTransform, choose_transform, dct_matrix, estimated_bits
from .chunk import (
    PREDICTION_SCALES,
    Chunk,
    approximation,
    part_of,
    rounded,
    stored_units,
    write_chunk,
)
from .palette import find_palette
from .scheme import Scheme
from .special import as_bits, classify_entries, filled, in_order_of_size

# A coefficient is rounded up from this far below a multiple of the step. The wider cell around 0
# saves more bits than its error costs.
_ROUNDING = 0.36
# The steps that are tried, in tolerances. A larger one needs fewer coefficients and more
# corrections. The search starts in the middle, and goes on while the size falls.
_STEPS, _FIRST_STEP = (0.75, 1.0, 1.375, 1.875, 2.5, 3.5, 5.0, 7.0, 10.0), 4
# Gaps are refilled from the coefficients after soft thresholding at these falling levels, in
# tolerances, which leaves few coefficients that only describe the gaps. More rounds gain nothing.
_GAP_THRESHOLDS = (20.0, 11.0, 6.0, 3.5, 2.0)
# Up to this many channels may be unrelated quantities, and each is kept within its own range.
_MOST_OWN_RANGES = 8
# From this share of nodes without an ordinary value on, wavelets are built on the others alone.
_LEAST_EMPTY_SHARE = 0.05
# The coder's contexts can beat a count of bits that has none by this factor.
_STEADY_SLACK = 2
# The bound is kept with this much to spare, for the rounding of a check in single precision.
_MARGIN = 1 - 2.0**-20
# Units are at least this share of a channel's largest value, which leaves float64 room for sums.
_FINEST_UNIT = 2.0**-40
# Bisections of the step's logarithm under an RMS bound, which find it to 1%.
_BISECTIONS = 10


@kernel
def _quantize(coefficients: Array, step: float, plane: Array) -> None:
    for start in range(0, len(coefficients), 64):
        for c in range(len(plane)):
            for i in range(start, min(start + 64, len(coefficients))):
                size = np.int64(min(abs(coefficients[i, c]) / step + _ROUNDING, 2.0**58))
                plane[c, i] = -size if coefficients[i, c] < 0 else size


@kernel
def _prune(coefficients: Array, step: float, links: Array, plane: Array) -> None:
    """Drop the coefficients below the step that have no nonzero integer near them.

    The coder expects a 0 there, so such a coefficient costs more bits than the error that it saves.
    """
    n, busy = plane.shape[1], empty(len(links), np.bool_)
    for c in range(len(plane)):
        for i in range(n):
            busy[i] = c > 0 and plane[c - 1, i] != 0
        for i in range(n):
            if plane[c, i] and not busy[i] and abs(coefficients[i, c]) < step:
                plane[c, i] = 0
            if plane[c, i]:
                for other in links[i]:
                    busy[other] = True


@kernel
def _correct(
    x: Array, approximate: Array, limits: Array, ranges: Array, ordinary: Array, plane: Array
) -> int:
    """Fill in the corrections of the entries that are off by more than their channel's limit."""
    count = 0
    for i in range(len(x)):
        for c in range(x.shape[1]):
            error = x[i, c] - approximate[i, c]
            clipped = min(max(approximate[i, c], ranges[0, c]), ranges[1, c])
            if abs(x[i, c] - clipped) > limits[c] and ordinary[i, c]:
                plane[c, i] = np.int64(max(np.rint(abs(error) / 2), 1) * np.sign(error))
                count += 1
    return count


@kernel
def _continue_into_gaps(
    plane: Array, ordinary: Array, order: int, earlier: Array, stored: Array
) -> None:
    """Fill in the differences that are `stored`, with the special entries set to make theirs 0."""
    in_time = empty(plane.shape[1], np.int64)
    for c in range(len(plane)):
        for i in range(plane.shape[1]):
            expected = order * plane[c - 1, i] if c else 0
            if order == 2 and c > 1:
                expected -= plane[c - 2, i]
            beside = in_time[earlier[i]] if 0 < i < len(earlier) else 0
            if not ordinary[i, c]:
                plane[c, i] = expected + beside
            in_time[i] = plane[c, i] - expected
            stored[c, i] = in_time[i] - beside


def _units(x: Array, dtype: np.dtype[Any], bounds: Array) -> Array:
    """For each channel, the error that the stages before the rounding to `dtype` may leave."""
    largest = np.maximum(x.max(axis=0), -x.min(axis=0))
    finest = np.maximum(largest * _FINEST_UNIT, 1e-300)
    if dtype.kind != "f":  # Rounding to an integer absorbs 1/2.
        return stored_units(np.maximum(np.floor(bounds) + 0.5, finest).clip(max=1e300))
    # Rounding to a float adds up to half a unit in the last place.
    rounding = largest * np.finfo(dtype).eps / 2
    wanted = bounds * _MARGIN - rounding
    units = np.maximum(wanted, np.maximum(4 * rounding, finest))
    if (wanted > 100 * rounding.max()).all():  # Equal bounds then share one unit.
        units = np.maximum(bounds * _MARGIN - rounding.max(), finest)
    return stored_units(np.minimum(units, 1e300))


def _ranges(values: Array, ordinary: Array, bounds: Array) -> Array:
    """The range of each channel, or one for all if they are a series or nearly agree.

    A range is narrowed by up to a quarter of the bound, where that zeroes its last bytes.
    """
    largest = values.max(where=ordinary, initial=0)
    low = values.min(axis=0, where=ordinary, initial=largest)
    ranges = np.array([low, values.max(axis=0, where=ordinary, initial=low.min())])
    with np.errstate(all="ignore"):
        agree = np.ptp(ranges.astype(float), axis=1).max() <= bounds[0] and not np.ptp(np.sign(low))
        if (bounds == bounds[0]).all() and (agree or len(bounds) > _MOST_OWN_RANGES):
            ranges, bounds = np.array([[low.min()], [ranges[1].max()]]), bounds[:1]
        keys = in_order_of_size(ranges)
        for shift in range(8 * values.itemsize - 16, 0, -8) if values.dtype.kind == "f" else ():
            inwards = np.array([-(-keys[0] >> shift), keys[1] >> shift]) << shift
            narrowed = in_order_of_size(inwards.view(values.dtype)).view(values.dtype)
            if (np.abs(narrowed - ranges) <= bounds / 4).all() and (inwards[0] <= inwards[1]).all():
                return narrowed
    return ranges


def encode_chunk(
    scheme: Scheme, values: Array, mask: Array | None, bounds: Array, by_rms: bool, fills: Any = ()
) -> bytes:
    """Encode (N, C) values in tree order, within the `bounds` of their tile of channels."""
    special, classes = classify_entries(values, mask, scheme.node_links, fills)
    ways: list[tuple[Array, Array] | None] = [None]
    if values.dtype.kind == "f" and not bounds.any():
        ordinary = np.ones(values.shape, bool) if classes is None else classes == 0
        ways += filter(None, [find_palette(values, ordinary)])
    encoders = (ChunkEncoder(scheme, values, special, classes, bounds, way) for way in ways)
    by_rms = by_rms and bool(bounds.any())
    return min(
        (encoder.within_rms() if by_rms else encoder.within_tolerance() for encoder in encoders),
        key=len,
    )


class ChunkEncoder:
    """Encodes the values themselves, or given a palette and their ranks in it, those."""

    def __init__(
        self,
        scheme: Scheme,
        values: Array,
        special: Array,
        classes: Array | None,
        bounds: Array,
        ranked: tuple[Array, Array] | None,
    ) -> None:
        columns, bounds = bounds.shape[1], bounds.ravel()
        self._scheme, self._values, self._bounds = scheme, values, bounds
        self._ordinary = ordinary = np.ones(values.shape, bool) if classes is None else classes == 0
        palette, coded = ranked or (None, values)
        self._x = x = np.where(ordinary, coded, 0).astype(np.float64, copy=False)
        units = _units(x, coded.dtype, bounds)
        self._limits = np.where(units <= bounds + (coded.dtype.kind != "f") / 2, 1.0, np.inf)
        x /= units
        ranges = _ranges(values, ordinary, bounds) if bounds.any() else None
        with np.errstate(over="ignore"):
            self._ranges = np.array([[-np.inf], [np.inf]] if ranges is None else ranges) / units
        classes = None if classes is None else np.ascontiguousarray(classes.T)
        empty = np.mean(~ordinary.any(axis=1))
        on_part = bool(scheme.on_positions and _LEAST_EMPTY_SHARE <= empty < 1)
        positions, part = part_of(scheme, classes, on_part)
        if not ordinary.all():
            x[positions] = filled(part.lifting, x[positions], ordinary[positions])
        # The prediction's scale is judged on a few rows of the DCT across the channels. Like the
        # rows that are coded, they include differences of channels, which are rougher.
        step, covered = _STEPS[_FIRST_STEP], x[positions]
        some = covered @ dct_matrix(x.shape[1])[:: x.shape[1] // 4 + 1].T
        scale = min(PREDICTION_SCALES, key=lambda s: estimated_bits(part.analyze(some, s), step))
        coefficients = part.analyze(covered, scale)
        transform = choose_transform(coefficients, step, columns)
        if not ordinary[positions].all():
            axes = transform.matrix()
            for threshold in _GAP_THRESHOLDS:
                turned = coefficients @ axes.T
                shrunk = turned - turned.clip(-threshold, threshold)
                covered = np.where(
                    ordinary[positions], covered, part.synthesize(shrunk @ axes, scale)
                )
                coefficients = part.analyze(covered, scale)
        chunk = Chunk(units, step, scale, transform, np.zeros(0), special, classes)
        self._chunk = chunk._replace(ranges=ranges, on_part=on_part, palette=palette)
        self._links = part.coefficient_links
        self._coefficients = coefficients @ np.linalg.inv(transform.matrix())

    def _quantized(self, step: float) -> tuple[Chunk, Array]:
        plane, step = np.empty(self._coefficients.shape[::-1], np.int64), float(np.float16(step))
        _quantize(self._coefficients, step, plane)
        _prune(self._coefficients, step, self._links, plane)
        chunk = self._chunk._replace(step=step, coefficients=plane)
        return chunk, approximation(self._scheme, chunk)

    def _attempt(self, index: int) -> tuple[bytes, Chunk, Array]:
        """The bytes, the chunk and the approximation at one of the steps, with the corrections."""
        chunk, approximate = self._quantized(_STEPS[index])
        plane = np.zeros(self._x.shape[::-1], np.int64)
        if _correct(self._x, approximate, self._limits, self._ranges, self._ordinary, plane):
            chunk = chunk._replace(corrections=plane)
        return write_chunk(self._scheme, chunk), chunk, approximate

    def _steady(self, rival: bytes) -> Iterator[Chunk]:
        """The chunks without wavelets that may beat `rival`, by a rough count of their bits."""
        if not (self._limits == 1).all():
            return
        rounded_x = np.rint(self._x.T / 2).astype(np.int64, order="C")
        nothing = ChannelTransform(False, np.zeros((0, len(rounded_x)), np.int64))
        plain = self._chunk._replace(transform=nothing, coefficients=0 * rounded_x, on_part=False)

        def form(order: int, across: bool) -> tuple[float, Chunk]:
            corrections, stored = rounded_x.copy(), np.empty_like(rounded_x)
            earlier = self._scheme.earlier[: None if across else 0]
            _continue_into_gaps(corrections, self._ordinary, order, earlier, stored)
            bits = np.log2(1 + 2 * np.abs(stored, dtype=np.float32)).sum()
            return bits, plain._replace(corrections=corrections, order=order, across=across)

        for across in (False, True):
            bits, chunk = min(form(1, across), form(2, across), key=lambda pair: pair[0])
            if bits < _STEADY_SLACK * 8 * len(rival):
                yield chunk

    def _errors(self, found: Array) -> Array:
        """Of the ordinary entries, exactly enough to compare with a bound."""
        values = self._values
        with np.errstate(over="ignore", invalid="ignore"):
            if values.dtype.kind == "f":
                errors = np.abs(found.astype(np.float64, copy=False) - values)
            else:
                errors = (np.maximum(found, values) - np.minimum(found, values)).view(
                    f"u{values.itemsize}"
                )
        return np.where(self._ordinary, errors, 0)

    def _finished(self, chunk: Chunk, found: Array, wrong: Array) -> Chunk:
        """With the `wrong` entries, and any special one whose bits differ, made exact."""
        if chunk.classes is not None:
            wrong = wrong | ((chunk.classes.T > 0) & (as_bits(found) != as_bits(self._values)))
        if not wrong.any():
            return chunk
        differences = (in_order_of_size(self._values) - in_order_of_size(found)) * wrong
        return chunk._replace(differences=differences.T.astype(np.int64, order="C"))

    def within_tolerance(self) -> bytes:
        """The chunk in which no entry is off by more than its bound."""
        best, searched = self._attempt(_FIRST_STEP), (self._limits == 1).all()
        for direction in (1, -1) if searched else ():
            index = _FIRST_STEP + direction
            while 0 <= index < len(_STEPS) and len((other := self._attempt(index))[0]) < len(
                best[0]
            ):
                best, index = other, index + direction
            if index != _FIRST_STEP + direction:
                break
        written, chunk, approximate = best
        for steady in self._steady(written):
            if len(without := write_chunk(self._scheme, steady)) < len(written):
                written, chunk, approximate = without, steady, np.zeros(self._x.shape)
        found = rounded(chunk, approximate, self._values.dtype)
        floats = self._values.dtype.kind == "f"
        wrong = ~(self._errors(found) <= self._bounds * (_MARGIN if floats else 1))
        exact = self._bounds == 0  # Even the sign of a zero is then kept.
        wrong[:, exact] = (
            as_bits(found[:, exact]) != as_bits(self._values[:, exact])
        ) & self._ordinary[:, exact]
        finished = self._finished(chunk, found, wrong)
        return written if finished is chunk else write_chunk(self._scheme, finished)

    def within_rms(self) -> bytes:
        """The chunk with the largest step at which each channel's RMS error is within its bound.

        A channel that no step satisfies, as under a bound of 0, is made exact.
        """
        counts, dtype = np.maximum(self._ordinary.sum(axis=0), 1), self._values.dtype

        def attempt(log_step: float) -> tuple[Chunk, Array, Array]:
            chunk, approximate = self._quantized(2**log_step)
            found = rounded(chunk, approximate, dtype)
            with np.errstate(all="ignore"):
                ratios = self._errors(found) / (self._bounds * _MARGIN)
                return chunk, found, ~(np.einsum("ic,ic->c", ratios, ratios) <= counts)

        low, high = -1.0, 9.0
        best = attempt(low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if ((found := attempt(middle))[2] & ~best[2]).any() or best[2].all():
                high = middle
            else:
                low, best = middle, (*found[:2], best[2])
        chunk, values, unmet = best
        return write_chunk(self._scheme, self._finished(chunk, values, unmet & self._ordinary))
