"""A Cantera phase gives the processes that it means to Cantera, or a message."""

import re
import sys
import zipfile
from pathlib import Path

import cantera as ct
import numpy as np
import pytest
from gas.samples import contents, edit, in_gas, solved, told, write

import petscbte as bte
from petscbte.constants import ELECTRON_AMU
from petscbte.gas.readers.mechanism import reaction_keys

METHANE = "example_data/methane-plasma-pavan-2023.yaml"


def _species(name, composition, enthalpy):
    thermo = f"{{model: constant-cp, T0: 298.15, h0: {enthalpy} eV/molec}}"
    return f"- {{name: {name}, composition: {{{composition}}}, thermo: {thermo}}}\n"


def _reaction(equation, energies, values, more=""):
    table = f"energy-levels: {energies}, cross-sections: {values}"
    return f"- {{equation: {equation}, type: electron-collision-plasma, {table}{more}}}\n"


ELASTIC = _reaction("AR + e => AR + e", [0, 10, 50], [6e-20, 8e-20, 2e-20])
INELASTIC = _reaction("AR + e => Ars + e", [11.5, 20, 50], [0, 5e-21, 1e-21]) + _reaction(
    "AR + e => AR+ + 2 e", [0, 16, 50], [0, 0, 2e-20], ", threshold: 15.8"
)
ARGON = (
    "phases:\n- name: toy\n  thermo: plasma\n  kinetics: gas\n  state: {T: 300, P: 1 atm, X: {AR: 1}}\n"
    "  electron-energy-distribution: {type: Boltzmann-two-term}\nspecies:\n"
    + _species("e", "E: 1", 0)
    + _species("AR", "Ar: 1", 0)
    + _species("Ars", "Ar: 1", 11.5)
    + _species("Arr", "Ar: 1", 11.8)
    + _species("AR+", "Ar: 1, E: -1", 15.8)
    + _species("HE", "He: 1", 0)
    + "reactions:\n"
    + INELASTIC
    + ELASTIC
)
ENTRIES = edit(ELASTIC, "", ARGON) + (
    "electron-collisions:\n"
    "- {target: ar, kind: effective, energy-levels: [0, 50], cross-sections: [6e-20, 6e-20]}\n"
    "- {target: AR, kind: excitation, product: Arr, threshold: 12,\n"
    "   energy-levels: [13, 50], cross-sections: [0, 1e-20]}\n"
)


def phase(text=ARGON):
    return ct.Solution(write(text, "toy.yaml"))


def test_reactions_become_processes_under_the_names_of_the_phase():
    gas = bte.Gas.from_cantera(phase())
    assert contents(gas) == [
        ("AR -> Ars", 11.5, [11.5, 20, 50], [0, 5e-21, 1e-21]),
        ("AR -> AR+", 15.8, [0, 16, 50], [0, 0, 2e-20]),
        ("AR elastic", pytest.approx(ELECTRON_AMU / 39.95), [0, 10, 50], [6e-20, 8e-20, 2e-20]),
    ]
    assert gas.fractions == {"AR": 1, "Ars": 0, "Arr": 0}
    assert told(gas) == ""


def test_elastic_reaction_is_not_reduced_and_tables_hold_their_last_value():
    sigma = in_gas(bte.Gas.from_cantera(phase()), [50, 500])
    assert sigma["AR elastic"] == pytest.approx([2, 2])
    assert sigma["AR -> AR+"] == pytest.approx([2, 2])


def test_entries_join_the_reactions_and_an_effective_one_is_reduced():
    gas = bte.Gas.from_cantera(phase(ENTRIES), {"AR": 0.5, "Ars": 0.5})
    sigma = in_gas(gas, [50])
    assert sigma["AR -> Arr"] == pytest.approx([0.5])
    assert sigma["AR elastic"] == pytest.approx([0.5 * (6 - 0.1 - 2 - 1)])
    assert sigma["Ars elastic"] == pytest.approx(sigma["AR elastic"])


def test_fractions_are_those_of_the_phase_among_the_species_with_data():
    solution = phase()
    solution.X = {"AR": 0.6, "Arr": 0.2, "HE": 0.2, "e": 0.1}
    gas = bte.Gas.from_cantera(solution)
    assert gas.fractions == pytest.approx({"AR": 0.75, "Ars": 0, "Arr": 0.25})
    assert "no cross sections for HE, 20.0% of the phase" in told(gas)
    solution.X = "HE:1"
    with pytest.raises(bte.InputError, match="holds only HE"):
        bte.Gas.from_cantera(solution)
    assert bte.Gas.from_cantera(solution, "ar").fractions == {"AR": 1, "Ars": 0, "Arr": 0}


def test_reversible_reaction_has_canteras_reverse_rate():
    solution = phase(edit("AR + e => Ars + e", "AR + e <=> Ars + e", ARGON))
    solution.TPX = 3000, ct.one_atm, "AR:1, Ars:1e-3, e:1e-6"
    solution.electron_energy_distribution_type = "isotropic"
    solution.electron_energy_levels = np.linspace(0, 100, 4001)
    solution.isotropic_shape_factor = 1
    solution.mean_electron_energy = 4
    rates = bte.Gas.from_cantera(solution).maxwellian_rates(4)
    assert rates["AR -> Ars"] == pytest.approx(solution.forward_rate_constants[0] / ct.avogadro, rel=1e-3)
    # Cantera's reverse_rate_constants follow the gas's equilibrium; only its rates of progress use the cross section.
    reverse = solution.reverse_rates_of_progress[0] / solution["Ars", "e"].concentrations.prod()
    assert rates["Ars -> AR"] == pytest.approx(reverse / ct.avogadro, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (edit("[11.5, 20", "[14, 20", ARGON), "costs 14 eV, where its table starts.*enthalpy is 11.5 eV"),
        (edit("[11.5, 20", "[2, 20", ARGON), "costs 2 eV, where its table starts.*enthalpy is 11.5 eV"),
        (edit("[0, 5e-21", "[1e-21, 5e-21", ARGON), "Cantera's rate holds its first value down to 0 eV"),
        (edit(", threshold: 15.8", ", kind: excitation", ARGON), "is read as ionization by its electrons"),
        (edit(" threshold: 12,", "", ENTRIES), "`Arr` of AR in electron-collisions states no threshold"),
        (edit("threshold: 12", "treshold: 12", ENTRIES), "has the parameter treshold, which is not used"),
    ],
    ids=["high onset", "low onset", "first value", "kind", "entry's onset", "misspelt key"],
)
def test_doubtful_data_are_warned_of(text, warning):
    assert re.search(warning, told(bte.Gas.from_cantera(phase(text))))


def test_phase_without_a_file_is_refused_where_its_entries_are_needed_and_else_warned_of():
    with pytest.raises(bte.InputError, match="electron-collisions cannot be read, and its reactions hold no elastic"):
        bte.Gas.from_cantera(ct.Solution(yaml=ENTRIES))
    assert "If it has any, they are missing" in told(bte.Gas.from_cantera(ct.Solution(yaml=ARGON)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "toy.yaml", "expected a cantera.Solution"),
        (lambda: ct.Solution("h2o2.yaml"), "it needs `thermo: plasma`"),
        (lambda: phase(edit(ELASTIC, "", ARGON)), "has no elastic data"),
        (lambda: phase(edit("kind: excitation, ", "", ENTRIES)), "process 4.*needs a kind"),
    ],
    ids=["path", "no plasma", "no elastic", "no kind"],
)
def test_bad_phase_is_refused(make, message):
    with pytest.raises(bte.InputError, match=message):
        bte.Gas.from_cantera(make())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_gives_what_its_phase_gives(encoding):
    from_file = bte.Gas.from_lxcat(write(ENTRIES.replace("\n", "\r\n").encode(encoding), "saved.yaml"))
    assert contents(from_file) == contents(bte.Gas.from_cantera(phase(ENTRIES)))


def test_mechanism_may_lie_in_a_zip_or_take_species_from_a_file_beside_it():
    with zipfile.ZipFile("toy.zip", "w") as archive:
        archive.writestr("toy.yaml", ARGON)
    Path("data").mkdir()
    write(ARGON, "data/other.yaml")
    write(edit("  kinetics", "  species: [{other.yaml/species: all}]\n  kinetics", ARGON), "data/toy.yaml")
    expected = contents(bte.Gas.from_cantera(phase()))
    assert contents(bte.Gas.from_lxcat("toy.zip")) == contents(bte.Gas.from_lxcat("data/toy.yaml")) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edit("  kinetics", " kinetics", ARGON), "line 4: this YAML cannot be read"),
        (edit("Ars + e", "Xe + e", ARGON), "Cantera cannot read toy.yaml.*undeclared species"),
        (edit("thermo: plasma", "thermo: ideal-gas", ARGON), "no phase with `thermo: plasma`"),
    ],
    ids=["syntax", "species", "no plasma"],
)
def test_bad_file_is_refused(text, message):
    with pytest.raises(bte.InputError, match=message):
        bte.Gas.from_lxcat(write(text, "toy.yaml"))


def test_without_cantera_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cantera", None)
    with pytest.raises(bte.InputError, match=r'toy.yaml is YAML.*pip install "\.\[cantera\]"'):
        bte.Gas.from_lxcat(write(ARGON, "toy.yaml"))


def test_keys_follow_the_reactions_past_duplicates_and_exclusions():
    solution = ct.Solution(METHANE, transport_model=None)
    keys = reaction_keys(solution, bte.Gas.from_cantera(solution, "N2", exclude="N2 -> N2(A)"))
    assert len(keys) == 33 and 415 not in keys
    assert (keys[406], keys[416], keys[438]) == ("N2 elastic", "N2 -> N2(A) #2", "CH4 -> CH4+")


def test_two_terms_agree_with_canteras_own_solver():
    solution = ct.Solution(METHANE, transport_model=None)
    solution.TPX = 300, ct.one_atm, "CH4:0.095, O2:0.19, N2:0.715, e:1e-11"
    gas = bte.Gas.from_cantera(solution)
    assert "`N2 + e => N2(v1) + e` of N2 states no threshold, so it costs 1.6 eV" in told(gas)
    rates = solved(gas, 190).rates
    solution.reduced_electric_field = 190e-21
    solution.update_electron_energy_distribution()
    # Cantera's grid, with steps of 0.2 eV, does not resolve the resonances of the vibrations.
    smooth = {index: key for index, key in reaction_keys(solution, gas).items() if "(v" not in key}
    expected = solution.forward_rate_constants[list(smooth)] / ct.avogadro
    assert [rates[key] for key in smooth.values()] == pytest.approx(expected, rel=0.02)
