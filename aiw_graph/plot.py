"""Pictures of signals, partitions and wavelets (extra `plot`).

Every function draws on `ax`, or on a new figure, and returns the axes. `pos` is an (N, 2) or
(N, 3) array in the basis's node order. Without it, the basis's own embedding places the nodes.
All that colour nodes take `faces` and `colorbar`, as `signal` does. Other keywords go to
`Axes.scatter`, or to the surface.
"""

from typing import Any

import numpy as np

from ._basis import Basis, check_basis, state_of
from ._core.geometry import surface_triangles
from ._core.input import as_columns, as_pandas, read_real
from ._core.runtime import Array
from ._signals import spectrum as spectrum_of

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection

    from ._plot import draw_points, draw_spectrum, draw_surface, embedding_layout
except ImportError as error:
    raise ImportError(
        'pictures need matplotlib: install the "plot" extra, aiw-graph[plot]'
    ) from error

__all__ = ["energy", "partition", "scaling_function", "signal", "spectrum", "tree", "wavelet"]

_PAPER_COLOURS = {"cmap": "jet", "vmin": -1, "vmax": 1}


def _columns(basis: Basis, values: Any, **rules: Any) -> Array:
    return as_columns(state_of(basis).read(values, **rules))


def _positions(basis: Basis, pos: Any) -> Array:
    if pos is None:
        return embedding_layout(state_of(basis))
    points = _columns(basis, pos, what="pos")
    if points.shape[1] not in (2, 3):
        raise ValueError(f"pos must have 2 or 3 columns, got shape {points.shape}")
    return points


def _draw(basis: Basis, values: Array, pos: Any, ax: Any, style: dict[str, Any]) -> Axes:
    state, given, style = state_of(basis), _positions(basis, pos), dict(style)
    faces, colorbar = style.pop("faces", None), style.pop("colorbar", False)
    if faces is not None and pos is None:
        raise ValueError("a surface needs the vertices too; pass them as pos")
    if ax is None:
        ax = plt.figure().add_subplot(projection="3d" if given.shape[1] == 3 else None)
    points = np.pad(given, [(0, 0), (0, 1)])[:, : 3 if ax.name == "3d" else 2].astype(float)
    if faces is None:
        drawn = draw_points(ax, points, values, state.graph if state.has_graph else None, style)
    else:
        drawn = draw_surface(ax, points, values, surface_triangles(given, faces), style)
    if colorbar:
        label = colorbar if isinstance(colorbar, str) else None
        ax.figure.colorbar(drawn, ax=ax, shrink=0.7, label=label)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def signal(
    basis: Basis,
    values: Any,
    pos: Any = None,
    ax: Axes | None = None,
    *,
    faces: Any = None,
    colorbar: bool | str = False,
    **style: Any,
) -> Axes:
    """Colour the nodes by a signal.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    values : (N,) array
        A value for each node. Nodes where it is NaN are left out.
    pos : (N, 2) or (N, 3) array, optional
        The places of the nodes. By default the basis's embedding gives them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    faces : array, optional
        A mesh's elements, as for `mesh_graph`, to draw it as a surface. A cloud in 3-D hides its
        far side.
    colorbar : bool or str
        Add a colour bar, with this label.
    **style : dict
        Keywords of `Axes.scatter`, or of the surface's collection.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    columns = _columns(basis, values, allow_missing=True)
    if columns.shape[1] != 1:
        raise ValueError(f"the signal has {columns.shape[1]} channels; draw one at a time")
    return _draw(basis, columns[:, 0], pos, ax, style | {"faces": faces, "colorbar": colorbar})


def partition(
    basis: Basis,
    level: int | None = None,
    pos: Any = None,
    ax: Axes | None = None,
    *,
    count: int | None = None,
    **style: Any,
) -> Axes:
    """Colour the regions of one level, or a given number of regions.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    level : int, optional
        The level of the tree, where 0 has the components.
    pos : (N, 2) or (N, 3) array, optional
        The places of the nodes. By default the basis's embedding gives them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    count : int, optional
        Draw this many regions instead, as `PartitionTree.clusters` gives them.
    **style : dict
        `faces` and `colorbar` as for `aiw_graph.plot.signal`, and keywords of `Axes.scatter`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    if (level is None) == (count is None):
        raise TypeError("pass a level or count=, and not both")
    tree = check_basis(basis).tree
    labels = tree.clusters(count=count) if level is None else tree.labels(level)
    colours = labels * 7 % 20  # regions next to each other in the tree get unlike colours
    return _draw(basis, colours, pos, ax, {"cmap": "tab20", "vmin": -0.5, "vmax": 19.5} | style)


def scaling_function(
    basis: Basis, level: int, node: int, pos: Any = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a scaling function, with red for positive, green for zero and blue for negative.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    level : int
        The level of the tree, where 0 has the components.
    node : int
        Any node of the function's region.
    pos : (N, 2) or (N, 3) array, optional
        The places of the nodes. By default the basis's embedding gives them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style : dict
        `faces` and `colorbar` as for `aiw_graph.plot.signal`, and keywords of `Axes.scatter`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    values = check_basis(basis).scaling_function(level, node)
    return _draw(basis, values / np.abs(values).max(), pos, ax, _PAPER_COLOURS | style)


def wavelet(basis: Basis, node: int, pos: Any = None, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the wavelet of a node's coefficient, in the colours of `scaling_function`.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    node : int
        The number of a node.
    pos : (N, 2) or (N, 3) array, optional
        The places of the nodes. By default the basis's embedding gives them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style : dict
        `faces` and `colorbar` as for `aiw_graph.plot.signal`, and keywords of `Axes.scatter`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    values = check_basis(basis).wavelet(node)
    return _draw(basis, values / np.abs(values).max(), pos, ax, _PAPER_COLOURS | style)


def tree(basis: Basis, max_level: int = 6, ax: Axes | None = None) -> Axes:
    """Draw the partition tree, with each region above the middle of its nodes.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    max_level : int
        The finest level to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    regions = check_basis(basis).tree.regions()
    ax = ax or plt.figure().add_subplot()
    places = np.column_stack([regions.start + regions.size / 2, regions.level])
    shown = regions.level <= max_level
    children = np.flatnonzero(shown & (regions.parent >= 0))
    lines = np.stack([places[regions.parent[children]], places[children]], axis=1)
    ax.add_collection(LineCollection(list(lines), colors="0.5", linewidths=0.8, zorder=0))
    ax.scatter(
        places[shown, 0], places[shown, 1], s=5 + 150 * regions.size[shown] / max(basis.n_nodes, 1)
    )
    ax.set(xlabel="nodes in tree order", ylabel="level")
    ax.yaxis.set_inverted(True)
    ax.locator_params(axis="y", integer=True)
    return ax


def energy(basis: Basis, values: Any, ax: Axes | None = None) -> Axes:
    """Plot the sum of squared coefficients at each level.

    Each coefficient is divided by the standard deviation that unit white noise would give it. The
    sums mostly follow the number of coefficients, so use `spectrum` to see a signal's scales.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    values : (N,) array
        A value for each node.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    columns, state = _columns(basis, values).astype(float), state_of(basis)
    squares = (state.wavelets.apply(columns) ** 2).sum(axis=1) / state.wavelets.noise_norms**2
    totals = np.bincount(basis.level + 1, squares, basis.tree.depth + 1)[1:]
    ax = ax or plt.figure().add_subplot()
    ax.bar(np.arange(len(totals)), totals, log=bool(totals.any()))
    ax.set(xlabel="level", ylabel="energy")
    ax.locator_params(axis="x", integer=True)
    return ax


def spectrum(
    basis: Basis,
    signal: Any,
    ax: Axes | None = None,
    *,
    label: Any = None,
    slope: float | None = None,
    noise: bool = True,
    **style: Any,
) -> Axes:
    """Plot spectral densities against the wavelength, on logarithmic axes.

    Parameters
    ----------
    basis : Basis
        The basis of the graph, from `build_basis`.
    signal : (N,) or (N, ...) array
        Each channel gets a line. A band of fewer than 10 coefficients gets an open marker.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    label : str or list of str, optional
        The name of each channel in the legend. By default those of a DataFrame's columns.
    slope : float, optional
        Also draw a reference whose density falls with the wavenumber as ``k ** -slope``.
    noise : bool
        Whether to draw, dotted, the level of each channel's values when they are shuffled.
    **style : dict
        Keywords of `Axes.plot`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    See Also
    --------
    aiw_graph.spectrum : The numbers.
    """
    found, named = spectrum_of(basis, signal), as_pandas(signal)
    if label is None and hasattr(named, "iloc"):
        label = named.columns.tolist() if named.ndim == 2 else named.name
    channels = as_columns(found.power).shape[1]
    labels = [None] * channels if label is None else list(label) if np.ndim(label) else [label]
    if len(labels) != channels:
        raise ValueError(f"there are {len(labels)} labels for {channels} channels")
    slope = None if slope is None else read_real("slope", slope, -100, 100)
    ax = ax or plt.figure().add_subplot()
    draw_spectrum(ax, found, labels, slope, noise, style)
    return ax
