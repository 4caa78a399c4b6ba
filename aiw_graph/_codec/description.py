"""What a codec was made from, as bytes: a geometry, or a basis."""

from functools import lru_cache

import numpy as np

from .._core.runtime import Array
from .borrowed import Borrowed, borrow_record
from .fields import FieldCoder
from .geometry import Geometry
from .stream import Reader, damaged_field, pack_array, unpack_array

_CLOUD, _MESH, _BASIS, _MESH_BY_STEPS = range(4)


def _as_steps(elements: Array) -> Array:
    """Each first corner less the one above, and the others less the first, with the sign last.

    Meshes are mostly numbered along their cells, so these are small.
    """
    steps = elements - elements[:, :1]
    steps[:, 0] = np.diff(elements[:, 0], prepend=0)
    return steps << 1 ^ steps >> 31


def _from_steps(folded: Array) -> Array:
    steps = folded.astype(np.int64) >> 1 ^ -(folded & 1)
    firsts = np.cumsum(steps[:, :1], axis=0)
    return np.hstack([firsts, steps[:, 1:] + firsts])


def describe(origin: Geometry | Borrowed) -> bytes:
    """The bytes from which `restore` makes the same codec."""
    if isinstance(origin, Borrowed):
        return bytes([_BASIS]) + origin.record
    points = pack_array(origin.points if len(origin.points) else np.zeros((0, 1)), "<f8")
    if origin.elements is None:
        return bytes([_CLOUD]) + points
    forms = {_MESH: origin.elements, _MESH_BY_STEPS: _as_steps(origin.elements)}
    return min(
        (bytes([k]) + points + pack_array(form, "<i4") for k, form in forms.items()), key=len
    )


def restore(description: bytes) -> Geometry | Borrowed:
    """The reverse of `describe`. The result is checked as a user's own input is."""
    source = Reader(description)
    kind = source.take(1)[0]
    if kind == _BASIS:
        return borrow_record(source.rest())
    if kind > _MESH_BY_STEPS:
        raise damaged_field("its geometry is of an unknown kind")
    points = unpack_array(source, "<f8")
    if kind == _CLOUD:
        return Geometry.read(points, None)
    elements = unpack_array(source, "<i4")
    return Geometry.read(points, _from_steps(elements) if kind == _MESH_BY_STEPS else elements)


@lru_cache(maxsize=2)
def shared_coder(description: bytes, version: int) -> FieldCoder:
    """The coder of a description. The last are kept, since a worker gets many of their slabs."""
    return FieldCoder(restore(description), version)
