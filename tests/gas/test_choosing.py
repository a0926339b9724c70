"""`exclude` and `scale`."""

import pytest
from gas.samples import CLEAN, NEON, block, contents, edit, in_gas, read, rising, solved, told, write

import petscbte as bte

EFFECTIVE = block("EFFECTIVE", "M", 1e-4, [(0, 9e-20), (1000, 9e-20)])
FIRST = block("EXCITATION", "M <-> M*", 2, rising(2))  # on line 9
SECOND = block("EXCITATION", "M <-> M*", 3, rising(3, 2e-20))  # on line 18
TEXT = EFFECTIVE + FIRST + SECOND
HALF = {"M": 0.5, "M*": 0.5}
PLAIN = {"M elastic": 3, "M -> M*": 0.5, "M* -> M": 0.6, "M -> M* #2": 1, "M* -> M #2": 1.3, "M* elastic": 3}


def at_ten(text=TEXT, **options):
    return {name: value[0] for name, value in in_gas(read(text, HALF, **options), [10]).items()}


@pytest.mark.parametrize("key", ["M -> M*", "M* -> M", "m->m*", "M <-> M*"])
def test_scale_acts_on_a_process_and_its_reverse_after_the_subtraction(key):
    assert at_ten(scale={key: 3}) == pytest.approx(PLAIN | {"M -> M*": 1.5, "M* -> M": 1.8})


def test_scale_of_an_effective_acts_on_its_elastic_part():
    assert at_ten(scale={"M elastic": 2, "M* elastic": 3}) == pytest.approx(PLAIN | {"M elastic": 6, "M* elastic": 9})


@pytest.mark.parametrize("what", ["M -> M*", "gas.txt:9", "./gas.txt:14", ["M* -> M"]])
def test_exclude_leaves_the_elastic_part_and_the_other_keys(what):
    expected = {name: value for name, value in PLAIN.items() if name not in ("M -> M*", "M* -> M")}
    assert at_ten(exclude=what) == pytest.approx(expected)


def test_solver_sees_the_scaled_cross_section():
    tripled = edit("1000.0 1.0e-21", "1000.0 3.0e-21", edit("5.0e-21", "15e-21"))
    result, expected = solved(read(CLEAN, scale={"Ar -> Ar*": 3})), solved(read(tripled))
    assert result.mean_energy == pytest.approx(expected.mean_energy, rel=1e-9)
    assert result.rates == pytest.approx(expected.rates, rel=1e-6, abs=0)


@pytest.mark.parametrize("what", ["gas.txt:9", "M -> M*"])
def test_damaged_block_can_be_excluded_and_keeps_its_key_taken(what):
    assert list(at_ten(TEXT.replace("3\t1e-20", "3\t?"), exclude=what)) == [
        "M elastic",
        "M -> M* #2",
        "M* -> M #2",
        "M* elastic",
    ]


def test_excluded_copy_is_not_subtracted_twice():
    gas = read(EFFECTIVE + FIRST + FIRST, "M", exclude="gas.txt:18")
    assert (in_gas(gas, [10])["M elastic"][0], told(gas)) == (pytest.approx(8), "")


def test_exclude_settles_two_sets_and_a_block_of_no_gas():
    other = block("ELASTIC", "Ar", 1e-5, rising(0))
    for text in (CLEAN + other, CLEAN + "EXCITATION\n"):
        gas = read(text, exclude="gas.txt:37")
        assert (contents(gas), told(gas)) == (contents(read(CLEAN)), "")


def test_process_of_another_file_replaces_an_excluded_one():
    files = [write(EFFECTIVE + FIRST), write(SECOND, "new.txt")]
    sigma = in_gas(bte.Gas.from_lxcat(files, exclude="gas.txt:9"), [10])
    assert {name: value[0] for name, value in sigma.items()} == pytest.approx({"M elastic": 7, "M -> M* #2": 2})


def test_exclusion_without_effect_warns():
    assert "line 46: the EXCITATION block of Ne is excluded, but" in told(read(CLEAN + NEON, exclude="gas.txt:46"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "M -> N*"}, r"no process 'M -> N\*'. Did you mean 'M -> M\*'"),
        ({"exclude": "M elastic"}, "cannot do without"),
        ({"exclude": "gas.txt:1"}, "M has no elastic data"),
        ({"exclude": "gas.txt:99"}, "no block is at gas.txt:99.*line 18"),
        ({"exclude": "other.txt:9"}, "matches none of the files"),
        ({"exclude": [9]}, "one text or several"),
        ({"scale": {"M -> M*": -1}}, "0 or more"),
        ({"scale": {"M -> M*": float("nan")}}, "0 or more"),
        ({"scale": {"M elastic": 0}}, "must be positive"),
        ({"scale": {"M -> M*": 2, "M* -> M": 3}}, "one process"),
        ({"scale": {"M -> M*": 2}, "exclude": "gas.txt:9"}, "is excluded"),
        ({"scale": 2}, "must map"),
        ({"superelastic": "no"}, "True or False"),
    ],
)
def test_choice_that_cannot_take_effect_is_refused(options, message):
    with pytest.raises(bte.InputError, match=message):
        read(TEXT, "M", **options)
