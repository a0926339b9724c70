"""Runs scripts from their text to their files. Like runs of different scripts are solved together."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import ConvergenceError, InputError, PhysicsWarning
from ..files import PathLike, check_writable, sole_writer
from ..ranks import Progress, Ranks
from ..results.export.sweep import write_lines
from . import layouts
from .script import Script, read_script
from .solve import MOST_RUNS, Accuracy, Solution, solve
from .versions import chosen_year

_MOST_CLAIMS = 128  # each keeps a file open, and a process may have as few as 256


@dataclass(frozen=True)
class Outcome:
    """What came of a script that was solved.

    Attributes:
        written: the paths of its files.
        failures: a message for each run that failed.
        error: why the other files could not be written, if so.
    """

    script: Script
    solution: Solution
    written: list[Path]
    failures: list[str]
    error: InputError | None = None


def run_bolsig(
    script: PathLike | Sequence[PathLike],
    *,
    terms: int | str = 2,
    tolerance: float = 1e-3,
    version: int | None = None,
    check: bool = True,
) -> list[Path]:
    """Run a script of BOLSIG+'s console program, or a list of them, and write the files that they ask for.

    The files that a script names are relative to the current folder. Nothing is printed, and no log is written.
    A script that is refused does not stop the others; its `InputError` is raised after them.

    Args:
        script: its path, or several.
        terms: how many terms of the expansion in angle to keep, or "auto". BOLSIG+ keeps two.
        tolerance: the relative error to reach.
        version: 2016, 2019 or 2024; by default that of the variable BOLSIG_VERSION, or else what the script tells.
        check: whether to raise if a run failed; otherwise that gives a warning.

    Returns:
        The paths of the files that were written.

    Raises:
        InputError: if a script is refused. The message names its line.
        ConvergenceError: with `check`, if a run failed. The files are written first.

    Examples:
        >>> import contextlib, tempfile
        >>> gas = "ELASTIC,X,1e-4,-----,0 1e-19,1e4 1e-19,-----"
        >>> script = (
        ...     "READCOLLISIONS,gas.txt,X,1,"
        ...     "CONDITIONS,10,0,0,300,0,0,0,1e18,0,1,1,1,1,0,100,0,200,1e-10,1e-4,1000,1,1,"
        ...     "RUN,SAVERESULTS,out.dat,1,1,1,1,0,0,0,0"
        ... )
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     for name, lines in {"gas.txt": gas, "input.dat": script}.items():
        ...         _ = Path(name).write_text(lines.replace(",", "\\n"))
        ...     run_bolsig("input.dat")
        [PosixPath('out.dat')]
    """
    paths = list(script) if isinstance(script, list | tuple) else [script]
    errors: list[InputError] = []
    messages: list[str] = []
    failures: list[str] = []
    written: list[Path] = []
    for event in execute(paths, Accuracy.checked(terms, tolerance), chosen_year(version)):
        if isinstance(event, InputError):
            errors.append(event)
        elif isinstance(event, Script):
            messages += event.warnings
        else:
            messages += event.solution.warnings
            failures += event.failures
            written += event.written
            errors += filter(None, [event.error])
    for message in dict.fromkeys(messages if check and not errors else messages + failures):
        warnings.warn(message, PhysicsWarning, stacklevel=2)
    if errors:
        raise InputError("\n".join(map(str, errors)))
    if check and failures:
        raise ConvergenceError(f"{len(failures)} of the runs failed, first {failures[0]}")
    return list(dict.fromkeys(written))


def execute(
    paths: Iterable[Any], accuracy: Accuracy, year: int | None, comm: Any = None, progress: Progress | None = None
) -> Iterator[InputError | Script | Outcome]:
    """Yield each script once it is checked, or its refusal, and later its outcome. Only the first rank gets outcomes.

    Scripts wait until they have enough runs to fill a call of the solver.
    """
    ranks = Ranks(comm)
    scripts: list[Script] = []
    paths = list(paths)
    for path in paths:
        try:
            with ranks.together():
                scripts.append(read_script(path, year, accuracy.two_terms))
        except InputError as refusal:
            yield refusal
    inputs: list[PathLike] = [name for script in scripts for name in script.inputs]
    inputs += [path for path in paths if isinstance(path, str | os.PathLike)]
    for group in _groups(scripts):
        with contextlib.ExitStack() as stack:
            claims = _Claims(stack, inputs)
            accepted = []
            for script in group:
                try:
                    with ranks.together():
                        if ranks.rank == 0:
                            claims.add(script)
                except InputError as refusal:
                    yield refusal
                else:
                    accepted.append(script)
                    yield script
            solution = solve(accepted, accuracy, comm, progress)
            with ranks.together():  # all files come first, so that a closed pipe loses none of them
                outcomes = [_write(script, solution) for script in accepted if ranks.rank == 0]
        yield from outcomes


def _groups(scripts: list[Script]) -> Iterator[list[Script]]:
    """Successive scripts, each time as many as fill one call of the solver."""
    group: list[Script] = []
    run_count = 0
    for script in scripts:
        group.append(script)
        run_count += len(script.runs)
        if run_count >= MOST_RUNS:
            yield group
            group = []
            run_count = 0
    if group:
        yield group


class _Claims:
    """Keeps other processes from writing the outputs until `stack` closes."""

    def __init__(self, stack: contextlib.ExitStack, inputs: Sequence[PathLike]) -> None:
        self._stack = stack
        self._inputs = {_identity(path): path for path in inputs if os.path.exists(path)}
        self._claimed: set[str] = set()

    def add(self, script: Script) -> None:
        """Refuse an output that cannot be written, that any script reads, or that another process is writing."""
        for output in script.outputs:
            with output.line.blamed():
                for path in layouts.paths(output, script.version):
                    same = self._inputs.get(_identity(path)) if os.path.exists(path) else None
                    check_writable(path, filter(None, [same]))
                self._claim(output.path)

    def _claim(self, path: str) -> None:
        if os.path.realpath(path) in self._claimed:
            return
        if len(self._claimed) >= _MOST_CLAIMS:
            with sole_writer(path):  # past the limit, only test that nobody else has it
                return
        self._stack.enter_context(sole_writer(path))
        self._claimed.add(os.path.realpath(path))


def _identity(path: PathLike) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _write(script: Script, solution: Solution) -> Outcome:
    failures = [
        f"R{run.number} ({run.line('mean_energy' if run.mean_energy else 'field')}): {solution.answers[run].failure}"
        for run in script.runs
        if solution.answers[run].failure
    ]
    written: list[Path] = []
    try:
        for output in script.outputs:
            paths = layouts.paths(output, script.version)
            for path, lines in zip(paths, layouts.contents(output, solution.answers, script.version), strict=True):
                write_lines(path, lines)
                written.append(Path(path))
    except InputError as error:
        return Outcome(script, solution, written, failures, error)
    return Outcome(script, solution, written, failures)
