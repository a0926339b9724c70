"""The `petscbte` command: reads the arguments, runs a command, and turns its errors into messages."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..bolsig.versions import YEARS
from ..errors import InputError, suggest
from ..files import check_writable
from ..inputs.conditions import overridden
from . import job, table, terminal
from .options import GROUPS, OPTIONS, REFUSED, SOLVERS, Option, flag, names

_NUMBERS = "A number may be a list 1,5,20 or a range first:last:count, which is logarithmic unless :lin follows."
_PETSC = "Options with one dash, such as -snes_monitor or -log_view, go to PETSc; -help lists those that a run reads."
_STATUS = "Exit status: 0; 2 for bad input; 3 if some case failed, with all the others still written."
_ANY_OPTION = re.compile(r"-[-A-Za-z]")  # a negative number is none
_ONE_DASH = re.compile(r"-[A-Za-z]")
# Imports make many objects and no garbage. At Python's default of 700, collections take a tenth of a short command.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class _Parser(argparse.ArgumentParser):
    """Raises an `InputError` where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _add_options(parser: argparse.ArgumentParser, command: str, groups: dict[str, dict[str, Option]]) -> None:
    """Add those of the options that this command takes. Their values stay text, which `_settings` parses."""
    parser.add_argument("--case", metavar="FILE", help="a TOML file with these settings; options override it")
    for title, options in groups.items():
        group = parser.add_argument_group(title)
        for name, option in options.items():
            if command not in option.commands:
                continue
            spellings = [option.short, flag(name)] if option.short else [flag(name)]
            text = argparse.SUPPRESS if command in REFUSED.get(name, ()) else option.help
            if option.parse is None:
                group.add_argument(*spellings, action="store_true", default=None, help=text)
            else:
                group.add_argument(*spellings, action="append", metavar=option.value, help=text)


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """The parser of the whole command line, and that of each command."""
    parser = _Parser(prog="petscbte", description="Solves the electron Boltzmann equation.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"petscbte {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def add(name: str, summary: str, **how: Any) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{name}: {summary}.", allow_abbrev=False, **how)

    for command, summary in SOLVERS.items():
        if command == "dsmc":  # which does not use PETSc
            solver = add(command, summary, epilog=f"{_NUMBERS} {_STATUS}", usage="%(prog)s [options]")
        else:
            usage = "%(prog)s [options] [PETSc options]"
            solver = add(command, summary, epilog=f"{_NUMBERS} {_PETSC} {_STATUS}", usage=usage)
        _add_options(solver, command, GROUPS)
    builder = add("table", table.SUMMARY, epilog=f"{table.EPILOG} {_STATUS}", usage="%(prog)s [options]")
    _add_options(builder, "table", table.TABLE_GROUPS)
    inspect = add("inspect", "list the gases, processes and flaws of cross-section files")
    inspect.add_argument("files", nargs="+", metavar="FILE")
    inspect.add_argument("--gas", help="only these gases, like N2,O2")
    inspect.add_argument("--plot", metavar="FILE", help="draw the cross sections")
    inspect.add_argument("--json", action="store_true", help="print JSON in place of the tables")
    plot = add("plot", "draw a saved result or table")
    export = add("export", "write one for another code")
    for one in (plot, export):
        one.add_argument("result", metavar="RESULT.h5")
        one.add_argument("-o", "--output", required=True, metavar="PATH")
    plot.add_argument("--over", metavar="OTHER.h5", help="lay it over another result")
    export.add_argument(
        "--format", required=True, help="bolsig, afivo, or tables (a folder); for a table, c (a folder)"
    )
    export.add_argument("--against", help="the first column of tables: field (the default) or mean_energy")
    export.add_argument("--molar", action="store_true", help="give the rates of tables per mole, as Zapdos wants them")
    bolsig = add("bolsig", "run scripts of the BOLSIG+ console program", epilog=_STATUS)
    bolsig.add_argument("scripts", nargs="*", metavar="SCRIPT", help="without any, a name is read from standard input")
    bolsig.add_argument("--terms", default="2", metavar="N", help="how many values of l, or auto (default 2)")
    bolsig.add_argument("--tolerance", default=1e-3, type=float, metavar="X", help="relative error (default 0.001)")
    bolsig.add_argument("--bolsig-version", type=int, choices=YEARS, help="by default $BOLSIG_VERSION, if set")
    add("doctor", "report what is installed, and how to mend what is missing")
    return parser, commands.choices


def _split(words: list[str], command: str, parser: argparse.ArgumentParser) -> tuple[list[str], list[str]]:
    """Our arguments and PETSc's. Ours match as whole words, so -options_left is not -o ptions_left."""
    known = parser._option_string_actions
    ours: list[str] = []
    petsc: list[str] = []
    while words:
        word = words.pop(0)
        name = word.partition("=")[0]
        value_follows = bool(words) and not _ANY_OPTION.match(words[0])
        is_dash_missing = f"-{word}" in known and word != "-help"  # as in -field
        if name in known:
            if value_follows and word == name and known[name].nargs != 0:
                word = f"{name}={words.pop(0)}"  # joined, as argparse would take a negative value for an option
            ours.append(word)
        elif command in SOLVERS and _ONE_DASH.match(word) and not is_dash_missing:
            petsc.append(word)
            if value_follows:
                petsc.append(words.pop(0))
        elif _ANY_OPTION.match(word):
            elsewhere = OPTIONS.get(name[2:].replace("-", "_")) if command in SOLVERS else None
            hint = f" It belongs to {' and '.join(elsewhere.commands)}." if elsewhere else suggest(name, known)
            raise InputError(f"{command} has no option {name}.{hint}")
        elif command in (*SOLVERS, "table"):
            raise InputError(f"unexpected '{word}'. A list has no spaces, and a cross-section file follows -x.")
        else:
            ours.append(word)
    return ours, petsc


def _settings(arguments: argparse.Namespace, options: dict[str, Option] = OPTIONS) -> dict[str, Any]:
    """The case file's settings, overridden by the options."""
    settings: dict[str, Any] = {}
    for name, option in options.items():
        if (given := getattr(arguments, name, None)) is None:
            continue
        try:
            values = [given] if option.parse is None else [option.parse(text) for text in given]
            if len(values) > 1 and not option.repeats:
                raise InputError("it is given twice")
        except InputError as error:
            raise InputError(f"{flag(name)}: {error}") from None
        settings[name] = values if option.repeats else values[0]
    if arguments.case is None:
        return settings
    from .case_file import read_case

    return overridden(read_case(arguments.case, arguments.command, options), settings)


def _run(words: list[str]) -> int:
    """Run the command that these words name. A command's module is imported only now, so that each starts quickly."""
    parser, commands = _parsers()
    if not words or words[0] not in commands:
        if words and not words[0].startswith("-"):
            raise InputError(f"unknown command '{words[0]}'.{suggest(words[0], commands)} See petscbte --help.")
        parser.parse_args(words or ["--help"])
    command = words[0]
    ours, petsc = _split(words[1:], command, commands[command])
    arguments = parser.parse_args([command, *ours])
    if command == "operators":
        from . import operators

        return operators.run(_settings(arguments), petsc, arguments.case)
    if command in SOLVERS:
        from .solve import run

        return run(command, _settings(arguments), petsc, arguments.case)
    if command == "table":
        return table.run(_settings(arguments, table.TABLE_OPTIONS), arguments.case)
    if command == "bolsig":
        from . import bolsig

        return bolsig.run(arguments.scripts, arguments.terms, arguments.tolerance, arguments.bolsig_version)
    if command == "doctor":
        from . import doctor

        return doctor.run()
    if command == "inspect":
        from . import inspect

        if arguments.plot is not None:
            check_writable(arguments.plot, arguments.files)
        gases = names(arguments.gas) if arguments.gas else []
        return inspect.run(arguments.files, gases, arguments.plot, arguments.json)
    _convert(arguments)
    terminal.say("wrote", arguments.output)
    return 0


def _convert(arguments: argparse.Namespace) -> None:
    """The commands plot and export, for a saved result or table."""
    from ..results.hdf5 import load
    from ..tables import is_table

    if is_table(arguments.result):
        given = {name: value for name, value in vars(arguments).items() if value}
        return table.convert(given.pop("command"), given.pop("result"), given.pop("output", ""), given)
    if getattr(arguments, "format", None) == "c":
        raise InputError(f"the format c is for a table, and {arguments.result} is none; `petscbte table` makes one")
    result = load(arguments.result)
    other = getattr(arguments, "over", None)
    inputs = [arguments.result, *result.sources]
    if other:
        inputs.append(other)
    if not os.path.isdir(arguments.output):
        check_writable(arguments.output.rstrip("/"), inputs)
    if arguments.command == "plot":
        result.plot(arguments.output, over=None if other is None else load(other))
    else:
        against = (arguments.against or "field").replace("-", "_")
        result.export(arguments.output, arguments.format, against=against, molar=arguments.molar)


def _take_over_process() -> None:
    """Set up a process that is there for one command."""
    job.leave_foreign_job()
    terminal.speaks = job.is_first()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would search all modules for cycles, just before the system frees them


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. Without `argv`, that is the command line of this process."""
    try:
        if argv is None:
            _take_over_process()
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except (InputError, ImportError) as error:
        terminal.say("error", str(error))
        return 2
    except MemoryError:
        terminal.say("error", "out of memory; ask for fewer cases, terms or particles, or use more nodes")
        return 3
    except KeyboardInterrupt as stop:
        terminal.say("error", ". ".join(["interrupted", *getattr(stop, "__notes__", [])]))
        return 130  # 128 + SIGINT, as a shell reports it
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # 128 + SIGPIPE
