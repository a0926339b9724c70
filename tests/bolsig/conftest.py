"""A folder with invented cross sections, and ways to run a script in it."""

from pathlib import Path

import pytest
from bolsig.scripts import GASES

from petscbte.bolsig.script import read_script
from petscbte.cli.main import main
from runs.bolsig import read_columns


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BOLSIG_VERSION", raising=False)
    Path("gases.txt").write_text(GASES)
    return tmp_path


@pytest.fixture
def parse():
    def parse(text, **how):
        Path("in.dat").write_text(text)
        return read_script("in.dat", **how)

    return parse


@pytest.fixture
def command(capsys):
    """Run a script, and return the exit status, the standard output and the standard error."""

    def command(text, *options):
        Path("in.dat").write_text(text)
        return main(["bolsig", "in.dat", *options]), *capsys.readouterr()

    return command


@pytest.fixture
def columns(command):
    """Run a script that must succeed, and return the columns of its out.dat."""

    def columns(text, *options):
        status, _, errors = command(text, *options)
        assert status == 0, errors
        return read_columns(Path("out.dat"))

    return columns
