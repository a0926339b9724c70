"""--waveform with --frequency."""

import pytest
from gas.samples import write
from models import maxwell_drift

GIVEN = "--gas maxwell --frequency 100MHz --terms 2 --json"
STEPS = "time (ns),field\n0,3\n4,3\n4,-1\n10,-1\n"


def test_a_waveform_repeats_in_a_transient(run):
    write(STEPS, "steps.csv")
    assert run(f"transient {GIVEN} --waveform steps.csv --times 1ns,15ns,20ns").column("field") == [3, -1, 3]
    refusal = run(f"transient {GIVEN.replace('100', '50')} --waveform steps.csv --times 1ns").refusal
    assert "steps.csv, line 5" in refusal and "must span one period" in refusal


@pytest.mark.parametrize("option", ["--waveform steps.csv", "--case case.toml"])
def test_periodic_takes_a_waveform(run, option):
    """At a constant collision frequency, the mean drift is that of the mean field."""
    write(STEPS, "steps.csv")
    write("waveform = 'steps.csv'", "case.toml")
    (row,) = run(f"periodic {GIVEN} {option}").rows
    assert row["field"] == 3
    assert row["drift_velocity"] == pytest.approx(maxwell_drift(0.4 * 3 - 0.6), rel=3e-3)
