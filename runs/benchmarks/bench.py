"""One run of the benchmark: its files, its sizes, and how it times two programs beside each other."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import bolsig
import numpy as np

import petscbte as bte

from .measure import ENVIRONMENT, RUNS, against

Timer = Callable[[], float]  # does some work, and returns the CPU seconds of the part that counts

SLOWEST = 1.25  # times the release's time, for work that has no target of its own
_MOST_TURNS = 15
_SECONDS_PER_REPEAT = 2.0  # short work is repeated more often than asked, until it has had this long


@dataclass
class Bench:
    """The `folder` of the cross sections, the least number of `repeats`, and the checkout of the `release`, if any."""

    folder: Path
    repeats: int
    is_quick: bool
    release: Path | None

    def __enter__(self) -> Self:
        warm_up()
        return self

    def __exit__(self, *_: object) -> None:
        if "_release_process" in vars(self):
            self._release_process.communicate()

    def size(self, full: int, quick: int) -> int:
        return quick if self.is_quick else full

    def least(self, *timers: Timer) -> list[float]:
        """The least time of each. They take turns, so that all meet the same load on the machine."""
        turns: list[list[float]] = []
        while len(turns) < self.repeats or (
            len(turns) < _MOST_TURNS and np.nansum(turns) < self.repeats * _SECONDS_PER_REPEAT
        ):
            turns.append([timer() for timer in timers])
        return np.min(turns, axis=0).tolist()

    def bolsig_time(self, file: str, *arguments: Any, **keywords: Any) -> float:
        """The seconds of `bolsig.solve` on 400 points, or NaN without BOLSIG+."""
        return bolsig.solve(self.folder / file, *arguments, **keywords)[1] if bolsig.available() else np.nan

    def with_release(self, timed: Callable[..., float], *arguments: Any) -> list[float]:
        """The least of `timed(folder, *arguments)` here and in the release. Without a release, the second is NaN."""
        given = (str(self.folder), *arguments)
        return self.least(lambda: timed(*given), lambda: self._in_release(timed, given))

    def no_slower(self, label: str, timed: Callable[..., float], *arguments: Any) -> float:
        """Print and return our time for work that may be at most a quarter slower than in the release."""
        ours, release = self.with_release(timed, *arguments)
        line = f"{label}: {ours:.3g} s"
        if self.release:
            line += f"; the release {release:.3g} s; ratio {against(ours / release, SLOWEST, at_most=True)}"
        print(line, flush=True)
        return ours

    def _in_release(self, timed: Callable[..., float], arguments: tuple[Any, ...]) -> float:
        if self.release is None:
            return np.nan
        process = self._release_process
        assert process.stdin and process.stdout
        print(json.dumps([timed.__module__, timed.__name__, arguments]), file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            raise SystemExit(f"the release in {self.release} failed in {timed.__name__}{arguments}")
        return float(answer)

    @cached_property
    def _release_process(self) -> subprocess.Popen[str]:
        command = [sys.executable, "-W", "ignore", "-c", f"from {__name__} import serve; serve()"]
        environment = ENVIRONMENT | {"PYTHONPATH": str(self.release)}
        pipe = subprocess.PIPE
        return subprocess.Popen(command, cwd=RUNS, env=environment, stdin=pipe, stdout=pipe, text=True)


def warm_up() -> None:
    """Import the solvers and load their kernels, which no time is to include."""
    argon = bte.Gas.builtin("Ar")
    bte.steady(argon, np.geomspace(50, 100, 40), terms=2)
    start = bte.steady(argon, 100)
    bte.transient(argon, 110, [1e-12], initial=start, terms=2)
    with bte.Points(argon, 2, terms=2, ionization_degree=[0, 1e-5]) as cells:
        cells.steady(100)
        cells.steady(101)
        cells.advance(1e-12, 110)


def serve() -> None:
    """In the release's process: answer each line that names a function and its arguments with what that returns."""
    if Path(bte.__file__).parents[1] != Path(os.environ["PYTHONPATH"]):
        raise SystemExit(f"Python took petscbte from {bte.__file__}, and not from the release")
    warm_up()
    for line in sys.stdin:
        module, name, arguments = json.loads(line)
        print(getattr(import_module(module), name)(*arguments), flush=True)
