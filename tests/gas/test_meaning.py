"""What a file's blocks mean to the solver."""

import numpy as np
import pytest
from gas.samples import CLEAN, block, edit, read

import petscbte as bte
from petscbte.gas.collisions import prepare

ELASTIC = block("ELASTIC", "Ar", 1e-3, [(0, 5e-20), (1000, 5e-20)])


def sigma(text, energies, fractions="Ar"):
    collisions = prepare(read(text, fractions), {"field": 1})[1]
    return dict(
        zip(collisions.names, collisions.cross_sections(np.array(energies, dtype=float))[0] / 1e-20, strict=True)
    )


def solve(text, field=50, **conditions):
    return bte.steady(read(text), field=field, terms=2, **conditions)


def test_targets_with_no_arrow():
    plain, clean = solve(CLEAN.replace(" -> Ar*", "").replace(" -> Ar^+", "").replace(" -> Ar^-", "")), solve(CLEAN)
    assert list(plain.rates) == ["Ar elastic", "Ar excitation (11.5 eV)", "Ar ionization (15.8 eV)", "Ar attachment"]
    assert list(plain.rates.values()) == list(clean.rates.values())


def test_elastic_only_gas_gives_the_druyvesteyn_energy():
    width = 10e-21 / 5e-20 / np.sqrt(3 * 1e-3)
    assert solve(ELASTIC, 10, gas_temperature=0).mean_energy == pytest.approx(0.73967 * width, rel=1e-3)


def test_effective_on_other_energies_than_its_inelastics():
    effective = block("EFFECTIVE", "Ar", 1e-3, [(0, 5e-20), (100, 15e-20)])
    excitation = block("EXCITATION", "Ar", 10, [(10, 0), (20, 2e-20), (60, 0)])
    for text in (effective, effective.replace("EFFECTIVE", "MOMENTUM")):
        assert sigma(text + excitation, [5, 15, 20, 40, 80])["Ar elastic"] == pytest.approx([5.5, 5.5, 5, 8, 13])


@pytest.mark.parametrize(("start", "expected"), [(5, [0, 2.2, 3]), (15, [0, 1, 1])])
def test_table_that_starts_below_or_above_the_energy_loss(start, expected):
    text = ELASTIC + block("EXCITATION", "Ar -> Ar*", 10, [(start, 1e-20), (start + 20, 5e-20)])
    assert sigma(text, [9.9, 11, 15])["Ar -> Ar*"] == pytest.approx(expected)
    assert read(text).processes[1].energy_loss == 10


def test_repeated_energy_is_a_step():
    step, ramp = (
        ELASTIC + block("EXCITATION", "Ar -> Ar*", 1, [(1, 0), (3, 0), (at, 1e-20), (1000, 1e-20)])
        for at in (3, 3.00001)
    )
    assert sigma(step, [2.999, 3.001])["Ar -> Ar*"] == pytest.approx([0, 1])
    assert solve(step).mean_energy == pytest.approx(solve(ramp).mean_energy, rel=1e-3)


def test_two_processes_with_one_name_are_both_kept():
    one, two, both = (block("EXCITATION", "Ar -> Ar*", 5, [(5, 0), (1000, size)]) for size in (1e-19, 2e-19, 3e-19))
    split = solve(ELASTIC + one + two)
    assert split.rates["Ar -> Ar* #2"] / split.rates["Ar -> Ar*"] == pytest.approx(2)
    assert split.mean_energy == pytest.approx(solve(ELASTIC + both).mean_energy, rel=1e-6)


def test_double_arrow_adds_the_reverse_by_detailed_balance():
    text = ELASTIC + block("EXCITATION", "Ar <-> Ar*", "10 4", [(10, 2e-20), (100, 2e-20)])
    assert sigma(text, [5], {"Ar": 0.9, "Ar*": 0.1})["Ar* -> Ar"] == pytest.approx([2 * 15 / 5 / 4])


@pytest.mark.parametrize(
    ("keyword", "species", "parameter"),
    [
        ("ROTATION", "Ar", "0 1\n0.01 5"),
        ("ROTATIONAL", "Ar(J=0) <-> Ar(J=2)", "0.01"),
        (
            "ROTATIONAL",
            "SPECIES: e / Argon\nPROCESS: E + Argon <-> E + Ar (J=0-J=2), Rotational",
            "PARAM.: E = 0.01 eV",
        ),
    ],
)
def test_rotations_leave_electrons_at_the_gas_temperature(keyword, species, parameter):
    gas = read(ELASTIC + block(keyword, species, parameter, [(0.01, 0), (0.02, 1e-20), (100, 1e-20)]))
    assert (gas.processes[1].energy_loss, gas.processes[1].weight_ratio) == (0.01, 5)
    assert bte.steady(gas, field=0, terms=2).mean_energy == pytest.approx(0.038778, rel=2e-3)


def test_three_body_attachment_is_multiplied_by_the_density():
    text = edit("Ar^-\n", "Ar^-\nCOMMENT: 3-body\n", edit("1.0e-23", "1.0e-42"))
    assert solve(text, gas_density=1e25).attachment_rate / solve(CLEAN).attachment_rate == pytest.approx(1, rel=1e-6)


def test_clipped_effective_warns_only_where_electrons_are():
    text = ELASTIC.replace("ELASTIC", "EFFECTIVE") + block("EXCITATION", "Ar", 1, [(10, 0), (10, 9e-20), (1000, 9e-20)])
    solve(text, 1)
    with pytest.warns(bte.PhysicsWarning, match="EFFECTIVE cross section of Ar .* clipped"):
        solve(text, 100)


def test_results_past_a_table_s_end_warn():
    text = block("ELASTIC", "Ar", 1e-3, [(0, 5e-20), (4, 5e-20)]) + block(
        "EXCITATION", "Ar", 5, [(5, 1e-20), (1e3, 1e-20)]
    )
    solve(text, 1)
    with pytest.warns(bte.PhysicsWarning, match="past a table's end.*Ar elastic.*above 4 eV"):
        solve(text, 100)


def test_values_in_square_centimetres_warn_in_the_result():
    with pytest.warns(bte.PhysicsWarning, match="gas.txt, line 1: .*looks like cm²"):
        solve(ELASTIC.replace("e-20", "e-16"))
