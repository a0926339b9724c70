"""The library under mpiexec."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_checks_pass_on_every_rank(mpiexec, ranks, tmp_path):
    run = mpiexec(ranks, "-m", "mpi4py", Path(__file__).with_name("on_ranks.py"), tmp_path, timeout=240)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("passed") == ranks


def test_the_discharge_example_is_the_same_on_one_rank_and_two(mpiexec, tmp_path):
    found = []
    for ranks in (1, 2):
        plot = tmp_path / f"{ranks}.png"
        run = mpiexec(ranks, ROOT / "runs" / "discharge.py", "--cells", 24, "--steps", 12, "--plot", plot)
        assert run.returncode == 0, run.stderr
        assert plot.stat().st_size > 10_000
        found.append(float(re.search(r"electrons multiplied by ([\d.]+)", run.stdout)[1]))
    assert found[0] > 1.1
    assert found[1] == pytest.approx(found[0], rel=2e-3)
