"""What a release promises: the things that users store, its default values and its public names.

Run ``python tests/promises/releases.py`` on a release to write its folder of samples. Never write
a released folder again.
"""

import importlib
import inspect
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import encoded_samples
import networkx as nx
import numpy as np
import torch
from torch_geometric.data import Batch, Data, InMemoryDataset
from torch_geometric.utils import from_networkx

import aiw_graph as aiw
import nx_aiw
import pyg_aiw
from nx_aiw.sklearn import WaveletSummary

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
MODULES = ["aiw_graph", "aiw_graph.interop", "aiw_graph.plot"]
MODULES += ["nx_aiw", "nx_aiw.plot", "nx_aiw.sklearn", "pyg_aiw"]
FEATURES = ["aiw_coef", "aiw_level", "aiw_x", "aiw_summary", "aiw_diffusion"]
FEATURES += ["aiw_pe", "aiw_edge_pe"]


def wave(*shape):
    """Numbers without a pattern that no library version changes."""
    return np.sin(np.arange(1.0, np.prod(shape) + 1) ** 2).reshape(shape)


def weighted(G):
    weights = 1.5 + wave(G.number_of_edges())
    nx.set_edge_attributes(G, dict(zip(G.edges, weights.tolist(), strict=True)), "weight")
    return G


def small_graphs():
    """Without symmetries, so that no tie in a tree can fall another way on another processor."""
    pieces = nx.disjoint_union_all([nx.cycle_graph(7), nx.path_graph(4), nx.empty_graph(1)])
    shapes = [
        nx.ladder_graph(6),
        pieces,
        nx.convert_node_labels_to_integers(nx.grid_graph([12, 12])),
    ]
    graphs = []
    for G in map(weighted, shapes):
        edges = from_networkx(G)
        x = torch.tensor(wave(len(G), 1))
        graphs.append(Data(x=x, edge_index=edges.edge_index, edge_weight=edges.weight))
    return graphs


class Stored(InMemoryDataset):
    processed_file_names = ("data.pt",)

    def __init__(self, root):
        super().__init__(root, pre_transform=pyg_aiw.AddWaveletCoefficients(n_trees=2), log=False)
        self.load(self.processed_paths[0])

    def process(self):
        graphs = [self.pre_transform(data) for data in small_graphs()[:2]]
        self.save(graphs, self.processed_paths[0])


def new_convolution():
    return pyg_aiw.WaveletConv(1, 2, n_bands=3).double()


def new_adaptive_layer():
    return pyg_aiw.AdaptiveDiffusion(2, heads=2, edge_dim=1).double()


def objects_to_pickle():
    G = weighted(nx.ladder_graph(6))
    basis, frozen, conv = nx_aiw.wavelet_basis(G), nx_aiw.WaveletGraph(G), new_convolution()
    nx_aiw.wavelet_basis(frozen, seed=3)
    adaptive = new_adaptive_layer()
    for parameter in [*conv.parameters(), *adaptive.parameters()]:
        parameter.data = torch.tensor(wave(*parameter.shape))
    return {
        "basis": basis,
        "tree": basis.tree,
        "options": aiw.Options(levels=3, seed=7),
        "coefficients": pyg_aiw.AddWaveletCoefficients(n_trees=2, seed=1),
        "features": pyg_aiw.AddWaveletFeatures(n_bands=3, n_trees=2),
        "conv": conv,
        "pool": pyg_aiw.WaveletPool(3),
        "summary": WaveletSummary(n_bands=2, seed=2).fit([G]),
        "frozen": frozen,
        "diffusion features": pyg_aiw.AddDiffusionFeatures(times=(3, 30), tol=1e-10),
        "diffusion": pyg_aiw.WaveletDiffusion(1, min_time=5).double(),
        "labelled": nx_aiw.wavelet_basis(nx.relabel_nodes(G, str)),
        "harmonic": pyg_aiw.AddHarmonicPE(edge_attr_name="edges"),
        "connected": nx_aiw.wavelet_basis(weighted(nx.barbell_graph(4, 4)), connected=True),
        "adaptive": adaptive,
        "operator": aiw.diffusion_operator(basis, 2.0, tol=1e-10),
        "functions": [aiw.smooth, aiw.denoise, aiw.mesh_graph, pyg_aiw.wavelet_transform],
        "results": [
            basis.pyramid(wave(12)),
            basis.tree.regions(),
            basis.lifting_steps()[0],
            aiw.wavelet_features(np.eye(2, k=1), n_bands=1),
        ],
    }


def outputs(folder):
    """Open everything in a folder of samples, and use it."""
    stored = pickle.loads((folder / "objects.pickle").read_bytes())
    with tempfile.TemporaryDirectory() as root:
        shutil.copytree(folder / "processed", Path(root, "processed"))
        batch = Batch.from_data_list(list(Stored(root)))
    restored, data = new_convolution(), small_graphs()[0]
    restored.load_state_dict(torch.load(folder / "state_dict.pt", weights_only=True))
    pooled, tree = stored["pool"](batch.x, batch), stored["tree"]
    found = {
        "basis": stored["basis"].transform(wave(12)),
        "second tree": stored["basis"].random_trees(2)[1].transform(wave(12)),
        "tree": [*tree.labels(2), *tree.clusters(3), *tree.order, *tree.regions().volume],
        "options": [stored["options"].levels, stored["options"].seed, stored["options"].balance],
        "coefficients": stored["coefficients"](data).aiw_coef,
        "features": stored["features"](data).aiw_x,
        "conv": stored["conv"](batch.x, batch).detach(),
        "state_dict": restored(batch.x, batch).detach(),
        "pool": torch.cat([part.flatten() for part in pooled]),
        "summary": stored["summary"].transform([weighted(nx.ladder_graph(5))]),
        "frozen": nx_aiw.wavelet_basis(stored["frozen"], seed=3).transform(wave(12)),
        "functions": stored["functions"][0](stored["basis"], wave(12), 2),
        "results": [*stored["results"][0].averages[1], *stored["results"][1].size],
        "dataset": pyg_aiw.inverse_wavelet_transform(batch.aiw_coef, batch),
    }
    if "diffusion" in stored:  # from release 0.2.0 on
        found["diffusion features"] = stored["diffusion features"](data).aiw_diffusion
        found["diffusion"] = stored["diffusion"](batch.x, batch).detach()
        found["labelled"] = stored["labelled"].transform({str(i): i * i for i in range(12)})
    if "harmonic" in stored:  # from release 0.3.0 on
        found["harmonic"] = stored["harmonic"](data).edges
        found["connected"] = stored["connected"].random_trees(2)[1].transform(wave(12))
    if "adaptive" in stored:  # from release 0.4.0 on
        layer, inputs = new_adaptive_layer(), (batch.x * torch.tensor([1, -2]) + 0.3, batch)
        layer.load_state_dict(torch.load(folder / "adaptive.pt", weights_only=True))
        found["adaptive"] = stored["adaptive"](*inputs, batch.edge_weight).detach()
        found["adaptive state_dict"] = layer(*inputs, batch.edge_weight).detach()
        sized = pyg_aiw.AddWaveletCoefficients(vertex_weight="unit")(data)
        found["adaptive by size"] = layer(data.x.repeat(1, 2), sized, data.edge_weight).detach()
        found["operator"] = stored["operator"] @ wave(12)
        found["regions"] = pyg_aiw.regions(batch, count=4)
        found["common level"] = pyg_aiw.common_level(batch, batch.edge_index)
    return {name: np.asarray(value) for name, value in found.items()}


def default_values():
    """What people's trained models were fed."""
    found = {}
    for number, data in enumerate(small_graphs()):
        data = pyg_aiw.AddWaveletFeatures()(pyg_aiw.AddWaveletCoefficients()(data))
        data = pyg_aiw.AddDiffusionFeatures(tol=1e-10)(data)
        data = pyg_aiw.AddHarmonicPE()(data)
        for name in FEATURES:
            found[f"{name} {number}"] = data[name].numpy()
    return found


def _parameters(function):
    if inspect.isclass(function) and issubclass(function, Warning):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Each public name with its parameters: their names, kinds and defaults."""
    listing = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            listing[path] = _parameters(value) if callable(value) else []
            for owner in value.__mro__ if inspect.isclass(value) else ():
                if "aiw" in owner.__module__:
                    for key in (key for key in vars(owner) if not key.startswith("_")):
                        member = getattr(value, key)
                        own = _parameters(member) if inspect.isfunction(member) else []
                        listing[f"{path}.{key}"] = own
    return listing


def pickle_names():
    """The module and name under which pickle records each public function, class and result."""
    modules = map(importlib.import_module, MODULES)
    values = [getattr(module, name) for module in modules for name in module.__all__]
    values += [*map(type, objects_to_pickle()["results"]), type(pooled())]
    return sorted({(v.__module__, v.__name__) for v in values if callable(v)})


def pooled():
    data = pyg_aiw.AddWaveletCoefficients()(small_graphs()[0])
    return pyg_aiw.WaveletPool()(data.x, data)


def seamed_mesh():
    """An uneven 7 x 6 lattice whose two halves each have their own copy of the middle row."""
    points = np.mgrid[:7, :6].reshape(2, -1).T * [1, 0.87] + 0.04 * wave(42, 2)
    points[:, 0] -= 0.5 * (np.arange(42) % 6)
    corner = np.arange(42).reshape(7, 6)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([corner + np.array([0, 6, 7]), corner + np.array([0, 7, 1])])
    upper = faces.min(axis=1, keepdims=True) >= 18
    return np.vstack([points, points[18:24]]), np.where(upper & (faces < 24), faces + 24, faces)


def seamed_outputs(basis):
    f = wave(48)
    return {
        "coefficients": basis.transform(f),
        "second tree": basis.random_trees(2)[1].transform(f),
        "diffusion": aiw.diffuse(basis, f, 2.0, tol=1e-12),
    }


def seamed_basis():
    adjacency, area = aiw.mesh_graph(*seamed_mesh())
    return aiw.build_basis(adjacency, vertex_weight=area)


def write_attached(folder):
    """A graph file and a processed mesh, each with a connected tree. From release 0.4.0 on."""
    G = weighted(nx.grid_2d_graph(5, 4))
    nx.set_node_attributes(G, dict(zip(G, wave(20).tolist(), strict=True)), "f")
    nx_aiw.attach_wavelets(G, "f", connected=True)
    nx.write_graphml(G, folder / "attached.graphml")
    points, faces = seamed_mesh()
    mesh = Data(x=torch.tensor(wave(48, 2)), pos=torch.tensor(points), face=torch.tensor(faces.T))
    mesh = pyg_aiw.AddWaveletCoefficients(n_trees=2, connected=True)(mesh)
    torch.save(mesh.to_dict(), folder / "mesh.pt")
    np.savez_compressed(folder / "attached.npz", **attached_outputs(folder))


def attached_outputs(folder):
    G = nx.read_graphml(folder / "attached.graphml")
    mesh = Data.from_dict(torch.load(folder / "mesh.pt", weights_only=True))
    pool = pyg_aiw.WaveletPool()
    pooled = pool(mesh.x, mesh)
    return {
        "graph file": list(nx_aiw.inverse_wavelet_transform(G, "aiw_f").values()),
        "mesh": pyg_aiw.inverse_wavelet_transform(mesh.aiw_coef, mesh).numpy(),
        "cuts": pooled.edge_weight.numpy(),
        "refined": pool.refine(pooled.x, mesh).numpy(),
        "diffused": pyg_aiw.diffuse(mesh.x, mesh, 0.5, conductance=mesh.x[:, 0].exp()).numpy(),
    }


def write_scales(folder):
    """Given trees, a fixed graph, spectra and losses. From release 0.5.0 on."""
    adjacency, area = aiw.mesh_graph(*seamed_mesh())
    grouped = aiw.build_basis(adjacency, vertex_weight=area, groups=seamed_mesh()[0][:, 0] > 2)
    aiw.build_basis(adjacency, vertex_weight=np.exp(3 * wave(48)), tree=grouped).save(
        folder / "kept.aiw"
    )
    graph = pyg_aiw.FixedGraph(
        Batch.from_data_list(list(map(pyg_aiw.AddWaveletCoefficients(), small_graphs())))
    )
    torch.save(graph.state_dict(), folder / "fixed.pt")
    objects = {
        "graph": graph,
        "spectrum": aiw.spectrum(grouped, wave(48)),
        "keep": pyg_aiw.AddWaveletCoefficients(tree=grouped, location="vertex"),
        "faces": pyg_aiw.AddWaveletCoefficients(sphere=6371, location="face"),
        "adaptive": pyg_aiw.AdaptiveDiffusion(2, 2, time=[0.003, 0.5]).double(),
    }
    (folder / "scales.pickle").write_bytes(pickle.dumps(objects))
    np.savez_compressed(folder / "scales.npz", **scales_outputs(folder))


def scales_outputs(folder):
    stored, (points, faces) = pickle.loads((folder / "scales.pickle").read_bytes()), seamed_mesh()
    x = torch.tensor(wave(3, stored["graph"].num_nodes, 2))
    graph = pyg_aiw.FixedGraph(pyg_aiw.AddWaveletCoefficients()(Data(x=x[0])))
    graph.load_state_dict(torch.load(folder / "fixed.pt", weights_only=True))
    mesh = Data(pos=torch.tensor(points + 20), face=torch.tensor(faces.T))
    stored["adaptive"].reset_parameters()
    found = {
        "kept": aiw.load_basis(folder / "kept.aiw").transform(wave(48)),
        "pickled graph": pyg_aiw.wavelet_transform(x, stored["graph"]),
        "losses": [
            pyg_aiw.amse_loss(x[0], x[1], graph),
            pyg_aiw.multiscale_crps_loss(x, x[1] / 2, graph),
        ],
        "spectrum": stored["spectrum"].power,
        "keep": stored["keep"](mesh).aiw_level,
        "faces": pyg_aiw.wavelet_basis(stored["faces"](mesh)).vertex_weight,
        "adaptive": stored["adaptive"](x, graph).detach(),
    }
    return {name: np.asarray(value) for name, value in found.items()}


def write_samples(folder):
    folder.mkdir()
    objects = objects_to_pickle()
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    torch.save(objects["conv"].state_dict(), folder / "state_dict.pt")
    torch.save(objects["adaptive"].state_dict(), folder / "adaptive.pt")
    Stored(str(folder))
    encoded_samples.write(folder / "codec")
    seamed_basis().save(folder / "seams.aiw")
    np.savez_compressed(folder / "seams.npz", **seamed_outputs(seamed_basis()))
    write_attached(folder)
    write_scales(folder)
    (folder / "pickled_as.txt").write_text("".join(f"{m} {n}\n" for m, n in pickle_names()))
    np.savez_compressed(folder / "outputs.npz", **outputs(folder))
    np.savez_compressed(folder / "defaults.npz", **default_values())
    rows = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(public_names().items()))
    (folder / "names.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    write_samples(SAMPLES / aiw.__version__)
