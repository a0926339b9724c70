"""Times petscbte beside the release and beside BOLSIG+, and says which targets are met.

    python runs/benchmark.py [--quick] [--repeats N] [--lxcat FOLDER] [section ...]

The variable PETSCBTE_RELEASE names a checkout of the release, commit 2e9586f, and BOLSIG names the console binary of
BOLSIG+. Times are CPU seconds on one core after the imports, unless a line says otherwise. The programs that are
compared take turns, and the least time of each counts.
"""

import argparse
import os
import platform
import time
import warnings
from pathlib import Path

import bolsig
from benchmarks import (
    calls,
    cells,
    chemistry,
    coulomb,
    device,
    footprint,
    front,
    hard,
    in_time,
    particles,
    reading,
    scripts,
    sensitivities,
    sweeps,
    table,
)
from benchmarks.bench import Bench

import petscbte as bte

SECTIONS = {
    "cell": calls.cell,
    "loop": calls.loop,
    "sweeps": sweeps.run,
    "coulomb": coulomb.run,
    "afterglow": calls.afterglow,
    "memory": footprint.run,
    "hard": hard.run,
    "terms": sweeps.automatic_terms,
    "sensitivities": sensitivities.run,
    "time": in_time.run,
    "front": front.run,
    "cells": cells.updates,
    "chemistry": chemistry.run,
    "small-table": table.beside_release,
    "dsmc": particles.run,
    "reading": reading.files,
    "start": reading.start_up,
    "scripts": scripts.run,
    "errors": sweeps.accuracy,
    "accuracy": in_time.accuracy,
    "coulomb-growth": coulomb.growth,
    "scaling": cells.scaling,
    "device": device.run,
    "table": table.run,
}


def _release(parser: argparse.ArgumentParser) -> Path | None:
    if not (name := os.environ.get("PETSCBTE_RELEASE")):
        print("PETSCBTE_RELEASE is not set, so nothing is compared with the release")
        return None
    if not (Path(name) / "petscbte").is_dir():
        parser.error(f"PETSCBTE_RELEASE names {name}, which is no checkout of petscbte")
    return Path(name).resolve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    shared = Path(__file__).resolve().parents[2] / "shared" / "lxcat"
    parser.add_argument("--lxcat", type=Path, default=shared, help="the folder of the cross-section files")
    parser.add_argument("--quick", action="store_true", help="fewer repeats and cells, and none of the longest jobs")
    parser.add_argument("--repeats", type=int, help="at least so many turns (3, or 1 if quick); short jobs get more")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()}")
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if not arguments.lxcat.is_dir():
        parser.error(f"there is no folder {arguments.lxcat}; docs/performance.md names the files that it needs")
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    print(f"petscbte {bte.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores")
    if not bolsig.available():
        print("BOLSIG is not set, so nothing is compared with BOLSIG+")
    repeats = arguments.repeats or (1 if arguments.quick else 3)
    with Bench(arguments.lxcat.resolve(), repeats, arguments.quick, _release(parser)) as bench:
        for name in arguments.sections or SECTIONS:
            print(f"\n== {name}", flush=True)
            start = time.monotonic()
            SECTIONS[name](bench)
            print(f"({time.monotonic() - start:.0f} s of wall time)", flush=True)


if __name__ == "__main__":
    main()
