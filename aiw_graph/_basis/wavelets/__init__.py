"""The wavelets of sections 2.1, 2.3 and 3.5.

Takes the graph, the tree and the embedding. Gives the prediction weights, the transform as lifting
passes, and the norms and wavelengths of the wavelets.
"""

from .free_field import FreeField, free_field
from .neighbors import NeighborRule, Stencils, collect_neighbors, find_stencils, neighbor_rule
from .norms import probe_wavelets
from .prediction import Centres, merge_means, predict, ridge_and_gain, solve_rows
from .steps import LiftingStep, lifting_steps, unscaled_steps
from .transform import Prediction, WaveletTransform, size_bands
