"""The space of a mesh's coordinates: flat, the surface of a sphere, or with axes that wrap."""

import functools
from typing import Any

import numpy as np
from scipy.special import cosdg, sindg

from ..input import read_real, warn
from ..runtime import Array

# Coordinates that were stored in float32 overshoot a pole or a period by less than this share.
_ROUNDING = 1e-6
# So many of the longest elements are tested for lying over others.
_SUSPECTS = 8


def on_sphere(degrees: Array, radius: Any, what: str) -> Array:
    """Longitudes and latitudes as points in space. Those of a pole or a seam coincide exactly."""
    radius = read_real("sphere", radius, positive=True)
    if degrees.shape[1] != 2:
        raise ValueError(
            f"with sphere=, {what} must have two columns, the longitude and the latitude in "
            f"degrees; got {degrees.shape[1]}. Points in space need no sphere="
        )
    longitude, latitude = degrees.T
    if len(beyond := np.flatnonzero(np.abs(latitude) > 90 * (1 + _ROUNDING))):
        raise ValueError(
            f"row {beyond[0]} of {what} has the latitude {latitude[beyond[0]]:g}, which is past a "
            "pole; pass the longitude first, and both in degrees"
        )
    if (np.abs(longitude) > 720).any():
        raise ValueError(f"{what} have longitudes up to {np.abs(longitude).max():g}; pass degrees")
    if len(degrees) > 1 and (np.abs(degrees) <= np.pi * (1 + _ROUNDING) * np.array([2, 0.5])).all():
        warn(
            f"{what} are read as degrees, but all lie in the range of radians; if they are "
            "radians, pass np.degrees of them"
        )
    longitude, latitude = longitude % 360, latitude.clip(-90, 90)
    ring = cosdg(latitude)
    return radius * np.c_[ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)] + 0.0


def in_degrees(points: Array, longitudes: Array) -> Array:
    """The reverse of `on_sphere`, in the range of those longitudes."""
    (x, y, z), west = points.T, -180 if longitudes.min(initial=0) < 0 else 0
    longitude = (np.degrees(np.arctan2(y, x)) - west) % 360 + west
    return np.c_[longitude, np.degrees(np.arctan2(z, np.hypot(x, y)))]


class Periods:
    """The axes that wrap round. Each element takes the shorter way, so it must span under half."""

    def __init__(self, period: Any, vertices: Array) -> None:
        period = [None] * vertices.shape[1] if period is None else period
        given = period.tolist() if hasattr(period, "tolist") else period
        if not isinstance(given, list | tuple) or len(given) != vertices.shape[1]:
            raise ValueError(
                f"period must have a length or None for each of the {vertices.shape[1]} axes, as "
                f"in period=(width, None); got {period!r}"
            )
        self.axes = [axis for axis, length in enumerate(given) if length is not None]
        self.lengths = np.array([read_real("period", given[k], positive=True) for k in self.axes])
        self._low = vertices[:, self.axes].min(axis=0, initial=np.inf)
        spans = vertices[:, self.axes].max(axis=0, initial=-np.inf) - self._low
        for k in np.flatnonzero(spans > self.lengths * (1 + 100 * _ROUNDING)):
            raise ValueError(
                f"the vertices span {spans[k]:g} along axis {self.axes[k]}, which is more than its "
                f"period {self.lengths[k]:g}"
            )

    def shortest(self, steps: Array, unit: float = 1.0) -> Array:
        """Make differences of coordinates, in that unit, go the shorter way round, in place."""
        for axis, length in zip(self.axes, self.lengths / unit, strict=True):
            steps[..., axis] -= np.round(steps[..., axis] / length) * length
        return steps

    def inside(self, points: Array) -> Array:
        """The points, moved into the period that the vertices are in."""
        points = points.copy()
        points[:, self.axes] = (points[:, self.axes] - self._low) % self.lengths + self._low
        return points

    def rolled_up(self, vertices: Array) -> Array:
        """Each such axis as a circle, so that near points are near in space."""
        if not self.axes:
            return vertices
        angles = 360 * ((vertices[:, self.axes] - self._low) / self.lengths % 1)
        circles = [f(angles) * self.lengths / (2 * np.pi) for f in (cosdg, sindg)]
        return np.hstack([np.delete(vertices, self.axes, axis=1), *circles]) + 0.0

    def cut_open(self, vertices: Array, tables: list[Array]) -> tuple[Array, list[Array], Array]:
        """Give each element that wraps its own corners, where they lie as seen from its first.

        Returns all vertices, the tables of corners, and the given vertex behind each.
        """
        if not self.axes:
            return vertices, tables, np.arange(len(vertices))
        points, sources, opened = [vertices], [np.arange(len(vertices))], []
        along = vertices[:, self.axes] / self.lengths
        for table in tables:
            steps = along[table] - along[table[:, :1]]
            turns = np.round(steps)
            width = np.ptp(steps - turns, axis=1)
            if ((width > 0.5 - _ROUNDING) | (turns.any(axis=1) & (width < _ROUNDING))).any():
                raise ValueError(
                    "an element spans half a period or more, so its way round is not known; an "
                    "axis that wraps needs three or more cells"
                )
            moved, table = turns.any(axis=2), table.copy()
            sources.append(table[moved])
            table[moved] = sum(map(len, points)) + np.arange(len(sources[-1]))
            points.append(vertices[sources[-1]])
            points[-1][:, self.axes] -= turns[moved] * self.lengths
            opened.append(table)
        return np.vstack(points), opened, np.concatenate(sources)


def warn_of_wrapping(vertices: Array, elements: Array) -> None:
    """Warn if elements reach from one end of a flat mesh to the other, over those in between.

    The long triangles of a convex hull or of a CAD model cover no others, and get no warning.
    """
    spans = np.ptp(vertices, axis=0) if len(elements) else np.zeros(0)
    axes = np.flatnonzero(spans)
    if len(axes) != elements.shape[1] - 1:
        return
    points = (vertices[:, axes] - vertices[:, axes].min(axis=0)) / spans[axes]
    for axis, along in zip(axes, points.T, strict=True):
        # 1 near one end, 2 near the other, and 4 in between
        ends = np.where(along < 0.25, 1, np.where(along > 0.75, 2, 4)).astype(np.uint8)
        long = np.flatnonzero(functools.reduce(np.bitwise_or, ends[elements.T]) == 3)
        if not 0 < len(long) < len(elements) / 2:
            continue
        sides = points[elements[long, 1:]] - points[elements[long, :1]]
        sizes = np.abs(np.linalg.det(sides))
        centres = sum(points[corner] for corner in elements.T) / elements.shape[1]
        for k in np.argsort(-sizes)[: min(_SUSPECTS, np.count_nonzero(sizes > 1e-12))]:
            shares = (centres - points[elements[long[k], 0]]) @ np.linalg.inv(sides[k])
            covered = np.flatnonzero((shares > 0).all(axis=1) & (shares.sum(axis=1) < 1))
            if not np.isin(covered, long).all():
                warn(
                    f"{len(long)} elements reach across the mesh along axis {axis} and lie over "
                    "others, so its area is too large; if the coordinates are longitudes and "
                    "latitudes, pass sphere=radius, and if the axis wraps round, pass period="
                )
                return
