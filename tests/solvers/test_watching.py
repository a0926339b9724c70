"""A monitor or a viewer shows what runs, and changes no method and no number."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from petsc4py import PETSc

import petscbte as bte

ARGON = bte.Gas.builtin("Ar")
ALGEBRAIC = [
    *("snes_monitor", "snes_view", "snes_converged_reason", "snes_linesearch_monitor"),
    *("ksp_monitor", "ksp_monitor_true_residual", "ksp_view", "ksp_converged_reason"),
]
MATRICES = ["mat_view ::ascii_info", "ksp_view_mat ::ascii_info", "ksp_view_pmat ::ascii_info"]
IN_TIME = ["ts_monitor", "ts_view"]
SPECTRAL = ["eps_monitor", "eps_view", "eps_converged_reason", "eps_view_values", "st_ksp_monitor", "st_ksp_view"]


def advance(**given):
    with bte.Points(ARGON, 2, initial=4.0, **given) as cells:
        cells.advance(1e-10, [50, 60])
        return cells.advance(1e-10, [52, 63])


SOLVERS = {
    "steady": (lambda **given: bte.steady(ARGON, 50, **given), []),
    "sensitivities": (lambda **given: bte.steady(ARGON, 50, sensitivities=True, **given), []),
    "transient": (lambda **given: bte.transient(ARGON, 50, [1e-10], initial=4.0, **given), IN_TIME),
    "advance": (advance, IN_TIME),
    "balance": (lambda **given: bte.periodic(ARGON, 50, 1e9, quantities="complex_mobility", **given), []),
    "shooting": (
        lambda **given: bte.periodic(ARGON, waveform=([0, 1e-9, 2e-9], [40, 60, 40]), frequency=5e8, **given),
        IN_TIME,
    ),
    "spectrum": (lambda **given: bte.spectrum(ARGON, 20, count=2, **given), SPECTRAL),
}


def run(solver, degree, lines=()):
    options = {line.partition(" ")[0]: line.partition(" ")[2] or None for line in lines}
    result = SOLVERS[solver][0](terms=2, tolerance=1e-2, ionization_degree=degree, petsc_options=options)
    numbers = np.concatenate([np.ravel(getattr(result, name, 0.0)) for name in ("mean_energy", "error", "eigenvalues")])
    return numbers, {name: count for name, count in result.statistics.items() if name != "seconds"}, result.notes


unwatched = cache(run)


@pytest.mark.parametrize("degree", [0, 1e-4])
@pytest.mark.parametrize("solver", SOLVERS)
def test_no_watcher_changes_a_number_or_the_work(solver, degree, capfd):
    """They run all at once, as no one of them could undo what another has changed. Each also runs alone in one case."""
    expected, work, _ = unwatched(solver, degree)
    lines = [*ALGEBRAIC, *MATRICES, *SOLVERS[solver][1]]
    is_alone = degree == 0 and solver in ("steady", "advance")
    for chosen in [lines, *([line] for line in lines if is_alone)]:
        found, counted, notes = run(solver, degree, chosen)
        assert found == pytest.approx(expected, rel=1e-9)
        assert counted == work
        assert (
            capfd.readouterr().out or any("had nothing to show" in note for note in notes) or "linesearch" in chosen[0]
        )


def test_a_view_tells_what_runs(capfd):
    run("steady", 0, ["ksp_view"])
    shown = capfd.readouterr().out
    assert "type: preonly" in shown and "banded LU" in shown and "gmres" not in shown
    notes = run("advance", 0, ["ts_view", "ts_monitor", "snes_monitor"])[2]
    shown = capfd.readouterr().out
    assert "exponential" in shown and "time 1e-10" in shown and "SNES Function" not in shown
    assert any(note.startswith("-bte_snes_monitor had nothing to show") for note in notes)


@pytest.mark.parametrize("option", ["ksp_view_mat", "mat_view"])
@pytest.mark.parametrize("solver", ["steady", "transient", "advance"])
def test_a_viewer_writes_every_matrix_to_its_file(solver, option, tmp_path):
    path = tmp_path / "A.bin"
    path.write_text("from an earlier run")
    run(solver, 0, [f"{option} binary:{path}"])
    viewer = PETSc.Viewer().createBinary(str(path), "r", comm=PETSc.COMM_SELF)
    matrices = [PETSc.Mat().load(viewer) for _ in range(2)]
    assert all(matrix.getSize()[0] > 50 and 0 < matrix.norm() < np.inf for matrix in matrices)


def test_the_viewed_matrix_is_the_one_that_was_solved(tmp_path):
    files = {name: tmp_path / name for name in ("mat", "rhs", "solution")}
    run("steady", 1e-4, [f"ksp_view_{name} binary:{path}" for name, path in files.items()])
    viewers = {name: PETSc.Viewer().createBinary(str(path), "r", comm=PETSc.COMM_SELF) for name, path in files.items()}
    matrix = PETSc.Mat().load(viewers["mat"])
    right, solution = (PETSc.Vec().load(viewers[name]) for name in ("rhs", "solution"))
    assert (matrix * solution - right).norm() < 1e-2 * right.norm()


def test_types_take_effect_or_are_refused(capfd):
    found = run("steady", 0, ["mat_type seqdense", "vec_type mpi", "ksp_view", "ksp_view_solution ::ascii_info"])[0]
    shown = capfd.readouterr().out
    assert "seqdense" in shown and "type: mpi" in shown
    assert found[0] == pytest.approx(unwatched("steady", 0)[0][0], rel=1e-3)
    for line in ("mat_type nonsense", "vec_type nonsense"):
        with pytest.raises(bte.InputError, match="PETSc refused"):
            run("steady", 0, [line])


@pytest.mark.parametrize("option", ["eps_largest_real", "eps_smallest_magnitude", "eps_target_real"])
def test_another_choice_of_eigenvalues_is_refused(option):
    with pytest.raises(bte.InputError, match=f"{option} has no effect here.*nearest"):
        run("spectrum", 0, [option])


def test_advance_shows_in_the_log():
    code = """if True:
        import petsc4py; petsc4py.init(["host", "-log_view"])
        import petscbte as bte
        bte.Points(bte.Gas.builtin("Ar"), 1, initial=4.0, terms=2).advance(1e-10, 50)
    """
    assert "BTEStep" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
