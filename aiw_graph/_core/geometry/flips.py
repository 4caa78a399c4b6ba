"""The intrinsic Delaunay triangulation of a surface (Bobenko and Springborn).

The cotangent weight of an inner edge is negative exactly where its two opposite angles sum to more
than π. Unfolding the two triangles into a plane and flipping the edge to the other diagonal changes
the mesh but not the surface, and such flips end at a triangulation in which no inner edge is
negative. The triangles are no longer flat in space, so only their edges' lengths are kept.

Side 3 t + c is that of triangle t which is opposite its corner c.
"""

import math

import numpy as np

from ..runtime import Array, empty, kernel
from .edges import Edges

# Flips for each triangle. Real meshes need fewer than one, and needles of aspect k about k.
_MOST_FLIPS = 200


@kernel.inner
def _apex(base: float, left: float, right: float) -> tuple[float, float]:
    """The third corner of a triangle on the base from (0, 0) to (base, 0), from its distances."""
    x = (base * base + left * left - right * right) / (2 * base)
    return x, math.sqrt(max(left * left - x * x, 0.0))


@kernel
def _flip_all(corners: Array, lengths: Array, twin: Array, margin: float) -> None:
    """Flip in place while an edge's weight is below -margin. The arrays are indexed by side."""
    stack, waiting, top = empty(len(twin), np.int64), np.ones(len(twin), np.bool_), len(twin)
    for side in range(top):
        stack[side] = side
    budget = _MOST_FLIPS * len(twin) // 3
    while top and budget:
        top -= 1
        s, t = stack[top], twin[stack[top]]
        waiting[s] = False
        if t < 0 or corners[s] == corners[t] or not lengths[s] > 0:
            continue
        # The edge joins a and b, and the triangles have the further corners p and q.
        s_a = s - s % 3 + (s + 1) % 3
        s_b = s - s % 3 + (s + 2) % 3
        t_a = t - t % 3 + (t + 1) % 3
        t_b = t - t % 3 + (t + 2) % 3
        if corners[t_a] != corners[s_a]:
            t_a, t_b = t_b, t_a
        base = lengths[s]
        px, py = _apex(base, lengths[s_b], lengths[s_a])
        qx, qy = _apex(base, lengths[t_b], lengths[t_a])
        # The sum of the two cotangents, multiplied by base py qy so that flat triangles are safe.
        cotangents = (py * py - px * (base - px)) * qy + (qy * qy - qx * (base - qx)) * py
        if not cotangents < -2 * margin * base * py * qy:
            continue
        # The triangles become (p, a, q) and (q, p, b). The outer sides aq and pb change places
        # with the flipped edge.
        p, q, budget = corners[s], corners[t], budget - 1
        corners[s_b], corners[t_a] = q, p
        lengths[s], lengths[t], twin[s], twin[t] = lengths[t_b], lengths[s_a], twin[t_b], twin[s_a]
        lengths[s_a] = lengths[t_b] = math.hypot(px - qx, py + qy)
        twin[s_a], twin[t_b] = t_b, s_a
        for side in (s, t, s_b, t_a):
            if twin[side] >= 0:
                twin[twin[side]] = side
            if not waiting[side]:
                stack[top] = side
                waiting[side] = True
                top = top + 1


def intrinsic_delaunay(
    steps: Array, faces: Array, edges: Edges, margin: float
) -> tuple[Array, Array]:
    """The flipped triangles, and the length of the side opposite each corner.

    `steps` has the vector of each edge. Edges on the boundary, and those that more than two
    triangles share, cannot be flipped.
    """
    lengths = np.sqrt(np.einsum("ed,ed->e", steps, steps))[edges.of_side.ravel()]
    # Sides are twins if no others of proper triangles share their edge.
    proper = (
        (faces[:, 0] != faces[:, 1]) & (faces[:, 1] != faces[:, 2]) & (faces[:, 2] != faces[:, 0])
    )
    sides = np.flatnonzero(proper.repeat(3))
    edge = edges.of_side.ravel()[sides]
    twin, corners = np.full(faces.size, -1), faces.flatten()
    twin[sides] = np.where(np.bincount(edge)[edge] == 2, np.bincount(edge, sides)[edge] - sides, -1)
    _flip_all(corners, lengths, twin, margin)
    return corners.reshape(-1, 3), lengths.reshape(-1, 3)
