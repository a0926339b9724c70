"""The solver commands: settings in; tables, files and an exit status out."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TextIO

import numpy as np

import petscbte as bte

from ..errors import InputError, Interrupted, PhysicsWarning
from ..files import check_writable, clear_drafts, sole_writer
from ..gas.mixture import Gas
from ..inputs.keywords import NAMES
from ..inputs.measured.sets import MeasuredSet
from ..ranks import FirstRankOnly, Progress, Ranks
from ..results import display
from ..results.comparison import Comparison, comparison_table
from ..results.record import Record
from ..results.result import Result, check_suffix, is_hdf5
from ..results.tables import dump_json
from . import launch, measured, terminal
from .options import GROUPS
from .settings import gas_of, product

_MOST_FAILURES = 10  # that are printed
_MOST_POINTS = 20  # rows that `points` prints, if a file holds them all
_FAILED = 3  # the exit status if some case failed
_INTERRUPTED = 130  # that of a shell after Ctrl-C
_LOOSEST_REFERENCE = 3e-3  # the tolerance of the solve under `--compare`, unless a third of DSMC's is tighter


class _Outcome(NamedTuple):
    """What a solve gave. `reference` is the result of `steady` or `transient` that `dsmc --compare` is drawn over."""

    result: Result | None
    reference: Result | None = None
    was_interrupted: bool = False


def run(command: str, settings: dict[str, Any], petsc: list[str], case_file: str | None) -> int:
    """Solve, write and show, and return the exit status. `petsc` holds the typed options that go to PETSc."""
    inputs = _input_files(settings, case_file)
    launch.check_files(petsc, inputs)
    if command == "dsmc" and (petsc or "petsc_options" in settings):
        raise InputError(f"dsmc does not use PETSc, and takes no option like {petsc[0] if petsc else 'petsc_options'}")
    json_stream = launch.reserve_stdout() if settings.get("json") and petsc else sys.stdout
    ranks = Ranks(launch.start(petsc, settings.get("device") == "cuda"))
    untyped = [] if command == "dsmc" else launch.untyped(petsc)
    with contextlib.ExitStack() as locks:
        with ranks.together():
            outputs = _check_outputs(settings, inputs)
            if ranks.rank == 0:
                distinct_outputs = {os.path.realpath(path): path for path in outputs}
                for path in distinct_outputs.values():
                    locks.enter_context(sole_writer(path))  # this covers the checkpoint, which is named after one
            gas = gas_of(settings)
            sets = measured.read_sets(gas, settings) if "measured" in settings else []
            if sets:
                settings = measured.with_fields(settings, sets)
        status = _solve_and_write(command, gas, sets, settings, ranks, json_stream)
    if status == 0:  # a run that stopped early may not have got to an option
        launch.check_options_were_read(petsc, untyped, ranks)
    return status


def _input_files(settings: dict[str, Any], case_file: str | None) -> list[str]:
    """The files that no output may replace. `initial` and `waveform` may also be given as numbers."""
    given = [*settings.get("cross_sections", []), *settings.get("measured", []), case_file]
    given += [settings.get(name) for name in ("waveform", "conditions", "initial")]
    return [os.fspath(value) for value in given if isinstance(value, str | os.PathLike)]


def _solve_and_write(
    command: str, gas: Gas, sets: list[MeasuredSet], settings: dict[str, Any], ranks: Ranks, json_stream: TextIO
) -> int:
    """Only the first rank gets the result. All get the exit status."""
    said = set[str]()

    def warn_once(message: object, *_: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            terminal.say("warning", str(message))

    with warnings.catch_warnings(), terminal.progress(command) as progress:
        warnings.simplefilter("always", PhysicsWarning)
        warnings.showwarning = warn_once  # type: ignore[assignment]
        result, reference, was_interrupted = _solve(command, gas, settings, ranks, progress)
        comparisons = list[Comparison]()
        if sets and result is not None:
            swept_fields = ranks.broadcast(np.ravel(result.field) if ranks.rank == 0 else None)
            comparisons = measured.compare(gas, sets, settings, swept_fields, ranks)
    has_failed = False
    with launch.output_stage(), ranks.together():
        if result is not None and ranks.rank == 0:
            _report(result, warn_once)
            _write(command, result, settings)
            _draw(result, reference, comparisons, settings)
            if settings.get("json"):
                _print_json(result._record, comparisons, json_stream)
            else:
                _print_tables(command, result._record, comparisons, settings)
            has_failed = bool(result._record.failures) or any(
                np.isnan(one.computed_values).any() for one in comparisons
            )
    status = _FAILED if has_failed else 0
    return ranks.broadcast(_INTERRUPTED if was_interrupted else status)


def _checkpoint(settings: dict[str, Any]) -> str:
    return settings["output"][0] + ".checkpoint"


def _check_outputs(settings: dict[str, Any], inputs: list[str]) -> list[str]:
    """Refuse what cannot be written, and return every file that will be."""
    outputs = list(settings.get("output", []))
    for path in outputs:
        check_suffix(path)
    if "plot" in settings:
        from ..results.plots import figures

        figures.check_suffix(settings["plot"])
        outputs.append(settings["plot"])
    elif settings.get("compare"):
        raise InputError("--compare needs --plot")
    for path in outputs:
        check_writable(path, inputs)
    return outputs


def _solve(command: str, gas: Gas, settings: dict[str, Any], ranks: Ranks, progress: Progress) -> _Outcome:
    keywords = {name: value for name, value in settings.items() if name not in GROUPS["gas"] | GROUPS["output"]}
    if command == "points":
        from .points import run_points

        hdf5_outputs = [path for path in settings.get("output", []) if is_hdf5(path)]
        checkpoint = _checkpoint(settings) if "output" in settings else None
        return _Outcome(run_points(gas, keywords, checkpoint, hdf5_outputs, ranks, progress))
    keywords = product(keywords)
    if command != "dsmc":
        keywords["options_prefix"] = ""  # on the command line, PETSc's options go as they are typed
    common: dict[str, Any] = {"check": False, "comm": FirstRankOnly(ranks.comm), "progress": progress}
    try:
        result = getattr(bte, command)(gas, **keywords, **common)
    except Interrupted as interrupted:
        return _Outcome(interrupted.result, was_interrupted=True)
    conditions = {name: value for name, value in keywords.items() if name in NAMES}
    if settings.get("maxwellian") and ranks.rank == 0:
        _add_maxwellian_rates(result, gas, conditions)
    if not settings.get("compare"):
        return _Outcome(result)
    conditions |= {name: keywords[name] for name in ("times", "initial", "waveform") if name in keywords}
    conditions |= {"terms": "auto", "tolerance": np.minimum(np.asarray(result.tolerance) / 3, _LOOSEST_REFERENCE)}
    solver = bte.transient if "times" in keywords else bte.steady
    try:
        return _Outcome(result, solver(gas, **conditions, **common))
    except KeyboardInterrupt:  # the particles' result is still worth writing
        return _Outcome(result, was_interrupted=True)


def _add_maxwellian_rates(result: Result, gas: Gas, conditions: dict[str, Any]) -> None:
    energies = np.asarray(result.mean_energy)
    rates = gas.maxwellian_rates(np.nan_to_num(energies, nan=1.0), **conditions)  # a failed case needs a stand-in
    has_failed = np.isnan(energies).ravel()
    result._record.values["maxwellian_rates"] = {
        name: np.where(has_failed, np.nan, np.ravel(rate)) for name, rate in rates.items()
    }


def _report(result: Result, warn: Callable[[str], None]) -> None:
    """Print the warnings, notes, citations and failures."""
    for message in result.warnings:
        warn(message)
    for note in result.notes:
        terminal.say("note", note)
    for citation in result.citations:
        terminal.say("cite", citation)
    reasons = list(result._record.failures.values())
    for reason in reasons[:_MOST_FAILURES]:
        terminal.say("failed", reason)
    if len(reasons) > _MOST_FAILURES:
        terminal.say("failed", f"{len(reasons) - _MOST_FAILURES} more cases, which `converged` marks")


def _write(command: str, result: Result, settings: dict[str, Any]) -> None:
    for path in settings.get("output", []):
        is_written = command == "points" and is_hdf5(path)  # from the chunks, as no rank holds all distributions
        if not is_written:
            result.save(path)
        if settings.get("resume"):
            clear_drafts(path)
        terminal.say("wrote", path)
    if command == "points" and "output" in settings:
        from ..coupling.chunks import clear_checkpoint

        clear_checkpoint(_checkpoint(settings))


def _draw(result: Result, reference: Result | None, comparisons: list[Comparison], settings: dict[str, Any]) -> None:
    if "plot" in settings:
        from ..results.plots.pages import plot

        plot(result._record, settings["plot"], None if reference is None else reference._record, comparisons)
        terminal.say("wrote", settings["plot"])


def _print_json(record: Record, comparisons: list[Comparison], stream: TextIO) -> None:
    header = {"measured": [comparison.summary() for comparison in comparisons]} if comparisons else {}
    dump_json(record, stream, header)
    stream.flush()


def _print_tables(command: str, record: Record, comparisons: list[Comparison], settings: dict[str, Any]) -> None:
    most_rows = _MOST_POINTS if command == "points" and "output" in settings else None
    tables = display.tables(record, most_rows)
    if settings.get("rates") or settings.get("maxwellian"):
        tables.append(display.rates_table(record, most_rows))
    if comparisons:
        tables.append(comparison_table(comparisons))
    terminal.show(tables[0])
    for table in tables[1:]:
        print()
        terminal.show(table)
