"""Ways to run the command, in a folder that holds only an invented air.txt."""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass

import pytest
from gas.samples import AIR, write

from petscbte.cli.main import main


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status in (0, 3), self.err
        return json.loads(self.out)["results"]

    def column(self, name):
        return [row[name] for row in self.rows]

    @property
    def refusal(self):
        """The message of a run that said one line and nothing else."""
        assert (self.status, self.out, self.err.count("\n"), self.err[:7]) == (2, "", 1, "error: "), self.err
        return self.err[7:]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(AIR, "air.txt")
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    """Run a command line in this process."""

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:  # after --help
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(folder, request):
    """Run a command line in a new process, or on `ranks` of them, after the Python code `before`."""

    def spawn(line, ranks=None, before="", **variables):
        words = ["-c", f"{before}\nfrom petscbte.cli.main import main\nraise SystemExit(main())", *shlex.split(line)]
        if ranks:
            done = request.getfixturevalue("mpiexec")(ranks, *words, timeout=40)
        else:
            command, environment = [sys.executable, *words], os.environ | variables
            done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
        return Outcome(done.returncode, done.stdout, done.stderr)

    return spawn
