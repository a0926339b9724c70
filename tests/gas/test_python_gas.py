"""Gases built from functions and tables."""

import math

import numpy as np
import pytest
from gas.samples import CLEAN, contents, read

import petscbte as bte

ELASTIC = bte.Elastic(1e-3, 5e-20)
ENERGIES, VALUES = [5.0, 505.0, 1005.0], [0.0, 5e-19, 1e-18]


def energy(*processes):
    return bte.steady(bte.Gas(processes), field=50, terms=2).mean_energy


def test_tables_give_the_file_s_result():
    from_file = read(CLEAN)
    elastic, excitation, ionization, attachment = (row[2:] for row in contents(from_file))
    processes = bte.Elastic(1.5e-5, elastic), bte.Excitation(11.5, excitation), bte.Ionization(15.8, ionization)
    assert energy(*processes, bte.Attachment(attachment)) == bte.steady(from_file, field=50, terms=2).mean_energy


@pytest.mark.parametrize(
    "ramp",
    [
        lambda e: 1e-21 * (e - 5),
        lambda e: 1e-21 * (e - 5) if e > 5 else 0,
        lambda e: 1e-21 * math.sqrt(e - 5) ** 2,
        lambda e: 1e-21 * np.max(e - 5, initial=0),
        np.array([ENERGIES, VALUES]),
        np.array([ENERGIES, VALUES]).T,
    ],
)
def test_every_form_of_a_ramp_gives_one_result(ramp):
    expected = energy(ELASTIC, bte.Excitation(5, (ENERGIES, VALUES)))
    assert energy(ELASTIC, bte.Excitation(5, ramp)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("constant", [lambda _: 5e-20, np.float32(5e-20), ([0, 1e4], [5e-20, 5e-20])])
def test_every_form_of_a_constant_gives_one_result(constant):
    assert energy(bte.Elastic(1e-3, constant)) == pytest.approx(energy(ELASTIC), rel=1e-3)


def test_table_is_held_below_and_falls_off_above():
    far, near = (bte.Elastic(0, ([1, end], [1e-20, 2e-20])).cross_section for end in (10, 2))
    assert far(np.array([0, 5.5, 100])) / 1e-20 == pytest.approx([1, 1.5, 2 * 2 / 10])
    assert near(np.array([8.0])) / 1e-20 == pytest.approx([0.5])


@pytest.mark.parametrize("large", [5e-16, lambda e: 5e-16 + 0 * e, ([0, 1e4], [5e-16, 5e-16])])
def test_square_centimetres_warn(large):
    with pytest.warns(bte.PhysicsWarning, match="gas elastic reaches 5e-16, which looks like cm²"):
        energy(bte.Elastic(1e-3, large))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda e: 1e-20 * (e - 3), "is -"),
        (lambda e: np.nan * e, "is nan"),
        (lambda e: 1e-20 * math.sqrt(e - 3), "gives no number at .* eV: math domain"),
        (lambda e: None, "gives no number"),
        (lambda e: 1e-20j * e, "gives no number"),
        (lambda: 1e-20, "gives no number"),
    ],
)
def test_bad_function_is_named(function, message):
    with pytest.raises(bte.InputError, match=f"gas attachment: the cross section {message}"):
        energy(ELASTIC, bte.Attachment(function))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bte.Elastic(40, 1e-20), "mass_ratio"),
        (lambda: bte.Elastic(-1e-5, 1e-20), "mass_ratio"),
        (lambda: bte.Elastic(1e-20, None), "cross_section must be"),
        (lambda: bte.Elastic(1e-3, -1e-20), "not negative"),
        (lambda: bte.Elastic(1e-3, True), "cross_section must be"),
        (lambda: bte.Elastic(1e-3, 1e-20, target=3), "names"),
        (lambda: bte.Ionization(0, 1e-20), "positive"),
        (lambda: bte.Excitation(math.nan, 1e-20), "energy_loss"),
        (lambda: bte.Excitation("high", 1e-20), "energy_loss"),
        (lambda: bte.Attachment(([1, 2, 3], [0, 0])), "as many values"),
        (lambda: bte.Attachment(([2, 1], [0, 0])), "must rise"),
        (lambda: bte.Attachment(([1, 2], [0, math.nan])), "NaN"),
        (lambda: bte.Attachment((["a", "b"], [0, 0])), "numbers"),
        (lambda: bte.Gas([]), "takes a list"),
        (lambda: bte.Gas("Ar"), "takes a list"),
        (lambda: bte.Gas([bte.Attachment(1e-20)]), "no elastic data"),
        (lambda: bte.Gas([ELASTIC, ELASTIC]), "two elastic"),
        (lambda: bte.Gas([bte.Elastic(1e-3, 1e-20, target="A"), bte.Attachment(1e-20)], {"A": 1}), "would be left out"),
        (lambda: bte.Gas([ELASTIC], {"gas": 0.9}), "sum to 0.9"),
        (lambda: bte.Gas([ELASTIC], {"gas": 100}), "from 0 to 1"),
        (lambda: bte.Gas([ELASTIC], {"gaz": 1}), "Did you mean 'gas'"),
        (lambda: bte.Gas([ELASTIC], {1: 1}), "names of species"),
        (lambda: bte.Gas([ELASTIC], [1.0]), "must map"),
        (lambda: bte.Gas.builtin("Arr"), "Did you mean 'Ar'"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(bte.InputError, match=message):
        make()
