"""Spectra against the dense eigenbasis, a bank of implicit filters, and regridding with an FFT."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import matplotlib.tri
import numpy as np
import scipy.fft
import scipy.sparse as sp

import aiw_graph as aiw

from .common import Row, Rows, laplacian, seconds, symmetric_lu
from .spectra import (
    LEAST_COUNT,
    Case,
    fitted,
    graded_sheet,
    network,
    power_law,
    simulation,
    solid,
    true_power,
)

DENSE = 4000  # nodes, for a dense eigenbasis
MESHES = ("tsunami_level", "bay_level", "alaska_level", "ocean_temperature")
SLOPES = {1: 0.15, 8 / 3: 0.15, 4: 0.4, 5: np.inf}  # each with the error that the target allows


def slopes() -> Rows:
    cases = {"a graded sheet": graded_sheet(DENSE), "tetrahedra": solid(DENSE)}
    cases |= {f"`{name}`": network(name) for name in ("toronto", "minnesota", "cora")}
    cases |= {f"`{name}`": simulation(name, DENSE) for name in MESHES}
    for name, case in cases.items():
        pairs = case.eigenpairs()
        fields = {slope: power_law(*pairs, slope) for slope in SLOPES}
        ours, haar, wide = (
            np.array([fitted(aiw.spectrum(basis, f), slope) for slope, f in fields.items()])
            for basis in (case.basis(neighbor_order=order) for order in (1, 0, 2))
        )
        met = (np.abs(ours[:, 0] - list(SLOPES)) <= list(SLOPES.values())).all()
        listed = [
            "; ".join(f"{s:.2f} ({level:.1f}x)" for s, level in v) for v in (ours, haar, wide)
        ]
        yield Row(
            f"Slopes 1, 8/3, 4 and 5, with the worst level, {name}",
            listed[0],
            f"Haar {listed[1]}. Two rings {listed[2]}",
            "slopes and levels",
            met and ours[:2, 1].max() <= 1.5,
        )


def filter_bank(case: Case, fields: Any, wavelengths: Any) -> Any:
    """The energy that each implicit filter (S + L / k²)⁻¹ S keeps, as FESOM's filters do."""
    S, L, kept = sp.diags_array(case.weight), laplacian(case.adjacency), []
    loads = np.asfortranarray(S @ fields)
    for k in 2 * np.pi / wavelengths:
        kept.append(case.weight @ symmetric_lu(S + L / k**2).solve(loads) ** 2)
    return np.array(kept)


def filtered_power(case: Case, fields: Any, wavelengths: Any, wavenumbers: Any) -> Any:
    """Differences of the filters over those for white noise, which the eigenvalues give free."""
    edges = np.exp2(np.floor(np.log2(wavelengths)) + np.array([[0], [1]]))
    fields = fields - case.weight @ fields / case.weight.sum()
    fine, coarse = (filter_bank(case, fields, side) for side in edges)
    white = ((1 + (wavenumbers * edges[..., None] / (2 * np.pi)) ** 2) ** -2).sum(axis=2)
    return (fine - coarse) / (white[0] - white[1])[:, None]


def regridder(case: Case, side: int) -> tuple[sp.csr_array, Any, float]:
    """Linear interpolation onto a square grid, the cells within the mesh, and a cell's width."""
    points, low = case.points[:, :2], case.points[:, :2].min(axis=0)
    step = np.ptp(points, axis=0).max() / side
    grid = low + step * (np.indices((side, side)).reshape(2, -1).T + 0.5)
    face = matplotlib.tri.Triangulation(*points.T, case.faces).get_trifinder()(*grid.T)
    inside = np.flatnonzero(face >= 0)
    corners = case.faces[face[inside]]
    system = np.concatenate([points[corners] - grid[inside, None], np.ones((len(inside), 3, 1))], 2)
    shares = np.linalg.inv(system)[:, 2]
    entries = shares.ravel(), (inside.repeat(3), corners.ravel())
    return sp.csr_array(entries, (side * side, len(points))), face >= 0, step


def regridded_power(case: Case, fields: Any, wavelengths: Any, grid: Any) -> Any:
    """By octave. The land is filled with the mean, and a cosine transform spares the window."""
    matrix, wet, step = grid
    side = int(np.sqrt(len(wet)))
    images = (matrix @ (fields - case.weight @ fields / case.weight.sum())).T.reshape(
        -1, side, side
    )
    squares = scipy.fft.dctn(images, axes=(1, 2), norm="ortho", workers=-1).reshape(len(images), -1)
    k = np.pi / (side * step) * np.hypot(*np.indices((side, side))).ravel()[1:]
    power, count = true_power(k, squares.T[1:], wavelengths)
    return np.where(count[:, None] > 0, power * step**2 / wet.mean(), np.nan)


def _off(found: Any, true: Any) -> tuple[float, float]:
    factors = np.exp(np.abs(np.log(found.mean(axis=1) / true.mean(axis=1))))
    return float(np.nanmedian(factors)), float(np.nanmax(factors))


def real_fields() -> Rows:
    for name in (*MESHES, "cylinder_flow"):
        case = simulation(name, DENSE)
        k, vectors = case.eigenpairs()
        # The cylinder's four fields have different units, so it gives its vorticity alone.
        fields = case.fields[:, [1]] if name == "cylinder_flow" else case.fields
        found = aiw.spectrum(case.basis(), fields)
        true, count = true_power(k, vectors.T @ (case.weight[:, None] * fields), found.wavelength)
        bands = (found.count >= LEAST_COUNT) & (count >= LEAST_COUNT)
        true, wavelengths = true[bands], found.wavelength[bands]
        rivals = {
            "Haar": _haar_power(case, fields, wavelengths),
            "filters": filtered_power(case, fields, wavelengths, k),
        }
        if name != "ocean_temperature":
            rivals["regridding"] = regridded_power(case, fields, wavelengths, regridder(case, 1024))
        median, worst = _off(found.power[bands], true)
        beside = ", ".join(
            "{} {:.1f}x and {:.0f}x".format(n, *_off(p, true)) for n, p in rivals.items()
        )
        yield Row(
            f"The median and the worst band against the eigenbasis, `{name}`",
            f"{median:.1f}x and {worst:.1f}x",
            beside,
            "2.2x and 10x",
            median <= 2.2 and worst <= 10,
        )


def _haar_power(case: Case, fields: Any, wavelengths: Any) -> Any:
    found = aiw.spectrum(case.basis(neighbor_order=0), fields)
    same = np.frexp(found.wavelength)[1] == np.frexp(wavelengths)[1][:, None]
    return np.where(same.any(axis=1)[:, None], same @ found.power, np.nan)


def _peak(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def _speed(name: str, case: Case) -> Rows:
    fields, basis = np.random.default_rng(0).random((len(case.weight), 180)), case.basis()
    wavelengths = aiw.spectrum(basis, fields[:, 0]).wavelength
    seven = np.geomspace(wavelengths[0], wavelengths[-1], 7)
    ready, whole, filters = seconds(
        lambda: aiw.spectrum(basis, fields),
        lambda: aiw.spectrum(case.basis(), fields),
        lambda: filter_bank(case, fields, seven),
    )
    beside = f"{ready:.3f} s and {whole:.2f} s; seven filters {filters:.2f} s"
    if case.faces is not None:  # A grid of four cells for each vertex resolves the mean cell only.
        side = scipy.fft.next_fast_len(int(2 * np.sqrt(len(fields))))
        grid = regridder(case, side)
        on_grid, set_up = seconds(
            lambda: regridded_power(case, fields, wavelengths, grid), lambda: regridder(case, side)
        )
        beside += f"; regridding {on_grid:.3f} s and {on_grid + set_up:.2f} s"
    gains = filters / ready, filters / whole
    measured = f"{gains[0]:.0f}x faster, and {gains[1]:.1f}x with the build"
    yield Row(
        f"180 fields on {name}", measured, beside, "50x and 4x", gains[0] >= 50 and gains[1] >= 4
    )
    narrow, wide = (_peak(lambda f=f: aiw.spectrum(basis, f)) for f in (fields[:, :16], fields))
    yield Row(
        f"Memory beyond the input, {name}", f"{wide:.1f} MiB", f"{narrow:.1f} MiB for 16 fields"
    )


def speed() -> Rows:
    for name in ("tsunami_level", "bay_level", "alaska_level"):
        yield from _speed(f"`{name}`", simulation(name))
    yield from _speed("a graded sheet of 50,000", graded_sheet(50_000))
    yield from _speed("tetrahedra on 3,000", solid(3000))
    yield from _speed("`toronto`", network("toronto"))


MEASURES = [slopes, real_fields, speed]
