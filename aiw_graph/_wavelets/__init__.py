"""The wavelets of sections 2.1, 2.3 and 3.5.

Takes the graph, the tree and the points. Gives the prediction weights, the transform as lifting
sweeps, and the size of each wavelet.
"""

from .energy import probe_wavelets
from .lifting import Lifting, Side, by_component, sweep, synthesize, synthesize_adjoint
from .noise import noise_norms
from .prediction import predict
from .steps import LiftingStep, lifting_steps, unscaled_steps

__all__ = [
    "Lifting",
    "LiftingStep",
    "Side",
    "by_component",
    "lifting_steps",
    "noise_norms",
    "predict",
    "probe_wavelets",
    "sweep",
    "synthesize",
    "synthesize_adjoint",
    "unscaled_steps",
]
