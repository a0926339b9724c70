"""Decoding, numbers, and safe writing."""

import errno
import fcntl
import os
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscbte import InputError
from petscbte.files import atomic, check_writable, decode, parse_number, printable, sole_writer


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


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_overwriting_keeps_the_mode_and_shows_the_draft_to_nobody(tmp_path, mode):
    path = tmp_path / "out.csv"
    path.touch()
    path.chmod(mode)
    with atomic(path) as draft:
        draft.write_text("new")
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "plain").write_text("")
    with atomic(tmp_path / "out.csv") as draft:
        draft.write_text("new")
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_folder_is_synced_once_it_has_the_new_name(tmp_path, monkeypatch):
    synced = []
    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, lambda one: synced.append((os.fstat(one).st_ino, os.listdir(tmp_path))), False)
    with atomic(tmp_path / "out.csv") as draft:
        draft.write_text("new")
    assert synced[-1] == (tmp_path.stat().st_ino, ["out.csv"])


def test_an_output_has_one_writer_under_any_name(tmp_path):
    long = "x" * 150
    (tmp_path / "link.h5").symlink_to(f"{long}1.h5")
    with sole_writer(tmp_path / f"{long}1.h5"), sole_writer(tmp_path / f"{long}2.h5"):
        for _ in range(2):  # a refusal leaves the claim as it was
            with pytest.raises(InputError, match="another running process"), sole_writer(tmp_path / "link.h5"):
                pass
    with sole_writer(tmp_path / "link.h5"):
        pass
    assert os.listdir(tmp_path) == ["link.h5"]


def test_a_file_system_without_locks_refuses_no_writer(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with sole_writer(tmp_path / "a.h5"), sole_writer(tmp_path / "a.h5"):
        pass
    assert os.listdir(tmp_path) == []
