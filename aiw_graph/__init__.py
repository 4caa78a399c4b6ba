"""Average-interpolating wavelets for graphs, point clouds and meshes: arrays in, arrays out.

Start with `build_basis`. Pictures are in `aiw_graph.plot`.
"""

from ._basis import Basis, basis_from_bytes, build_basis, load_basis
from ._classify import classify
from ._compress import compress, smooth, sparse_coefficients
from ._denoise import denoise
from ._features import wavelet_features
from ._laplacian import laplacian_graph
from ._mesh import mesh_graph
from ._options import Options
from ._point_cloud import point_cloud_graph
from ._regress import regress
from ._tree import PartitionTree

__version__ = "0.1.0"

__all__ = [
    "Basis",
    "Options",
    "PartitionTree",
    "basis_from_bytes",
    "build_basis",
    "classify",
    "compress",
    "denoise",
    "laplacian_graph",
    "load_basis",
    "mesh_graph",
    "point_cloud_graph",
    "regress",
    "smooth",
    "sparse_coefficients",
    "wavelet_features",
]
