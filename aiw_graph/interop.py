"""For authors of plugins: the engine's input rules, with a framework's own node labels.

A plugin makes a `WeightedGraph`, which every function that takes an adjacency also takes. Errors
then name nodes as the user knows them, and per-node options may be keyed by those labels.
`decompose` makes the records of many graphs' trees, and a `Forest` turns them into linear maps.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ._basis import MOST_TREES, check_tree, compare_edges, has_edges, rows_by_label, with_edges
from ._basis.embedding import WHOLE_KERNEL_NODES
from ._batch import (
    BandMap,
    Forest,
    ForestMap,
    LastBuild,
    ResidualMap,
    TransformMap,
    UnpoolMap,
    decompose,
    joined_records,
    map_name,
)
from ._codec import read_field
from ._core import check_version
from ._core.geometry import mesh_nodes
from ._core.graph import (
    MAX_NODES,
    WeightedGraph,
    components,
    contract,
    graph_from_edges,
    read_graph,
)
from ._core.input import (
    PER_NODE_KEYWORDS,
    as_pandas,
    in_channel_order,
    in_memory,
    in_node_order,
    is_missing,
    node_names,
    option_values,
    read_integer,
    read_options,
    read_real,
    read_signal,
    warn,
)
from ._core.runtime import thread_limit
from ._estimators.classify import warn_of_signs, warn_of_spelled_unknowns
from ._signals import (
    DEFAULT_TOLERANCE,
    MISSING_ADVICE,
    read_coefficients,
    read_times,
    read_tolerance,
)
from ._signals.features import (
    DEFAULT_BANDS,
    DEFAULT_HOPS,
    DEFAULT_TIMES,
    DEFAULT_TREES,
    summary_names,
)
from ._signals.green import Network
from ._solvers.eigen import fiedler_pairs

__all__ = [
    "DEFAULT_BANDS",
    "DEFAULT_HOPS",
    "DEFAULT_TIMES",
    "DEFAULT_TOLERANCE",
    "DEFAULT_TREES",
    "MAX_NODES",
    "MISSING_ADVICE",
    "MOST_TREES",
    "SMALL_GRAPH_NODES",
    "BandMap",
    "Forest",
    "ForestMap",
    "LastBuild",
    "Network",
    "ResidualMap",
    "TransformMap",
    "UnpoolMap",
    "WeightedGraph",
    "are_levels",
    "as_pandas",
    "check_version",
    "compare_edges",
    "components",
    "contract",
    "decompose",
    "describe_options",
    "fiedler_pairs",
    "graph_from_edges",
    "has_edges",
    "in_channel_order",
    "in_memory",
    "in_node_order",
    "is_missing",
    "joined_records",
    "map_name",
    "mesh_nodes",
    "names_attribute",
    "node_names",
    "read_coefficients",
    "read_field",
    "read_graph",
    "read_integer",
    "read_real",
    "read_signal",
    "read_times",
    "read_tolerance",
    "rows_by_label",
    "summary_names",
    "thread_limit",
    "warn",
    "warn_of_signs",
    "warn_of_spelled_unknowns",
    "with_edges",
]

SMALL_GRAPH_NODES = WHOLE_KERNEL_NODES  # up to here, `decompose` takes graphs together


def names_attribute(option: str, value: Any) -> bool:
    """Tell whether an option's value can only be the name of a node attribute.

    Parameters
    ----------
    option : str
        The name of the option.
    value : object
        What the user passed.

    Returns
    -------
    bool
        True for a string as `groups`, or one that is none of the keywords of `vertex_weight` or
        `embedding`.
    """
    keywords = PER_NODE_KEYWORDS.get(option, () if option == "groups" else (value,))
    return isinstance(value, str) and value not in keywords


def describe_options(options: dict[str, Any]) -> dict[str, Any]:
    """Check options ahead of any graph.

    Parameters
    ----------
    options : dict
        The options. Names in `vertex_weight` and `embedding` pass unchecked, since they may be
        those of attributes.

    Returns
    -------
    dict
        The value of every option that shapes a basis.
    """
    per_node = {name: options[name] for name in PER_NODE_KEYWORDS if name in options}
    rest = {name: value for name, value in options.items() if name not in per_node}
    values = option_values(read_options(rest)) | per_node
    if "tree" in values:
        check_tree(values["tree"])
    if values["preset"] and "levels" not in options:
        del values["levels"]  # the preset takes it from each graph

    return values


def are_levels(values: Any) -> bool:
    """Tell whether an attribute `aiw_level` is one that either plugin wrote.

    Parameters
    ----------
    values : array or list
        Its value at each node.

    Returns
    -------
    bool
        True for integers that start at -1, the level of a mean, and skip none.
    """
    with suppress(ValueError):
        if (levels := np.asarray(values)).ndim == 1 and levels.size and levels.dtype.kind == "i":
            return np.array_equal(found := np.unique(levels), np.arange(len(found)) - 1)
    return False
