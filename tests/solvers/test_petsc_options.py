"""A PETSc option takes effect or is refused, and the library leaves no trace."""

import platform
import subprocess
import sys

import pytest
from petsc4py import PETSc

import petscbte as bte


def test_import_starts_neither_petsc_nor_mpi():
    code = "import sys, petscbte; petscbte.Gas.builtin('Ar'); print([m for m in sys.modules if '4py' in m])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_solve_prints_nothing_and_leaves_the_options(argon, capfd):
    before = PETSc.Options().getAll()
    bte.steady(argon, 10, terms=2, petsc_options={"snes_max_it": 20})
    assert PETSc.Options().getAll() == before
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.skipif(platform.machine() != "x86_64" or sys.platform != "linux", reason="only x86-64 needs it")
def test_underflow_is_flushed_within_a_solve_alone(argon):
    tiny, seen = 1e-300, []
    bte.steady(argon, 10, terms=2, progress=lambda *_: seen.append(tiny * 1e-10))
    assert seen[-1] == 0 < tiny * 1e-10


def test_an_option_that_petsc_renames_is_taken_out_again():
    before, options = PETSc.Options().getAll(), {"ts_type": "beuler", "ts_dt": 1e-12}
    bte.transient(bte.Gas.builtin("maxwell"), 1, [1e-11], initial=1, terms=2, tolerance=0.01, petsc_options=options)
    assert PETSc.Options().getAll() == before


def test_too_few_iterations_fail_with_petscs_reason(argon):
    with pytest.raises(bte.ConvergenceError, match="DIVERGED_MAX_IT"):
        bte.steady(argon, 10, terms=2, ionization_degree=1e-3, petsc_options={"snes_max_it": 1})


def test_the_database_overrides_code(argon):
    PETSc.Options()["mine_snes_max_it"] = 30
    try:
        how = {"petsc_options": {"snes_max_it": 1}, "options_prefix": "mine_"}
        assert bte.steady(argon, 10, terms=2, ionization_degree=1e-3, **how).converged
    finally:
        PETSc.Options().delValue("mine_snes_max_it")


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "ilu", "pc_factor_levels": 40},
        {"ksp_type": "preonly"},
        {"ksp_type": "bcgs"},
        {"snes_mf_operator": None},
        {"snes_linesearch_type": "bt"},
        {"snes_rtol": 1e-6},
    ],
)
@pytest.mark.parametrize("degree", [0, 1e-5])
def test_other_solvers_give_the_same_answer(argon, options, degree):
    usual, other = (
        bte.steady(argon, 50, terms=2, ionization_degree=degree, petsc_options=one) for one in (None, options)
    )
    for name in ("mean_energy", "ionization_rate", "bulk_longitudinal_diffusion"):
        assert getattr(other, name) == pytest.approx(getattr(usual, name), rel=1e-3, abs=0)


def test_an_unknown_value_is_refused_and_an_unread_option_told(argon):
    with pytest.raises(bte.InputError, match="PETSc refused"):
        bte.steady(argon, 10, terms=2, petsc_options={"pc_type": "nonsense"})
    with pytest.warns(bte.PhysicsWarning, match="snes_monitr"):
        bte.steady(argon, 10, terms=2, petsc_options={"snes_monitr": None})


def test_interrupts_at_any_moment_leave_a_clean_exit():
    code = """if True:
        import contextlib, signal, petscbte as bte
        signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        argon = bte.Gas.builtin("Ar")
        bte.transient(argon, 50, [1e-12], initial="steady", terms=2)
        for step in range(40):
            with contextlib.suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.02 + 0.002 * step)
                bte.transient(argon, 50, [1e-5], frequency=1e9, initial="steady")
    """
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120).returncode == 0
