"""The transform, its inverse, and the functions that it is made of."""

from collections.abc import Hashable
from typing import Any

import aiw_graph as aiw
from aiw_graph import interop

from ._attributes import PREFIX, basis_that_made, read_coefficients
from ._dispatch import dispatchable
from ._graphs import Call, source


@dispatchable()
def wavelet_transform(
    G: Any,
    signal: Any,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Compute the wavelet coefficients of a signal, one for each node.

    Parameters
    ----------
    {G}
    {signal}
    {basis}

    Returns
    -------
    dict by node
        One node of each component holds the component's mean, and the others hold details.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> sorted(nx_aiw.wavelet_transform(nx.path_graph(4), [7, 7, 7, 7]).values())
    [0.0, 0.0, 0.0, 7.0]
    """
    call = Call(G, weight, basis, options)
    values = call.signal(signal, allow_complex=True)
    return call.by_node(call.basis.transform(values))


@dispatchable()
def inverse_wavelet_transform(
    G: Any,
    coefficients: Any,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Compute the signal that has these coefficients.

    Parameters
    ----------
    {G}
    coefficients : attribute name, dict or pandas Series by node, or array
        A name that starts with ``aiw_`` is inverted with the basis that `attach_wavelets` stored.
        Anything else needs the `basis`, or the options, of its `wavelet_transform`.
    {basis}

    Returns
    -------
    dict
        The signal, by node.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> G = nx.path_graph(3)
    >>> coefficients = nx_aiw.wavelet_transform(G, [1, 2, 6])
    >>> [round(value, 9) for value in nx_aiw.inverse_wavelet_transform(G, coefficients).values()]
    [1.0, 2.0, 6.0]
    """
    if isinstance(coefficients, str) and coefficients.startswith(PREFIX):
        basis = basis_that_made(source(G), coefficients) if basis is None else basis
        coefficients = read_coefficients(source(G), coefficients)
    call = Call(G, weight, basis, options)
    values = call.signal(coefficients, allow_complex=True)
    return call.by_node(call.basis.inverse(values))


@dispatchable()
def bands(
    G: Any,
    signal: Any,
    n_bands: int,
    *,
    ratio: float | None = None,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, Any]:
    """Split a signal into bands, fine to coarse, that sum to it.

    Parameters
    ----------
    {G}
    {signal}
    n_bands : int
        The number of bands.
    ratio : float, optional
        See `aiw_graph.Basis.bands`.
    {basis}

    Returns
    -------
    dict
        For each node, an array with its value in each band.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.bands(nx.path_graph(4), [7, 7, 7, 7], 2)[0]
    array([0., 7.])
    """
    call = Call(G, weight, basis, options)
    values = call.signal(signal, allow_complex=True)
    return call.by_node(call.basis.bands(values, n_bands, ratio))


@dispatchable()
def spectrum(
    G: Any,
    signal: Any,
    other: Any = None,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> Any:
    """Estimate a signal's spectral density by wavelength, and its coherence with another.

    Parameters
    ----------
    {G}
    {signal}
    other : like `signal`, optional
        A second signal, for the coherence.
    {basis}

    Returns
    -------
    Spectrum
        As from `aiw_graph.spectrum`. With ``vertex_weight="unit"`` and edges of weight 1, its
        wavelengths count edges. On a graph from `mesh_graph`, ``vertex_weight="volume"`` gives
        them in the mesh's unit of length.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> stripes = [node % 2 for node in range(100)]
    >>> found = nx_aiw.spectrum(nx.cycle_graph(100), stripes, vertex_weight="unit")
    >>> bool(found.wavelength[found.share.argmax()] < 4)
    True
    """
    call = Call(G, weight, basis, options)
    other = None if other is None else interop.in_channel_order(other, signal)
    given = [signal] if other is None else [signal, other]
    values = [call.signal(values, advice=interop.MISSING_ADVICE) for values in given]
    return aiw.spectrum(call.basis_for_spectrum(), *values)


@dispatchable()
def scaling_function(
    G: Any,
    level: int,
    node: Hashable,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, float]:
    """Refine the averages that are 1 on one region of a level and 0 on the others.

    Parameters
    ----------
    {G}
    level : int
        The level of the tree, where 0 has the components.
    node : node
        Any node of that region.
    {basis}

    Returns
    -------
    dict
        The scaling function, by node.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.scaling_function(nx.path_graph("abc"), 0, "a")
    {'a': 1.0, 'b': 1.0, 'c': 1.0}
    """
    call = Call(G, weight, basis, options)
    number = call.number_of(node)
    return call.by_node(call.basis.scaling_function(level, number))


@dispatchable()
def wavelet(
    G: Any,
    node: Hashable,
    *,
    weight: Hashable = "weight",
    basis: aiw.Basis | None = None,
    **options: Any,
) -> dict[Hashable, float]:
    """Compute the signal whose only coefficient is a 1 at `node`.

    Parameters
    ----------
    {G}
    node : node
        The node that holds the coefficient.
    {basis}

    Returns
    -------
    dict
        The wavelet, by node.

    Examples
    --------
    >>> import networkx as nx, nx_aiw
    >>> nx_aiw.wavelet(nx.path_graph("ab"), "b")
    {'a': -1.0, 'b': 1.0}
    """
    call = Call(G, weight, basis, options)
    number = call.number_of(node)
    return call.by_node(call.basis.wavelet(number))
