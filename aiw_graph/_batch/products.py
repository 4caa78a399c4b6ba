"""A lifting pass as a few sparse matrices, for array libraries that pay for each operation.

A lifting step is I + E, where E has entries only in the rows of one level. Neighbouring steps are
multiplied out, as (I + E)(I + F) = I + (E + F + E F), for as long as the product stays sparse. The
coarse levels are small, so most steps end up in one matrix.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._basis.wavelets import LiftingStep
from .._core import RowMap
from .._core.runtime import Array

# One more matrix costs as much as this many entries for each row, since it reads and writes them
# all.
_COST_OF_A_ROW = 2.5
# It also costs a launch, which is worth about this many entries.
_COST_OF_A_LAUNCH = 2000


def _matrix(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> csr_array:
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)


def _merged(steps: list[csr_array], coarse_first: bool, allowance: float) -> list[csr_array]:
    """The E of each group of steps, which are listed from coarse to fine."""
    groups = steps[:1]
    for step in steps[1:]:
        later, earlier = (step, groups[-1]) if coarse_first else (groups[-1], step)
        # The products bound the work and the fill. A hub's column times its row would be dense.
        hopeless = np.diff(earlier.indptr)[later.indices].sum() > 16 * (step.nnz + allowance)
        joined = None if hopeless else later + earlier + later @ earlier
        if joined is None or joined.nnz > later.nnz + earlier.nnz + allowance:
            groups.append(step)
        else:
            groups[-1] = joined
    return groups


def multiplied_out(
    steps: list[LiftingStep], inverse: bool, source: RowMap, target: RowMap, shape: tuple[int, int]
) -> list[csr_array]:
    """The matrices of a `Sweep`, in the order in which they are applied."""
    n, order = len(source.rows), 1 if inverse else -1
    singles = [_matrix(step.factor, step.target, np.asarray(step.source), (n, n)) for step in steps]
    groups = _merged(singles[::order], inverse, _COST_OF_A_ROW * n + _COST_OF_A_LAUNCH)[::order]
    identity, positions = eye_array(n, format="csr"), np.arange(n)
    matrices = [group + identity for group in groups] or [identity]
    matrices[0] = matrices[0] @ _matrix(source.factors, positions, source.rows, (n, shape[1]))
    matrices[-1] = _matrix(target.factors, target.rows, positions, (shape[0], n)) @ matrices[-1]
    return matrices
