"""Linear algebra on a connected graph.

Takes a graph and its vertex weights. Gives Laplacian solves, low-pass filters and eigenpairs.
"""

from .blocks import BLOCK, blocks_of, new_block, scale_and_balance
from .direct import factors_cheaply, symmetric_factor
from .eigen import DENSE_NODES, dense_eigenpairs, lifted_laplacian, lowest_eigenpairs
from .fiedler import components, fiedler_pairs
from .filtering import filtered_eigenpairs, low_pass, rayleigh_ritz
from .solver import LaplacianSolver

__all__ = [
    "BLOCK",
    "DENSE_NODES",
    "LaplacianSolver",
    "blocks_of",
    "components",
    "dense_eigenpairs",
    "factors_cheaply",
    "fiedler_pairs",
    "filtered_eigenpairs",
    "lifted_laplacian",
    "low_pass",
    "lowest_eigenpairs",
    "new_block",
    "rayleigh_ritz",
    "scale_and_balance",
    "symmetric_factor",
]
