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
    interior_of,
    load_basis,
)
from .interior import Interior, grow_interior
from .recipe import Prediction, Recipe, read_inputs
from .storage import check_version

__all__ = [
    "Basis",
    "Interior",
    "Prediction",
    "Pyramid",
    "Recipe",
    "basis_from_bytes",
    "build_basis",
    "check_basis",
    "check_version",
    "grow_interior",
    "interior_of",
    "load_basis",
    "read_inputs",
]
