"""What ranks send each other: checks that their input agrees, and findings of any size."""

from pathlib import Path


def test_exchanges_on_three_ranks(mpiexec):
    run = mpiexec(3, "-m", "mpi4py", Path(__file__).with_name("exchanges.py"), timeout=60)
    assert (run.returncode, run.stdout.count("passed")) == (0, 3), run.stderr
