"""The solver commands: settings in; tables, files and an exit status out."""

from __future__ import annotations

import contextlib
import io
import json
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, TextIO

import numpy as np

import petscbte as bte

from ..errors import InputError, Interrupted, PhysicsWarning
from ..files import check_writable, clear_drafts, sole_writer
from ..gas.mixture import Gas
from ..inputs.keywords import NAMES
from ..inputs.measured.sets import MeasuredSet
from ..ranks import FirstRankOnly, Ranks
from ..results import display
from ..results.comparison import Comparison, comparison_table
from ..results.result import Record, Result, check_suffix
from . import launch, measured, terminal
from .options import GROUPS
from .settings import gas_of, product

_MOST_FAILURES, _MOST_POINTS = 10, 20  # that are printed


def run(command: str, settings: dict[str, Any], petsc: list[str], case_file: str | None) -> int:
    """Solve, write and show. Every output is checked before the solve."""
    named = [*settings.get("cross_sections", []), *settings.get("measured", []), case_file]
    named += map(settings.get, ("waveform", "conditions", "initial"))
    inputs = [os.fspath(one) for one in named if isinstance(one, str | os.PathLike)]
    launch.check_files(petsc, inputs)
    if command == "dsmc" and (petsc or "petsc_options" in settings):
        raise InputError(f"dsmc does not use PETSc, and takes no option like {petsc[0] if petsc else 'petsc_options'}")
    json_stream = launch.reserve_stdout() if settings.get("json") and petsc else sys.stdout
    ranks = Ranks(launch.start(petsc, settings.get("device") == "cuda"))
    untyped = [] if command == "dsmc" else launch.untyped(petsc)
    with contextlib.ExitStack() as claims:
        with ranks.together():
            outputs = _check_outputs(settings, inputs)
            if ranks.rank == 0:
                for path in {os.path.realpath(path): path for path in outputs}.values():
                    claims.enter_context(sole_writer(path))  # the checkpoint is named after an output
            gas = gas_of(settings)
            sets = measured.read_sets(gas, settings) if "measured" in settings else []
            settings = measured.with_fields(settings, sets) if sets else settings
        status = _solve_and_write(command, gas, sets, settings, ranks, json_stream)
    if not status:  # a run that stopped early may not have got to an option
        launch.check_options_were_read(petsc, untyped, ranks)
    return status


def _solve_and_write(
    command: str, gas: Gas, sets: list[MeasuredSet], settings: dict[str, Any], ranks: Ranks, json_stream: TextIO
) -> int:
    """Only the first rank gets the result. All get the exit status."""
    said = set[str]()

    def warn(message: object, *_: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            terminal.say("warning", str(message))

    with warnings.catch_warnings(), terminal.progress(command) as progress:
        warnings.simplefilter("always", PhysicsWarning)
        warnings.showwarning = warn  # type: ignore[assignment]
        result, other, status = _solve(command, gas, settings, ranks, progress)
        comparisons = list[Comparison]()
        if sets and result is not None:
            swept = ranks.broadcast(np.ravel(result.field) if ranks.rank == 0 else None)
            comparisons = measured.compare(gas, sets, settings, swept, ranks)
    with launch.output_stage(), ranks.together():
        if result is not None and ranks.rank == 0:
            _report(result._record, warn)
            _write(result, settings, command == "points")
            _draw(result, other, comparisons, settings)
            _show(result._record, comparisons, settings, json_stream, _MOST_POINTS if command == "points" else None)
            failed = result._record.failures or any(np.isnan(one.computed).any() for one in comparisons)
            status = status or (3 if failed else 0)
    return ranks.broadcast(status)


def _is_hdf5(path: str) -> bool:
    return check_suffix(path) in (".h5", ".hdf5")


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


def _solve(
    command: str, gas: Gas, settings: dict[str, Any], ranks: Ranks, progress: Callable[[float, float], None]
) -> tuple[Result | None, Result | None, int]:
    """The result, the Galerkin result to compare it with, and the exit status so far."""
    given = {name: value for name, value in settings.items() if name not in GROUPS["gas"] | GROUPS["output"]}
    if command == "points":
        from .points import run_points

        outputs = list(filter(_is_hdf5, settings.get("output", [])))
        checkpoint = _checkpoint(settings) if "output" in settings else None
        return run_points(gas, given, checkpoint, outputs, ranks, progress), None, 0
    given = product(given)
    common: dict[str, Any] = {"check": False, "comm": FirstRankOnly(ranks.comm), "progress": progress}
    try:
        result = getattr(bte, command)(gas, **given, **common, **({} if command == "dsmc" else {"options_prefix": ""}))
    except Interrupted as interrupted:
        return interrupted.result, None, 130
    conditions = {name: value for name, value in given.items() if name in NAMES}
    if settings.get("maxwellian") and ranks.rank == 0:
        _add_maxwellian_rates(result, gas, conditions)
    if not settings.get("compare"):
        return result, None, 0
    conditions |= {name: given[name] for name in ("times", "initial", "waveform") if name in given}
    conditions |= {"terms": "auto", "tolerance": np.minimum(np.asarray(result.tolerance) / 3, 3e-3)}
    try:
        return result, (bte.transient if "times" in given else bte.steady)(gas, **conditions, **common), 0
    except KeyboardInterrupt:  # the particles' result is still worth writing
        return result, None, 130


def _add_maxwellian_rates(result: Result, gas: Gas, conditions: dict[str, Any]) -> None:
    energies = np.asarray(result.mean_energy)
    rates = gas.maxwellian_rates(np.nan_to_num(energies, nan=1.0), **conditions)
    failed = np.isnan(energies).ravel()
    result._record.values["maxwellian_rates"] = {
        name: np.where(failed, np.nan, np.ravel(rates[name])) for name in rates
    }


def _report(record: Record, warn: Callable[[str], None]) -> None:
    for message in record.warnings:
        warn(message)
    for note in record.notes:
        terminal.say("note", note)
    for citation in Result(record).citations:
        terminal.say("cite", citation)
    for reason in list(record.failures.values())[:_MOST_FAILURES]:
        terminal.say("failed", reason)
    if len(record.failures) > _MOST_FAILURES:
        terminal.say("failed", f"{len(record.failures) - _MOST_FAILURES} more cases, which `converged` marks")


def _write(result: Result, settings: dict[str, Any], chunked: bool) -> None:
    for path in settings.get("output", []):
        if not (chunked and _is_hdf5(path)):  # those are written already
            result.save(path)
        if settings.get("resume"):
            clear_drafts(path)
        terminal.say("wrote", path)
    if chunked and "output" in settings:
        from ..coupling.chunks import clear_checkpoint

        clear_checkpoint(_checkpoint(settings))


def _draw(result: Result, other: Result | None, comparisons: list[Comparison], settings: dict[str, Any]) -> None:
    if "plot" in settings:
        from ..results.plots.pages import plot

        plot(result._record, settings["plot"], None if other is None else other._record, comparisons)
        terminal.say("wrote", settings["plot"])


def _print_json(record: Record, comparisons: list[Comparison], stream: TextIO) -> None:
    from ..results.tables import dump_json

    if comparisons:
        dump_json(record, results := io.StringIO())
        document = json.loads(results.getvalue()) | {"measured": [one.summary() for one in comparisons]}
        print(json.dumps(document), file=stream)
    else:
        dump_json(record, stream)
    stream.flush()


def _show(
    record: Record, comparisons: list[Comparison], settings: dict[str, Any], json_stream: TextIO, most: int | None
) -> None:
    if settings.get("json"):
        _print_json(record, comparisons, json_stream)
        return
    most = most if "output" in settings else None
    tables = display.all_tables(record, most)
    if settings.get("rates") or settings.get("maxwellian"):
        tables.append(display.rates_table(record, most))
    if comparisons:
        tables.append(comparison_table(comparisons))
    for index, table in enumerate(tables):
        print(end="\n" * bool(index))
        terminal.show(table)
