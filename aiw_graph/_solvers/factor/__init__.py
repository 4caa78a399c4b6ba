"""A sparse Cholesky factor of a Laplacian plus a non-negative diagonal.

Takes a graph. `analyse` orders it and says what a factor would cost, before any arithmetic. A
`SparseFactor` then gives solves on blocks of channels, the determinant, and entries of the inverse.

SuperLU would give the solves alone. It cannot tell the cost beforehand, cannot be interrupted, and
solves one channel at a time; docs/performance.md compares the two.
"""

from .inverse import SelectedInverse
from .numeric import SparseFactor, solve_in_place
from .pattern import Pattern, Supernodes, analyse
from .series_parallel import Plan, eliminate, plan_elimination
