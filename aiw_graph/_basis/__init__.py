"""What users hold and store.

Takes an adjacency and options, or a stored record. Gives a `Basis`, and to the tasks its
`Interior`.
"""

from .basis import (
    Basis,
    Pyramid,
    basis_from_bytes,
    build_basis,
    check_basis,
    face_of,
    interior_of,
    load_basis,
)
from .interior import Interior, grow_interior
from .recipe import Prediction, Recipe, read_inputs
from .record import Records, check_version
from .storage import decode, encode, encode_each, fits

__all__ = [
    "Basis",
    "Interior",
    "Prediction",
    "Pyramid",
    "Recipe",
    "Records",
    "basis_from_bytes",
    "build_basis",
    "check_basis",
    "check_version",
    "decode",
    "encode",
    "encode_each",
    "face_of",
    "fits",
    "grow_interior",
    "interior_of",
    "load_basis",
    "read_inputs",
]
