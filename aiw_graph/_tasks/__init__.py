"""What users do with a basis.

Takes a basis, or a graph, and signals. Gives signals, labels and features.
"""

from .classification import classify
from .compression import compress, smooth, sparse_coefficients
from .denoising import denoise, estimate_noise
from .diffusion import (
    DEFAULT_HOPS,
    DEFAULT_TIMES,
    DEFAULT_TOLERANCE,
    diffuse,
    diffusion_features,
    diffusion_preconditioner,
    read_times,
    read_tolerance,
)
from .features import DEFAULT_BANDS, DEFAULT_TREES, wavelet_features
from .forest import Forest, tree_records
from .regression import regress

__all__ = [
    "DEFAULT_BANDS",
    "DEFAULT_HOPS",
    "DEFAULT_TIMES",
    "DEFAULT_TOLERANCE",
    "DEFAULT_TREES",
    "Forest",
    "classify",
    "compress",
    "denoise",
    "diffuse",
    "diffusion_features",
    "diffusion_preconditioner",
    "estimate_noise",
    "read_times",
    "read_tolerance",
    "regress",
    "smooth",
    "sparse_coefficients",
    "tree_records",
    "wavelet_features",
]
