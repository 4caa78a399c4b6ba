"""Graphs for spectra, and the references that spectra are held against."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial import Delaunay

import aiw_graph as aiw

from .common import laplacian, largest_component, load

LEAST_COUNT = 40  # coefficients, and eigenvectors, in a band that is compared


class Case(NamedTuple):
    adjacency: sp.csr_array
    weight: Any
    fields: Any = None
    points: Any = None
    faces: Any = None

    def basis(self, **options: Any) -> aiw.Basis:
        return aiw.build_basis(self.adjacency, vertex_weight=self.weight, **options)

    def eigenpairs(self) -> tuple[Any, Any]:
        """The wavenumbers, and the eigenvectors that are orthonormal under the vertex weights."""
        root = np.sqrt(self.weight)
        matrix = laplacian(self.adjacency).toarray() / root / root[:, None]
        values, vectors = scipy.linalg.eigh(matrix, overwrite_a=True, driver="evd")
        return np.sqrt(np.abs(values[1:])), vectors[:, 1:] / root[:, None]


def graded_sheet(n: int, seed: int = 0) -> Case:
    """The unit square, with cells about ten times as wide at one side as at the other."""
    u, v = np.random.default_rng(seed).random((2, n))
    points = np.column_stack([0.1 / (1.1 - u) - 1 / 11, v]) * [1.1, 1]
    faces = Delaunay(points).simplices
    return Case(*aiw.mesh_graph(points, faces), None, points, faces)


def solid(n: int) -> Case:
    points = np.random.default_rng(0).random((n, 3))
    return Case(*aiw.mesh_graph(points, cells=Delaunay(points).simplices), None, points)


def network(name: str) -> Case:
    A, arrays = load(name)
    kept = largest_component(A)
    fields = arrays["signal"][kept].reshape(len(kept), -1) if "signal" in arrays else None
    return Case(A[kept][:, kept], A[kept][:, kept].sum(axis=1), fields)


def simulation(name: str, most_nodes: int = 10**9) -> Case:
    """The fields of a mesh that vary, on its largest wet part, cut down from one side if large."""
    arrays = load(name)[1]
    points, faces, fields = arrays["pos"].astype(float), arrays["faces"], arrays["signal"]
    if name == "ocean_temperature":  # in degrees, with 0 below the sea floor
        east, north = np.radians(points[:, :2].T)
        points = np.c_[np.cos(east) * np.cos(north), np.sin(east) * np.cos(north), np.sin(north)]
        fields = fields[:, (fields != 0).all(axis=0)]
    kept = np.isfinite(fields).all(axis=1)
    kept &= np.argsort(np.argsort(np.where(kept, points[:, 0], np.inf))) < most_nodes
    for _ in range(2):
        faces = (np.cumsum(kept) - 1)[faces[kept[faces].all(axis=1)]]
        points, fields = points[kept], fields[kept]
        A, area = aiw.mesh_graph(points, faces)
        kept = np.isin(np.arange(len(points)), largest_component(A))
    fields = fields[:, fields.std(axis=0) > 1e-3 * fields.std(axis=0).max()]
    return Case(A, area, fields.astype(float), points, faces)


def power_law(wavenumbers: Any, vectors: Any, slope: float, count: int = 64) -> Any:
    """Gaussian fields whose density is k^-slope."""
    noise = np.random.default_rng(0).standard_normal((len(wavenumbers), count))
    return vectors @ (noise * wavenumbers[:, None] ** (-slope / 2))


def fitted(found: Any, slope: float) -> tuple[float, float]:
    """The slope of the mean power, and the largest factor by which a band misses k^-slope."""
    enough = found.count >= LEAST_COUNT
    k, power = 2 * np.pi / found.wavelength[enough], found.power[enough].mean(axis=1)
    off = np.abs(np.log(power * k**slope)).max()
    return float(-np.polyfit(np.log(k), np.log(power), 1)[0]), float(np.exp(off))


def true_power(wavenumbers: Any, coordinates: Any, wavelengths: Any) -> tuple[Any, Any]:
    """The mean square of the coordinates in the octave of each wavelength, and their number."""
    near = np.frexp(2 * np.pi / wavenumbers)[1] == np.frexp(wavelengths)[1][:, None]
    count = near.sum(axis=1)
    return near @ coordinates**2 / np.maximum(count, 1)[:, None], count
