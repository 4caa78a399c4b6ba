"""Average-interpolating wavelets for graphs, point clouds and meshes: arrays in, arrays out.

Start with `build_basis`. Pictures are in `aiw_graph.plot`.
"""

from ._basis import Basis, basis_from_bytes, build_basis, load_basis
from ._basis.tree import PartitionTree
from ._codec import Codec, open_field, open_fields
from ._compat import register_old_names as _register_old_names
from ._core.geometry import mesh_graph, point_cloud_graph
from ._core.graph import laplacian_graph
from ._core.input import AccuracyWarning, InputWarning, Options
from ._estimators.classify import classify
from ._estimators.denoise import denoise, estimate_noise
from ._estimators.regress import regress
from ._signals import (
    compress,
    diffuse,
    diffusion_operator,
    diffusion_preconditioner,
    smooth,
    sparse_coefficients,
    spectrum,
)
from ._signals.features import diffusion_features, wavelet_features
from ._signals.green import harmonic_encoding

__version__ = "0.5.0"

__all__ = [
    "AccuracyWarning",
    "Basis",
    "Codec",
    "InputWarning",
    "Options",
    "PartitionTree",
    "basis_from_bytes",
    "build_basis",
    "classify",
    "compress",
    "denoise",
    "diffuse",
    "diffusion_features",
    "diffusion_operator",
    "diffusion_preconditioner",
    "estimate_noise",
    "harmonic_encoding",
    "laplacian_graph",
    "load_basis",
    "mesh_graph",
    "open_field",
    "open_fields",
    "point_cloud_graph",
    "regress",
    "smooth",
    "sparse_coefficients",
    "spectrum",
    "wavelet_features",
]

_register_old_names()
