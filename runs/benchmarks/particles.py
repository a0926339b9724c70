"""DSMC, beside the release and the same fixed step in plain NumPy."""

import time
from pathlib import Path

import numpy as np
from scipy import constants

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time, in_child, memory

_FIELD, _DENSITY, _STEP, _PARTICLES = 100.0, 3.22e22, 1e-12, 262_144
_STEPS = 20_000  # about a hundred collisions
_GAMMA = np.sqrt(2 * constants.e / constants.m_e)


def _numpy_steps(gas: bte.Gas, count: int, steps: int) -> None:
    """Elastic and ionizing collisions with a cold gas; an ionization's second electron is not even followed."""
    generator, (elastic, ionization) = np.random.default_rng(0), gas.processes
    grid = np.linspace(0, 200, 4001)
    tables = elastic.cross_section(grid), ionization.cross_section(grid) * (grid > ionization.energy_loss)
    total, velocity = sum(tables), generator.normal(scale=np.sqrt(7 / 3), size=(3, count))
    for _ in range(steps):
        velocity[2] += 0.5 * _GAMMA * _FIELD * 1e-21 * _DENSITY * _STEP
        energy = np.sum(velocity**2, axis=0)
        sigma = total[np.minimum(energy * 20, 4000).astype(np.intp)]
        hit = np.flatnonzero(generator.random(count) < -np.expm1(-_DENSITY * _GAMMA * _STEP * sigma * np.sqrt(energy)))
        ionizes = generator.random(len(hit)) * sigma[hit] < np.interp(energy[hit], grid, tables[1])
        left = np.where(ionizes, (energy[hit] - ionization.energy_loss) / 2, energy[hit] * (1 - 2 * elastic.mass_ratio))
        direction = generator.normal(size=(3, len(hit)))
        velocity[:, hit] = direction * np.sqrt(np.abs(left) / np.sum(direction**2, axis=0))


def _our_steps(gas: bte.Gas, count: int, steps: int, threads: int) -> float:
    """Wall seconds."""
    start, given = time.perf_counter(), {"gas_temperature": 0, "initial": 7.0, "seed": 1, "scheme": "fixed-step"}
    bte.dsmc(gas, _FIELD, [steps * _STEP], particles=count, time_step=_STEP, threads=threads, **given)
    return time.perf_counter() - start


def peak_with(path: str, count: int) -> float:
    _our_steps(bte.Gas.from_lxcat(path), count, 10, 1)
    return memory()


def timed(folder: str, count: int) -> float:
    gas = bte.Gas.from_lxcat(Path(folder) / "argon-biagi.txt")
    _our_steps(gas, 4096, 10, 1)  # compiles
    return cpu_time(lambda: _our_steps(gas, count, _STEPS, 1), 1)[0]


def run(bench: Bench) -> None:
    count = bench.size(_PARTICLES, 16_384)
    bench.no_slower(f"{count:,} particles, {_STEPS:,} steps", timed, count)
    if bench.is_quick:
        return
    path = bench.folder / "argon-biagi.txt"
    gas = bte.Gas.from_lxcat(path)
    plain = max(
        count * 100 / cpu_time(lambda n=count: _numpy_steps(gas, n, 100), 3)[0] for count in (16_384, _PARTICLES)
    )
    one, two = (_PARTICLES * _STEPS / min(_our_steps(gas, _PARTICLES, _STEPS, n) for _ in range(3)) for n in (1, 2))
    print(f"million particle steps a second: NumPy {plain / 1e6:.0f}, one core {one / 1e6:.0f}, two {two / 1e6:.0f}")
    print(f"  one core over NumPy: {one / plain:.3g}; two cores over one: {against(two / one, 1.8)}")
    small, large = (in_child(peak_with, path, count) for count in (1_000_000, 4_000_000))
    print(f"bytes a particle: {against((large - small) / 3e6, 200, at_most=True)}")
    start = time.perf_counter()
    result = bte.dsmc(gas, 100, gas_temperature=0, ionization_degree=1e-3, seed=1)
    print(f"100 Td, ionization degree 1e-3, to {result.error:.2%}: {time.perf_counter() - start:.1f} s of wall time")
