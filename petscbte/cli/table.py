"""`petscbte table`: builds all of a table over the ranks, with a checkpoint that a killed run can resume."""

from __future__ import annotations

import contextlib
import os
import warnings
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ConvergenceError, InputError, PhysicsWarning
from ..files import check_writable, clear_drafts, sole_writer
from ..inputs.keywords import NUMBERS, RESOLUTION, STATE_TEMPERATURES
from ..inputs.units import Unreduced
from ..inputs.values import numbers, split_outside_brackets, temperatures
from . import terminal
from .options import GROUPS, OPTIONS, Option, flag

if TYPE_CHECKING:
    from ..ranks import Ranks
    from ..tables.table import Table

SUMMARY = "a table of steady coefficients over a box of conditions, for fluid codes"
EPILOG = "A range low:high is an axis of the table, and one number is held."
_MOST_FAILURES = 10  # that are printed
_NOT_TAKEN = ("frequency", "splines", "max_energy")
_DENSITY = ("gas_density", "pressure")


def _ends(text: str, unit: str | None, follows_gas: bool = False) -> Any:
    """A number or a range low:high. A temperature that `follows_gas` may also be the word gas."""
    if "," in text or text.count(":") > 1:
        raise InputError(f"expected one number or a range low:high, not '{text}'; a table chooses its own points")
    return (temperatures if follows_gas else numbers)(text.replace(":", ","), unit)


def _fraction(text: str) -> dict[str, Any]:
    name, *value = split_outside_brackets(text, "=")
    if not name or len(value) != 1:
        raise InputError(f"a fraction is written like O2=0.1:0.3, not '{text}'")
    return {name: _ends(value[0], "")}


def _groups() -> dict[str, dict[str, Option]]:
    """The options of `steady`, in which a condition takes a range in place of a list, and those of a table alone."""
    conditions = {name: option for name, option in GROUPS["conditions"].items() if name not in _NOT_TAKEN}
    for name in conditions.keys() & NUMBERS.keys() - set(RESOLUTION):
        ends = partial(_ends, unit=NUMBERS[name].unit, follows_gas=name in STATE_TEMPERATURES)
        conditions[name] = replace(conditions[name], parse=ends)
    conditions["tolerance"] = replace(conditions["tolerance"], help="relative error, with that of the solves (0.001)")
    conditions["mean_energy"] = Option(partial(_ends, unit="eV"), "eV", "in place of --field, which is then a result")
    rest = "the range of a species, like O2=0.1:0.3; the others fill the rest in the proportions of --gas"
    conditions["fraction"] = Option(_fraction, "NAME=X", rest, repeats=True, entries=partial(_ends, unit=""))
    output = {
        "output": Option(str, "FILE", "the .h5 file to write", short="-o"),
        "plot": replace(OPTIONS["plot"], help="draw its slices and its error as .png, .pdf or .svg"),
        "resume": OPTIONS["resume"],
    }
    groups = {"gas": GROUPS["gas"], "conditions": conditions, "output": output}
    return {
        title: {name: replace(option, commands=("table",)) for name, option in group.items()}
        for title, group in groups.items()
    }


TABLE_GROUPS = _groups()
TABLE_OPTIONS = {name: option for group in TABLE_GROUPS.values() for name, option in group.items()}


def run(settings: dict[str, Any], case_file: str | None) -> int:
    """Build and write the table, and return the exit status. Every output is checked before the first solve."""
    from ..ranks import Ranks
    from . import launch

    ranks = Ranks(launch.start([]))
    with contextlib.ExitStack() as claims, warnings.catch_warnings():
        warnings.simplefilter("ignore", PhysicsWarning)  # the table keeps them, and they are printed from there
        with ranks.together():
            output, checkpoint = _check_outputs(settings, case_file)
            if ranks.rank == 0:
                claims.enter_context(sole_writer(output))
            table = _table(settings)
            if settings.get("resume") and ranks.rank == 0:
                _resume(table, output, checkpoint)
        early = table.warnings
        for message in early:
            terminal.say("warning", message)
        try:
            _build(table, ranks, checkpoint, bool(settings.get("resume")))
        except ConvergenceError as stall:
            terminal.say("error", str(stall))
            return 3
        with ranks.together():
            if ranks.rank == 0:
                _write(table, output, checkpoint, settings.get("plot"), early)
    return 3 if table.failures else 0


def _check_outputs(settings: dict[str, Any], case_file: str | None) -> tuple[str, str]:
    """The table's file, and that of its checkpoint."""
    from ..tables.storage import check_suffix

    if "output" not in settings:
        raise InputError("-o FILE.h5 is required: the file to write the table to")
    if "petsc_options" in settings:
        raise InputError("a table takes no petsc_options, as they would change its values unseen")
    output = settings["output"]
    check_suffix(output)
    if "plot" in settings:
        from ..results.plots import figures

        figures.check_suffix(settings["plot"])
    checkpoint = f"{output}.partial"
    for path in filter(None, (output, checkpoint, settings.get("plot"))):
        check_writable(path, [*settings.get("cross_sections", []), *filter(None, [case_file])])
    return output, checkpoint


def _table(settings: dict[str, Any]) -> Table:
    from ..tables.table import Table
    from .settings import _joined, gas_of, reduced

    given = {name: value for name, value in settings.items() if name in TABLE_GROUPS["conditions"]}
    sets_density = (*_DENSITY, "gas_temperature") if "pressure" in given else _DENSITY
    state = {name: given[name] for name in sets_density if name in given}
    for name in ("field", "magnetic_field"):
        ends = np.array(given.get(name, 0.0), dtype=object)
        if any(isinstance(end, Unreduced) for end in ends.flat):
            if any(isinstance(value, list) for value in state.values()):
                raise InputError(f"{flag(name)} must be in {NUMBERS[name].unit} where the gas density varies")
            given[name] = reduced(state | {name: ends})[name]
    fractions = _joined("fraction", given.pop("fraction", []))
    return Table(gas_of(settings), fractions=fractions, **given)


def _resume(table: Table, output: str, checkpoint: str) -> None:
    """From the checkpoint, or from the output itself, which may be finished or a partial table that Python saved."""
    for path in (checkpoint, output):
        clear_drafts(path)
    saved = checkpoint if os.path.exists(checkpoint) else output
    if os.path.exists(saved):
        table._continue_from(saved)
    terminal.say("note", f"resuming with {table.statistics['patches']:,} patches done.")


def _build(table: Table, ranks: Ranks, checkpoint: str, is_resumed: bool) -> None:
    """A stall ends a first run. A resumed one only warns of it."""
    from ..tables.messages import Forecast, stall_handler

    def announce(forecast: Forecast) -> None:
        time = timedelta(seconds=round(float(f"{forecast.seconds:.2g}")))
        sentences = [f"the table will take roughly {time}, or longer if it must cut many patches."]
        if time.days:
            sentences.append("Narrow the box, name fewer --quantities, or use more ranks.")
        if forecast.cause:
            sentences.append(forecast.cause)
        terminal.say("warning" if time.days else "note", " ".join(sentences))

    def save() -> None:
        with ranks.together():
            if ranks.rank == 0:
                table._write(checkpoint)

    go_on = "To go on all the same, give the same command with --resume."
    on_stall = stall_handler(not is_resumed, partial(terminal.say, "warning"), go_on)
    try:
        # Patches differ a hundredfold in cost, and any may yet be cut, so the share that is done tells no time.
        with terminal.progress("table", shows_time_left=False) as progress:
            table._build(ranks, progress, announce, save, on_stall)
    except ConvergenceError:
        save()
        raise
    except KeyboardInterrupt as stop:
        if ranks.rank == 0:
            table._write(checkpoint)
        stop.add_note("To continue, give the same command with --resume.")
        raise


def _write(table: Table, output: str, checkpoint: str, plot: str | None, said: tuple[str, ...]) -> None:
    warned = [message for message in table.warnings if message not in said]
    for kind, messages in (("warning", warned), ("note", table.notes), ("cite", table.citations)):
        for message in messages:
            terminal.say(kind, message)
    for reason in table.failures[:_MOST_FAILURES]:
        terminal.say("failed", reason)
    if len(table.failures) > _MOST_FAILURES:
        terminal.say("failed", f"{len(table.failures) - _MOST_FAILURES} more patches, whose cells a lookup flags")
    table.save(output)
    with contextlib.suppress(FileNotFoundError):
        os.remove(checkpoint)
    terminal.say("wrote", "{}: {patches:,} patches from {solves:,} solves".format(output, **table.statistics))
    if plot is not None:
        table.plot(plot)
        terminal.say("wrote", plot)


def convert(command: str, path: str, output: str, options: dict[str, Any]) -> None:
    """`plot` or `export` for a saved table. `options` are the others that were given."""
    from ..tables.table import Table

    table = Table.load(path)
    format = options.pop("format", None)
    if options:
        raise InputError(f"{flag(next(iter(options)))} is for a result, and {path} is a table")
    if command == "plot":
        check_writable(output, [path])
        table.plot(output)
    else:
        table.export(output, format)
        if table.failures:
            terminal.say("warning", f"{len(table.failures)} patches missed the tolerance; table.txt says where.")
