"""Sphinx's settings. The sources are what `stage.py` lays out, and nothing is fetched."""

from typing import Any

import aiw_graph

project, release = "aiw-graph", aiw_graph.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
default_role = "code"
exclude_patterns = ["scripts"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme, html_title = "furo", f"aiw-graph {release}"
html_show_copyright = False
html_static_path, html_css_files = ["static"], ["site.css"]
sphinx_gallery_conf = {
    "examples_dirs": "scripts",
    "gallery_dirs": "tutorials",
    "filename_pattern": ".",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}


def drop_backends(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """NetworkX appends a list of backends to each function, and it is always this one."""
    if "Backends" in (stripped := [line.strip() for line in lines]):
        del lines[stripped.index("Backends") :]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", drop_backends, priority=100)
