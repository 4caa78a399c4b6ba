"""Average-interpolating wavelets for graphs, point clouds and meshes: arrays in, arrays out."""

from ._basis import Basis, basis_from_bytes, build_basis, load_basis
from ._compress import compress, smooth, sparse_coefficients
from ._laplacian import laplacian_graph
from ._options import Options
from ._tree import PartitionTree

__version__ = "0.1.0"
