"""The paper's method, and its storage.

`builder` runs the stages in the folders `embedding`, `tree` and `wavelets`, `state` holds their
results, and `basis` is the class that users hold.
"""

from .basis import (
    Basis,
    basis_from_bytes,
    basis_from_state,
    check_basis,
    load_basis,
    state_of,
)
from .builder import Builder
from .earlier import check_tree, rows_by_label
from .edges import compare_edges, has_edges, with_edges
from .inputs import build_basis, read_inputs
from .operators import SignalOperator
from .record import Records, record_size, seal
from .small import Rules, build_small_tree, default_rules, embed_small, is_small, put_tree
from .state import MOST_TREES, BasisState, build_state
from .storage import decode, encode, encode_each, fits
