"""Spectra on logarithmic axes."""

from typing import Any

import numpy as np

from .._core.input import as_columns
from .._signals import Spectrum

# With fewer coefficients, a band's power is uncertain by a factor of about two.
_FEW = 10
# The reference runs this factor above the highest spectrum, so that it hides none.
_CLEARANCE = 3.0
_SHUFFLED = "shuffled values"


def draw_spectrum(
    ax: Any,
    found: Spectrum,
    labels: list[Any],
    slope: float | None,
    noise: bool,
    style: dict[str, Any],
) -> None:
    """A line for each channel, from coarse scales on the left to fine ones on the right."""
    wavelength, few = found.wavelength, found.count < _FEW
    power, shuffled = (
        np.where(v > 0, v, np.nan) for v in map(as_columns, (found.power, found.noise))
    )
    for values, level, label in zip(power.T, shuffled.T, labels, strict=True):
        name = None if label is None else str(label)
        (line,) = ax.plot(
            wavelength, values, **{"marker": "o", "markersize": 4, "label": name} | style
        )
        colour, size = line.get_color(), line.get_markersize()
        ax.scatter(wavelength[few], values[few], size**2, "white", edgecolors=colour, zorder=3)
        if noise:
            ax.plot(wavelength, level, ":", color=colour, linewidth=1.2)
    if noise and _SHUFFLED not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], ":", color="0.3", label=_SHUFFLED)
    shown = ~few if np.count_nonzero(~few) > 1 else np.ones_like(few)
    if slope is not None and np.isfinite(power[shown]).any():
        shape = (wavelength[shown] / wavelength.max()) ** slope
        height = _CLEARANCE * np.nanmax(power[shown] / shape[:, None])
        ax.plot(wavelength[shown], height * shape, "--", color="0.3", label=f"$k^{{{-slope:.3g}}}$")
    ax.set(xlabel="wavelength", ylabel="spectral density")
    if np.isfinite(power).any():  # Matplotlib cannot place logarithmic axes without data.
        ax.set(xscale="log", yscale="log")
    ax.xaxis.set_inverted(True)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
