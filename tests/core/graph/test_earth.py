"""Meshes on a sphere, with axes that wrap, and with values on their faces."""

import itertools
import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, Delaunay, SphericalVoronoi
from scipy.special import eval_legendre
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import FaceToEdge

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from aiw_graph.interop import mesh_nodes
from graphs import sphere_points

R = 6371


def degrees(points):
    x, y, z = points.T
    return np.degrees(np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def in_space(lon_lat):
    lon, lat = np.radians(lon_lat).T
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def quads(i):
    return np.stack([i[:-1, :-1], i[1:, :-1], i[1:, 1:], i[:-1, 1:]], -1).reshape(-1, 4)


def halved(faces):
    return np.vstack([faces[:, :3], faces[:, [0, 2, 3]]])


def lattice(*axes):
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    return points.reshape(-1, len(axes)), np.arange(points[..., 0].size).reshape(points.shape[:-1])


def energy(adjacency, f):
    edges = adjacency.tocoo()
    return edges.data @ (f[edges.row] - f[edges.col]) ** 2 / 2


def lon_lat_grid():
    """Its seam and its poles are repeated."""
    points, numbers = lattice(np.arange(0, 361, 5.0), np.arange(-90, 91, 5.0))
    return points, quads(numbers)


def cubed_sphere():
    side, numbers = lattice(*[np.tan(np.linspace(-np.pi / 4, np.pi / 4, 21))] * 2)
    panels = [np.insert(side, axis, sign, 1) for axis in range(3) for sign in (-1, 1)]
    faces = np.vstack([quads(numbers) + k * len(side) for k in range(6)])
    return degrees(np.vstack(panels)).astype(np.float32), faces


def even_points(n):
    k = np.arange(n)
    return np.c_[k * 137.50776405 % 360, np.degrees(np.arcsin((2 * k + 1) / n - 1))]


def triangles():
    return even_points(3000), ConvexHull(in_space(even_points(3000))).simplices


def hexagons():
    cells = SphericalVoronoi(in_space(even_points(2000)))
    cells.sort_vertices_of_regions()
    faces = np.full((2000, 9), np.iinfo(np.int64).min)
    for row, corners in zip(faces, cells.regions, strict=True):
        row[: len(corners)] = corners
    return degrees(cells.vertices), faces


@pytest.mark.parametrize("location", ["vertex", "face"])
@pytest.mark.parametrize("mesh", [lon_lat_grid, cubed_sphere, triangles, hexagons])
def test_a_globe_has_its_area_and_energy(mesh, location):
    vertices, faces = mesh()
    adjacency, area, places = mesh_nodes(vertices, faces, sphere=R, location=location)
    assert connected_components(adjacency)[0] == 1
    assert area.sum() == pytest.approx(4 * np.pi * R**2, rel=0.005)
    assert np.abs(area @ in_space(places)).max() < 1e-3 * area.sum()
    ratios = [energy(adjacency, f) / (8 * np.pi / 3) for f in in_space(places).T]
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)
    if (mesh, location) != (triangles, "face"):  # Sheared triangles favour a direction.
        assert_allclose(ratios, 1, atol=0.01)
    shifted = np.c_[(vertices[:, 0].astype(float) + 180) % 360 - 180, vertices[:, 1]]
    assert_allclose(
        aiw.mesh_graph(shifted, faces, sphere=R, location=location)[1].sum(), area.sum()
    )


@pytest.mark.parametrize("location", ["vertex", "face"])
def test_wavelengths_are_in_the_unit_of_the_radius(location):
    adjacency, area, places = mesh_nodes(*triangles(), sphere=R, location=location)
    basis, orders = aiw.build_basis(adjacency, vertex_weight=area), np.array([4, 8, 16])
    found = aiw.spectrum(
        basis, eval_legendre(orders[:, None], (in_space(places) @ sphere_points(8).T)[:, None])
    )
    peak = found.wavelength[found.share.mean(axis=2).argmax(axis=0)]
    assert_allclose(np.log2(peak * np.sqrt(orders * (orders + 1)) / (2 * np.pi * R)), 0, atol=1)


@pytest.mark.parametrize("location", ["vertex", "face"])
@pytest.mark.parametrize("repeated", [False, True])
def test_a_channel_has_its_area_and_energy(repeated, location):
    points, numbers = lattice(np.arange(40 + repeated) / 10 - 1, np.linspace(0, 1, 11))
    faces = quads(numbers if repeated else np.vstack([numbers, numbers[:1]]))
    adjacency, area, places = mesh_nodes(points, faces, period=(4, None), location=location)
    assert area.sum() == pytest.approx(4)
    assert (places[:, 0] >= -1).all() & (places[:, 0] <= 3).all()
    wave = np.sin(np.pi * places[:, 0] / 2 + 1)
    assert energy(adjacency, wave) == pytest.approx(2 * (20 * np.sin(np.pi / 40)) ** 2, rel=1e-4)


def box(n, jitter):
    """Tetrahedra in a unit cube that wraps in x and y."""
    points, numbers = lattice(np.arange(n) / n, np.arange(n) / n, np.linspace(0, 1, n + 1))
    points[:, :2] = (
        points[:, :2] + np.random.default_rng(0).normal(0, jitter / n, (len(points), 2))
    ) % 1
    cells = []
    for axes in itertools.permutations(range(3)):
        corners = [numbers]
        for axis in axes:
            corners.append(np.roll(corners[-1], -1, axis))
        cells.append(np.stack(corners, -1)[:, :, :-1].reshape(-1, 4))
    return points, np.vstack(cells)


@pytest.mark.parametrize("location", ["vertex", "face"])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_a_periodic_solid_conducts_across_its_seams(jitter, location):
    points, cells = box(12, jitter)
    adjacency, volume, places = mesh_nodes(
        points, cells=cells, period=(1, 1, None), location=location
    )
    assert volume.sum() == pytest.approx(1)
    for x in places.T[:2]:
        assert energy(adjacency, np.cos(2 * np.pi * x + 1)) == pytest.approx(2 * np.pi**2, rel=0.08)
    with pytest.warns(aiw.InputWarning, match="period="):
        aiw.mesh_graph(points, cells=cells)


def test_obtuse_triangles_are_mended_across_the_seam():
    points, numbers = lattice(np.arange(30) / 30, np.arange(30) / 30)
    points += np.random.default_rng(0).uniform(0, 0.015, points.shape)
    faces = halved(quads(np.pad(numbers, (0, 1), "wrap")))
    graphs = [aiw.mesh_graph((points + shift) % 1, faces, period=(1, 1))[0] for shift in (0, 0.37)]
    assert abs(graphs[0] - graphs[1]).max() < 1e-9


def test_faces_keep_their_order_in_every_layout():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [3, 0], [0, 4], [-1, 1], [-1, 0]]
    faces = [[1, 4, 2], [0, 1, 2, 3], [0, 1], [3, 2, 5], [0, 3, 6, 7]]
    padded = np.array([[*face, *[-9] * (4 - len(face))] for face in faces])
    flat = np.concatenate([[len(face), *face] for face in faces])
    for given in (
        faces,
        padded,
        np.ma.masked_less(padded, 0),
        np.where(padded < 0, np.nan, padded),
        flat,
    ):
        adjacency, area = aiw.mesh_graph(points, given, location="face")
        assert_allclose(area, [1, 1, 1.125, 1.5, 1])
        assert adjacency[1, 4] == pytest.approx(1)
        assert np.diff(adjacency.indptr).tolist() == [1, 3, 0, 1, 1]
        assert aiw.mesh_graph(points, given)[1].sum() == pytest.approx(4.5)
    G = nx_aiw.mesh_graph(points, faces, location="face")
    assert_allclose(G.nodes[4]["pos"], [-0.5, 0.5])


def test_faces_that_wrap_get_a_warning_and_long_ones_do_not():
    for vertices, faces in (triangles(), hexagons(), cubed_sphere()):
        with pytest.warns(aiw.InputWarning, match="sphere=") as told:
            aiw.mesh_graph(vertices, faces)
        assert told[-1].filename == __file__
    for seed, d in itertools.product(range(20), (2, 3)):
        points = np.random.default_rng(seed).random((40, d))
        assert aiw.mesh_graph(points, Delaunay(points).simplices)[1].sum() < 1


def test_coordinates_that_do_not_fit_are_named():
    vertices, faces = triangles()
    with pytest.warns(aiw.InputWarning, match="radians"):
        aiw.mesh_graph(np.radians(vertices), faces, sphere=1)
    for points, settings, message in [
        (vertices[:, ::-1], {"sphere": 1}, "past a pole"),
        (in_space(vertices), {"sphere": 1}, "two columns"),
        (vertices, {"sphere": 0}, "positive"),
        (vertices, {"period": 360}, "each of the 2 axes"),
        (vertices, {"period": (180, None)}, "more than its period"),
        (vertices, {"location": "edge"}, "choose from"),
    ]:
        with pytest.raises(ValueError, match=message):
            aiw.mesh_graph(points, faces, **settings)
    with pytest.raises(ValueError, match="three or more cells"):
        aiw.mesh_graph([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]], period=(1, None))


def test_a_cloud_on_a_sphere_is_the_cloud_in_space():
    points = degrees(sphere_points(500))
    found, right = aiw.point_cloud_graph(points, sphere=R), aiw.point_cloud_graph(in_space(points))
    assert abs(found[0] - right[0]).max() < 1e-9
    grid = lattice(np.arange(0, 360, 2.0), np.arange(-90, 91, 2.0))[0]
    with pytest.warns(aiw.InputWarning, match="polar grids") as told:
        aiw.point_cloud_graph(grid, sphere=1)
    k = int(str(told[0].message).split("; k=")[1].split()[0])
    assert connected_components(aiw.point_cloud_graph(grid, k, sphere=1)[0])[0] == 1


def test_unused_vertices_and_thin_solids():
    points, numbers = lattice(np.arange(6.0), np.arange(6.0))
    adjacency, area = aiw.mesh_graph(np.vstack([np.zeros((5, 2)), points]), quads(numbers) + 5)
    assert (adjacency[:5].nnz, area[5:].sum()) == (0, pytest.approx(25))
    for base, thickness in itertools.product(
        (quads(numbers), halved(quads(numbers))), (0.05, 1e-6)
    ):
        slab = np.vstack([np.insert(points, 2, z, 1) for z in (0, thickness)])
        with pytest.warns(aiw.InputWarning, match="solid cells, cut them into tetrahedra"):
            aiw.mesh_graph(slab, np.hstack([base, base + 36]))


@pytest.mark.parametrize("location", ["vertex", "face"])
def test_pyg_transforms_are_told_the_same(location):
    vertices, faces = hexagons()
    face = torch.tensor(np.where(faces < 0, faces[:, :1], faces).T)
    area = aiw.mesh_graph(vertices, face, sphere=R, location=location)[1]
    data = Data(x=torch.randn(len(area), 2), pos=torch.tensor(vertices), face=face)
    transform = pyg_aiw.AddWaveletCoefficients(sphere=R, location=location)
    assert f"sphere=6371.0, location='{location}'" in repr(pickle.loads(pickle.dumps(transform)))
    for batch in (
        transform(Batch.from_data_list([data] * 2)),
        Batch.from_data_list([transform(data)] * 2),
    ):
        assert_allclose(pyg_aiw.wavelet_basis(batch).vertex_weight, np.tile(area, 2))
        assert pyg_aiw.spectrum(batch.x, batch).power.shape[0] == 2
        assert pyg_aiw.WaveletPool()(batch.x, batch).batch.max() == 1
    for make in (pyg_aiw.AddDiffusionFeatures, pyg_aiw.AddWaveletFeatures, pyg_aiw.AddHarmonicPE):
        assert len(make(attr_name="new", sphere=R, location=location)(data).new) == len(area)


def test_pyg_keeps_the_areas_of_a_mesh_with_edges_when_told():
    points, numbers = lattice(np.arange(8.0), np.arange(8.0))
    mesh = Data(pos=torch.tensor(points), face=torch.tensor(halved(quads(numbers)).T))
    both = FaceToEdge(remove_faces=False)(mesh)
    with pytest.warns(aiw.InputWarning, match="areas are not used"):
        released = pyg_aiw.AddWaveletCoefficients()(both)
    assert released.aiw_coef.equal(
        pyg_aiw.AddWaveletCoefficients(vertex_weight="degree")(both).aiw_coef
    )
    told = pyg_aiw.AddWaveletCoefficients(location="vertex")(both)
    assert pyg_aiw.wavelet_basis(told).vertex_weight.sum() == pytest.approx(49)
    assert len(pyg_aiw.WaveletPool()(told.pos, told).cluster) == 64
    assert pyg_aiw.AddWaveletCoefficients(location="face")(mesh).num_nodes == 98
    with pytest.raises(ValueError, match="only on a mesh"):
        pyg_aiw.AddWaveletCoefficients(sphere=1)(FaceToEdge()(mesh))
    with pytest.raises(ValueError, match="location='face'"):
        pyg_aiw.AddWaveletCoefficients()(mesh.update({"x": torch.ones(98, 1)}))


def test_a_global_ocean_mesh_conducts_alike_on_vertices_and_faces(shared):
    ocean = np.load(shared / "ocean_temperature.npz")
    right, area = aiw.mesh_graph(in_space(ocean["pos"].astype(float)), ocean["faces"])
    for location, tolerance in (("vertex", 0.01), ("face", 0.05)):
        found, size, places = mesh_nodes(ocean["pos"], ocean["faces"], sphere=1, location=location)
        assert size.sum() == pytest.approx(area.sum())
        for f, g in zip(in_space(places).T, in_space(ocean["pos"]).T, strict=True):
            assert energy(found, f) == pytest.approx(energy(right, g), rel=tolerance)
