"""Programs that host petscbte, for `test_hosts.py`. Each imports what it needs only where and when a host would."""

import subprocess
import sys

ARGON_AT_100_TD = 6.8214  # eV, with two terms


def solve(comm=None):
    """Solve a cell on each rank of `comm`, and return the `Points`, still open."""
    import petscbte as bte

    cells = bte.Points(bte.Gas.builtin("Ar"), 1, terms=2, comm=comm)
    assert abs(cells.steady(100).mean_energy[0] / ARGON_AT_100_TD - 1) < 2e-3
    return cells


def solve_on_all_but_the_first():
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    sub = world.Split(0 if world.rank else MPI.UNDEFINED)
    cells = solve(sub) if sub else None
    if sub:
        import petscbte as bte

        assert cells.offset == sub.rank
        assert bte.spectrum(bte.Gas.builtin("Ar"), 20, count=2, terms=2, comm=sub).converged
    assert ("petscbte" in sys.modules) == (world.rank > 0)
    world.barrier()
    return cells


def sum_over_petscs_world():
    from mpi4py import MPI
    from petsc4py import PETSc

    vector = PETSc.Vec().createMPI((1, None))
    vector.set(1.0)
    assert vector.sum() == MPI.COMM_WORLD.size
    PETSc.Sys.Print("summed")


def some_ranks():
    return solve_on_all_but_the_first()


def some_ranks_after_petsc():
    sum_over_petscs_world()
    cells = solve_on_all_but_the_first()
    sum_over_petscs_world()
    return cells


def some_ranks_then_mpi_finalize():
    from mpi4py import MPI

    cells = solve_on_all_but_the_first()
    MPI.Finalize()
    return cells


def petsc_after_us():
    cells = solve()
    sum_over_petscs_world()
    assert cells.offset == sys.modules["mpi4py.MPI"].COMM_WORLD.rank
    return cells


def mpi_finalize():
    import pytest

    import petscbte as bte

    with solve() as cells:
        from mpi4py import MPI

        MPI.Finalize()
        for late in (lambda: cells.steady(50), lambda: bte.steady(bte.Gas.builtin("Ar"), 50)):
            with pytest.raises(bte.InputError, match="has been finalized"):
                late()


def petsc_finalize_then_mpi_finalize():
    from mpi4py import MPI
    from petsc4py import PETSc

    cells = solve()
    PETSc._finalize()  # as PetscFinalize in a host written in C
    MPI.Finalize()
    return cells


def child_mpiexec(launcher):
    cells = solve()
    child = subprocess.run([launcher, "-n", "2", "echo", "child"], capture_output=True, text=True)
    assert (child.returncode, child.stdout) == (0, "child\n" * 2), child
    return cells


if __name__ == "__main__":
    open_until_exit = globals()[sys.argv[1]](*sys.argv[2:])
    print("passed")
