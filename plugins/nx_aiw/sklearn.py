"""Wavelet summaries of whole graphs for scikit-learn (extra `sklearn`)."""

from collections.abc import Hashable, Iterable
from typing import Any, Self

import numpy as np

import aiw_graph as aiw
from aiw_graph import interop

from . import _convert, _graphs

try:
    from sklearn.base import BaseEstimator, TransformerMixin
except ImportError as error:
    raise ImportError('nx_aiw.sklearn needs scikit-learn: install "aiw-graph[sklearn]"') from error

__all__ = ["WaveletSummary"]


class WaveletSummary(TransformerMixin, BaseEstimator):
    """Turn a list of NetworkX graphs into a matrix: a row is a graph's `aiw_summary`.

    It learns nothing from the data, so it cannot leak between folds.

    Parameters
    ----------
    signal : attribute name or None
        A number or a vector on each node. None takes the node degree.
    n_bands, n_trees : int
        See `aiw_graph.wavelet_features`.
    weight : attribute name or None
    **options
        See `aiw_graph.Options`.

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
        **options: Any,
    ) -> None:
        self.signal, self.n_bands, self.n_trees, self.weight = signal, n_bands, n_trees, weight
        self._options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, with the options among them."""
        return super().get_params(deep) | self._options

    def set_params(self, **params: Any) -> Self:
        """Set parameters and options alike."""
        options = {name: params.pop(name) for name in params.keys() - self._get_param_names()}
        interop.describe_options(options)
        self._options = self._options | options
        return super().set_params(**params)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the options."""
        interop.describe_options(self._options)
        return self

    def _summary(self, G: Any) -> _convert.Array:
        graph = _graphs.source(G)
        signal = None if self.signal is None else _convert.read_signal(graph, self.signal)
        options = _convert.read_options(graph, self._options)
        weighted = _graphs.graph_for(G, self.weight)
        return aiw.wavelet_features(weighted, signal, self.n_bands, self.n_trees, **options).summary

    def transform(self, X: Iterable[Any]) -> _convert.Array:
        """The summary of each graph."""
        rows, widths = [], {}
        for number, G in enumerate(X):
            try:
                rows.append(self._summary(G))
            except (TypeError, ValueError) as error:
                raise type(error)(f"graph {number}: {error}") from error
            if len(G):  # a graph without nodes does not show how wide its signal is
                widths[len(rows[-1])] = number
        if len(widths) > 1:
            raise ValueError(f"graphs {sorted(widths.values())} have signals of different widths")
        width = next(iter(widths), len(rows[0]) if rows else 0)
        return np.array([np.resize(row, width) for row in rows]).reshape(len(rows), width)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        return tags
