"""Lay out the site's sources from the Markdown pages, the docstrings and the tutorials."""

import importlib
import inspect
import pkgutil
import re
import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MODULES = ("aiw_graph", "aiw_graph.plot", "nx_aiw", "nx_aiw.plot", "nx_aiw.sklearn", "pyg_aiw")
MODULES += ("aiw_graph.interop",)
# The classes of results, which users receive but never import.
RESULTS = (
    "aiw_graph._basis.basis.Pyramid",
    "aiw_graph._basis.tree.tree.Regions",
    "aiw_graph._signals.spectra.Spectrum",
    "aiw_graph._signals.features.wavelet.Features",
    "aiw_graph._basis.wavelets.steps.LiftingStep",
    "aiw_graph._codec.reading.StoredField",
    "pyg_aiw._nn.pool.Pooled",
)


def expose_results() -> None:
    """Let autodoc find each class of results in its package, under its short name."""
    for path in RESULTS:
        package = importlib.import_module(path.partition(".")[0])
        setattr(package, path.rpartition(".")[2], pkgutil.resolve_name(path))


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n"


def with_site_links(text: str) -> str:
    """Links to the tutorials lead to the gallery. Other files outside docs/ are only named."""
    text = re.sub(r"\]\((?:\.\./)?tutorials/(\w+)\.py\)", r"](tutorials/\1.rst)", text)
    text = re.sub(r"\]\((?:\.\./)?tutorials\)", "](tutorials/index.rst)", text)
    return re.sub(r"\[([^]]+)\]\((?:\.\./|LICENSE)[^)]*\)", r"\1", text).replace("](docs/", "](")


def stage_pages(out: Path) -> None:
    """The README is the front page, and its table of pages gives their order."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = dict.fromkeys(re.findall(r"\]\(docs/(\w+)\.md\)", readme.split("## Manual")[1]))
    contents = "\n".join([*pages, "tutorials/index", "reference/index"])
    write(
        out / "index.md", f"{with_site_links(readme)}\n```{{toctree}}\n:hidden:\n{contents}\n```\n"
    )
    for page in (ROOT / "docs").glob("*.md"):
        write(out / page.name, with_site_links(page.read_text(encoding="utf-8")))
    for picture in (ROOT / "docs").glob("*.png"):
        shutil.copy(picture, out)


def stage_reference(out: Path) -> None:
    listed = "".join(f"   {name}\n" for name in MODULES)
    write(
        out / "index.rst", f"{heading('Reference', '=')}\n.. toctree::\n   :maxdepth: 1\n\n{listed}"
    )
    for name in MODULES:
        module = importlib.import_module(name)
        members = {key: getattr(module, key) for key in module.__all__}
        members = {key: value for key, value in members.items() if callable(value)}
        parts = [heading(name, "="), f".. automodule:: {name}\n", ".. autosummary::\n"]
        parts.append("".join(f"   {key}\n" for key in members))
        for key, value in members.items():
            is_class = inspect.isclass(value)
            parts.append(
                f".. autoclass:: {key}\n   :members:\n"
                if is_class
                else f".. autofunction:: {key}\n"
            )
        results = [path.rpartition(".")[2] for path in RESULTS if path.partition(".")[0] == name]
        if results:
            parts.append(heading("Results", "-"))
            parts += [f".. autoclass:: {key}\n" for key in results]
        write(out / f"{name}.rst", "\n".join(parts))


def gallery_script(source: str) -> str:
    """From Jupytext's Markdown cells to the docstring and the comments that the gallery reads."""
    _, first, *cells = source.split("# %%")
    title, *lines = (line[2:] for line in first.strip().splitlines()[1:])
    text = '"""\n' + heading(title.removeprefix("# "), "=") + "\n" + "\n".join(lines) + '\n"""\n'
    for cell in cells:
        if cell.startswith(" [markdown]"):
            cell = re.sub(r"# ## (.*)", lambda m: f"# {m[1]}\n# {'-' * len(m[1])}", cell)
            text += "\n# %%" + cell.removeprefix(" [markdown]")
        else:
            text += cell
    return text


def stage_tutorials(out: Path) -> None:
    write(out / "GALLERY_HEADER.rst", heading("Tutorials", "="))
    for script in (ROOT / "tutorials").glob("*.py"):
        write(out / script.name, gallery_script(script.read_text(encoding="utf-8")))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    stage_pages(folder)
    stage_reference(folder / "reference")
    stage_tutorials(folder / "scripts")
    shutil.copytree(Path(__file__).parent, folder, dirs_exist_ok=True)
