"""A basis to and from the fields of stored records.

Nothing read is trusted: `record` checks sizes against the bytes at hand before any allocation, and
`checks` the indices before any kernel follows them.
"""

import dataclasses
import json
from functools import partial
from typing import Any

import numpy as np

from .._core.graph import WeightedGraph, breadth_first, graph_from_edges
from .._core.input import (
    Labels,
    Options,
    labels_from_json,
    labels_to_json,
    option_values,
    read_options,
)
from .._core.runtime import Array
from .builder import Builder, read_points
from .checks import checked_wavelets
from .record import Fields, Records, damaged, read_records, write_records
from .state import BasisState
from .tree import TreeArrays
from .wavelets import WaveletTransform

# Labels stand under a key that comes again, so that release 0.1.0 reads past them.
_LABELS = b'{"seed": '


def _by_position(rows: Array, indptr: Array) -> Array:
    """The indices that list the entries of the CSR rows `rows` one after another."""
    counts = indptr[rows + 1] - indptr[rows]
    return np.arange(counts.sum()) + np.repeat(indptr[rows] - (np.cumsum(counts) - counts), counts)


def _rows_by_record(tree: TreeArrays, ends: Array) -> Array:
    """A union lists its rows by level, while each record lists its own."""
    return np.argsort(np.searchsorted(ends, tree.merges.child, side="right"), kind="stable")


def _fields(wavelets: WaveletTransform, graph: WeightedGraph | None) -> Fields:
    """What a record stores of a transform and its graph; the embedding and options are empty."""
    tree, (indptr, starts, weights) = wavelets.tree, wavelets.prediction
    row_sizes, counts = indptr[1:] - indptr[:-1], np.zeros(wavelets.n_nodes, np.int16)
    counts.put(tree.merges.child, row_sizes)
    offsets, nothing = starts - tree.merges.child.repeat(row_sizes), np.zeros(0, np.int32)
    sources, targets, edge_weights = (nothing,) * 3 if graph is None else graph.edges()
    return Fields(
        tree.vertex_weight, tree.order, tree.level, counts, offsets, weights,
        sources, targets, edge_weights, nothing, nothing,
    )  # fmt: skip


def encode(
    wavelets: WaveletTransform,
    graph: WeightedGraph | None,
    builder: Builder | None = None,
    labels: Labels = None,
) -> bytes:
    """One record, with as much as is given."""
    fields = _fields(wavelets, graph)
    if builder is not None:
        values = option_values(builder.options)
        points = np.zeros((0, 0)) if isinstance(values["embedding"], str) else values["embedding"]
        plain = {name: value for name, value in values.items() if not isinstance(value, np.ndarray)}

        text = json.dumps(plain).encode()
        if listed := labels_to_json(labels):
            text = b"%s%s, %s" % (_LABELS, json.dumps(listed).encode(), text[1:])
        fields = fields._replace(points=points, options=np.frombuffer(text, np.uint8))
    counts = len(fields.order), len(fields.weights), len(fields.sources)
    return write_records(fields, np.array([(0, 0, 0), counts]))[0]


def encode_each(union: WaveletTransform, graph: WeightedGraph, bounds: Array) -> list[bytes]:
    """The records of a disjoint union, whose graph g has the nodes from `bounds[g]` on."""
    fields, sizes = _fields(union, graph), np.diff(bounds)
    firsts = bounds[:-1].repeat(sizes)
    entries = _by_position(_rows_by_record(union.tree, bounds[1:]), union.prediction.indptr)
    fields = fields._replace(
        order=fields.order - firsts,
        offsets=fields.offsets[entries],
        weights=fields.weights[entries],
        sources=fields.sources - firsts[fields.sources],
        targets=fields.targets - firsts[fields.targets],
    )
    weight_bounds = np.append(0, np.cumsum(fields.counts))[bounds]
    return write_records(
        fields, np.column_stack([bounds, weight_bounds, graph.indptr[bounds] // 2])
    )


def fits(graph: WeightedGraph, tree: TreeArrays) -> bool:
    """Whether the graph's components are the tree's."""
    labels, starts = tree.labels(0), breadth_first(graph.indptr, graph.indices)[1]
    same = (labels[graph.sources()] == labels[graph.indices]).all()
    return bool(same and len(starts) - 1 == np.count_nonzero(tree.level < 0))


def _read_graph(fields: Fields, sizes: Array, tree: TreeArrays) -> WeightedGraph:
    nodes, _, edges = sizes
    ends = np.array([fields.sources, fields.targets], np.int64)
    try:
        if ((ends < 0) | (ends >= nodes.repeat(edges))).any():
            raise ValueError("an edge leaves the graph")
        ends += (np.cumsum(nodes) - nodes).repeat(edges)
        graph = graph_from_edges(len(tree.order), ends[0], ends[1], fields.edge_weights)
    except ValueError as error:
        raise damaged(f"its graph cannot be read ({error})") from None
    if not fits(graph, tree):
        raise damaged("its graph does not fit its tree")
    return graph


def _read_builder(fields: Fields, graph: WeightedGraph, vertex_weight: Array) -> Builder:
    try:
        text = fields.options.tobytes()
        plain: dict[str, Any] = json.loads(text)
        if text.startswith(_LABELS + b"{"):
            labels = json.JSONDecoder().raw_decode(text.decode(), len(_LABELS))[0]
            graph = graph._replace(labels=labels_from_json(labels, len(vertex_weight)))
        options: Options = read_options({"vertex_weight": vertex_weight, **plain})
        named = all(isinstance(plain.get(name, ""), str) for name in ("vertex_weight", "embedding"))
        if not named or plain.keys() & {"tree", "groups"}:
            raise ValueError("an array stands among its options")
        if fields.points.size:
            points = read_points(graph, fields.points.reshape(len(vertex_weight), -1))
            options = dataclasses.replace(options, embedding=points)
    except (ValueError, TypeError, RecursionError) as error:
        raise damaged(f"its options cannot be read ({error})") from None
    return Builder(graph, vertex_weight, options)


def decode(records: Records) -> BasisState:
    """The basis of the records' disjoint union. Only a lone record keeps its options."""
    fields, sizes = read_records(records)
    wavelets, (nodes, _, edges) = checked_wavelets(fields, sizes), sizes
    graph = partial(_read_graph, fields, sizes, wavelets.tree)
    if len(records.sizes) == 1 and len(fields.options):
        return BasisState(wavelets, _read_builder(fields, graph(), wavelets.vertex_weight.copy()))
    # A record with a detail has an edge, unless its edges were left out.
    left_out = not edges.all() and (wavelets.tree.level[(edges == 0).repeat(nodes)] >= 0).any()
    return BasisState(wavelets, read_graph=None if left_out else graph)
