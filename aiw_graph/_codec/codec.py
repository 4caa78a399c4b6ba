"""The codec as users see it."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from .._basis import Basis
from .._core.input import Labels
from .._core.runtime import Array
from .borrowed import Borrowed, borrow
from .contents import UNNAMED
from .description import describe, restore
from .fields import FieldCoder
from .geometry import Geometry
from .sources import Source
from .stream import FIELD_VERSION, stream_version
from .writing import FieldJob, write_fields


class Codec:
    """Compresses fields on one mesh or point cloud, with a guaranteed error.

    The bytes hold no basis. The reader makes a codec from the same geometry, and gets the same
    values on any processor and in any later release.

    Parameters
    ----------
    points : (N, d) array
        The coordinates of the nodes.
    elements : (F, k) array of int, or list of lists, optional
        One edge, face or cell in each row, padded with -1. By default nearest points are joined.

    See Also
    --------
    open_field, open_fields : Read what `save` wrote.

    Notes
    -----
    The points are split into a tree by 2-means, and each region's children are predicted by a
    quadric through the averages of its neighbours, which gives average-interpolating wavelets [1]_.
    Their coefficients are turned across the channels, quantised and arithmetic-coded. Values that
    are then still outside the tolerance get corrections, as in SPERR [2]_.

    References
    ----------
    .. [1] R. M. Rustamov, "Average Interpolating Wavelets on Point Clouds and Graphs", 2011.
    .. [2] S. Li, P. Lindstrom and J. Clyne, "Lossy Scientific Data Compression With SPERR", IPDPS,
       2023.

    Examples
    --------
    >>> import numpy as np, aiw_graph as aiw
    >>> points = np.random.default_rng(0).random((5000, 2))
    >>> field = np.sin(5 * points[:, 0]) * points[:, 1]
    >>> data = aiw.Codec(points).encode(field, 0.001)
    >>> len(data) < field.nbytes / 50
    True
    >>> bool(np.abs(aiw.Codec(points).decode(data) - field).max() <= 0.001)
    True
    """

    def __init__(self, points: Any, elements: Any = None) -> None:
        self._start(Geometry.read(points, elements), None)

    def _start(self, origin: Geometry | Borrowed, labels: Labels) -> None:
        self._origin, self._labels = origin, labels
        self._coder = FieldCoder(origin, FIELD_VERSION)

    @cached_property
    def _first_coder(self) -> FieldCoder:
        return FieldCoder(self._origin, 1)

    @classmethod
    def from_basis(cls, basis: Basis) -> "Codec":
        """Make a codec for a graph that has no coordinates.

        Parameters
        ----------
        basis : Basis
            The basis of the graph. The reader needs the very same one, so save it: another build
            may differ on another processor, and is then refused.

        Returns
        -------
        Codec
            The codec.
        """
        codec = cls.__new__(cls)
        codec._start(borrow(basis), basis.labels)
        return codec

    def encode(
        self, field: Any, tolerance: Any = None, *, rms: Any = None, node_axis: int | str = 0
    ) -> bytes:
        """Compress a field.

        Parameters
        ----------
        field : (N,) or (N, ...) array
            Floats, integers or bools. NaN, infinities, a masked array's mask and fill values come
            back exactly, and no other value leaves the range of the field.
        tolerance : float, or one for each channel
            No decoded value differs from the original by more than this. 0 is lossless.
        rms : float, or one for each channel
            In place of `tolerance`, a bound on each channel's root mean square error.
        node_axis : int or str
            The axis of the nodes, such as 1 where time comes first. An xarray array may name it.

        Returns
        -------
        bytes
            The encoded field.
        """
        source = Source(field, self._coder.n_nodes, self._labels, node_axis)
        bounds, axis = source.read_bounds(tolerance, rms), source.arrangement.axis
        return self._coder.encode(
            source.whole(), bounds, rms is not None, axis, source.arrangement.fills
        )

    def decode(self, data: bytes) -> Array:
        """Restore a field.

        Parameters
        ----------
        data : bytes
            What `encode` returned on the same geometry.

        Returns
        -------
        array
            The field, in its own shape and type.

        Raises
        ------
        ValueError
            If the bytes are damaged, of another geometry or a newer format, or too large for
            memory.
        """
        data = memoryview(data).tobytes()
        return (self._first_coder if stream_version(data) == 1 else self._coder).decode(data)

    def _is_named(self, fields: Any) -> bool:
        """Whether a mapping holds fields by name, and not one field's values by node."""
        if not (isinstance(fields, Mapping) and len(fields)):
            return False
        return all(isinstance(k, str) for k in fields) and not set(fields) <= set(
            self._labels or ()
        )

    def _job(self, name: str, field: Any, tolerance: Any, rms: Any, node_axis: Any) -> FieldJob:
        source = Source(field, self._coder.n_nodes, self._labels, node_axis)
        return FieldJob(name, source, source.read_bounds(tolerance, rms), rms is not None)

    def save(
        self,
        path: str | os.PathLike[str],
        field: Any,
        tolerance: Any = None,
        *,
        rms: Any = None,
        node_axis: int | str = 0,
    ) -> None:
        """Write fields and their geometry to one file, for `open_field` or `open_fields`.

        Parameters
        ----------
        path : str or path
            The file. An earlier one survives a failed write.
        field : array, or dict of arrays by name
            As for `encode`. Each is read once, in slabs along its first axis other than the nodes'.
            So a memory map, an HDF5 data set or a netCDF variable may be larger than memory. The
            slabs of a Dask array are encoded on Dask's workers.
        tolerance, rms : float, or one for each channel, or a dict of these by name
            As for `encode`.
        node_axis : int or str
            As for `encode`. Pass -1 or a name where the fields differ in their number of axes.
        """
        jobs = []
        for name in field if self._is_named(field) else ():
            bounds = (
                bound.get(name) if isinstance(bound, Mapping) else bound
                for bound in (tolerance, rms)
            )
            try:
                jobs.append(self._job(name, field[name], next(bounds), next(bounds), node_axis))
            except (TypeError, ValueError) as error:
                raise type(error)(f"{name}: {error}") from None
        jobs = jobs or [self._job(UNNAMED, field, tolerance, rms, node_axis)]
        write_fields(path, self._coder, describe(self._origin), jobs)

    def __getstate__(self) -> tuple[bytes, Labels]:
        return describe(self._origin), self._labels

    def __setstate__(self, state: tuple[bytes, Labels]) -> None:
        self._start(restore(state[0]), state[1])

    def __repr__(self) -> str:
        return f"Codec(n_nodes={self._coder.n_nodes})"
