"""An export never harms the files that are already in its folder."""

from pathlib import Path

import pytest
from models import attaching_mixture

import petscbte as bte

INDEX = "petscbte-index.json"


@pytest.fixture(scope="module")
def sweep():
    return bte.steady(attaching_mixture(), field=[200, 50, 100], terms=2)


@pytest.fixture(scope="module")
def maxwell():
    return bte.steady(bte.Gas.builtin("maxwell"), field=[0, 1, 2], terms=2)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_second_export_removes_stale_tables_and_nothing_else(sweep, maxwell, tmp_path):
    folder, fresh = tmp_path / "used", tmp_path / "fresh"
    sweep.export(folder, "tables", against="mean_energy")
    (folder / "rate_mine.txt").write_text("1 2\n")
    maxwell.export(folder, "tables")
    maxwell.export(fresh, "tables")
    assert snapshot(folder) == snapshot(fresh) | {"rate_mine.txt": b"1 2\n"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mobility.txt", "was changed after"),
        ("rate_B_attachment.txt", "was changed after"),
        ("FIELD.txt", "no export here wrote it"),
        (INDEX, "is not the index"),
    ],
)
def test_a_file_of_the_user_stops_the_export(sweep, maxwell, tmp_path, name, message):
    sweep.export(tmp_path, "tables")
    (tmp_path / name).write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(bte.InputError, match=message):
        maxwell.export(tmp_path, "tables", against="mean_energy")
    assert snapshot(tmp_path) == before


def test_a_full_disk_leaves_the_earlier_export_whole(sweep, maxwell, tmp_path, monkeypatch):
    sweep.export(tmp_path, "tables")
    before, write = snapshot(tmp_path), Path.write_bytes

    def fail_late(path, content):
        if "rate_" in path.name:
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fail_late)
    with pytest.raises(bte.InputError, match="No space left"):
        maxwell.export(tmp_path, "tables")
    assert snapshot(tmp_path) == before


def test_unwritable_places_are_refused(sweep, tmp_path):
    (tmp_path / "file").write_text("mine")
    for path, format in ((tmp_path / "file", "tables"), (tmp_path, "afivo"), (tmp_path / "no" / "such", "tables")):
        with pytest.raises(bte.InputError, match="cannot write"):
            sweep.export(path, format)
    assert snapshot(tmp_path) == {"file": b"mine"}
