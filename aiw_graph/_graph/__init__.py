"""A weighted graph, from anything (section 3.1).

Takes matrices, edge lists, Laplacians, point clouds and meshes. Gives a `WeightedGraph` and its
vertex weights, components and orders.
"""

from .canonical import canonical_order
from .components import breadth_first, component, contract, invert_order, renumber, renumber_rows
from .copies import find_copies, weld, welded_degrees
from .elements import surface_triangles
from .graph import MAX_NODES, WeightedGraph, graph_from_edges, row_sums
from .laplacian import laplacian_graph
from .matrices import read_graph
from .mesh import mesh_graph
from .point_cloud import point_cloud_graph
from .weights import condition_in_place, conditioned, read_vertex_weight, symmetric_laplacian

__all__ = [
    "MAX_NODES",
    "WeightedGraph",
    "breadth_first",
    "canonical_order",
    "component",
    "condition_in_place",
    "conditioned",
    "contract",
    "find_copies",
    "graph_from_edges",
    "invert_order",
    "laplacian_graph",
    "mesh_graph",
    "point_cloud_graph",
    "read_graph",
    "read_vertex_weight",
    "renumber",
    "renumber_rows",
    "row_sums",
    "surface_triangles",
    "symmetric_laplacian",
    "weld",
    "welded_degrees",
]
