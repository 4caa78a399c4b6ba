"""What NetworkX reads about the backend on every import. It must import nothing."""

_SPECTRAL = ("algebraic_connectivity", "fiedler_vector", "spectral_bisection", "spectral_ordering")
_ELECTRICAL = (
    "current_flow_betweenness_centrality",
    "current_flow_closeness_centrality",
    "edge_current_flow_betweenness_centrality",
    "effective_graph_resistance",
    "kemeny_constant",
    "number_of_spanning_trees",
    "resistance_distance",
)
_WAVELET = (
    "attach_wavelets",
    "bands",
    "classify",
    "compress",
    "decode",
    "denoise",
    "diffuse",
    "diffusion_features",
    "encode",
    "estimate_noise",
    "harmonic_encoding",
    "inverse_wavelet_transform",
    "partition_tree",
    "regions",
    "regress",
    "scaling_function",
    "smooth",
    "spectrum",
    "wavelet",
    "wavelet_basis",
    "wavelet_transform",
)
_NOTE = "The solver is chosen from the graph: `method` is only checked, and `seed` is not used."
_EXACT = "Exact, from a sparse factor or iterative solves, for undirected graphs."


def get_info() -> dict[str, object]:
    """The `networkx.backend_info` entry point."""
    return {
        "backend_name": "aiw",
        "project": "aiw-graph",
        "package": "nx_aiw",
        "short_summary": "Average-interpolating wavelets, Fiedler vectors and resistances.",
        "functions": {name: {"additional_docs": _NOTE} for name in _SPECTRAL}
        | {name: {"additional_docs": _EXACT} for name in _ELECTRICAL}
        | {f"aiw_{name}": {} for name in _WAVELET},
    }
