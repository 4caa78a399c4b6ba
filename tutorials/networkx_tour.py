# %% [markdown]
# # Wavelets in NetworkX
# The graph is the characters of *Les Misérables* (D. Knuth), which has no positions.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx

import nx_aiw
from nx_aiw import plot

Path("output").mkdir(exist_ok=True)
G = nx.les_miserables_graph()
nx.set_node_attributes(G, nx.closeness_centrality(G), "closeness")

# %% [markdown]
# The backend serves NetworkX's spectral functions, and the tree's regions are communities.

# %%
print("algebraic connectivity:", round(nx.algebraic_connectivity(G, backend="aiw"), 4))
basis = nx_aiw.wavelet_basis(G)
for level in (1, 2, 3):
    regions = nx_aiw.regions(G, level, basis=basis)
    print(f"level {level}: modularity {nx.community.modularity(G, regions):.2f}")

# %% [markdown]
# Coefficients are node attributes. They survive a file, and you can edit them.

# %%
nx_aiw.attach_wavelets(G, "closeness", basis=basis)
with tempfile.TemporaryDirectory() as folder:
    nx.write_graphml(G, Path(folder) / "cast.graphml")
    H = nx.read_graphml(Path(folder) / "cast.graphml")
for data in H.nodes.values():
    if data["aiw_level"] >= 3:
        data["aiw_closeness"] = 0.0
coarse = nx_aiw.inverse_wavelet_transform(H, "aiw_closeness")
print(f"Valjean: {G.nodes['Valjean']['closeness']:.2f}, smoothed {coarse['Valjean']:.2f}")

# %% [markdown]
# Labels spread from a few nodes.

# %%
circles = nx_aiw.classify(G, {"Myriel": "Digne", "Fantine": "Montreuil", "Enjolras": "barricade"})
print("Gavroche belongs to:", circles["Gavroche"])

# %%
figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
plot.partition(G, 3, ax=axes[0], basis=basis).set_title("level 3")
plot.tree(G, 5, ax=axes[1], basis=basis)
plot.energy(G, "closeness", ax=axes[2], basis=basis)
figure.savefig("output/networkx_tour.png", dpi=80)
