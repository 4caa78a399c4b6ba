"""What users do with a basis.

Takes a basis, or a graph, and signals. Gives signals, labels and features.
"""

from .classification import classify, warn_of_signs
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
from .forest import Forest, joined_records
from .many import decompose
from .regression import regress
from .summary import summary_names

__all__ = [
    "DEFAULT_BANDS",
    "DEFAULT_HOPS",
    "DEFAULT_TIMES",
    "DEFAULT_TOLERANCE",
    "DEFAULT_TREES",
    "Forest",
    "classify",
    "compress",
    "decompose",
    "denoise",
    "diffuse",
    "diffusion_features",
    "diffusion_preconditioner",
    "estimate_noise",
    "joined_records",
    "read_times",
    "read_tolerance",
    "regress",
    "smooth",
    "sparse_coefficients",
    "summary_names",
    "warn_of_signs",
    "wavelet_features",
]
