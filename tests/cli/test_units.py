"""Laboratory units, and the options that choose and populate processes."""

import pytest
from gas.samples import told, write

import petscbte as bte
from petscbte.cli.case_file import read_case
from petscbte.cli.options import OPTIONS

AIR = "steady -x air.txt --terms 2 --json"


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("field", "100Td", 100),
        ("field", "1e-15 V cm²", 100),
        ("field", "1Td,5,10:1000Td:3", [1, 5, 10, 100, 1000]),
        ("pressure", "1atm", 101325),
        ("pressure", "760Torr,2 mbar", [101325, 200]),
        ("pressure", "1mPa,1MPa", [1e-3, 1e6]),
        ("gas_density", "2.5e19cm-3", 2.5e25),
        ("gas_density", "2.5e19 1/cm^3", 2.5e25),
        ("gas_temperature", "0.3eV", 3481.355),
        ("gas_temperature", "2eV", 23209.04),
        ("gas_temperature", "-20°C", 253.15),
        ("excitation_temperature", "gas", "gas"),
        ("frequency", "13.56MHz", 1.356e7),
        ("times", "0:10ns:3:lin", [0, 5e-9, 1e-8]),
        ("initial", "500meV", 0.5),
        ("initial", "1run.h5", "1run.h5"),
        ("gas", "N2=79%,O2=21%", {"N2": 0.79, "O2": 0.21}),
        ("uncertainty", "10%", 0.1),
        ("scale", "N2 -> N2(X,v=1)=110%", {"N2 -> N2(X,v=1)": 1.1}),
        ("quantities", "mobility, N2 -> N2[A(v=0,1),b]", ["mobility", "N2 -> N2[A(v=0,1),b]"]),
    ],
)
def test_text_is_converted(name, text, value):
    is_text = isinstance(value, str) or name == "quantities"
    assert OPTIONS[name].parse(text) == (value if is_text else pytest.approx(value, rel=1e-6, abs=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--field 1kV/cm", "needs --pressure or --gas-density"),
        ("--field 1 --magnetic-field 0.1T", "needs --pressure or --gas-density"),
        ("--field 100td", "did you mean 'Td'"),
        ("--field 5Torr", "Its unit may be: Td"),
        ("--field 1 --pressure 1,5Torr", "1 has no unit"),
        ("--field 1:30kV/cm:3 --pressure 1atm", "only one end"),
        ("--field 1 --splines 5000%", "expected one number"),
        ("--field 1 --scale 'Ar elastic'", "a factor is written like"),
        ("--field 1 --scale 'Ar elastic=2' --scale 'Ar elastic=3'", "given twice"),
    ],
)
def test_unclear_value_is_refused(run, options, message):
    assert message in run(f"steady --gas Ar --terms 2 {options}").refusal


def test_laboratory_fields_are_reduced_for_each_case(run):
    outcome = run(
        f"{AIR} --gas n2 --field 30kV/cm,50Td --pressure 1atm --gas-temperature 300,600 --magnetic-field 0.1T"
    )
    assert outcome.column("field") == pytest.approx([122.633, 50, 245.267, 50], rel=1e-5)
    assert outcome.column("magnetic_field") == pytest.approx([4.08778, 4.08778, 8.17557, 8.17557], rel=1e-5)


def test_options_case_file_and_python_agree(run):
    write(
        "cross_sections = 'air.txt'\nfield = '1 kV/cm'\ngas_density = '2e18 cm-3'\nterms = 2\nsuperelastic = true\n"
        "exclude = ['N2 -> N2^+']\nexcitation_temperature = 'Gas'\n[gas]\nN2 = '90%'\n'N2(v1)' = 0.1\n"
        "[scale]\n'N2 -> N2(v1)' = 2\n[weights]\n'N2(v1)' = 3\n",
        "case.toml",
    )
    options = "--exclude 'N2 -> N2^+' --scale 'N2 -> N2(v1)=2' --weights 'N2(v1)=3' --superelastic"
    by_options = run(f"{AIR} --gas 'N2=0.9,N2(v1)=0.1' --field 50 --excitation-temperature gas {options}")
    choices = {"exclude": "N2 -> N2^+", "scale": {"N2 -> N2(v1)": 2}, "weights": {"N2(v1)": 3}, "superelastic": True}
    gas = bte.Gas.from_lxcat("air.txt", {"N2": 0.9, "N2(v1)": 0.1}, **choices)
    expected = bte.steady(gas, field=50, terms=2, excitation_temperature=300).mean_energy
    for outcome in (by_options, run("steady --case case.toml --json")):
        assert outcome.column("mean_energy") == pytest.approx([expected], rel=1e-9)


def test_keys_of_rates_survive_a_case_file(folder):
    text = "quantities = ['N2 -> N2(A3,v0-4)', 'H2 -> E,F']\nbreakdown = true\n[uncertainty]\n'N2 elastic' = '5%'\n"
    assert read_case(write(text, "case.toml"), "steady") == {
        "quantities": ["N2 -> N2(A3,v0-4)", "H2 -> E,F"],
        "breakdown": True,
        "uncertainty": {"N2 elastic": 0.05},
    }


@pytest.mark.parametrize(
    ("name", "slip", "usual"),
    [
        ("field", 1e-19, [0, 1e-4]),
        ("gas_temperature", 0.026, [0, 4.2]),
        ("excitation_temperature", 0.3, [0, 77]),
        ("gas_density", 2.5e19, [1e21, 2.5e25]),
        ("frequency", 13.56, [50, 13.56e6]),
    ],
)
def test_likely_slip_of_unit_warns(argon, name, slip, usual):
    assert told(argon, **{name: [*usual, slip]}).startswith(f"{name} may be in the wrong unit: {slip:g}")
    assert told(argon, **{name: usual}) == ""
