"""What needs a process of its own: PETSc's options as typed, MPI ranks, and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import petscbte as bte

STEADY = "steady --gas Ar --terms 2 --field 100"


def test_monitors_and_views_take_effect(spawn):
    done = spawn(f"{STEADY} -snes_monitor -ksp_monitor -snes_view -pc_type ilu -snes_max_it 17 -log_view -options_left")
    assert done.status == 0 and " 6.82" in done.out
    for text in ("SNES Function norm", "KSP Residual norm", "type: ilu", "maximum iterations=17", "BTEAssembly"):
        assert text in done.out
    assert "There are no unused options" in done.out + done.err


def test_json_stays_pure_while_petsc_prints(spawn):
    done = spawn(f"{STEADY} --json -snes_test_jacobian -log_view")
    assert done.column("mean_energy") == pytest.approx([6.8214], rel=1e-3) and "BTE solve" in done.err
    exact = re.findall(r"(?s)Testing Jacobian -.*?J\|\|_F = (\S+),", done.err)  # not the preconditioner, which lags
    assert np.max([float(one) for one in exact]) < 1e-7


def test_matrix_free_operator_gives_the_same_result(spawn, argon):
    done = spawn(f"{STEADY} --ionization-degree 1e-3 --json -snes_mf_operator -snes_view")
    expected = bte.steady(argon, field=100, terms=2, ionization_degree=1e-3).mean_energy
    assert "type: mffd" in done.err and done.column("mean_energy") == pytest.approx([expected], rel=1e-6)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("transient --gas Ar --terms 2 --field 20 --initial 1 --times 1e-9 -ts_monitor", "1 TS dt"),
        ("spectrum --gas Ar --terms 2 --field 10 -eps_monitor", "1 EPS nconv"),
        (f"{STEADY} -help", "-snes_rtol"),
    ],
)
def test_petsc_prints_what_was_asked_for(spawn, line, text):
    done = spawn(line)
    assert done.status == 0 and text in done.out


def test_solver_that_is_stopped_gives_status_3(spawn):
    done = spawn("spectrum --gas Ar --terms 2 --field 100 --json -snes_max_it 0 -eps_monitor")
    assert (done.status, done.column("converged")) == (3, [False]) and "DIVERGED_MAX_IT" in done.err


def test_unknown_solver_type_is_bad_input(spawn):
    assert "PETSc refused the options -pc_type" in spawn(f"{STEADY} -pc_type none_such").refusal


def test_misspelt_petsc_option_does_not_pass_in_silence(spawn):
    done = spawn(f"{STEADY} -snes_monitr")
    assert done.status == 2 and "error: nothing read the PETSc option -snes_monitr" in done.err


def test_two_ranks_print_json_once(spawn, argon):
    done = spawn("steady --gas Ar --terms 2 --field 1,10,100 --json", ranks=2)
    assert done.column("mean_energy") == pytest.approx(bte.steady(argon, [1, 10, 100], terms=2).mean_energy, rel=2e-3)
    assert done.err.count("cite:") == 1


def test_two_ranks_print_one_plain_table_though_one_is_idle(spawn):
    done = spawn("spectrum --gas Ar --terms 2 --field 10 --count 2", ranks=2)
    assert (done.status, done.out.count("Modes at"), done.out.count("\x1b")) == (0, 1, 0)


def test_two_ranks_report_bad_input_once(spawn):
    done = spawn("steady --gas Xe --field 1", ranks=2)
    assert (done.status, done.err.count("error: unknown gas"), done.err.count("Traceback")) == (2, 1, 0)


@pytest.mark.filterwarnings("ignore:the terms are too few")
def test_ctrl_c_keeps_the_times_that_were_reached(folder, argon):
    line = "transient --gas Ar --terms 2 --field 100 --frequency 1e8 --initial 1 --times 1e-9,2e-9,1e-3 -o a.h5"
    code = (  # a process that was started in the background ignores the signal
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from petscbte.cli.main import main; raise SystemExit(main())"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, *line.split(), "-ts_monitor"], env=os.environ, **pipes) as job:
        try:
            next(step for step in job.stdout if " TS dt " in step and float(step.split()[5]) > 1e-8)
            job.send_signal(signal.SIGINT)
            err = job.communicate(timeout=60)[1]
        finally:
            job.kill()
    assert job.returncode == 130 and "interrupted" in err and "Traceback" not in err
    kept = bte.load("a.h5")
    assert kept.time.tolist() == [1e-9, 2e-9] and not kept.converged
    expected = bte.transient(argon, 100, kept.time, frequency=1e8, initial=1, terms=2)
    np.testing.assert_allclose(kept.mean_energy, expected.mean_energy, rtol=1e-2)
