"""Average-interpolating wavelets for PyTorch Geometric: transforms, autograd and layers."""

try:
    import torch_geometric as _torch_geometric  # noqa: F401
except ImportError as _error:
    raise ImportError(
        'pyg_aiw needs torch and torch_geometric: install the "pyg" extra, aiw-graph[pyg]'
    ) from _error

from . import _compat  # noqa: F401
from ._data.fixed import FixedGraph, wavelet_basis
from ._data.regions import common_level, regions
from ._data.stored import clear_cache
from ._nn import AdaptiveDiffusion, WaveletConv, WaveletDiffusion, WaveletPool
from ._ops import (
    amse_loss,
    diffuse,
    inverse_wavelet_transform,
    multiscale_crps_loss,
    spectrum,
    wavelet_transform,
)
from ._parallel import transform_dataset
from ._transforms import (
    AddDiffusionFeatures,
    AddHarmonicPE,
    AddWaveletCoefficients,
    AddWaveletFeatures,
    DecodeAttributes,
    EncodeAttributes,
)

__all__ = [
    "AdaptiveDiffusion",
    "AddDiffusionFeatures",
    "AddHarmonicPE",
    "AddWaveletCoefficients",
    "AddWaveletFeatures",
    "DecodeAttributes",
    "EncodeAttributes",
    "FixedGraph",
    "WaveletConv",
    "WaveletDiffusion",
    "WaveletPool",
    "amse_loss",
    "clear_cache",
    "common_level",
    "diffuse",
    "inverse_wavelet_transform",
    "multiscale_crps_loss",
    "regions",
    "spectrum",
    "transform_dataset",
    "wavelet_basis",
    "wavelet_transform",
]
