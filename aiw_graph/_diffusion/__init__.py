"""Diffusion at any time in O(N), with the wavelets as the preconditioner.

Takes a tree with its lifting, the graph and vertex weights. Gives a `Diffuser`, which applies the
resolvent and the Laplacian, the heat kernel on top of it, and `Splines`.
"""

from .diffuser import LEAST_TOLERANCE, Diffuser
from .heat import heat
from .spline_kernels import PROBES
from .splines import Roughness, Spline, Splines

__all__ = ["LEAST_TOLERANCE", "PROBES", "Diffuser", "Roughness", "Spline", "Splines", "heat"]
