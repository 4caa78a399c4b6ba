"""The rules for what users pass.

Takes signals, numbers and options in any container. Gives checked arrays and `Options`, or an
error that names the cause.
"""

from .inputs import (
    MAX_ARRAY_BYTES,
    Labels,
    as_columns,
    check_finite,
    check_memory,
    in_node_order,
    is_missing,
    node_name,
    node_names,
    read_choice,
    read_integer,
    read_node_values,
    read_numbers,
    read_real,
    read_signal,
)
from .options import MAX_NEIGHBORS, PER_NODE_KEYWORDS, Options, option_values, read_options
from .warning import warn

__all__ = [
    "MAX_ARRAY_BYTES",
    "MAX_NEIGHBORS",
    "PER_NODE_KEYWORDS",
    "Labels",
    "Options",
    "as_columns",
    "check_finite",
    "check_memory",
    "in_node_order",
    "is_missing",
    "node_name",
    "node_names",
    "option_values",
    "read_choice",
    "read_integer",
    "read_node_values",
    "read_numbers",
    "read_options",
    "read_real",
    "read_signal",
    "warn",
]
