"""What is written reads back the same; what is damaged gives a result or an InputError."""

import contextlib
import warnings

import numpy as np
from gas.samples import CLEAN, NEON, block, contents, damaged, database, read
from hypothesis import example, given, settings
from hypothesis import strategies as st

import petscbte as bte

TABLES = st.lists(
    st.tuples(st.floats(0, 1e6), st.floats(0, 1e-18)), min_size=2, max_size=6, unique_by=lambda row: row[0]
).map(sorted)
PRODUCTS = st.text("ABab12*^+()'=é", min_size=1, max_size=8)
INELASTIC = st.tuples(st.sampled_from(["EXCITATION", "IONIZATION"]), PRODUCTS, st.floats(1e-6, 1e3), TABLES)
ROTATION = block("ROTATIONAL", "Ar <-> Ar(J=0-J=2)", "0.01 5", [(0.01, 0), (10, 1e-21)])


@given(
    st.floats(0, 0.09),
    TABLES,
    st.lists(INELASTIC, max_size=4),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([".", ","]),
    st.sampled_from(["e-", "E-", "D-"]),
)
def test_written_file_reads_back(mass_ratio, elastic, inelastic, encoding, end, point, exponent):
    text = block("ELASTIC", "Ar", mass_ratio, elastic)
    text += "".join(block(keyword, f"Ar -> {product}", loss, rows) for keyword, product, loss, rows in inelastic)
    gas = read(text.replace("\n", end).replace(".", point).replace("e-", exponent).encode(encoding))
    expected = [("Ar elastic", mass_ratio, elastic), *((f"Ar -> {one[1]}", *one[2:]) for one in inelastic)]
    assert contents(gas) == [(name, number, *map(list, zip(*rows, strict=True))) for name, number, rows in expected]


@settings(max_examples=300)
@given(damaged(database("Alpha", CLEAN + ROTATION + NEON)), st.sampled_from(["Ar", None, {"Ar*": 0.5, "Ne": 0.5}]))
def test_damaged_file_gives_a_gas_or_an_input_error(content, fractions):
    with contextlib.suppress(bte.InputError):
        assert read(content, fractions).processes


@settings(max_examples=80)
@given(damaged(CLEAN))
@example(CLEAN)
def test_damaged_file_gives_a_result_or_an_input_error(content):
    with contextlib.suppress(bte.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", bte.PhysicsWarning)
        result = bte.steady(read(content), field=50, terms=2, check=False)
        assert not result.converged or 0 < result.mean_energy < np.inf
        assert result.converged or content != CLEAN


def test_file_cut_anywhere_loses_no_part_of_a_block_in_silence():
    whole = contents(read(CLEAN))
    for length in range(len(CLEAN)):
        with contextlib.suppress(bte.InputError):
            begun = sum(word in CLEAN[:length] for word in ("ELASTIC", "EXCITATION", "IONIZATION", "ATTACHMENT"))
            gas = read(CLEAN[:length])
            is_doubted = any("cut short" in doubt for doubt in gas.processes[-1].origin.doubts)
            assert contents(gas)[:-1] == whole[: begun - 1]
            assert contents(gas)[-1] == whole[begun - 1] or is_doubted
