"""Results for the tests of files, tables and plots."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import petscbte as bte

DATA = Path(__file__).parent / "data"
QUICK = {"terms": 2, "tolerance": 1e-2}
STORED = ("steady", "transient", "periodic", "spectrum", "dsmc", "dsmc_transient")
HOSTILE = ("=1+1", "../up/$\\frac$", "_<b>[red];@A1", "a\x1b[2J\n\0氮")


def _hostile():
    processes = [bte.Elastic(1e-3, 1e-19, target=name) for name in HOSTILE]
    processes += [bte.Excitation(0.5, 1e-21, target=name, product=name + "*") for name in HOSTILE]
    gas = bte.Gas(processes, dict.fromkeys(HOSTILE, 0.25))
    share = np.array([0.1, 0.2, 0.3])
    return gas, dict(zip(HOSTILE, (share, share, 0.5 - share, 0.5 - share), strict=True))


def _argon(solver, *arguments, **options):
    return lambda: getattr(bte, solver)(bte.Gas.builtin("Ar"), *arguments, **(QUICK | options))


def _points(count):
    with bte.Points(bte.Gas.builtin("maxwell"), count=count, **QUICK) as cells:
        random = np.random.default_rng(1)
        return cells.steady(field=random.uniform(1, 3, count), gas_temperature=random.uniform(300, 900, count))


_STALLED = {"petsc_options": {"snes_max_it": 0}, "check": False}
SOLVED = {
    "scalar": _argon("steady", 500, terms=4),
    "grid": _argon("steady", [10, 30, 100], gas_temperature=[[300], [3000]]),
    "magnetic": _argon("steady", 100, magnetic_field=[0, 500, 2000]),
    "by energy": _argon("steady", mean_energy=[2, 6]),
    "failed": _argon("steady", [10, 100], **_STALLED),
    "failed transient": _argon("transient", 100, [1e-10, 1e-9], initial="steady", **_STALLED),
    "failed spectrum": _argon("spectrum", 100, count=2, **_STALLED),
    "transients": _argon("transient", [20, 50], [0, 1e-11, 1e-10, 1e-9, 1e-8], initial=5.0),
    "frequencies": _argon("periodic", 100, [1e7, 1e8]),
    "spectra": _argon("spectrum", [30, 100], count=3),
    "perturbed spectra": _argon("spectrum", [30, 100], count=2, mode=1),
    "points": lambda: _points(40),
    "no points": lambda: _points(0),
    "hostile": lambda: bte.steady(_hostile()[0], 10, **QUICK),
    "hostile sweep": lambda: bte.steady(_hostile()[0], 10, fractions=_hostile()[1], **QUICK),
}


@pytest.fixture(scope="session")
def example():
    """example(name): a stored or solved result, shared between tests."""

    @cache
    def result_of(name):
        result = bte.load(DATA / f"{name}.h5") if name in STORED else SOLVED[name]()
        # The round trips let NaN match NaN, as they must for a failed case. So no other example may hold one.
        if name.startswith("failed"):
            assert not np.any(result.converged)
        else:
            assert np.isfinite(result.mean_energy).all()
        return result

    return result_of


@pytest.fixture(params=[*STORED, *SOLVED])
def any_result(request, example):
    return example(request.param)


@pytest.fixture
def hostile_names():
    return HOSTILE
