"""The wavelets of sections 2.1, 2.3 and 3.5.

Takes the graph, the tree and the points. Gives the prediction weights, the transform as lifting
sweeps, and the size of each wavelet.
"""

from .energy import probe_wavelets
from .lifting import Lifting, Side, analyze, by_component, sweep, synthesize, synthesize_adjoint
from .neighbors import NeighborRule, Stencils, collect_neighbors, neighbor_rule
from .noise import noise_norms
from .prediction import Centres, merge_means, predict, ridge_and_gain, solve_rows
from .steps import LiftingStep, lifting_steps, unscaled_steps

__all__ = [
    "Centres",
    "Lifting",
    "LiftingStep",
    "NeighborRule",
    "Side",
    "Stencils",
    "analyze",
    "by_component",
    "collect_neighbors",
    "lifting_steps",
    "merge_means",
    "neighbor_rule",
    "noise_norms",
    "predict",
    "probe_wavelets",
    "ridge_and_gain",
    "solve_rows",
    "sweep",
    "synthesize",
    "synthesize_adjoint",
    "unscaled_steps",
]
