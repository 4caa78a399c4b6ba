"""Average-interpolating wavelets for NetworkX graphs, and the NetworkX backend "aiw".

Pictures are in `nx_aiw.plot`, and the scikit-learn transformer is in `nx_aiw.sklearn`.
"""

from ._attributes import attach_wavelets, detach_wavelets, stored_basis
from ._codec import decode, encode
from ._diffusion import diffuse, diffusion_features
from ._encoding import harmonic_encoding
from ._geometry import laplacian_graph, mesh_graph, point_cloud_graph
from ._graphs import WaveletGraph
from ._tasks import classify, compress, denoise, estimate_noise, regress, smooth
from ._transform import (
    bands,
    inverse_wavelet_transform,
    scaling_function,
    spectrum,
    wavelet,
    wavelet_transform,
)
from ._tree import partition_tree, regions, wavelet_basis

__all__ = [
    "WaveletGraph",
    "attach_wavelets",
    "bands",
    "classify",
    "compress",
    "decode",
    "denoise",
    "detach_wavelets",
    "diffuse",
    "diffusion_features",
    "encode",
    "estimate_noise",
    "harmonic_encoding",
    "inverse_wavelet_transform",
    "laplacian_graph",
    "mesh_graph",
    "partition_tree",
    "point_cloud_graph",
    "regions",
    "regress",
    "scaling_function",
    "smooth",
    "spectrum",
    "stored_basis",
    "wavelet",
    "wavelet_basis",
    "wavelet_transform",
]
