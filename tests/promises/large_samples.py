"""Encoded fields on geometries large enough to meet every rule of the decoder.

Only regions of thousands of nodes have cuts that differ a hundredfold, or more than 20 neighbours.
All numbers come from integers and IEEE arithmetic, so they have the same bits everywhere. Running
this file with a release writes that release's samples.
"""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np

import aiw_graph as aiw

TOLERANCE = 1e-3


def _hashed(n, salt, modulus):
    k = np.arange(n, dtype=np.int64) + salt
    return (k * k % 1_000_003 * (k + 7919) + k * salt) % 999_983 % modulus


def _mesh():
    """A curved sheet with a boundary layer, a hub, a large polygon and a vertex in no face."""
    i, j = np.indices((190, 160)).reshape(2, -1)
    x, y = i * (i + 60) + _hashed(len(i), 1, 20), j**3 // 128 + 4 * j
    corner = np.flatnonzero((i < 189) & (j < 159))[:, None]
    triangles = np.vstack([corner + np.array([0, 160, 161]), corner + np.array([0, 161, 1])])
    fan = np.column_stack([np.full(90, len(i)), np.arange(90), np.arange(1, 91)])
    faces = np.pad(np.vstack([triangles, fan]), [(0, 1), (0, 9)], constant_values=-1)
    faces[-1] = len(i) - 1 - np.arange(12)
    points = np.column_stack([x, y, x * y // 200_000])
    return np.vstack([points, [-900, 3000, 0], [60_000, 40_000, 0]]), faces


def _cloud():
    """Uneven in density, with ties, coincident points and three strays."""
    x, y = _hashed(30_000, 2, 1500), _hashed(30_000, 3, 1000)
    points = np.column_stack([x * x // 1500, y])
    return np.vstack([points, points[:200], [[90_000, 0], [0, -70_000], [90_001, 5]]]), None


def _solid():
    """Flattened hexahedra."""
    i, j, k = places = np.indices((32, 32, 30)).reshape(3, -1)
    corner = np.flatnonzero((i < 31) & (j < 31) & (k < 29))[:, None]
    cells = corner + np.indices((2, 2, 2)).reshape(3, -1).T @ [960, 30, 1]
    return places.T * [64, 48, 10] + _hashed(3 * len(i), 4, 5).reshape(-1, 3), cells


GEOMETRIES = {"mesh": _mesh, "cloud": _cloud, "solid": _solid}


@cache
def sample(name):
    """The points, the elements and a field, of which a part never has data on the mesh."""
    points, elements = GEOMETRIES[name]()
    u, v = (points[:, :2] / points[:30_000, :2].max(axis=0)).T
    bump = 1 / (1 + 30 * ((u - 0.3) * (u - 0.3) + (v - 0.6) * (v - 0.6)))
    field = np.column_stack([bump, bump * (2 * u - v) + bump * bump])
    if name == "mesh":
        field[u + v > 1.1] = np.nan
    return points.astype(float), elements, field


def digest(values):
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


def write(folder):
    folder.mkdir()
    digests = {}
    for name in GEOMETRIES:
        points, elements, field = sample(name)
        codec = aiw.Codec(points, elements)
        (folder / f"{name}.bin").write_bytes(data := codec.encode(field, TOLERANCE))
        digests[name] = digest(codec.decode(data))
    (folder / "digests.json").write_text(json.dumps(digests, indent=1) + "\n")


def decoded(folder, name):
    return aiw.Codec(*sample(name)[:2]).decode((folder / f"{name}.bin").read_bytes())


def is_intact(folder, name):
    """Whether a sample decodes to the bits that its release got."""
    return digest(decoded(folder, name)) == json.loads((folder / "digests.json").read_text())[name]


SAMPLES = Path(__file__).resolve().parents[1] / "samples"
FOLDERS = sorted(SAMPLES.glob("*/large"))

if __name__ == "__main__":
    write(SAMPLES / aiw.__version__ / "large")
