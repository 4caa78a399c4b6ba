"""Run the named sections (or `section.measure`), or all, and print a table for each."""

import importlib
import sys
import warnings

from .common import MissingData

SECTIONS = ("speed", "stages", "solvers", "scaling", "embeddings", "diffusion", "tasks", "rivals")
SECTIONS += ("codec", "encoding", "regions", "networkx", "pyg", "attach", "layers", "adaptive")
SECTIONS += ("spectra", "trees", "fixed")
ONLY_BY_NAME = ("losses", "meshes", "peptides", "zinc", "huge", "curves")


def main() -> None:
    chosen = [word.partition(".")[::2] for word in sys.argv[1:] or SECTIONS]
    if unknown := {name for name, _ in chosen} - {*SECTIONS, *ONLY_BY_NAME}:
        sys.exit(
            f"unknown section {sorted(unknown)}; choose from {', '.join(SECTIONS + ONLY_BY_NAME)}"
        )
    warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
    for name, only in chosen:
        print(
            f"\n## {name}\n\n| What | Measured | Beside | Target |\n|---|---|---|---|", flush=True
        )
        for measure in importlib.import_module(f".bench_{name}", __package__).MEASURES:
            if only and only != measure.__name__:
                continue
            try:
                for row in measure():
                    print(row, flush=True)
            except MissingData as error:
                print(f"| {measure.__name__} | skipped: {error} | | |")


if __name__ == "__main__":
    main()
