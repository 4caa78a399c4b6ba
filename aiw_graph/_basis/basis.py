"""The wavelet basis: what users hold."""

import os
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._core import lifting_pass, write_atomically
from .._core.graph import contract, invert_order
from .._core.input import (
    FrameLabels,
    Labels,
    as_columns,
    check_memory,
    from_columns,
    inherited,
    read_integer,
    read_noise_level,
    read_real,
)
from .._core.runtime import Array
from .builder import Builder
from .operators import SignalOperator
from .record import Records
from .state import BasisState
from .storage import decode, encode
from .tree import PartitionTree, TreeArrays, arrays_of, tree_from_arrays
from .wavelets import LiftingStep, Prediction, WaveletTransform, lifting_steps

# float32 reaches 1e±38, which leaves five decades for the signal's own size.
_FLOAT32_SCALES = (1e-33, 1e33)


class Pyramid(NamedTuple):
    """The paper's redundant form of a transform, as lists by level of arrays by region.

    Attributes
    ----------
    averages : list of arrays
        ``averages[l][r]`` is the weighted average of region r at level l, the paper's β.
    details : list of arrays
        ``details[l][r]`` is the coefficient α of that region as a child of a region at level l - 1.
        The values of siblings sum to zero, and ``details[0]`` is zero.
    """

    averages: list[Array]
    details: list[Array]


class Basis:
    """Average-interpolating wavelets on one graph, with one coefficient for each node.

    Make one with `build_basis` or `load_basis`; the constructor is not for users. A basis never
    changes, and threads can share it.

    References
    ----------
    .. [1] R. M. Rustamov, "Average Interpolating Wavelets on Point Clouds and Graphs", 2011.
    """

    def __init__(self, tree: PartitionTree, prediction: Prediction, recipe: Builder | None) -> None:
        # The engine uses `basis_from_state`. This signature stays because it was released.
        self._state = BasisState(WaveletTransform(arrays_of(tree), prediction), recipe)

    @property
    def n_nodes(self) -> int:
        """The number of nodes, and of coefficients."""
        return self._state.n_nodes

    @property
    def labels(self) -> Labels:
        """The label of each node in row order, or None if the graph had no labels.

        A basis has labels if it was built from a DataFrame or from a NetworkX graph.
        """
        return self._state.labels

    @cached_property
    def tree(self) -> PartitionTree:
        """The nested partitions that the wavelets live on."""
        return tree_from_arrays(self._state.tree, self.labels)

    @property
    def level(self) -> Array:
        """The level of the region whose split each coefficient describes; -1 for a mean."""
        return self._state.wavelets.level

    @property
    def vertex_weight(self) -> Array:
        """The weight of each node in the averages."""
        return self._state.wavelets.vertex_weight

    @property
    def region_size(self) -> Array:
        """The number of nodes in each coefficient's region; for a mean, in its component."""
        return self._state.wavelets.region_size

    @cached_property
    def wavelength(self) -> Array:
        """The wavelength of each coefficient, which is infinite for a component's mean.

        It is 2π/k for the k at which the free field, whose density is 1/k², gives the coefficient
        its variance. Fixed random probes estimate it, to about 10%. A difference between copies of
        one mesh vertex has the wavelength 0.

        Its unit is that in which the eigenvalues of ``L φ = λ S φ`` are k². Under a mesh's areas or
        volumes, that is the mesh's unit of length. With unit vertex and edge weights it is an edge.
        Under the default degrees it is the square root of a step of a random walk, so that an edge
        of a square grid has the length 2.
        """
        found = self._state.tree.by_node(2 * np.pi * self._state.free_field.sorting)
        found.setflags(write=False)
        return found

    def coefficient_std(self, sigma: Any = 1.0) -> Array:
        """Give each coefficient's standard deviation under independent noise.

        Coefficients over these can be compared with one another, and read as z-scores.

        Parameters
        ----------
        sigma : float or (N,) array
            The standard deviation of the noise, everywhere or at each node.

        Returns
        -------
        (N,) array
            The standard deviations, which are exact.

        Examples
        --------
        >>> import numpy as np, aiw_graph as aiw
        >>> aiw.build_basis(np.eye(2, k=1)).coefficient_std(2.0) ** 2
        array([2., 2.])
        """
        wavelets, levels = self._state.wavelets, read_noise_level(sigma, self.n_nodes, self.labels)
        tree = wavelets.tree
        return tree.by_node(wavelets.scale * wavelets.residual_std(levels[tree.order]))

    def embedding(self) -> Array:
        """Give the points on which the tree was built (Eq. 3.3 of the paper).

        Each component has axes of its own, so only distances within one have a meaning. Their
        scale and rotation are arbitrary, and on a large graph they are a random sketch.

        Returns
        -------
        ndarray of shape (N, d)
            A row for each node.

        Examples
        --------
        >>> import numpy as np, aiw_graph as aiw
        >>> len(aiw.build_basis(np.eye(5, k=1)).embedding())
        5
        """
        return self._state.points()

    def transform(self, signal: Any) -> Array:
        """Compute the wavelet coefficients of a signal.

        Parameters
        ----------
        signal : (N,) or (N, ...) array
            A value, or an array of channels, for each node.

        Returns
        -------
        array like `signal`
            A detail coefficient is the paper's α of a child region, and is held by a node of that
            child. The remaining node of each component holds the component's weighted mean. float32
            stays float32.
        """
        return self._state.wavelets.apply(self._read(signal))

    def inverse(self, coefficients: Any) -> Array:
        """Compute the signal that has these coefficients.

        Parameters
        ----------
        coefficients : (N,) or (N, ...) array
            The coefficients, as `transform` gives them.

        Returns
        -------
        array like `coefficients`
            The signal.
        """
        return self._state.wavelets.apply(
            self._read(coefficients, "the coefficient array"), inverse=True
        )

    def neighbors(self, level: int) -> scipy.sparse.csr_array:
        """List the regions from which each region of a level predicts its children.

        Parameters
        ----------
        level : int
            The level of the tree, where 0 has the components.

        Returns
        -------
        scipy.sparse.csr_array
            Row r marks the neighbours of region r, in the numbering of ``tree.labels(level)``. A
            single node has no children to predict, so its row is empty.
        """
        tree, (indptr, neighbors, _) = self._state.tree, self._state.wavelets.prediction
        starts = tree.region_starts(read_integer("level", level, 0, tree.depth))
        merges = tree.merges
        low, high = merges.level_starts[[level, min(level + 1, self.tree.depth)]]
        rows = np.repeat(merges.parent[low:high], np.diff(indptr[low : high + 1]))
        pairs = np.searchsorted(starts, [rows, neighbors[indptr[low] : indptr[high]]])
        marks = scipy.sparse.csr_array((np.ones(len(rows)), tuple(pairs)), (len(starts),) * 2)
        marks.data[:] = 1
        return marks

    def pyramid(self, signal: Any) -> Pyramid:
        """Compute the average and the coefficient of every region at every level.

        Parameters
        ----------
        signal : (N,) or (N, ...) array
            A value, or an array of channels, for each node.

        Returns
        -------
        Pyramid
            The lists `averages` and `details`.
        """
        signal = self._read(signal)
        tree, merges = self._state.tree, self._state.tree.merges
        check_memory(signal.size * (tree.depth + 1) / 4, "the pyramid", "pass fewer channels")
        vertex_weight = tree.vertex_weight[:, None]
        weighted = as_columns(signal)[tree.order] * vertex_weight
        coefficients = as_columns(self._state.wavelets.apply(signal))[tree.order]
        pyramid = Pyramid([], [])
        for level in range(tree.depth + 1):
            starts = tree.region_starts(level)
            averages = np.add.reduceat(weighted, starts) / np.add.reduceat(vertex_weight, starts)
            details = np.zeros_like(averages)
            if level:
                rows = slice(*merges.level_starts[level - 1 : level + 1])
                kept = coefficients[merges.child[rows]]
                details[np.searchsorted(starts, merges.child[rows])] = kept
                np.subtract.at(details, np.searchsorted(starts, merges.parent[rows]), kept)
            for side, values in zip(pyramid, (averages, details), strict=True):
                side.append(from_columns(values, signal))
        return pyramid

    def scaling_function(self, level: int, node: int) -> Array:
        """Refine the averages that are 1 on one region of a level and 0 on the others.

        Parameters
        ----------
        level : int
            The level of the tree, where 0 has the components.
        node : int
            Any node of that region.

        Returns
        -------
        (N,) array
            The scaling function.
        """
        labels = self.tree.labels(level)
        averages = (labels == labels[self._check_node(node)]) & (self.level < level)
        lifting, plain = self._state.wavelets.lifting, self._state.wavelets.plain_rows
        finer = lifting._replace(level_starts=lifting.level_starts[level:])
        x = averages[:, None] * 1.0
        return lifting_pass(finer, x, plain, x, plain, inverse=True)[:, 0]

    def wavelet(self, node: int) -> Array:
        """Compute the signal whose only coefficient is a 1 at `node`.

        Parameters
        ----------
        node : int
            The number of a node.

        Returns
        -------
        (N,) array
            The wavelet.
        """
        coefficients = np.zeros(self.n_nodes)
        coefficients[self._check_node(node)] = 1
        return self._state.wavelets.apply(coefficients, inverse=True)

    def band_of(self, n_bands: int, ratio: float | None = None) -> Array:
        """Tell which band each coefficient belongs to.

        Parameters
        ----------
        n_bands, ratio : int, and float or None
            The bands, as for `bands`.

        Returns
        -------
        (N,) array of int
            The bands, where 0 is the finest.
        """
        ratio = None if ratio is None else read_real("ratio", ratio, 1.01)
        return self._state.wavelets.band_of(read_integer("n_bands", n_bands, 1), ratio)

    def bands(self, signal: Any, n_bands: int, ratio: float | None = None) -> Array:
        """Split a signal by scale into bands that sum to it.

        A coefficient's scale is the number of nodes in its region.

        Parameters
        ----------
        signal : (N,) or (N, ...) array
            A value, or an array of channels, for each node.
        n_bands : int
            The number of bands.
        ratio : float, optional
            If given, band b holds the regions of ``2 * ratio**b`` nodes and up, the same in every
            graph. By default the bands divide each component's range of scales evenly.

        Returns
        -------
        (N, n_bands, ...) array
            The bands from fine to coarse. The last one has the mean.
        """
        band, signal = self.band_of(n_bands, ratio), self._read(signal)
        check_memory(signal.size * n_bands, "the bands", "lower n_bands or pass fewer channels")
        return self._state.wavelets.split_bands(signal, band, n_bands)

    def as_operator(self, inverse: bool = False) -> LinearOperator:
        """Wrap the transform as a SciPy operator.

        Parameters
        ----------
        inverse : bool
            Whether to wrap the inverse transform instead.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            An (N, N) operator with its adjoint.
        """
        return SignalOperator(self.n_nodes, self._read, partial(self._apply, inverse))

    def _apply(self, inverse: bool, signal: Array, adjoint: bool) -> Array:
        return self._state.wavelets.apply(signal, inverse=inverse, adjoint=adjoint)

    def lifting_steps(self, inverse: bool = False) -> list[LiftingStep]:
        """Express the transform as whole-array steps that any array library can run.

        Parameters
        ----------
        inverse : bool
            Whether to express the inverse transform instead.

        Returns
        -------
        list of (target, source, factor)
            Each step is ``x[target] += factor * x[source]``, with every source read before any sum
            is added, or ``x[target] *= factor`` where `source` is None.
        """
        return lifting_steps(self._state.wavelets.lifting, self._state.tree, inverse)

    def check_float32(self) -> None:
        """Raise `ValueError` if coefficients would overflow or vanish in single precision."""
        scale, (least, most) = self._state.tree.merges.scale, _FLOAT32_SCALES
        if len(scale) and not least <= scale[scale.argmin()] <= scale[scale.argmax()] <= most:
            raise ValueError(
                "with vertex weights this far from 1 the coefficients do not fit float32; "
                "pass float64, rescale the weights, or use vertex_weight='unit'"
            )

    def random_trees(self, count: int) -> list["Basis"]:
        """Build more bases on the same graph, with random splits.

        Averaging a result over them removes the artefacts at any one tree's region boundaries. They
        are built once and kept.

        Parameters
        ----------
        count : int
            How many bases to return.

        Returns
        -------
        list of Basis
            This basis, and then `count` - 1 others.
        """
        others, kept = self._state.random_trees(count)[1:], self._random_bases
        for number, wavelets in enumerate(others):
            if number not in kept:
                state = BasisState(wavelets)
                state.labels = self.labels
                kept[number] = basis_from_state(state)
        return [self, *(kept[number] for number in range(len(others)))]

    @cached_property
    def _random_bases(self) -> dict[int, "Basis"]:
        return {}

    def renumbered(self, order: Any, *, labels: Labels = None) -> "Basis":
        """Give the same wavelets another numbering of the nodes.

        Parameters
        ----------
        order : (N,) array of int
            Node ``order[i]`` becomes node i.
        labels : sequence, optional
            New labels, in the new order. By default the nodes keep theirs.

        Returns
        -------
        Basis
            The renumbered basis.
        """
        order = np.asarray(order)
        if not np.array_equal(np.sort(order), np.arange(self.n_nodes)):
            raise ValueError(f"order must list each of the {self.n_nodes} nodes once")
        tree, prediction = self._state.tree, self._state.wavelets.prediction
        nodes = invert_order(order.astype(np.int32))[tree.order]
        state = BasisState(
            WaveletTransform(TreeArrays(nodes, tree.level, tree.vertex_weight), prediction)
        )
        old, position = self._state, invert_order(order.astype(np.int32))
        if old.builder is not None:
            state = BasisState(state.wavelets, old.builder.renumbered(order))
        elif old.has_graph:
            state.read_graph = lambda: contract(old.graph, position, len(position))
        state.labels = inherited(self.labels if labels is None else labels)
        if labels is None and state.labels:
            state.labels = type(state.labels)(state.labels[i] for i in order.tolist())  # type: ignore[call-arg]
        return basis_from_state(state)

    def to_bytes(self, *, with_graph: bool = True) -> bytes:
        """Serialise the basis in the format of `save`, for `basis_from_bytes`.

        Parameters
        ----------
        with_graph : bool
            Without the graph the record is smaller, but the basis that it gives cannot diffuse,
            denoise, regress or classify.

        Returns
        -------
        bytes
            The record. It leaves out the labels of a NetworkX graph, which `save` and pickle keep.
        """
        if not with_graph:
            return encode(self._state.wavelets, None)
        return self._record(self.labels if isinstance(self.labels, FrameLabels) else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the basis to a file, without pickle.

        Parameters
        ----------
        path : str or path
            The file. An earlier one survives a failed write.
        """
        write_atomically(path, [self._record(self.labels)])

    def _record(self, labels: Labels) -> bytes:
        state = self._state
        return encode(
            state.wavelets, state.graph if state.has_graph else None, state.builder, labels
        )

    def __repr__(self) -> str:
        return f"Basis(n_nodes={self.n_nodes}, depth={self.tree.depth})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the stored record, which every later release opens. Labels that are
        # compared by identity are left out, since their copies would match no node.
        by_identity = any(
            kind.__hash__ is object.__hash__ for kind in set(map(type, self.labels or ()))
        )
        return basis_from_bytes, (self.to_bytes(),), None if by_identity else self.labels

    def __setstate__(self, labels: Labels) -> None:
        self._state.labels = labels

    def _read(self, signal: Any, what: str = "the signal") -> Array:
        signal = self._state.read(signal, what=what, allow_complex=True)
        if signal.dtype.char in "fF":
            self.check_float32()
        return signal

    def _check_node(self, node: int) -> int:
        return read_integer("node", node, 0, self.n_nodes - 1)


def basis_from_state(state: BasisState) -> Basis:
    """The `Basis` that shows this state."""
    basis = Basis.__new__(Basis)
    basis._state = state
    return basis


def check_basis(basis: Any) -> Basis:
    """`basis`, if it is one."""
    if not isinstance(basis, Basis):
        raise TypeError(f"expected a Basis from build_basis, got {type(basis).__name__}")
    return basis


def state_of(basis: Any) -> BasisState:
    """The inside of a basis."""
    return check_basis(basis)._state


def basis_from_bytes(*records: bytes) -> Basis:
    """Read what `Basis.to_bytes` wrote.

    Parameters
    ----------
    *records : bytes
        One record, or several for the basis of their graphs' disjoint union.

    Returns
    -------
    Basis
        The basis.

    See Also
    --------
    load_basis : Read one from a file.
    """
    sizes = [memoryview(record).nbytes for record in records]
    return basis_from_state(decode(Records.back_to_back(bytearray().join(records), sizes)))


def load_basis(path: str | os.PathLike[str]) -> Basis:
    """Read a basis that `Basis.save` wrote.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Basis
        The basis.

    Raises
    ------
    ValueError
        If the file is damaged, or of a newer format.

    See Also
    --------
    basis_from_bytes : Read one from memory.
    """
    with open(os.fspath(path), "rb") as file:
        return basis_from_bytes(file.read())
