"""One network for learning on meshes, and the long-range operators that it can hold."""

from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor
from torch.nn import GELU, LayerNorm, Linear, ModuleList, Sequential, functional
from torch_geometric.data import Data
from torch_geometric.transforms import GenerateMeshNormals
from torch_geometric.utils import scatter, to_dense_batch

import aiw_graph as aiw
import pyg_aiw

from .common import data_path, laplacian, symmetric_lu

WIDTH, DEPTH = 32, 6
# The starting times of the six layers of `AdaptiveDiffusion`, in no order of scale.
STARTS = (0.01, 0.5, 0.07, 0.003, 0.2, 0.025)


@cache
def meshes(name: str) -> list[Data]:
    """Each mesh with its fields by vertex, and with its split."""
    arrays = dict(np.load(data_path(f"{name}.npz")))
    vertices, faces = arrays.pop("sizes").T.tolist()
    splits, triangles = (
        arrays.pop("split"),
        torch.tensor(arrays.pop("faces").astype(int)).split(faces),
    )
    fields = {key: torch.tensor(value).float().split(vertices) for key, value in arrays.items()}
    return [
        Data(
            face=triangles[k].T.contiguous(),
            split=int(split),
            **{key: own[k] for key, own in fields.items()},
        )
        for k, split in enumerate(splits)
    ]


def eigenpairs(A: Any, area: Any, count: int = 64) -> tuple[Any, Any]:
    """For the area 1, by `eigsh` on the scaled matrix, which is faster than with a mass matrix."""
    scale = sp.diags_array((area / area.sum()) ** -0.5)
    L = (scale @ laplacian(A) @ scale).tocsr()
    factor = symmetric_lu(L + 1e-3 * sp.eye_array(len(area)))
    inverse = sp.linalg.LinearOperator(L.shape, factor.solve, dtype=float)
    values, vectors = sp.linalg.eigsh(L, count, sigma=-1e-3, OPinv=inverse)
    return values, scale @ vectors


@cache
def prepared(name: str) -> list[Data]:
    """With the tree, the eigenvectors and the edges that the operators need."""
    found = []
    for data in map(pyg_aiw.AddWaveletCoefficients(None), meshes(name)):
        A, area = aiw.mesh_graph(data.pos, data.face.T)
        values, modes = map(torch.Tensor, eigenpairs(A, area))
        data.update(
            {"spectrum": values[None], "modes": modes, "area": torch.Tensor(area / area.sum())}
        )
        data.edge_index = torch.tensor(np.array(A.nonzero())).long()
        if data.pos.shape[1] == 3:  # The humans come in two units of length.
            data.pos = (data.pos - data.pos.mean(dim=0)) / area.sum() ** 0.5
            data.normal = GenerateMeshNormals()(data).norm
        found.append(data)
    return found


class EigenHeat(torch.nn.Module):
    """Heat on 64 eigenvectors with a learned time for each channel, as in DiffusionNet."""

    def __init__(self) -> None:
        super().__init__()
        self.log_time = torch.nn.Parameter(torch.linspace(-7, -1, WIDTH))

    def forward(self, x: Tensor, data: Data) -> Tensor:
        modes, real = to_dense_batch(data.modes, data.batch)
        spectral = modes.mT @ to_dense_batch(x * data.area[:, None], data.batch)[0]
        return (modes @ (spectral * (-data.spectrum[:, :, None] * self.log_time.exp()).exp()))[real]


class Slices(torch.nn.Module):
    """Attention among 32 soft slices with four heads, as in Transolver."""

    def __init__(self) -> None:
        super().__init__()
        self.assign, self.value = Linear(WIDTH, 4 * 32), Linear(WIDTH, WIDTH)
        self.project = Linear(WIDTH // 4, 3 * WIDTH // 4, bias=False)

    def forward(self, x: Tensor, data: Data) -> Tensor:
        x, real = to_dense_batch(x, data.batch)
        shares = (2 * self.assign(x)).unflatten(2, (4, 32)).transpose(1, 2).softmax(dim=3)
        weights = shares * to_dense_batch(data.area, data.batch)[0][:, None, :, None]
        values = self.value(x).unflatten(2, (4, -1)).transpose(1, 2)
        tokens = weights.mT @ values / (weights.sum(dim=2)[..., None] + 1e-8)
        tokens = functional.scaled_dot_product_attention(*self.project(tokens).chunk(3, dim=3))
        return (shares @ tokens).transpose(1, 2).flatten(2)[real]


class VoxelUNet(torch.nn.Module):
    """Pool through nested voxels and back with a linear map a level, averaged over four grids."""

    def __init__(self, levels: int = 4) -> None:
        super().__init__()
        self.down = ModuleList(Linear(WIDTH, WIDTH) for _ in range(levels))
        self.up = ModuleList(Linear(2 * WIDTH, WIDTH) for _ in range(levels))

    def _clusters(self, data: Data) -> list[Tensor]:
        """Each level's voxel of the finer level's cells. The blocks of a network share them."""
        if "voxels" not in data:
            shifts = (
                torch.arange(4)[:, None, None]
                * torch.tensor([0.29, 0.47, 0.71])[: data.pos.shape[1]]
            )
            cells = ((data.pos + 8 + shifts) / 0.11).long().flatten(0, 1)
            owner = (torch.arange(4)[:, None] * data.num_graphs + data.batch).flatten()
            data.voxels = []
            for _ in self.down:
                keys = owner * 2**30 + (cells * 1024 ** torch.arange(cells.shape[1])).sum(dim=1)
                cluster = keys.unique(return_inverse=True)[1]
                data.voxels.append(cluster)
                owner, cells = (scatter(own, cluster, reduce="max") for own in (owner, cells // 2))
        return data.voxels

    def forward(self, x: Tensor, data: Data) -> Tensor:
        clusters, area, skips = self._clusters(data), data.area.repeat(4)[:, None], [x.repeat(4, 1)]
        for cluster, down in zip(clusters, self.down, strict=True):
            sums, area = scatter(area * skips[-1], cluster), scatter(area, cluster)
            skips.append(functional.gelu(down(sums / area)))
        y = skips[-1]
        for level in range(len(clusters) - 1, 0, -1):
            joined = torch.cat([skips[level], y.index_select(0, clusters[level])], dim=1)
            y = skips[level] + functional.gelu(self.up[level](joined))
        y = y.index_select(0, clusters[0]).unflatten(0, (4, -1)).mean(dim=0)
        return self.up[0](torch.cat([x, y], dim=1))


class Directed(torch.nn.Module):
    """Adaptive diffusion whose heads conduct by each edge's direction."""

    def __init__(self, block: int, heads: int = 4) -> None:
        super().__init__()
        self.layer = pyg_aiw.AdaptiveDiffusion(WIDTH, heads, edge_dim=2, time=STARTS[block])

    def forward(self, x: Tensor, data: Data) -> Tensor:
        angle = 2 * torch.atan2(*(data.pos[data.edge_index[0]] - data.pos[data.edge_index[1]]).T)
        return self.layer(x, data, 4 * torch.stack([angle.cos(), angle.sin()], dim=1))


class Stencil(torch.nn.Module):
    """The mean of a vertex's neighbours, and the least-squares gradient of eight channels."""

    def __init__(self, dimensions: int) -> None:
        super().__init__()
        self.width = WIDTH + 8 * dimensions

    def forward(self, x: Tensor, data: Data) -> Tensor:
        i, j = data.edge_index
        if "slopes" not in data:
            steps = data.pos[j] - data.pos[i]
            moments = scatter(steps[:, :, None] * steps[:, None], i)
            size = moments.diagonal(dim1=1, dim2=2).sum(dim=1)[:, None, None]
            inverse = (moments + 0.01 * size * torch.eye(steps.shape[1])).inverse()
            data.slopes = 0.1 * (inverse[i] @ steps[:, :, None])
        differences = x.index_select(0, j) - x.index_select(0, i)
        gradients = scatter((data.slopes * differences[:, None, :8]).flatten(1), i)
        return torch.cat([scatter(differences, i, reduce="mean"), gradients], dim=1)


# Each makes the operator of the block with this number.
OPERATORS = {
    "`AdaptiveDiffusion`": lambda block: pyg_aiw.AdaptiveDiffusion(WIDTH, time=STARTS[block]),
    "heat on eigenvectors": lambda block: EigenHeat(),
    "`WaveletDiffusion`": lambda block: pyg_aiw.WaveletDiffusion(WIDTH),
    "attention among slices": lambda block: Slices(),
    "U-Net on voxels": lambda block: VoxelUNet(),
}


class Network(torch.nn.Module):
    """Residual blocks of a layer norm, the operator, an optional stencil and an MLP."""

    def __init__(self, operator: Any, inputs: int, outputs: int, stencil: Stencil | None) -> None:
        super().__init__()
        self.first, self.stencil = Linear(inputs, WIDTH), stencil
        self.norms = ModuleList(LayerNorm(WIDTH) for _ in range(DEPTH))
        self.operators = ModuleList(map(operator, range(DEPTH)))
        wide = 2 * WIDTH + (stencil.width if stencil else 0)
        self.mlps = ModuleList(
            Sequential(Linear(wide, 2 * WIDTH), GELU(), Linear(2 * WIDTH, WIDTH))
            for _ in range(DEPTH)
        )
        self.last = Sequential(LayerNorm(WIDTH), Linear(WIDTH, outputs))

    def forward(self, x: Tensor, data: Data) -> Tensor:
        x = self.first(x)
        for norm, operator, mlp in zip(self.norms, self.operators, self.mlps, strict=True):
            hidden = norm(x)
            local = [self.stencil(hidden, data)] if self.stencil else []
            x = x + mlp(torch.cat([hidden, operator(hidden, data), *local], dim=1))
        return self.last(x)
