"""Excited states: their reverses, their weights, and the ladders that a temperature or fractions fill."""

import numpy as np
import pytest
from gas.samples import AIR, FLAT, LADDER, LEVELS, block, in_gas, loki, read, rising, solved, told, write

import petscbte as bte
from petscbte.constants import KELVIN
from petscbte.gas.collisions import choices_of, prepare

TWO_STATES = FLAT + block("EXCITATION", "M -> M(a)", 2, rising(2)) + block("EXCITATION", "M -> M(b)", 3, rising(3))
EXCITED = {"M": 0.9, "M(a)": 0.1}


def boltzmann(temperature):
    filled = np.exp(-np.multiply.outer(LEVELS, 1 / (KELVIN * np.asarray(temperature))))
    return filled / filled.sum(axis=0)


def by_level(shares, form="M(v={})"):
    return {form.format(level): share for level, share in enumerate(shares)}


def test_state_that_cannot_give_its_energy_back_warns():
    assert "gives back the energy of M(a)" in told(read(TWO_STATES, EXCITED))
    assert told(read(TWO_STATES, EXCITED), fractions={"M": 1, "M(a)": 0}) == ""
    assert told(read(TWO_STATES, EXCITED, superelastic=True)) == ""
    assert told(read(TWO_STATES + block("EXCITATION", "M(a) -> M", -2, rising(0)), EXCITED)) == ""
    assert "superelastic has no effect" in told(read(TWO_STATES, "M", superelastic=True))


@pytest.mark.parametrize(("weights", "ratio"), [(None, 1), ({"M(a)": 5}, 5), ({"m(A)": 6, "M": 3}, 2)])
def test_superelastic_and_weights_give_detailed_balance(weights, ratio):
    sigma = in_gas(read(TWO_STATES, EXCITED, superelastic=True, weights=weights), [4])
    assert sigma["M(a) -> M"] == pytest.approx([0.1 * 6 / 4 / ratio])
    assert "M(b) -> M" not in sigma


def test_gas_made_in_python_takes_the_same_options():
    processes = [bte.Elastic(1e-4, 5e-20, target="M"), bte.Excitation(2, 1e-20, target="M", product="M(a)")]
    gas = bte.Gas(processes, EXCITED, superelastic=True, weights={"M(a)": 5}, scale={"M -> M(a)": 2})
    assert in_gas(gas, [4])["M(a) -> M"] == pytest.approx([2 * 0.1 * 6 / 4 / 5])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"M(c)": 2}, "no excitation .* 'M\\(c\\)'"),
        ({"M(a)": 5}, "data state 3"),
        ({"M(a)": 0}, "positive"),
        (3, "must map"),
    ],
)
def test_weights_that_cannot_take_effect_are_refused(weights, message):
    with pytest.raises(bte.InputError, match=message):
        read(TWO_STATES.replace("\n2\n", "\n2 3\n"), EXCITED, weights=weights)


@pytest.mark.parametrize(
    ("arrow", "options", "conditions"),
    [("<->", {}, {}), ("->", {"superelastic": True}, {}), ("->", {}, {"excitation_temperature": 300})],
)
def test_reverse_is_kept_when_the_lower_state_has_no_fraction(arrow, options, conditions):
    text = TWO_STATES + block("EXCITATION", f"M(a) {arrow} M(b)", 1, rising(1, 1e-19))
    unlisted, listed = (read(text, {"M": 0.99, "M(b)": 0.01} | more, **options) for more in ({}, {"M(a)": 0}))
    assert in_gas(unlisted, [1], **conditions)["M(b) -> M(a)"] == pytest.approx([0.01 * 10 * 2])
    assert in_gas(unlisted, [5], **conditions)["M(a) -> M(b)"] == 0
    if not conditions:
        assert solved(unlisted, 1).mean_energy == pytest.approx(solved(listed, 1).mean_energy, rel=1e-3)


def test_empty_levels_change_nothing():
    assert list(in_gas(read(LADDER, "M"), [1])) == ["M elastic", "M -> M(+,X)", "M -> M(v=1)", "M -> M(v=2)"]


@pytest.mark.parametrize("name", ["vibrational_temperature", "excitation_temperature"])
def test_ladder_at_the_gas_temperature_gives_its_maxwellian(name):
    temperatures = np.array([1000, 3000])
    result = bte.steady(read(LADDER, "M"), field=0, terms=2, gas_temperature=temperatures, **{name: "gas"})
    assert result.mean_energy == pytest.approx(1.5 * KELVIN * temperatures, rel=1e-3)


def test_vibrational_temperature_fills_the_levels_and_overrides_the_other():
    text = LADDER + block("EXCITATION", "M -> M*", 2, rising(2))
    sigma = in_gas(read(text, "M"), [20], vibrational_temperature=4000, excitation_temperature=20000)
    shares = boltzmann(4000)
    assert sigma["M(v=1) -> M(v=2)"] == pytest.approx([0.4 * shares[1]])
    assert sigma["M(v=3) -> M(v=2)"] == pytest.approx([0.6 * shares[3] * 20.21 / 20])
    assert sigma["M -> M(+,X)"] == pytest.approx([1])
    assert sigma["M -> M*"] == pytest.approx([1 / (1 + np.exp(-2 / (KELVIN * 20000)))])


def test_process_stated_for_the_lowest_level_acts_on_it_alone():
    text = LADDER + loki("EXCITATION", "M", "M(X,v=0)", "M(A)", "E = 5 eV", rising(5))
    assert in_gas(read(text, "M"), [20], vibrational_temperature=4000)["M -> M(A)"] == pytest.approx(
        boltzmann(4000)[:1]
    )


def test_level_with_its_own_ionization_does_not_take_the_gas_s_too():
    text = LADDER + block("IONIZATION", "M(v1) -> M^+", 8.75, rising(8.75, 3e-20))
    sigma = in_gas(read(text, "M"), [20], vibrational_temperature=4000)
    share = boltzmann(4000)[1]
    assert (sigma["M -> M(+,X)"][0], sigma["M(v1) -> M^+"][0]) == pytest.approx((1 - share, 3 * share))


@pytest.mark.parametrize("form", ["M(v={})", "M(X,v={})", "m(V{})"])
def test_fractions_by_level_give_the_result_of_their_temperature(form):
    by_fractions = read(LADDER, by_level(boltzmann(4000), form))
    expected = solved(read(LADDER, "M"), vibrational_temperature=4000)
    result = solved(by_fractions)
    assert told(by_fractions) == ""
    assert result.mean_energy == pytest.approx(expected.mean_energy, rel=1e-3)
    assert result.ionization_rate / expected.ionization_rate == pytest.approx(1, rel=2e-3)


def test_each_cell_has_its_own_populations():
    temperatures = np.array([500.0, 6000.0])
    expected = solved(read(LADDER, "M"), 5, vibrational_temperature=temperatures).mean_energy
    assert expected[1] > 1.5 * expected[0]
    with bte.Points(read(LADDER, by_level([1, 0, 0, 0])), 2, terms=2) as cells:
        result = cells.steady(5, fractions=by_level(boltzmann(temperatures)))
        assert result.mean_energy == pytest.approx(expected, rel=2e-3)
    with bte.Points(read(LADDER, "M"), 2, terms=2, vibrational_temperature=temperatures) as cells:
        assert cells.steady(5).mean_energy == pytest.approx(expected, rel=2e-3)


def test_particles_see_the_same_populations():
    gas = read(LADDER.replace("1e-4", "1e-2"), "M", scale={"M -> M(v=1)": 20, "M(v=1) -> M(v=2)": 10})
    expected = bte.steady(gas, field=5, vibrational_temperature=6000).mean_energy
    result = bte.dsmc(gas, field=5, vibrational_temperature=6000, particles=4096, tolerance=0.1, seed=1, threads=1)
    assert result.mean_energy == pytest.approx(expected, rel=0.02)
    assert expected > 2 * bte.steady(gas, field=5, vibrational_temperature=300).mean_energy


def test_products_named_as_levels_make_a_ladder():
    text = AIR + block("EXCITATION", "N2 -> N2(v1res)", 0.3, rising(0.3))
    sigma = in_gas(read(text, "N2"), [9.7], vibrational_temperature=0.3 / KELVIN)
    assert sigma["N2(v1res) -> N2"] == pytest.approx([10 / 9.7 / (1 + np.e)])
    assert "N2* -> N2" not in sigma


def test_vibrational_temperature_takes_effect_or_says_why_not():
    with pytest.raises(bte.InputError, match="vibrational_temperature has no effect"):
        told(read(TWO_STATES, "M"), vibrational_temperature=3000)
    unnamed = AIR.replace("O2(v1)", "O2(0.2eV)")
    assert "does not act on O2" in told(read(unnamed, {"N2": 0.5, "O2": 0.5}), vibrational_temperature=3000)
    assert "do not fit together" in told(read(LADDER.replace("0.23 eV", "0.1 eV"), "M"), vibrational_temperature=3000)


def test_level_that_nothing_joins_to_the_lowest_needs_its_energy():
    text = FLAT + loki("VIBRATIONAL", "M", "M(X,v=1)", "M(X,v=2)", "E = 0.2 eV", rising(0.2))
    assert list(in_gas(read(text, "M"), [1])) == ["M elastic"]
    with pytest.raises(bte.InputError, match=r"--level-energies 'M\(v=1\)="):
        told(read(text, "M"), vibrational_temperature=3000)
    sigma = in_gas(read(text, "M", level_energies={"M(v=1)": 0.2}), [5], vibrational_temperature=0.2 / KELVIN)
    assert sigma["M(v=1) -> M(v=2)"] == pytest.approx([1 / (np.e + 1 + 1 / np.e)])


def test_flaw_in_a_level_stops_only_the_runs_that_fill_it():
    gas = read(LADDER.replace("E = 0.21 eV", "E = ?"), "M")
    assert told(gas) == ""
    with pytest.raises(bte.InputError, match=r"block of M\(v=2\): cannot read"):
        told(gas, vibrational_temperature=3000)


def test_solvers_learn_each_reverse_s_process_and_when_the_list_changes():
    gas = read(LADDER, "M")
    cold, hot, hotter = (prepare(gas, {"field": 1, "vibrational_temperature": value}) for value in (None, 1e3, 2e3))
    assert choices_of(cold[0]) != choices_of(hot[0]) == choices_of(hotter[0])
    names = hot[1].names
    forward = {name: names[index] for name, index in zip(names, hot[1].forward_of, strict=True)}
    assert (forward["M(v=2) -> M(v=1)"], forward["M -> M(v=1)"]) == ("M(v=1) -> M(v=2)", "M -> M(v=1)")


def rotor(target, steps, constant=1e-3):
    losses = [constant * (high * (high + 1) - low * (low + 1)) for low, high in steps]
    return "".join(
        block("ROTATIONAL", f"{target} -> M(J={low}-J={high})", loss * (1 + 1e-3 * (high - low)), rising(loss))
        for (low, high), loss in zip(steps, losses, strict=True)
    )


def test_rotations_of_a_renamed_gas_are_used():
    steps = [(0, 1), (1, 2), (2, 3)]
    files = [write(FLAT.replace("M", "M_fit")), write(rotor("M_fit", steps), "rotation.txt")]
    renamed = in_gas(bte.Gas.from_lxcat(files), [5])
    assert np.array(list(renamed.values())) == pytest.approx(
        np.array(list(in_gas(read(FLAT + rotor("M", steps), "M"), [5]).values()))
    )
    assert len(renamed) == 7


def test_dipole_and_quadrupole_transitions_share_their_levels():
    sigma = in_gas(read(FLAT + rotor("M", [(0, 1), (1, 2), (0, 2)]), "M"), [5])
    share = 1 / (1 + 3 * np.exp(-0.002 / (KELVIN * 300)) + 5 * np.exp(-0.006 / (KELVIN * 300)))
    assert (sigma["M -> M(J=0-J=1)"][0], sigma["M -> M(J=0-J=2)"][0]) == pytest.approx((share, share), rel=1e-3)


def test_weights_set_the_share_of_odd_levels():
    gas = read(FLAT + rotor("M", [(0, 2), (1, 3)], constant=1e-9), "M", weights={"M(J=0)": 1, "M(J=1)": 9})
    assert in_gas(gas, [5])["M -> M(J=1-J=3)"] == pytest.approx([9 / (1 + 5 + 9 + 21)], rel=1e-4)


def test_asymmetric_top_is_filled_from_its_levels_or_refused():
    def top(first, second):
        return FLAT + block("ROTATION", *first, rising(0.004)) + block("ROTATION", *second, rising(0.002))

    labelled = top(("M -> M(J=000-J=111)", "0.004 3"), ("M -> M(J=101-J=110)", "0.002 1"))
    with pytest.raises(bte.InputError, match=r"line 9: .*no simple ladder.*--level-energies 'M\(J=101\)=.*--weights"):
        read(labelled, "M")
    given = read(labelled, "M", level_energies={"M(J=101)": 0.003}, weights={"M(J=101)": 9})
    stated = read(top(("M", "0 1\n0.004 3"), ("M", "0.003 9\n0.005 9")), "M")
    assert np.array(list(in_gas(given, [5]).values())) == pytest.approx(np.array(list(in_gas(stated, [5]).values())))


def test_real_state_resolved_nitrogen(lxcat):
    gas = bte.Gas.from_lxcat([lxcat / f"n2-{part}lisbon.txt" for part in ("", "vibration-", "rotation-")])
    balanced = solved(gas, 0, gas_temperature=2000, vibrational_temperature="gas")
    assert balanced.mean_energy == pytest.approx(1.5 * KELVIN * 2000, rel=1e-3)
    assert "n2-vibration-lisbon.txt gives nothing" in told(gas)
