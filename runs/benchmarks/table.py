"""`Table`: what it costs to build, how right it is, and how fast Python and C look it up."""

import os
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time, in_child
from .sweeps import AIR

AIR_BOX: dict[str, Any] = {"field": (1, 1000), "gas_temperature": (300, 1500), "fractions": {"O2": (0.1, 0.3)}}
DENSITY = 2.5e25
CELLS = 1_000_000
FOUR = ("mean_energy", "mobility", "longitudinal_diffusion", "ionization_rate")
TIGHT = 2e-4  # at a lower tolerance, air at 1000 Td needs more terms than the solver has
_FLOOR = 1e-22
_FAR = 0.6  # of the tolerance


def air_of(folder: Path | str) -> bte.Gas:
    return bte.Gas.from_lxcat(Path(folder) / "air-phelps.txt", AIR)


def air_cells(count: int) -> dict[str, Any]:
    generator = np.random.default_rng(0)
    oxygen = generator.uniform(0.1, 0.3, count)
    cells = {"field": 1000 ** generator.random(count), "gas_temperature": generator.uniform(300, 1500, count)}
    return cells | {"fractions": {"O2": oxygen, "N2": 1 - oxygen}}


def errors(local: Any, exact: bte.Result) -> dict[str, np.ndarray]:
    """Of each result and rate in each cell, on the scales that the reference gives."""
    scales = {name: np.abs(getattr(exact, name)) for name in local.units if name not in ("rates", "power", "converged")}
    del scales["error"]
    for name, other in (("longitudinal_diffusion", "transverse_diffusion"), ("energy_mobility", "mobility")):
        scales[name] = np.maximum(scales[name], 0.1 * scales[other])
    for name in ("drift_velocity", "transverse_diffusion", "longitudinal_diffusion"):
        scales[f"bulk_{name}"] = np.maximum(scales[f"bulk_{name}"], scales[name])
    for kind in ("ionization", "attachment"):
        faint = scales[f"{kind}_rate"] < _FLOOR
        scales[f"{kind}_rate"][faint] = scales[f"townsend_{kind}"][faint] = np.inf
    found = {}
    for name, scale in scales.items():
        gaps = np.abs(getattr(local, name) - getattr(exact, name))
        found[name] = gaps.reshape(len(gaps), -1).max(axis=1) / scale.reshape(len(gaps), -1).max(axis=1)
    for key, rate in exact.rates.items():
        found[key] = np.abs(local.rates[key] - rate) / np.where(rate < _FLOOR, np.inf, rate)
    largest = np.abs(list(exact.power.values())).max(axis=0)
    return found | {f"power {key}": np.abs(local.power[key] - one) / largest for key, one in exact.power.items()}


def _some(cells: dict[str, Any], index: Any) -> dict[str, Any]:
    return {name: _some(one, index) if name == "fractions" else one[index] for name, one in cells.items()}


def compare(label: str, table: bte.Table, gas: bte.Gas, cells: dict[str, Any], **held: Any) -> None:
    """A direct solve's grid can be worse than it says. So those that are far from the table are redone on a finer."""
    seconds, local = cpu_time(lambda: table(**cells), 1)
    print(f"{label}: {len(local.error):,} points, {table.statistics}, {seconds:.0f} s more to build", flush=True)
    exact = bte.steady(gas, **cells, **held, tolerance=TIGHT, check=False)
    worst = np.max(list(errors(local, exact).values()), axis=0)
    far = np.flatnonzero(worst > _FAR * table.tolerance)
    print(f"  worst difference {worst.max():.1e} from solves that claim {exact.error.max():.1e}; {len(far)} are redone")
    for terms in np.unique(exact.terms[far]):
        own = far[exact.terms[far] == terms]
        finer = bte.steady(gas, **_some(cells, own), **held | {"terms": terms}, tolerance=TIGHT / 20, check=False)
        worst[own] = np.max(list(errors(table(**_some(cells, own)), finer).values()), axis=0)
    print(f"  worst error {against(worst.max(), table.tolerance, at_most=True)}", end="; ")
    print(f"up to {np.max(worst / local.error):.2f} of `error`", flush=True)


def accuracy_in_argon(count: int = 1000) -> None:
    generator, argon = np.random.default_rng(1), bte.Gas.builtin("Ar")
    table = bte.Table(argon, field=(1, 300), ionization_degree=(1e-6, 1e-2))
    cells = {"field": 300 ** generator.random(count), "ionization_degree": 1e-6 * 1e4 ** generator.random(count)}
    compare("argon with Coulomb collisions", table, argon, cells)


def accuracy_on_a_path(folder: Path, count: int = 1000) -> None:
    """A spark's gas heats, thins and loses oxygen, as its field falls."""
    air, time = air_of(folder), np.sort(np.random.default_rng(2).random(count))
    box = AIR_BOX | {"gas_density": (2.5e24, DENSITY), "vibrational_temperature": (1000, 4000)}
    oxygen = 0.21 - 0.08 * time**2
    cells = {
        "field": 300 * 0.25**time,
        "gas_temperature": 300 + 1100 * time**2,
        "gas_density": DENSITY / (1 + 4 * time),
    }
    cells |= {"vibrational_temperature": 1000 + 2800 * np.sin(2 * time), "fractions": {"O2": oxygen, "N2": 1 - oxygen}}
    compare("five axes, filled along a path", bte.Table(air, **box), air, cells)


def speed_in_python(table: bte.Table, peer: float | None) -> None:
    seconds = {}
    for count in (CELLS // 10, CELLS):
        cells = air_cells(count)
        seconds[count] = cpu_time(lambda cells=cells: table(**cells).error, 3)[0]
    each = seconds[CELLS] / CELLS
    four = cpu_time(lambda: table(**cells, quantities=FOUR).error, 3)[0] / CELLS
    print(f"Python, µs a cell: all results {1e6 * each:.2f}, four {1e6 * four:.2f}")
    print(f"  ten times the cells take longer by {against(seconds[CELLS] / seconds[CELLS // 10], 13, at_most=True)}")
    tracemalloc.start()
    local = table(**cells)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(f"  bytes a cell: {kept / len(local.error):.0f} of results, and {(peak - kept) / CELLS:.0f} more at the peak")
    if peer:
        print(f"  all results, times faster than BOLSIG+: {peer / each:,.0f}")


def speed_in_c(table: bte.Table, peer: float | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table.export(folder, "c")
        cells = air_cells(CELLS)
        points = np.column_stack([cells["field"], cells["gas_temperature"], cells["fractions"]["O2"]])
        points.tofile(f"{folder}/cells")
        sources = [Path(__file__).with_name("table_host.c"), "petscbte_table.c"]
        subprocess.run(
            [os.environ.get("CC", "cc"), "-O2", "-I.", *sources, "-lm", "-o", "host"], cwd=folder, check=True
        )
        printed = subprocess.check_output(["./host", "table.dat", "cells", str(CELLS), *FOUR], cwd=folder)
    plain, with_derivatives = (float(word) / CELLS for word in printed.split())
    print(f"C, µs a cell: four quantities {1e6 * plain:.2f}; with all their derivatives {1e6 * with_derivatives:.2f}")
    if peer:
        print(f"  times faster than BOLSIG+: {peer / plain:,.0f}")


def speed(folder: Path, table: bte.Table) -> None:
    peer = None
    if bolsig.available():
        fields = np.geomspace(1, 1000, 30)
        peer = bolsig.solve(folder / "air-phelps.txt", AIR, fields, points=400)[1] / len(fields)
        print(f"BOLSIG+ on 400 points: {1e3 * peer:.0f} ms a field")
    speed_in_python(table, peer)
    speed_in_c(table, peer)


def timed_build(folder: str) -> float:
    """Wall seconds for the air table, over all ranks."""
    from mpi4py import MPI

    air = air_of(folder)
    bte.steady(air, 100, terms=2)
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    bte.Table(air, **AIR_BOX, gas_density=DENSITY).build(comm=MPI.COMM_WORLD)
    return time.perf_counter() - start


def scaling(folder: Path) -> None:
    one, two = (in_child(timed_build, folder, ranks=ranks) for ranks in (1, 2))
    print(f"air table, wall time: {one:.0f} s on one rank, {two:.0f} s on two; faster by {against(one / two, 1.8)}")


def build_air(folder: Path) -> bte.Table:
    table = bte.Table(air_of(folder), **AIR_BOX, gas_density=DENSITY)
    seconds = cpu_time(table.build, 1)[0]
    with tempfile.TemporaryDirectory() as scratch:
        table.save(path := Path(scratch) / "air.h5")
        size = path.stat().st_size / 1e6
    print(f"air table: {seconds:.0f} s for {table.statistics['patches']} patches")
    print(f"  solves {against(table.statistics['solves'], 3000, at_most=True)}; MB {against(size, 5, at_most=True)}")
    return table


def timed(folder: str, given: dict[str, Any], cells: int = 0) -> float:
    """The seconds to build a table of air along the field; or to look up so many `cells` in it."""
    table = bte.Table(air_of(folder), field=(30, 300), gas_density=DENSITY, **given)
    seconds, _ = cpu_time(table.build, 1)
    fields = np.random.default_rng(0).uniform(30, 300, cells)
    return cpu_time(lambda: table(fields).error, 3)[0] if cells else seconds


def beside_release(bench: Bench) -> None:
    cells = bench.size(CELLS, CELLS // 10)
    bench.no_slower("air from 30 to 300 Td, two terms", timed, {"terms": 2})
    bench.no_slower(f"  {cells:,} cells from it", timed, {"terms": 2}, cells)
    if not bench.is_quick:
        bench.no_slower("the same table with default terms", timed, {})


def run(bench: Bench) -> None:
    if bench.is_quick:
        print("left out of a quick run")
        return
    folder = bench.folder
    table = build_air(folder)
    speed(folder, table)
    scaling(folder)
    compare("air", table, air_of(folder), air_cells(1000), gas_density=DENSITY)
    accuracy_in_argon()
    accuracy_on_a_path(folder)
