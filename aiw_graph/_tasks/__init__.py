"""What users do with a basis.

Takes a basis, or a graph, and signals. Gives signals, labels and features.
"""

from .classification import classify
from .compression import compress, smooth, sparse_coefficients
from .denoising import denoise
from .features import DEFAULT_BANDS, DEFAULT_TREES, wavelet_features
from .regression import regress

__all__ = [
    "DEFAULT_BANDS",
    "DEFAULT_TREES",
    "classify",
    "compress",
    "denoise",
    "regress",
    "smooth",
    "sparse_coefficients",
    "wavelet_features",
]
