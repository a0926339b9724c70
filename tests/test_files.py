"""Decoding, numbers, and safe writing."""

import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscbte import InputError
from petscbte.files import atomic, check_writable, decode, parse_number, printable


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_encoding_and_line_end_keeps_text_and_line_numbers(encoding, end):
    text = "time (µs)\n\n5 Å² …\n"
    assert decode(text.replace("\n", end).encode(encoding), "f") == text


@given(st.floats(allow_nan=False), st.sampled_from([".", ","]), st.sampled_from("eEdD"))
def test_written_number_reads_back(value, point, letter):
    assert parse_number(repr(value).replace(".", point).replace("e", letter)) == value


@pytest.mark.parametrize("word", ["", ".", "e5", "1e", "10-20", "-10-20", "1_000", "1,000.5", "1.2.3", "0x10", "5%"])
def test_what_is_no_number(word):
    assert parse_number(word) is None


def test_names_cannot_steer_a_terminal():
    assert printable("\x1b[2JN₂\t\u202e") == "?[2JN₂ ?"


def test_output_may_not_be_an_input_under_another_name(tmp_path):
    (tmp_path / "in.txt").write_text("data")
    (tmp_path / "link.csv").symlink_to("in.txt")
    with pytest.raises(InputError, match="will not overwrite the input"):
        check_writable(tmp_path / "link.csv", [tmp_path / "in.txt"])


@pytest.mark.parametrize("name", [".", "absent/out.csv", "x" * 300, "a\0b"])
def test_unwritable_output_is_refused(tmp_path, name):
    with pytest.raises(InputError):
        check_writable(os.path.join(tmp_path, name))


def test_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path):
    path = tmp_path / "out.csv"
    with atomic(path) as draft:
        draft.write_text("old")
    with pytest.raises(KeyError), atomic(path) as draft:
        draft.write_text("new")
        raise KeyError
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out.csv"])
