# %% [markdown]
# # Smoothing and regression: Figures 5 and 6 of the paper

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import aiw_graph as aiw
from aiw_graph import plot

Path("output").mkdir(exist_ok=True)
rng = np.random.default_rng(0)


def draw(basis, points, signals, name, **view):
    figure, axes = plt.subplots(
        1,
        len(signals),
        figsize=(3.6 * len(signals), 4),
        layout="constrained",
        subplot_kw={"projection": "3d", **view},
    )
    truth = next(iter(signals.values()))
    colours = {"cmap": "jet", "vmin": truth.min(), "vmax": truth.max(), "s": 22}
    for (title, values), ax in zip(signals.items(), axes, strict=True):
        plot.signal(basis, values, points, ax, **colours).set_title(title)
        print(f"{name}: {title}")
    figure.savefig(f"output/{name}.png", dpi=80)


# %% [markdown]
# ## Figure 5: noise on the sphere
# The paper goes from 1.24 dB to 18.2 dB by zeroing levels 5 and finer.

# %%
sphere = rng.standard_normal((10_000, 3))
sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
x, y, z = sphere.T
f, noise = 2 * x * y + z, rng.standard_normal(10_000)
noisy = f + noise * np.linalg.norm(f) / np.linalg.norm(noise) / 10 ** (1.24 / 20)

adjacency, weight = aiw.point_cloud_graph(sphere)
basis = aiw.build_basis(adjacency, vertex_weight=weight, preset="paper")
signals = {"2xy + z": f}
for name, values in {"noisy": noisy, "smoothed": aiw.smooth(basis, noisy, 5)}.items():
    snr = 20 * np.log10(np.linalg.norm(f) / np.linalg.norm(values - f))
    signals[f"{name}, {snr:.2f} dB"] = values
draw(basis, sphere, signals, "figure_5")

# %% [markdown]
# ## Figure 6: 75 samples on the S-manifold
# The paper reports 2.83%, and names neither its function nor its normalisation. Here the function
# is the position along the S, and the error is the RMSE over all points divided by its range.

# %%
along, across = rng.uniform(-1.5 * np.pi, 1.5 * np.pi, 5000), rng.uniform(0, 2, 5000)
curve = np.column_stack([np.sin(along), across, np.sign(along) * (np.cos(along) - 1)])
samples = np.full(5000, np.nan)
samples[:75] = along[:75]

adjacency, weight = aiw.point_cloud_graph(curve)
basis = aiw.build_basis(adjacency, vertex_weight=weight, preset="paper")
signals = {"function": along, "75 samples": samples}
for method in ("paper", "auto"):
    estimate = aiw.regress(basis, samples, method=method)
    error = np.sqrt(np.mean((estimate - along) ** 2)) / np.ptp(along)
    signals[f'method="{method}", {error:.2%}'] = estimate
draw(basis, curve, signals, "figure_6", elev=10, azim=-70)
