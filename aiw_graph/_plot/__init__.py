"""Drawing with Matplotlib. Only `aiw_graph.plot` imports this, since Matplotlib is optional."""

from .drawing import draw_points, draw_surface
from .layout import embedding_layout
from .spectra import draw_spectrum
