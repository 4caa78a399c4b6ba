"""What is computed from a basis or a graph: approximation, diffusion, features and encodings."""

from .coefficients import medium_graph, read_coefficients
from .compression import compress, smooth, sparse_coefficients
from .diffusion import (
    DEFAULT_TOLERANCE,
    diffuse,
    diffusion_operator,
    diffusion_preconditioner,
    read_times,
    read_tolerance,
)
from .spectra import MISSING_ADVICE, Octaves, Spectrum, spectrum
