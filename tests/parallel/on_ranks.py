"""What the ranks do in `test_ranks.py`. Each function asserts on every rank."""

import contextlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from threadpoolctl import threadpool_info

import petscbte as bte

WORLD, ARGON = MPI.COMM_WORLD, bte.Gas.builtin("Ar")
FIELDS = np.geomspace(1, 500, 7)


def own_cells(comm):
    """Uneven shares; the second of three ranks has none."""
    return np.split(np.arange(7), {1: [], 2: [5], 3: [3, 3]}[comm.size])[comm.rank]


def cells_agree_with_the_solvers(_):
    own = own_cells(WORLD)
    with bte.Points(ARGON, len(own), terms=2, comm=WORLD) as cells:
        steady, stepped = cells.steady(FIELDS[own]), cells.advance(1e-10, 2 * FIELDS[own])
        assert cells.offset == np.sum(WORLD.allgather(len(own))[: WORLD.rank])
    start = bte.steady(ARGON, FIELDS, terms=2, comm=WORLD)
    later = bte.transient(ARGON, 2 * FIELDS, [1e-10], initial=start, terms=2, comm=WORLD)
    assert start.mean_energy == pytest.approx(bte.steady(ARGON, FIELDS, terms=2).mean_energy, rel=1e-3)
    for name in ("mean_energy", "drift_velocity", "ionization_rate"):
        assert getattr(steady, name) == pytest.approx(getattr(start, name)[own], rel=1e-3, abs=1e-22)
        assert getattr(stepped, name) == pytest.approx(getattr(later, name)[own, 0], rel=1e-3, abs=1e-22)


def an_error_reaches_every_rank(_):
    with bte.Points(bte.Gas([bte.Elastic(1e-4, lambda e: 1e-19 / (1 + e) ** 1.5)]), 1, terms=2, comm=WORLD) as cells:
        last = WORLD.rank == WORLD.size - 1
        with pytest.raises(bte.InputError, match="field must be"):
            cells.steady(np.nan if last else 0.01)
        with pytest.raises(bte.ConvergenceError, match="run away"):
            cells.steady(1000 if last else 0.01)
        assert cells.steady(0.01).converged.all()


def subcommunicators_work_apart(_):
    half = WORLD.Split(WORLD.rank % 2)
    own = own_cells(half)
    with bte.Points(ARGON, len(own), terms=2, comm=half) as cells:
        for _ in range(1 + WORLD.rank % 2):
            result = cells.steady(FIELDS[own])
    assert result.mean_energy == pytest.approx(bte.steady(ARGON, FIELDS[own], terms=2).mean_energy, rel=1e-3)


def ranks_use_one_thread(_):
    seen = []
    bte.steady(ARGON, FIELDS, terms=2, comm=WORLD, progress=lambda *_: seen.extend(threadpool_info()))
    assert {pool["num_threads"] for pool in seen if pool["user_api"] == "blas"} == {1}


def a_checkpoint_loads_on_other_ranks(folder):
    own, path = own_cells(WORLD), folder / "cells.h5"
    with bte.Points(ARGON, len(own), terms=2, comm=WORLD, initial=1 + own) as cells:
        cells.advance(1e-11, FIELDS[own])
        cells.save(path)
        expected = np.concatenate(WORLD.allgather(cells.advance(1e-11).mean_energy))
    for comm in (MPI.COMM_SELF, WORLD.Split(WORLD.rank < 2), WORLD):
        with bte.Points.load(path, ARGON, comm=comm) as cells:
            found = np.concatenate(comm.allgather(cells.advance(1e-11).mean_energy))
        assert found == pytest.approx(expected, rel=1e-4, abs=0)


def a_seed_reproduces_particles(_):
    given = {"field": 1000, "seed": 3, "particles": 4096, "tolerance": 0.2}
    assert bte.dsmc(ARGON, comm=WORLD, **given).mean_energy == bte.dsmc(ARGON, threads=1, **given).mean_energy


def sweeps_in_time_spread(_):
    for solve in (
        lambda **how: bte.periodic(ARGON, [100, 200], 1e10, terms=2, **how).mean_energy,
        lambda **how: bte.spectrum(ARGON, [10, 20], count=2, terms=2, **how).eigenvalues,
    ):
        assert solve(comm=WORLD) == pytest.approx(solve(), rel=1e-3, abs=0)


def ranks_must_ask_for_the_same(_):
    for solve in (
        lambda: bte.steady(ARGON, FIELDS + WORLD.rank, terms=2, comm=WORLD),
        lambda: bte.transient(ARGON, FIELDS, [1e-11 * (1 + WORLD.rank)], initial=1, terms=2, comm=WORLD),
    ):
        with pytest.raises(bte.InputError, match="rank") if WORLD.size > 1 else contextlib.nullcontext():
            solve()


def sensitivities_come_from_every_rank(_):
    spread, alone = (bte.steady(ARGON, FIELDS, terms=2, sensitivities=True, comm=comm) for comm in (WORLD, None))
    assert spread.sensitivity("mobility")["field"] == pytest.approx(alone.sensitivity("mobility")["field"], abs=1e-2)


CHECKS = [
    ranks_must_ask_for_the_same,
    sensitivities_come_from_every_rank,
    cells_agree_with_the_solvers,
    an_error_reaches_every_rank,
    subcommunicators_work_apart,
    ranks_use_one_thread,
    a_checkpoint_loads_on_other_ranks,
    a_seed_reproduces_particles,
    sweeps_in_time_spread,
]

if __name__ == "__main__":
    warnings.simplefilter("error", bte.PhysicsWarning)
    warnings.filterwarnings("ignore", "mobility, a two-term integral")  # as in pyproject.toml
    for check in CHECKS:
        check(Path(sys.argv[1]))
        WORLD.barrier()
    print("passed", len(CHECKS))
