"""The wavelets of sections 2.1, 2.3 and 3.5.

Takes the graph, the tree and the points. Gives the prediction weights, the transform as lifting
sweeps, and the size of each wavelet.
"""

from .lifting import Lifting, LiftingStep, lifting_steps, sweep
from .noise import noise_norms
from .prediction import predict

__all__ = ["Lifting", "LiftingStep", "lifting_steps", "noise_norms", "predict", "sweep"]
