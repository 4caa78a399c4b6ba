"""The graphs of meshes and clouds, from `pos` and `face`."""

from typing import Any, NamedTuple

import numpy as np

import aiw_graph as aiw
from aiw_graph import interop


class Geometry(NamedTuple):
    """What a transform was told of the space. All are None by default."""

    sphere: float | None = None
    period: Any = None
    location: str | None = None

    def checked(self) -> "Geometry":
        """With plain numbers, for `repr`. The engine checks the rest along with the data."""
        if self.location not in (None, "vertex", "face"):
            raise ValueError(f"unknown location {self.location!r}; choose from 'vertex', 'face'")
        sphere, period = self.sphere, np.asarray(self.period, object).tolist()
        sphere = None if sphere is None else interop.read_real("sphere", sphere, positive=True)
        return Geometry(
            sphere, tuple(period) if isinstance(period, list) else period, self.location
        )

    def given(self) -> dict[str, Any]:
        """The settings that are not None."""
        return {name: value for name, value in self._asdict().items() if value is not None}


def graph_of_points(
    points: Any, faces: Any, k: int | None, geometry: Geometry
) -> tuple[interop.WeightedGraph, Any]:
    """The graph and the vertex weights of a mesh, or without `faces` of a cloud."""
    if faces is None:
        adjacency, weight = aiw.point_cloud_graph(points, k, sphere=geometry.sphere)
    else:
        adjacency, weight = aiw.mesh_graph(points, faces.T, **geometry.given())
    return interop.read_graph(adjacency), weight
