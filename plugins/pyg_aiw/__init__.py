"""Average-interpolating wavelets for PyTorch Geometric: transforms, autograd and layers."""

try:
    import torch_geometric as _torch_geometric  # noqa: F401
except ImportError as _error:
    raise ImportError(
        'pyg_aiw needs torch and torch_geometric: install the "pyg" extra, aiw-graph[pyg]'
    ) from _error

from ._autograd import diffuse, inverse_wavelet_transform, wavelet_transform
from ._dataset import transform_dataset
from ._layers import WaveletConv, WaveletDiffusion
from ._pool import WaveletPool
from ._stored import wavelet_basis
from ._transforms import AddDiffusionFeatures, AddWaveletCoefficients, AddWaveletFeatures

__all__ = [
    "AddDiffusionFeatures",
    "AddWaveletCoefficients",
    "AddWaveletFeatures",
    "WaveletConv",
    "WaveletDiffusion",
    "WaveletPool",
    "diffuse",
    "inverse_wavelet_transform",
    "transform_dataset",
    "wavelet_basis",
    "wavelet_transform",
]
