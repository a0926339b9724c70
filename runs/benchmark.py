"""Times petscbte, beside BOLSIG+ where the variable BOLSIG names its console binary, and beside boltzpmp if installed.

    python runs/benchmark.py [--lxcat FOLDER] [section ...]

Where PETSCBTE_RELEASE names a checkout of commit 5e2e234, the first release is timed too.
Times are CPU seconds on one core after the imports, the least of a few runs, unless a line says otherwise.
"""

import argparse
import os
import platform
import warnings
from pathlib import Path

from benchmarks import cells, coulomb, front, hard, in_time, particles, reading, sensitivities, sweeps, table

import petscbte as bte

SECTIONS = {
    "sweeps": sweeps.run,
    "hard": hard.run,
    "terms": sweeps.automatic_terms,
    "coulomb": coulomb.run,
    "sensitivities": sensitivities.run,
    "time": in_time.run,
    "accuracy": in_time.accuracy,
    "front": front.run,
    "memory": front.many,
    "table": table.run,
    "cells": cells.updates,
    "scaling": cells.scaling,
    "dsmc": particles.run,
    "reading": reading.files,
    "start": reading.start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    shared = Path(__file__).resolve().parents[2] / "shared" / "lxcat"
    parser.add_argument("--lxcat", type=Path, default=shared, help="the folder of the cross-section files")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()}")
    if not arguments.lxcat.is_dir():
        parser.error(f"there is no folder {arguments.lxcat}; docs/performance.md names the files that it needs")
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    print(f"petscbte {bte.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores")
    for name in arguments.sections or SECTIONS:
        print(f"\n== {name}", flush=True)
        SECTIONS[name](arguments.lxcat)


if __name__ == "__main__":
    main()
