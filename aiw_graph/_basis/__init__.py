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
from .interior import MOST_TREES, Interior, grow_interior, size_bands
from .recipe import Prediction, Recipe, read_inputs
from .record import Records, check_version, record_size
from .small import Rules, default_rules, embed_small, grow_small, is_small, put_tree
from .storage import decode, encode, encode_each, fits

__all__ = [
    "MOST_TREES",
    "Basis",
    "Interior",
    "Prediction",
    "Pyramid",
    "Recipe",
    "Records",
    "Rules",
    "basis_from_bytes",
    "build_basis",
    "check_basis",
    "check_version",
    "decode",
    "default_rules",
    "embed_small",
    "encode",
    "encode_each",
    "face_of",
    "fits",
    "grow_interior",
    "grow_small",
    "interior_of",
    "is_small",
    "load_basis",
    "put_tree",
    "read_inputs",
    "record_size",
    "size_bands",
]
