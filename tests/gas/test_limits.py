"""Sizes past the limits are refused before memory is taken."""

import tracemalloc

import numpy as np
import pytest
from gas.samples import CLEAN, block, read, write

import petscbte as bte
from petscbte import files, limits
from petscbte.cli.main import main


def huge_file(_):
    with open("huge.txt", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    bte.Gas.from_lxcat("huge.txt")


PAST = {
    "bytes": huge_file,
    "processes": lambda _: bte.Gas([bte.Elastic(1e-3, 1e-20)] * (limits.PROCESSES + 1)),
    "splines": lambda gas: bte.steady(gas, field=1, splines=limits.SPLINES + 1),
    "terms": lambda gas: bte.steady(gas, field=1, terms=limits.TERMS + 1),
    "terms, with": lambda gas: bte.steady(gas, field=1, terms=limits.TERMS_COULOMB + 1, ionization_degree=1e-3),
    "terms, with these": lambda gas: bte.steady(gas, field=1, terms=limits.TERMS_MAGNETIC + 1, magnetic_field=100),
    "terms, with these conditions": lambda gas: bte.steady(
        gas, field=1, terms=limits.TERMS_MAGNETIC_COULOMB + 1, magnetic_field=100, ionization_degree=1e-3
    ),
    "cases": lambda gas: bte.steady(gas, field=np.ones(10**5), gas_temperature=np.ones((10**5, 1))),
    "times": lambda gas: bte.transient(gas, field=1, initial=1.0, times=np.arange(limits.CASES + 1.0)),
    "count": lambda gas: bte.spectrum(gas, field=1, terms=2, count=limits.MODES + 1),
    "count must": lambda gas: bte.Points(gas, count=limits.POINTS + 1),
    "particles": lambda gas: bte.dsmc(gas, field=1, particles=limits.PARTICLES + 1),
}


@pytest.mark.parametrize("what", PAST)
def test_size_past_its_limit_is_refused_at_once(argon, what):
    with pytest.raises(bte.InputError, match=what):  # also does the imports, which take memory
        PAST[what](argon)
    tracemalloc.start()
    try:
        with pytest.raises(bte.InputError):
            PAST[what](argon)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_too_many_processes_of_the_chosen_gas():
    text = CLEAN + block("ATTACHMENT", "Ar", "", [(1, 0), (2, 0)]) * limits.PROCESSES
    with pytest.raises(bte.InputError, match="10,004 processes pass the limit of 10,000"):
        read(text)


@pytest.mark.parametrize(("module", "limit", "what"), [(limits, "BLOCKS", "processes"), (files, "MOST_LINES", "lines")])
def test_too_much_in_a_file(monkeypatch, module, limit, what):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(bte.InputError, match=f"{what} in gas.txt pass the limit"):
        read(CLEAN)


def test_range_of_too_many_cases_in_a_case_file(capsys):
    assert main(["steady", "--case", write("gas = 'Ar'\nfield = '1:10:1e12'", "case.toml")]) == 2
    assert "case.toml, line 2: field: 1,000,000,000,000 values pass the limit" in capsys.readouterr().err
