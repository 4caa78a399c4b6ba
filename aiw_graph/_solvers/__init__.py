"""Every Laplacian solve and eigensolve, and in `choice` the choice among the methods."""

from .choice import (
    ALWAYS_EXACT_NODES,
    Determinant,
    InverseEntries,
    Method,
    Sketch,
    Solves,
    SplineSolves,
    choose,
    has_barrier,
    solver_for,
)
from .cost import Laplacian
from .dense import invert_in_place, padded_width
from .splines import PROBES, SplineBlocks, SplineSpace, fill_probes
