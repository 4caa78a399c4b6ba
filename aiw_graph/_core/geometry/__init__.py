"""Graphs of meshes and point clouds (section 3.1).

Takes coordinates, and a mesh's elements in any usual layout. Gives an adjacency and vertex weights
whose Laplacian approximates the Laplace-Beltrami operator.
"""

from .elements import surface_triangles
from .layouts import MOST_USUAL_CORNERS
from .mesh import mesh_graph, mesh_nodes
from .point_cloud import point_cloud_graph, read_coordinates
