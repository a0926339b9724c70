"""Under any PETSc option, harmful ones too, a run is right within its error, or not converged, or refused."""

import warnings
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import petscbte as bte

ALGEBRAIC = [
    "snes_ksp_ew",
    "ksp_max_it 1 ksp_convergence_test skip",
    "ksp_rtol 0.5",
    "ksp_atol 1e10",
    "ksp_type preonly pc_type jacobi",
    "ksp_type cg ksp_max_it 20",
    "ksp_type richardson ksp_norm_type none ksp_max_it 1 ksp_richardson_scale 0.5",
    "pc_type ilu",
    "pc_type lu pc_factor_shift_type nonzero pc_factor_zeropivot 1e-2",
    "pc_type none ksp_max_it 5",
]
NONLINEAR = [
    "snes_rtol 0.5",
    "snes_atol 1e10",
    "snes_stol 1",
    "snes_type ksponly",
    "snes_type nrichardson",
    "snes_lag_jacobian -2",
    "snes_linesearch_damping 0.01",
    "snes_convergence_test skip snes_max_it 1",
]
IN_TIME = [
    "ts_adapt_dt_min 1e-9",
    "ts_type beuler ts_dt 1e-9",
    "ts_type cn ts_dt 1e-9",
    "ts_type bdf",
    "ts_rtol 1 ts_atol 1",
    "ts_adapt_type none ts_dt 1e-10",
    "ts_adapt_always_accept",
    "ts_max_steps 3",
    "ts_max_time 1e-12",
    "ts_type euler",
]
SPECTRAL = [
    "st_type cayley",
    "st_type shift",
    "eps_tol 0.1",
    "eps_type subspace",
    "eps_type power",
    "eps_max_it 1",
    "eps_largest_magnitude",
    "eps_gen_hermitian",
    "st_ksp_type gmres st_pc_type jacobi st_ksp_max_it 2 st_ksp_convergence_test skip",
]
TOLERANCE = 3e-3


def steady(gas, **given):
    result = bte.steady(gas, 20, **given)
    return result, [result.mean_energy, result.drift_velocity, result.longitudinal_diffusion]


def transient(gas, **given):
    result = bte.transient(gas, 50, [1e-10, 1e-9], initial=4.0, quantities=["drift_velocity"], **given)
    return result, [result.mean_energy, result.drift_velocity]


def advance(gas, check, **given):
    with bte.Points(gas, 1, initial=4.0, quantities=["drift_velocity"], **given) as cells:
        result = cells.advance(1e-9, 50, check=check)
    return result, [result.mean_energy, result.drift_velocity]


def periodic(gas, **given):
    result = bte.periodic(gas, 50, 1e9, quantities=["complex_mobility"], **given)
    return result, [result.mean_energy, result.complex_mobility]


def spectrum(gas, **given):
    result = bte.spectrum(gas, 20, count=1, **given)
    if not np.all(result.mode_converged):
        return result, [result.mean_energy]
    return result, [result.mean_energy, result.eigenvalues]


def run(solver, degree, tolerance, options=None):
    given = {"terms": 2, "ionization_degree": degree, "tolerance": tolerance, "petsc_options": options, "check": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bte.PhysicsWarning)
        return solver(bte.Gas.builtin("Ar"), **given)


def is_converged(result):
    """A spectrum flags each mode apart from its steady state."""
    return np.all(result.converged) and (result.kind != "spectrum" or np.all(result.mode_converged))


@cache
def reference(solver, degree):
    result, values = run(solver, degree, 1e-4)
    assert is_converged(result)
    return values


def assert_within_error(solver, degree, result, values):
    error = np.max(result.error) if solver is not spectrum else TOLERANCE
    assert np.isfinite(error)
    for found, expected in zip(values, reference(solver, degree)[: len(values)], strict=True):
        assert found == pytest.approx(expected, abs=(error + 2e-4) * np.abs(expected).max())


RUNS = [
    *((steady, one) for one in ALGEBRAIC + NONLINEAR),
    *((transient, one) for one in IN_TIME + ALGEBRAIC[1:3] + NONLINEAR[:1]),
    *((advance, one) for one in (IN_TIME[0], IN_TIME[1], IN_TIME[3], ALGEBRAIC[1])),
    *((periodic, one) for one in ALGEBRAIC[:3] + NONLINEAR[:3]),
    *((spectrum, one) for one in SPECTRAL + ALGEBRAIC[1:2]),
]


def parsed(line):
    """Names hold an underscore, and values do not."""
    words = [*line.split(), "_"]
    return {name: None if "_" in value else value for name, value in pairwise(words) if "_" in name}


@pytest.mark.parametrize("degree", [0, 1e-3])
@pytest.mark.parametrize(("solver", "line"), RUNS, ids=[f"{solver.__name__} {line}" for solver, line in RUNS])
def test_no_option_gives_a_wrong_number_in_silence(solver, line, degree):
    try:
        result, values = run(solver, degree, TOLERANCE, parsed(line))
    except bte.InputError as refusal:
        assert "PETSc" in str(refusal)
        return
    if np.all(result.converged):
        assert_within_error(solver, degree, result, values)


@pytest.mark.parametrize("degree", [0, 1e-3])
@pytest.mark.parametrize("solver", [steady, transient, advance, periodic, spectrum])
def test_each_run_converges_without_options(solver, degree):
    """Otherwise a solver that always fails would pass the test above."""
    result, values = run(solver, degree, TOLERANCE)
    assert is_converged(result)
    assert_within_error(solver, degree, result, values)


def test_petscs_lu_keeps_the_retries(real_gas):
    sf6 = real_gas("siglo-2013.txt", SF6=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bte.PhysicsWarning)
        ours, petsc = (bte.steady(sf6, 1, terms=2, petsc_options=one) for one in (None, {"pc_type": "lu"}))
    assert petsc.mean_energy == pytest.approx(ours.mean_energy, rel=2e-3)
