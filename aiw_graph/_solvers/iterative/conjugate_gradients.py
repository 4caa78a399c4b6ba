"""Preconditioned conjugate gradients (Hestenes and Stiefel): the notation, and the shared steps.

To solve A x = b with a preconditioner M near the inverse of A, start from r = b - A x and repeat,
in the names that SciPy's `cg` uses:

1. z = M r, and rho = rᵀ z
2. beta = rho / (the previous rho), and p = z + beta p
3. q = A p, and alpha = rho / pᵀ q
4. x = x + alpha p, and r = r - alpha q

Each lane of a block is a system of its own, with its own alpha, beta and rho. An iteration lowers
the squared error in the norm of A by exactly alpha rho.

Three solvers follow these lines. They stay separate loops because the work is bound by memory, so
each fuses the sums for its own stopping rule into the passes that it makes anyway:

- `LaplacianSolver` feeds an embedding, and stops when an iteration adds little energy.
- The resolvent promises users an error, and stops on a residual that bounds it.
- The splines may be very ill-conditioned, and stop when their objective has ceased to fall.
"""

from ..._core.runtime import Array, Row, if_above, lane_kernel, load, store


@lane_kernel.inner
def ratio(numerator: Row, denominator: Row) -> Row:
    """alpha or beta. It is 0 in a lane that has converged or not begun, whose denominator is 0."""
    return if_above(denominator, 0.0, numerator / denominator, 0.0)


@lane_kernel.inner
def next_direction(p: Array, z: Array, beta: Row) -> None:
    """Line 2: p = z + beta p."""
    for i in range(len(p)):
        store(p, i, load(z, i) + beta * load(p, i))
