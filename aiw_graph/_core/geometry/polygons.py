"""Cutting polygons into triangles, by ear clipping.

An ear is a convex corner whose triangle holds no reflex corner. Every simple polygon has one, and
cutting it off changes that property only at its two neighbours, so k corners take O(k²) time. Of
all ears, the one with the shortest cut goes first.
"""

import numpy as np

from ..runtime import Array, empty, kernel

# A polygon with this many corners takes a few seconds.
_MOST_CORNERS = 20_000


def _in_plane(points: Array) -> Array:
    """Each polygon's corners as complex numbers in its best plane, turning anticlockwise."""
    centred = points - points.mean(axis=1, keepdims=True)
    centred = np.pad(centred, [(0, 0), (0, 0), (0, max(2 - centred.shape[2], 0))])
    axes = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)[1][:, :, -2:]
    flat = (centred @ axes) @ np.array([1, 1j])
    clockwise = (flat.conj() * np.roll(flat, -1, axis=1)).imag.sum(axis=1) < 0
    return np.where(clockwise[:, None], flat.conj(), flat)


@kernel.inner
def _turn(a: complex, b: complex, c: complex) -> float:
    """Twice the signed area of a triangle."""
    return ((b - a).conjugate() * (c - a)).imag


@kernel.inner
def _cut_length(z: Array, before: Array, after: Array, corner: int, rounding: float) -> float:
    """Infinite if the corner is no ear, and -1 if it lies on the next corner."""
    a, b, c = z[before[corner]], z[corner], z[after[corner]]
    if b == c:
        return -1.0
    if _turn(a, b, c) <= rounding:
        return np.inf
    other = after[after[corner]]
    while other != before[corner]:
        p = z[other]
        inside = min(_turn(a, b, p), _turn(b, c, p), _turn(c, a, p)) >= -rounding
        if inside and p != a and p != c and _turn(z[before[other]], p, z[after[other]]) <= rounding:
            return np.inf
        other = after[other]
    return abs(c - a)


@kernel
def _clip_ears(flat: Array, triangles: Array) -> int:
    """Fill (k - 2, polygons, 3) with corners' places; return how many polygons cross themselves."""
    k, crossed = flat.shape[1], 0
    before, after, length = empty(k, np.int64), empty(k, np.int64), empty(k)
    for polygon in range(len(flat)):
        z, rounding, first, net, gross = flat[polygon], 0.0, 0, 0.0, 0.0
        for i in range(k):
            before[i], after[i] = (i + k - 1) % k, (i + 1) % k
            rounding = max(rounding, 1e-10 * abs(z[i]) ** 2)
        for i in range(k):
            length[i] = _cut_length(z, before, after, i, rounding)
        for done in range(k - 2):
            ear, other = first, after[first]
            while other != first:
                ear, other = other if length[other] < length[ear] else ear, after[other]
            ear = after[first] if done == k - 3 else ear
            u, v, out = before[ear], after[ear], triangles[done, polygon]
            out[0], out[1], out[2] = u, ear, v
            net, gross = net + _turn(z[u], z[ear], z[v]), gross + abs(_turn(z[u], z[ear], z[v]))
            after[u] = v
            before[v] = u
            first = v
            for i in (u, v):
                length[i] = _cut_length(z, before, after, i, rounding) if done < k - 4 else 0.0
        crossed += gross > 1.01 * net + 1e3 * rounding
    return crossed


def triangulate(vertices: Array, polygons: Array) -> tuple[Array, int]:
    """Triangles that cover polygons of one size, and how many of those cross themselves."""
    count, size = polygons.shape
    if size == 3:
        return polygons, 0
    if size > _MOST_CORNERS:
        raise ValueError(
            f"a polygon has {size} corners, above the limit of {_MOST_CORNERS}; cut it into "
            "triangles first"
        )
    places = np.empty((size - 2, count, 3), np.int64)
    crossed = _clip_ears(np.ascontiguousarray(_in_plane(vertices[polygons])), places)
    return polygons[np.arange(count)[:, None], places].reshape(-1, 3), crossed
