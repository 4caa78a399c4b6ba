"""Differentiable functions: the engine's kernels as torch operators, with their derivatives."""

from .functional import diffuse, inverse_wavelet_transform, wavelet_transform
from .scales import amse_loss, multiscale_crps_loss, spectrum

__all__ = [
    "amse_loss",
    "diffuse",
    "inverse_wavelet_transform",
    "multiscale_crps_loss",
    "spectrum",
    "wavelet_transform",
]
