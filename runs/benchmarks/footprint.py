"""Memory: the peak of a sweep, what many calls leave behind, and what a cell takes. Each has a fresh process."""

import numpy as np

import petscbte as bte

from .bench import Bench
from .front import CONDITIONS, STEP
from .measure import against, in_child, memory
from .sweeps import FIELDS, GASES, gas_of

_ALLOCATOR_MB = 1.0  # Python takes memory in arenas of this size, so a smaller rise shows no leak


def peak_of_sweep(folder: str, name: str) -> float:
    bte.steady(gas_of(folder, name), FIELDS)
    return memory()


def rise_over_calls(folder: str, name: str, calls: int) -> float:
    """The bytes that calls at ever new fields add, once a first pass over the fields has filled the gas's store."""
    gas = gas_of(folder, name)
    generator = np.random.default_rng(0)
    for field in generator.permutation(np.geomspace(1, 1000, 300)):
        bte.steady(gas, field, terms=2)
    before = memory("VmRSS")
    for field in 1000 ** generator.random(calls):
        bte.steady(gas, field, terms=2)
    return memory("VmRSS") - before


def bytes_of_cell(folder: str, count: int) -> float:
    """The peak bytes that a steady state and a step add for each of many cells from 50 to 300 Td."""
    air = gas_of(folder, "air")
    fields = np.linspace(50, 300, count)
    bte.steady(air, 100, terms=2)
    before = memory("VmRSS")
    with bte.Points(air, count, terms=2, **CONDITIONS) as cells:
        cells.steady(fields)
        cells.advance(STEP / 10, 1.01 * fields)
    return (memory() - before) / count


def run(bench: Bench) -> None:
    calls = bench.size(10_000, 300)
    for name in list(GASES)[: bench.size(len(GASES), 1)]:
        peak = in_child(peak_of_sweep, bench.folder, name) / 1e6
        print(f"{name}, peak MB of the default sweep: {against(peak, 400, at_most=True)}", flush=True)
        rise = in_child(rise_over_calls, bench.folder, name, calls) / 1e6
        print(f"  MB that {calls:,} calls of steady add: {against(rise, _ALLOCATOR_MB, at_most=True)}", flush=True)
    if not bench.is_quick:  # with fewer cells, the work space of one batch outweighs them
        size = in_child(bytes_of_cell, bench.folder, 100_000) / 1e3
        print(f"peak kB a cell of 100,000: {against(size, 20, at_most=True)}")
