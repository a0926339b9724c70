"""What comes before a solve: starting the command, and reading a file."""

import json
import re
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import petscbte as bte

from .bench import Bench
from .measure import ENVIRONMENT, against, cpu_time

# An invented gas, and a script of BOLSIG+ that solves it at one field.
_GAS = """ELASTIC
X
2e-5
-----
0 6e-20
1000 6e-20
-----
EXCITATION
X -> X*
8
-----
8 0
20 1e-20
1000 1e-20
-----
IONIZATION
X -> X+
14
-----
14 0
60 2e-20
1000 2e-20
-----
"""
_SCRIPT = (
    "READCOLLISIONS gas.txt X 1 "
    "CONDITIONS VAR 0 0 300 300 0 0 1e18 1 1 1 1 1 0 200 0 200 1e-12 1e-6 3000 1 1 "
    "RUN 50  SAVERESULTS out.txt 1 1 1 1 0 0 0 0 0 END"
).replace(" ", "\n")


def _larger_text(text: str) -> str:
    return "\n".join([text, *(re.sub(r"\bN2", f"X{copy}", text) for copy in range(9))])


def _larger_json(text: str) -> str:
    """The same file with nine more gases, each with its own states."""
    document = json.loads(text)
    for copy in range(9):
        other = json.loads(re.sub(r'"(\d{8})"', rf'"{copy}-\1"', re.sub(r"\bAr\b", f"X{copy}", text)))
        for part in ("states", "sets", "references"):
            document[part] |= other[part]
        document["processes"] += other["processes"]
    return json.dumps(document, indent=2)


def _larger_xml(text: str) -> str:
    groups = text[text.index("<group ") : text.index("</groups>")]
    return text.replace("</groups>", "".join(groups.replace(">O2<", f">X{copy}<") for copy in range(9)) + "</groups>")


def timed(folder: str, file: str, gas: str) -> float:
    return cpu_time(lambda: bte.Gas.from_lxcat(Path(folder) / file, gas), 1)[0]


def files(bench: Bench) -> None:
    formats: list[tuple[str, str, Callable[[str], str]]] = [
        ("combustion-compilation.txt", "N2", _larger_text),
        ("argon-lisbon.json", "Ar", _larger_json),
        ("itikawa.xml", "O2", _larger_xml),
    ]
    for file, gas, enlarge in formats:
        once = bench.no_slower(file, timed, file, gas)
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / file).write_text(enlarge((bench.folder / file).read_text(errors="replace")))
            (tenfold,) = bench.least(partial(timed, scratch, file, gas))
        print(f"  ten times the file takes {against(tenfold / once, 12, at_most=True)}")


def _command_time(line: str, package: Path, folder: Path) -> float:
    """The CPU time of a whole command, with the petscbte in `package`. Its bytecode is kept, as pip would keep it."""
    environment = ENVIRONMENT | {"PYTHONPATH": str(package), "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "petscbte", *line.split()]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def start_up(bench: Bench) -> None:
    packages = [Path(bte.__file__).parents[1], *filter(None, [bench.release])]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "gas.txt").write_text(_GAS)
        (folder / "plain.dat").write_text(_SCRIPT)
        for line in ("steady --gas Ar --field 100", "bolsig plain.dat"):
            timers = [partial(_command_time, line, package, folder) for package in packages]
            for timer in timers:  # which fills the caches
                timer()
            ours, *theirs = bench.least(*timers)
            comparison = ""
            if theirs:
                comparison = f"; the release {theirs[0]:.2f} s; ratio {against(ours / theirs[0], 0.5, at_most=True)}"
            print(f"petscbte {line}, with its imports: {ours:.2f} s{comparison}", flush=True)
