"""Reusing a build on the next graph of a data set, where that is the same graph."""

import hashlib
import pickle
from collections.abc import Callable, Hashable
from typing import Any

from .._basis import BasisState, Builder, build_state
from .._core.graph import WeightedGraph
from .._core.runtime import Array
from .._signals.features import diffusion_features_by


class LastBuild:
    """The latest result of each stage, found again by the content of its inputs."""

    def __init__(self) -> None:
        self._stages: dict[Hashable, tuple[bytes, Any]] = {}

    def recall(self, stage: Hashable, inputs: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        """Give a stage's last result if its inputs are the same, and otherwise make a new one.

        Parameters
        ----------
        stage : hashable
            The name of the stage.
        inputs : tuple
            All that the result depends on.
        make : callable
            It computes the result, which nobody may change afterwards.

        Returns
        -------
        object
            The result.
        """
        try:
            key = hashlib.sha256(pickle.dumps(inputs)).digest()
        except (pickle.PicklingError, TypeError, AttributeError):  # a user's labels, for example
            return make()
        known = self._stages.get(stage)
        if known is None or known[0] != key:
            known = self._stages[stage] = key, make()
        return known[1]

    def diffusion_features(
        self,
        graph: WeightedGraph,
        signal: Array,
        settings: tuple[Any, ...],
        options: dict[str, Any],
    ) -> Array:
        """Compute `aiw_graph.diffusion_features`, on the last wavelets if the graph is the same.

        Parameters
        ----------
        graph : WeightedGraph
            The graph.
        signal : array
            The signal.
        settings : tuple
            The hops, the times and the tolerance.
        options : dict
            The options.

        Returns
        -------
        array
            The features.
        """

        def build(builder: Builder) -> BasisState:
            wavelets = self.recall("basis", (graph, options), lambda: build_state(builder).wavelets)
            return BasisState(wavelets, builder)

        return diffusion_features_by(build, graph, signal, settings, options)
