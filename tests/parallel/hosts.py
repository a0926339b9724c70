"""Programs that host petscbte, for `test_hosts.py`. Each imports what it needs only where and when a host would."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

ARGON_AT_100_TD = 6.8214  # eV, with two terms
GAS = """ELASTIC
X
1e-4
-----
0 1e-19
1000 1e-19
-----
"""
CONDITIONS = "VAR 0 0 300 300 0 0 1e18 1 1 1 1 1 0 200 0 200 1e-12 1e-6 3000 1 1"
SCRIPT = f"READCOLLISIONS gas.txt X 1 CONDITIONS {CONDITIONS} RUN {{field}}  SAVERESULTS out.txt 1 1 1 1 0 0 0 0 0 END"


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


def own_signal_handlers():
    received = []
    numbers = [signal.SIGHUP, signal.SIGTERM, signal.SIGQUIT, signal.SIGURG]
    for number in numbers:
        signal.signal(number, lambda number, _: received.append(number))
    cells = solve()
    for number in numbers:
        signal.raise_signal(number)
    assert received == numbers
    reader, writer = os.pipe()
    os.close(reader)
    try:
        os.write(writer, b"lost")
    except BrokenPipeError:
        return cells
    raise AssertionError("the pipe is not broken")


def system_on_each_rank(folder):
    """As a plasma code calls BOLSIG+: each rank in a folder of its own, with a field of its own."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    own = Path(folder, str(world.rank))
    own.mkdir()
    os.chdir(own)
    Path("gas.txt").write_text(GAS)
    Path("plain.dat").write_text(SCRIPT.format(field=10 * (world.rank + 1)).replace(" ", "\n"))
    assert os.system(f"{shlex.quote(sys.executable)} -m petscbte bolsig plain.dat > screen.txt 2> notes.txt") == 0
    assert f"{10 * (world.rank + 1)} Td" in Path("screen.txt").read_text()
    assert "warning" not in Path("notes.txt").read_text()
    assert "Mean energy" in Path("out.txt").read_text()
    assert world.allreduce(1) == world.size


if __name__ == "__main__":
    open_until_exit = globals()[sys.argv[1]](*sys.argv[2:])
    print("passed")
