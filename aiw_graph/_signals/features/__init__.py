"""Features of nodes and of whole graphs, for machine learning.

Trained models depend on these values, so a release may not change them.
"""

from .band_filters import OCTAVE
from .diffusion import DEFAULT_HOPS, DEFAULT_TIMES, diffusion_features, diffusion_features_by
from .summary import summary_names
from .wavelet import DEFAULT_BANDS, DEFAULT_TREES, wavelet_features
