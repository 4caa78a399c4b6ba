"""Wavelet summaries of whole graphs for scikit-learn (extra `sklearn`)."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

import aiw_graph as aiw
from aiw_graph import interop

from . import _convert, _graphs
from ._options import read_options

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.parallel import Parallel, delayed
except ImportError as error:
    raise ImportError('nx_aiw.sklearn needs scikit-learn: install "aiw-graph[sklearn]"') from error

__all__ = ["WaveletSummary"]

_OPTIONS = {field.name for field in dataclasses.fields(aiw.Options)}
_CHUNK = 32  # graphs in a task


class _Input(NamedTuple):
    number: int
    graph: interop.WeightedGraph
    signal: _convert.Array | None
    options: dict[str, Any]

    @property
    def channels(self) -> int | None:
        """None for a graph without nodes, which does not show how wide its signal is."""
        if not self.graph.n_nodes:
            return None
        return 1 if self.signal is None else math.prod(self.signal.shape[1:])


def _listed(X: Any, keep_frames: bool = False) -> Any:
    """The graphs of any sequence, or of a table with one column."""
    if hasattr(X, "iloc") and keep_frames:
        return X
    if hasattr(X, "is_multigraph"):
        raise TypeError("expected a list of graphs, got one graph; pass [G]")
    return list(np.asarray(X)[:, 0] if getattr(X, "shape", ())[1:] == (1,) else X)


def _summaries(inputs: list[_Input], n_bands: int, n_trees: int) -> list[_convert.Array]:
    rows = []
    for number, graph, signal, options in inputs:
        try:
            rows.append(aiw.wavelet_features(graph, signal, n_bands, n_trees, **options).summary)
        except (TypeError, ValueError) as error:
            raise type(error)(f"graph {number}: {error}") from error
    return rows


class WaveletSummary(TransformerMixin, BaseEstimator):
    """Turn a list of NetworkX graphs into a matrix: a row is a graph's `aiw_summary`.

    It learns only the signal's width from the data, so it cannot leak between folds.

    Parameters
    ----------
    signal : attribute name or None
        A number or a vector on each node. None takes the node degree.
    n_bands, n_trees : int
        The bands, and the trees to average over; see `aiw_graph.wavelet_features`.
    weight : str or None
        The edge attribute that holds the weights. None gives every edge the weight 1.
    n_jobs : int, optional
        Processes, as elsewhere in scikit-learn.
    **options : dict
        Options of the basis; see `aiw_graph.Options`.

    Attributes
    ----------
    n_channels_ : int or None
        The width of the signal at `fit`.

    Examples
    --------
    >>> import networkx as nx
    >>> from nx_aiw.sklearn import WaveletSummary
    >>> len(WaveletSummary().fit_transform([nx.path_graph(5), nx.star_graph(40)]))
    2
    """

    def __init__(
        self,
        signal: Hashable = None,
        n_bands: int = interop.DEFAULT_BANDS,
        n_trees: int = interop.DEFAULT_TREES,
        weight: Hashable = "weight",
        *,
        n_jobs: int | None = None,
        **options: Any,
    ) -> None:
        self.signal, self.n_bands, self.n_trees, self.weight = signal, n_bands, n_trees, weight
        self.n_jobs, self._options = n_jobs, options

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"n_jobs": None} | state)  # release 0.1.0 had none

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """List the parameters, with the options among them.

        Parameters
        ----------
        deep : bool
            Ignored, since there are no nested estimators.

        Returns
        -------
        dict
            The values, by name.
        """
        return super().get_params(deep) | self._options

    def set_params(self, **params: Any) -> Self:
        """Set parameters and options alike.

        Parameters
        ----------
        **params : dict
            The values by name, which `fit` checks.

        Returns
        -------
        WaveletSummary
            This estimator.
        """
        names = (_OPTIONS | self._options.keys()) & params.keys()
        options = {name: params.pop(name) for name in names}
        super().set_params(**params)
        self._options = self._options | options
        return self

    def _read(self, number: int, G: Any) -> _Input:
        try:
            graph, weighted = _graphs.source(G), _graphs.graph_for(G, self.weight)
            signal = None if self.signal is None else _convert.read_signal(graph, self.signal)
            return _Input(number, weighted, signal, read_options(graph, self._options))
        except (TypeError, ValueError) as error:
            raise type(error)(f"graph {number}: {error}") from error

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and fix the width by the first graph that has nodes.

        Parameters
        ----------
        X : sequence of NetworkX graphs
            The graphs.
        y : object
            Ignored.

        Returns
        -------
        WaveletSummary
            This estimator.
        """
        interop.describe_options(self._options)
        interop.read_integer("n_bands", self.n_bands, 1)
        interop.read_integer("n_trees", self.n_trees, 1)
        graphs = [] if X is None or isinstance(X, Iterator) else _listed(X)  # spare an iterator
        inputs = (self._read(number, G) for number, G in enumerate(graphs))
        self.n_channels_ = next((own.channels for own in inputs if own.channels is not None), None)
        return self

    def fit_transform(self, X: Iterable[Any], y: Any = None, **params: Any) -> _convert.Array:
        """Fit and transform, in one pass over the graphs.

        Parameters
        ----------
        X : sequence of NetworkX graphs
            The graphs.
        y : object
            Ignored.
        **params : dict
            Passed to `fit`.

        Returns
        -------
        array
            A row for each graph.
        """
        return super().fit_transform(_listed(X, keep_frames=True), y, **params)

    def transform(self, X: Iterable[Any]) -> _convert.Array:
        """Summarise each graph.

        Parameters
        ----------
        X : sequence of NetworkX graphs
            The graphs.

        Returns
        -------
        array
            A row for each graph.
        """
        inputs = [self._read(number, G) for number, G in enumerate(_listed(X))]
        channels, first = getattr(self, "n_channels_", None), "at fit"
        for own in (own for own in inputs if own.channels is not None):
            if channels is None:
                channels, first = own.channels, f"in graph {own.number}"
            if own.channels != channels:
                raise ValueError(
                    f"the signals have different widths: {own.channels} in graph {own.number}, "
                    f"and {channels} {first}"
                )
        chunks = (inputs[start : start + _CHUNK] for start in range(0, len(inputs), _CHUNK))
        run = delayed(_summaries)
        found = Parallel(self.n_jobs)(run(chunk, self.n_bands, self.n_trees) for chunk in chunks)
        width = len(self._names(channels))
        rows = [np.resize(row, width) for chunk in found for row in chunk]  # empty graphs give 0
        return np.array(rows).reshape(len(rows), width)

    def _names(self, channels: int | None) -> list[str]:
        name = "signal" if self.signal in (None, "degree") else str(self.signal)
        listed = [name] if channels in (None, 1) else [f"{name}_{c}" for c in range(channels or 0)]
        return interop.summary_names(listed, self.n_bands)

    def get_feature_names_out(self, input_features: Any = None) -> _convert.Array:
        """Name the columns.

        Parameters
        ----------
        input_features : object
            Ignored.

        Returns
        -------
        array of str
            The names. Those that contain "band" are of columns that use the wavelets.
        """
        if self.signal is not None and not hasattr(self, "n_channels_"):
            raise NotFittedError("fit this WaveletSummary first, to show it the signal's width")
        return np.array(self._names(getattr(self, "n_channels_", None)), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        return tags
