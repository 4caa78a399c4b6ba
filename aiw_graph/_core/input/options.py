"""The options of a basis: defined, checked and documented here alone."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .inputs import read_choice, read_integer, read_real

MAX_NEIGHBORS = 2048
MAX_MOMENTS = 64
MAX_SEED = 2**63 - 1
PER_NODE_KEYWORDS = {
    "vertex_weight": ("degree", "unit"),
    "embedding": ("auto", "spectral", "diffusion", "sketch"),
}


@dataclass(frozen=True, eq=False)
class Options:
    """Options that every entry point of the three packages takes as keywords.

    Parameters
    ----------
    vertex_weight : "degree", "unit" or positive values per node
        The paper's S: the weight of a node in every average.
    embedding : "auto", "spectral", "diffusion", "sketch" or an (N, k) array
        The points that the tree splits and whose products are the interpolation kernel.
    n_components : int or None
        Width of the embedding, clamped to what a component has. None: 200 for "spectral" and
        "diffusion", 64 for "sketch" and "auto" (a sketch has 128 up to 50,000 nodes).
    p : positive float or "auto"
        Order of the Green's kernel. "auto" takes the dimension that the eigenvalues' growth shows.
    diffusion_time : positive float or None
        The t of ``exp(-t * eigenvalue)``. None: the last kept eigenvector is damped 100-fold.
    levels : int or None
        The paper's l_max: regions left at that level fall apart into single nodes at once.
        None splits in two all the way down.
    balance : float from 0 to 0.5
        Least share of a region's nodes that a child gets. 0 is plain 2-means.
    neighbor_threshold : float from 0 to 1
        Least cut size of a neighbour, as a share of the region's largest.
    neighbor_order : int
        Rings of neighbours to interpolate from. 0 gives Haar wavelets.
    max_neighbors : int, "auto" or None
        Most neighbours of a region, nearest rings and strongest cuts first. "auto" is 12, 36, 72
        and 120 for orders 1 to 4. None keeps all.
    vanishing_moments : int
        How many eigenvectors, counting the constant, get no detail.
    regularization : float or "auto"
        Ridge on the interpolation, as a share of the mean diagonal. 0 is the paper's interpolant.
    seed : int
        The same seed gives the same basis. No global random state is used.
    preset : None or "paper"
        "paper": spectral, ``levels=floor(log2 N)``, no balance, cap or regularization. Other
        options override it.
    progress : bool or None
        Show a progress bar. None shows one on a terminal when a build takes over two seconds.
    connected : bool
        Make every region at every level connected, and shorten the cuts between them. Where no
        two balanced connected halves are found, as in a star, a region has more children.
    tree : Basis or PartitionTree
        An earlier tree to keep on a changed graph, so that coefficients stay comparable. Only the
        neighbours and the predictions are fitted again. Nodes are matched by label where both have
        labels, and otherwise by number. The other options are not taken from it.
    groups : (N,) or (N, levels) array
        Make each group a region, or one region in each component that it meets. Labels may be any
        hashable values. Levels go from coarse to fine, and must nest.
    """

    vertex_weight: Any = "degree"
    embedding: Any = "auto"
    n_components: int | None = None
    p: float | str = 2.0
    diffusion_time: float | None = None
    levels: int | None = None
    balance: float = 0.3
    neighbor_threshold: float = 0.125
    neighbor_order: int = 1
    max_neighbors: int | str | None = "auto"
    vanishing_moments: int = 1
    regularization: float | str = "auto"
    seed: int = 0
    preset: str | None = None
    progress: bool | None = None
    connected: bool = False
    tree: Any = None
    groups: Any = None


_Check = Callable[[str, Any], Any]


def _or(check: _Check, *specials: str | None) -> _Check:
    def checked(name: str, value: Any) -> Any:
        if (value is None or isinstance(value, str)) and value in specials:
            return value
        try:
            return check(name, value)
        except TypeError as error:
            others = " or ".join(map(repr, specials))
            raise (ValueError if isinstance(value, str) else TypeError)(
                f"{error} (it may also be {others})"
            ) from None

    return checked


def _name_or_array(*names: str) -> _Check:
    def checked(name: str, value: Any) -> Any:
        return read_choice(name, value, names) if isinstance(value, str | None) else value

    return checked


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def _as_given(name: str, value: Any) -> Any:
    """For an option that can be read only together with the graph."""
    return value


_CHECKS: dict[str, _Check] = {
    **{name: _name_or_array(*keywords) for name, keywords in PER_NODE_KEYWORDS.items()},
    "n_components": _or(partial(read_integer, least=1), None),
    "p": _or(partial(read_real, positive=True), "auto"),
    "diffusion_time": _or(partial(read_real, positive=True), None),
    "levels": _or(partial(read_integer, least=1), None),
    "balance": partial(read_real, most=0.5),
    "neighbor_threshold": partial(read_real, most=1),
    "neighbor_order": partial(read_integer, least=0, most=MAX_NEIGHBORS),
    "max_neighbors": _or(partial(read_integer, least=0), "auto", None),
    "vanishing_moments": partial(read_integer, least=1, most=MAX_MOMENTS),
    "regularization": _or(read_real, "auto"),
    "seed": partial(read_integer, least=0, most=MAX_SEED),
    "preset": _or(partial(read_choice, choices=("paper",)), None),
    "progress": _or(_flag, None),
    "connected": _flag,
    "tree": _as_given,
    "groups": _as_given,
}
_PAPER = {"embedding": "spectral", "balance": 0.0, "max_neighbors": None, "regularization": 0.0}
_DEFAULTS = Options()


def read_options(given: dict[str, Any], n_nodes: int | None = None) -> Options:
    """Check keyword options and fill in the rest, from the preset first.

    The preset's `levels` depends on the graph, and is left out without `n_nodes`.
    """
    if not given:
        return _DEFAULTS
    for name in given:
        if name not in _CHECKS:
            raise TypeError(f"unknown option {name!r}; the options are {', '.join(_CHECKS)}")
    values = {name: _CHECKS[name](name, value) for name, value in given.items()}
    if values.get("tree") is not None and values.get("groups") is not None:
        raise TypeError("pass tree= or groups=, and not both: a kept tree keeps its groups")
    if values.get("preset") == "paper":
        levels = None if n_nodes is None else max(n_nodes.bit_length() - 1, 1)
        values = {**_PAPER, "levels": levels, **values}
    return Options(**values)


def option_values(options: Options) -> dict[str, Any]:
    """The options that shape a basis, by name.

    `connected`, `tree` and `groups` are listed only where they are set. Stored bases and the `repr`
    of a transform, by which PyG tells that a processed dataset is out of date, thus stay as they
    were before these existed.
    """
    values = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    del values["progress"]
    for name in ("connected", "tree", "groups"):
        if values[name] is getattr(_DEFAULTS, name):
            del values[name]
    return values


def reordered(options: Options, order: Any) -> Options:
    """The options with the rows `order` of those that are arrays by node."""
    arrays = {k: v[order] for k, v in option_values(options).items() if isinstance(v, np.ndarray)}
    return dataclasses.replace(options, **arrays)
