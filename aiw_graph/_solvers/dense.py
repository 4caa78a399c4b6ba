"""The inverse of a small dense matrix, where a call of LAPACK would cost more than the work."""

from .._core.runtime import Array, empty, vector_kernel


@vector_kernel.inner
def padded_width(n: int) -> int:
    """Rows are padded with zeros to this width, so that no vector loop ends in a scalar tail."""
    return (n + 15) // 16 * 16


@vector_kernel
def invert_in_place(rows: Array, n: int, least_pivot: float) -> None:
    """Invert the leading n by n block by Gauss-Jordan. It is definite, so no pivoting is done."""
    used = padded_width(n)
    pivot_row, pivot_column = empty(used), empty(used)
    for k in range(n):
        inverse = 1 / max(rows[k, k], least_pivot)
        for i in range(n):
            pivot_column[i], rows[i, k] = rows[i, k], i == k
        for j in range(used):
            pivot_row[j] = rows[k, j] * inverse
        for i in range(n):
            factor = pivot_column[i]
            for j in range(used):
                rows[i, j] -= factor * pivot_row[j]
        for j in range(used):
            rows[k, j] = pivot_row[j]
