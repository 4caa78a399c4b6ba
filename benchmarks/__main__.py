"""Run the named sections, or all, and print a table for each."""

import importlib
import sys
import warnings

from .common import MissingData

SECTIONS = ("speed", "stages", "solvers", "scaling", "embeddings", "tasks", "networkx", "pyg")


def main() -> None:
    chosen = sys.argv[1:] or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"unknown section {sorted(unknown)}; choose from {', '.join(SECTIONS)}")
    warnings.filterwarnings("ignore", "Input has data type int64")  # from PyGSP
    for name in chosen:
        print(
            f"\n## {name}\n\n| What | Measured | Beside | Target |\n|---|---|---|---|", flush=True
        )
        for measure in importlib.import_module(f".bench_{name}", __package__).MEASURES:
            try:
                for row in measure():
                    print(row, flush=True)
            except MissingData as error:
                print(f"| {measure.__name__} | skipped: {error} | | |")


if __name__ == "__main__":
    main()
