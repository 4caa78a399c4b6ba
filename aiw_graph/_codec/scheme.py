"""A wavelet transform as the codec uses it: scaled, in coding order, and with its contexts."""

from collections.abc import Callable

import numpy as np

from .._core.runtime import Array, full, kernel
from .edges import Edges, positions_in
from .lifting import Lifting, lifted, to_residuals, to_values
from .merges import Merges, Tree

# The nearest neighbours whose sizes serve as an integer's context. More are slower and gain
# nothing.
_LINKED = 6


@kernel
def _link_coefficients(lifting: Lifting, n_roots: int, links: Array) -> None:
    """Link each coefficient to those of its region's first neighbours, and then of its children."""
    n = len(links) - 1
    latest = full(len(links), -1, np.int64)  # by position, the region's last coefficient
    for level in range(len(lifting.level_starts) - 1):
        low, high = lifting.level_starts[level], lifting.level_starts[level + 1]
        for row in range(low, high):
            above = latest[lifting.parent[row]]
            if 0 <= above < n_roots + low:
                links[above, _LINKED + (links[above, _LINKED] < n)] = n_roots + row
            latest[lifting.parent[row]] = latest[lifting.child[row]] = n_roots + row
        for row in range(low, high):
            count = 0
            for entry in range(lifting.indptr[row], lifting.indptr[row + 1]):
                other = latest[lifting.neighbors[entry]]
                if other >= n_roots + low and count < _LINKED:
                    links[n_roots + row, count] = other
                    count = count + 1


@kernel
def _link_nodes(graph: Edges, links: Array, earlier: Array) -> None:
    """Link each position to its first neighbours in the graph, and then to the next two.

    `earlier` gets the last neighbour before it, or else the position before it.
    """
    n = len(links) - 1
    for i in range(n):
        for k in range(min(graph.indptr[i + 1] - graph.indptr[i], _LINKED)):
            links[i, k] = graph.indices[graph.indptr[i] + k]
        latest = -1
        for entry in range(graph.indptr[i], graph.indptr[i + 1]):
            if graph.indices[entry] < i:
                latest = max(latest, graph.indices[entry])
        earlier[i] = latest if latest >= 0 else i - 1
        links[i, _LINKED], links[i, _LINKED + 1] = i + 1, min(i + 2, n)


class Scheme:
    """Transforms between (N, C) values in tree order and coefficients in coding order.

    The coding order has the components' means, and then the details from coarse to fine. Each is
    scaled by the length of its Haar wavelet, so that one step of quantisation suits them all. A row
    of `coefficient_links` or `node_links` lists those that an integer is context for; N is none.
    """

    # From the bytes of a mask by position, the positions in the order of a scheme on those alone.
    on_positions: Callable[[bytes], tuple[Array, "Scheme"]] | None = None

    def __init__(
        self, tree: Tree, merges: Merges, prediction: tuple[Array, ...], graph: Edges | None
    ) -> None:
        """`prediction` has the neighbours and weights as CSR, and `graph` is in tree order."""
        self.order, n, roots = tree.order, len(tree.order), np.flatnonzero(tree.level < 0)
        self.lifting = Lifting(*merges[:4], *prediction)
        odds, length = merges.share / (1 - merges.share), np.empty(n)
        length[roots] = np.sqrt(np.diff(roots, append=n))
        length[merges.child] = np.sqrt(merges.sizes[:, 1] + merges.sizes[:, 0] * odds * odds)
        place = positions_in(np.append(roots, merges.child).astype(np.int32))
        self._values = np.arange(n, dtype=np.int32), np.ones(n)
        self._out, self._in = (place, length), (place, 1 / length)
        self.coefficient_links, self.node_links = np.full((2, n + 1, _LINKED + 2), n, np.int32)
        _link_coefficients(self.lifting, len(roots), self.coefficient_links)
        self.earlier = np.empty(n, np.int32)
        graph = graph or Edges(np.zeros(n + 1, np.int64), np.zeros(0, np.int32))
        _link_nodes(graph, self.node_links, self.earlier)

    def _damped(self, prediction_scale: float) -> Lifting:
        if prediction_scale == 0:
            return self.lifting._replace(indptr=np.zeros_like(self.lifting.indptr))
        return (
            self.lifting
            if prediction_scale == 1
            else self.lifting._replace(weights=self.lifting.weights * prediction_scale)
        )

    def analyze(self, values: Array, prediction_scale: float = 1) -> Array:
        """The coefficients, with the prediction weights scaled; a scale of 0 gives Haar's."""
        return lifted(to_residuals, self._damped(prediction_scale), values, self._values, self._out)

    def synthesize(self, coefficients: Array, prediction_scale: float = 1) -> Array:
        """The reverse of `analyze`, with the same bits on every processor."""
        lifting = self._damped(prediction_scale)
        return lifted(to_values, lifting, coefficients, self._in, self._values)
