"""PyG objects to the engine's graphs, one for each graph of a batch."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch_geometric import EdgeIndex
from torch_geometric.data import Batch, Data, HeteroData

from aiw_graph import interop

from .._internals import attributes
from .geometry import Geometry, graph_of_points
from .host import on_host
from .members import Members, node_count
from .unread import warn_of_unread

Array = NDArray[Any]
EdgeType = tuple[str, str, str] | str | None

DEFAULT_WEIGHT = "edge_weight"
_GEOMETRY = ("pos", "face", "batch")
_HALVES = (torch.bfloat16, torch.float16)


def on_cpu() -> AbstractContextManager[Any]:
    """Make new tensors on the CPU, whatever the default device. The context slows every call."""
    return nullcontext() if torch.empty(0).is_cpu else torch.device("cpu")


def default_float() -> Any:
    """The NumPy type of new features: torch's default, but never less than single precision."""
    return np.float64 if torch.get_default_dtype() == torch.float64 else np.float32


def to_numpy(value: Any) -> Any:
    """A tensor as an array, which may share its memory; anything else as it is."""
    if not isinstance(value, Tensor):
        return value
    value = (
        value.as_tensor() if isinstance(value, EdgeIndex) else value
    )  # Its dense form is N by N.
    value = value.float() if value.dtype in _HALVES else value
    try:
        return value.numpy()
    except (TypeError, RuntimeError):  # on a device, sparse, or needing gradients
        return value.to_dense().numpy(force=True)


def stores_of(data: Any, edge_type: EdgeType) -> tuple[Any, Any]:
    """Where the node attributes and the edge attributes are."""
    if isinstance(data, Data):
        return data.stores[0], data.stores[0]
    if not isinstance(data, HeteroData):
        raise TypeError(f"expected a Data, HeteroData or Batch, got {type(data).__name__}")
    usable = [kind for kind in data.edge_types if kind[0] == kind[2]]
    named = [kind for kind in usable if edge_type is not None and edge_type in (kind, kind[1])]
    if len(named) != 1:
        raise ValueError(
            "on HeteroData, edge_type must name one edge type between nodes of one type, "
            f"got {edge_type!r}; there {f'are {usable}' if usable else 'is none'}"
        )
    return data[named[0][0]], data[named[0]]


def edge_list(
    store: Any, weight: str | None, warn: bool = True
) -> tuple[Array, Array | None] | None:
    edges = attributes(store)
    if "edge_index" in edges:
        ends, values = np.asarray(to_numpy(on_host(edges["edge_index"]))), None
        if ends.ndim != 2 or len(ends) != 2:
            raise ValueError(f"edge_index must have shape [2, E], got {list(np.shape(ends))}")
    elif (matrix := edges.get("adj_t", edges.get("adj"))) is None:
        return None
    elif isinstance(matrix, Tensor):
        if matrix.dim() - (matrix.layout is not torch.strided and matrix.dense_dim()) != 2:
            raise ValueError(
                f"adj has shape {list(matrix.shape)}, but one number for each pair of nodes is "
                "needed: transform each graph before a DenseDataLoader, and without edge_attr"
            )
        entries = on_host(matrix).detach().to_sparse_coo().coalesce()
        ends, values = to_numpy(entries.indices()), to_numpy(entries.values())
    else:  # a torch_sparse.SparseTensor
        *pair, values = map(to_numpy, matrix.coo())
        ends = np.array(pair)
    if weight is None:
        return ends, None
    if values is not None and values.size > len(values):  # features of the edges, and no weights
        values = None
    if weight in edges:
        values = to_numpy(on_host(edges[weight]))
    elif weight != DEFAULT_WEIGHT:
        raise ValueError(
            f"the data has no attribute {weight!r}; its edge attributes are "
            f"{sorted(set(store.edge_attrs()) - {'edge_index'})}, so pass one as weight=, or None"
        )
    elif warn and values is None and "weight" in edges:
        unused = np.asarray(to_numpy(edges["weight"]))
        if unused.shape[:1] == ends.shape[1:] and (unused != 1).any():
            interop.warn(
                "the edges have an attribute 'weight', as from_networkx writes it, but are read as "
                'unweighted; pass weight="weight" to use it, or weight=None'
            )
    if values is not None and len(values) != ends.shape[1]:
        raise ValueError(f"{weight} has length {len(values)}, but there are {ends.shape[1]} edges")
    return ends, values


def listed_edges(store: Any) -> Array | None:
    """The edges that have a row: those of `edge_index`, or the entries of a sparse `adj_t`."""
    known = attributes(store)
    if "edge_index" not in known:
        matrix = known.get("adj_t", known.get("adj"))
        if matrix is None or (isinstance(matrix, Tensor) and matrix.layout is torch.strided):
            return None
    return edge_list(store, None)[0].astype(np.int64, copy=False)  # type: ignore[index]


class Piece(NamedTuple):
    """One graph of the data."""

    rows: slice | Array
    total: int  # nodes in the whole data
    graph: interop.WeightedGraph
    vertex_weight: Array | None  # what its geometry suggests


def _split(members: Members, index: Array) -> tuple[Members, list[tuple[Any, Array]]]:
    if (parts := members.split(index)) is not None:
        return members, parts
    interop.warn(
        "edges or faces join nodes with different values of batch, so the data is read as one "
        "graph; if batch does not number graphs, rename it"
    )
    return _split(Members.whole(members.total), index)


def _edge_pieces(members: Members, listed: Any) -> tuple[Members, Iterator[Piece]]:
    ends, values = listed or (np.zeros((2, 0), int), None)
    members, parts = _split(members, ends)

    def from_edges(rows: Any, part: tuple[Any, Array]) -> Piece:
        size, (columns, local) = rows.stop - rows.start if type(rows) is slice else len(rows), part
        weights = None if values is None else values[columns]
        graph = interop.graph_from_edges(size, local[0], local[1], weights)
        return Piece(rows, members.total, graph, None)

    return members, map(from_edges, members.rows, parts)


def _meshes_of_faces(data: Any, edge_type: EdgeType) -> tuple[Members, list[tuple[Array, Array]]]:
    """The faces are the nodes. PyG shifts `face` by their number, so a batch is taken apart."""
    nodes, _ = stores_of(data, edge_type)
    graphs = [data[g] for g in range(data.num_graphs)] if isinstance(data, Batch) else [data]
    stores = [stores_of(graph, edge_type)[0] for graph in graphs]
    meshes = [(to_numpy(on_host(s["pos"])), to_numpy(on_host(s["face"]))) for s in stores]
    counts = [faces.shape[1] for _, faces in meshes]
    if not (isinstance(data, Batch) or attributes(nodes).keys() & {"x", "num_nodes"}):
        nodes.num_nodes = counts[0]
    members = Members.of(nodes) if isinstance(data, Batch) else Members.whole(node_count(nodes))
    if [rows.stop - rows.start for rows in members.rows] != counts:  # type: ignore[union-attr]
        raise ValueError(
            f"with location='face' the nodes are the {sum(counts)} faces, but the data has "
            f"{members.total} nodes; give x a row for each face, or set num_nodes to their number"
        )
    return members, meshes


def _meshes_of_vertices(nodes: Any) -> tuple[Members, list[tuple[Array, Any]]]:
    members, points = Members.of(nodes), to_numpy(on_host(nodes["pos"]))
    if len(points) != members.total:
        advice = "; for values on the faces, pass location='face'" * ("face" in nodes)
        raise ValueError(
            f"pos has length {len(points)}, but the data has {members.total} nodes{advice}"
        )
    if "face" not in nodes:
        return members, [(points[rows], None) for rows in members.rows]
    members, parts = _split(members, to_numpy(on_host(nodes["face"])))
    return members, [(points[r], faces) for r, (_, faces) in zip(members.rows, parts, strict=True)]


def pieces(
    data: Any,
    edge_type: EdgeType,
    weight: str | None,
    k: int | None,
    geometry: Geometry = Geometry(),  # noqa: B008
    last: interop.LastBuild | None = None,
) -> tuple[Members, Iterator[Piece]]:
    """Each graph, from its edges, or else its `pos` and `face`, or else its `pos`."""
    nodes, edges = stores_of(data, edge_type)
    if told := geometry.given():
        is_cloud = told.keys() == {"sphere"} and edge_list(edges, None) is None
        if "pos" not in nodes or not (is_cloud or "face" in nodes):
            raise ValueError(
                f"{' and '.join(told)} can be used only on a mesh with pos and face, or sphere on "
                f"a cloud with pos and no edges; the data has {sorted(attributes(nodes))}"
            )
    elif (listed := edge_list(edges, weight)) is not None or "pos" not in nodes:
        warn_of_unread(nodes, edges, listed)
        return _edge_pieces(Members.of(nodes), listed)
    if "face" not in nodes:
        warn_of_unread(nodes, edges, None)
    on_faces = geometry.location == "face"
    members, meshes = _meshes_of_faces(data, edge_type) if on_faces else _meshes_of_vertices(nodes)

    def from_points(rows: Any, mesh: tuple[Array, Any]) -> Piece:
        build = partial(graph_of_points, *mesh, k, geometry)
        found = last.recall("graph", build.args, build) if last else build()
        return Piece(rows, members.total, *found)

    return members, map(from_points, members.rows, meshes)


def node_attribute(nodes: Any, name: str, piece: Piece) -> Array:
    """One graph's rows of a node attribute."""
    if name not in (known := attributes(nodes)):
        raise ValueError(f"the data has no attribute {name!r}; it has {sorted(known)}")
    values = to_numpy(known[name])
    if isinstance(values, list) and values and isinstance(values[0], list | np.ndarray):
        in_batch = "batch" in known and sum(map(len, values)) == piece.total
        values = [value for of_graph in values for value in of_graph] if in_batch else values
    if isinstance(values, list) and not isinstance(piece.rows, slice):
        values = np.fromiter(values, object)
    if len(values) != piece.total:
        raise ValueError(f"{name} has length {len(values)}, but the data has {piece.total} nodes")
    return values[piece.rows]


def _lists_attributes(nodes: Any, value: Any) -> bool:
    names = value if isinstance(value, list | tuple) and value else [None]
    return all(isinstance(name, str) and name in nodes for name in names)


def piece_options(nodes: Any, piece: Piece, options: dict[str, Any]) -> dict[str, Any]:
    """The options for one graph, with attributes' names replaced by their values."""
    resolved = {} if piece.vertex_weight is None else {"vertex_weight": piece.vertex_weight}
    for name, value in options.items():
        if interop.names_attribute(name, value) and (value in nodes or name == "groups"):
            value = node_attribute(nodes, value, piece)
        elif name == "groups" and _lists_attributes(nodes, value):
            levels = (node_attribute(nodes, level, piece) for level in value)
            value = np.column_stack([np.asarray(level, object) for level in levels])
        resolved[name] = to_numpy(value)
    return resolved


def whole_graph(
    data: Any, edge_type: EdgeType, weight: str | None, k: int | None, listed: Any = None
) -> Any:
    """The graphs of the data as one. Its `edge_list` may be at hand as `listed`."""
    nodes, edges = stores_of(data, edge_type)
    if "mask" not in nodes and (listed := listed or edge_list(edges, weight)):
        return interop.graph_from_edges(node_count(nodes), listed[0][0], listed[0][1], listed[1])
    parts, numbers = [], np.arange(node_count(nodes))
    for piece in pieces(data, edge_type, weight, k)[1]:
        sources, targets, weights = piece.graph.edges()
        parts.append((numbers[piece.rows][sources], numbers[piece.rows][targets], weights))
    sources, targets, weights = map(np.concatenate, zip(*parts, strict=True))
    return interop.graph_from_edges(len(numbers), sources, targets, weights)


def graph_fingerprint(
    data: Any, edge_type: EdgeType, weight: str | None, k: int | None, listed: Any = None
) -> Any:
    """A cache key that changes whenever `whole_graph` would for the same arguments."""
    nodes, edges = stores_of(data, edge_type)
    arrays = (
        listed
        or edge_list(edges, weight)
        or [to_numpy(on_host(nodes.get(name))) for name in _GEOMETRY]
    )
    return k, *(None if array is None else np.asarray(array).tobytes() for array in arrays)
