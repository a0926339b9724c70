"""Reads a script into its runs and outputs. Everything is checked here, by its line, before any solve."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from .. import limits
from ..errors import InputError, suggest
from ..files import PathLike
from ..results.export.bolsig_format import CONDITIONS
from .checks import check_density, check_run, differences, warnings_of
from .collisions import CollisionSet
from .lines import Line, Lines, miscount
from .loading import Reading, Request, load
from .outputs import MOST_FORMATS, Matrices, Output, Save, Switches
from .runs import INHERITED_GRID, LABELS, LEAST_OF_A_SERIES, Block, Key, Run, Setting, check_range, setting
from .versions import Signs, Version

_SERIES_VARIABLES = ("field", "mean_energy", "maxwellian_energy")
_LINEAR, _QUADRATIC, _EXPONENTIAL = range(1, 4)  # BOLSIG+'s codes for the spacing of a series


@dataclass(frozen=True)
class Script:
    """What a script asks for. `inputs` are the files that it reads, itself included."""

    runs: list[Run]
    outputs: list[Output]
    inputs: list[str]
    version: Version
    on_screen: bool
    with_log: bool
    warnings: list[str]

    @property
    def wants_distributions(self) -> bool:
        """Only the first format, run by run, holds them."""
        return any(isinstance(one, Save) and one.format == 1 and one.switches.distribution for one in self.outputs)


def read_script(path: PathLike, year: int | None = None, two_terms: bool = True) -> Script:
    """Read and check a script, with the cross sections that it names. `year` is its version of BOLSIG+, if known."""
    reader = _Reader(path)
    reader.read()
    if not reader.runs:
        raise InputError(f"{path} has no RUN, RUNSERIES, RUNBACK or RUN2D, so it is no script that computes anything")
    for run in reader.runs:
        check_run(run, two_terms)
    saves = [output for output in reader.outputs if isinstance(output, Save)]
    version, version_warnings = _version(reader.signs, year, reader.runs, saves)
    for save in saves:
        if save.layout(version) == "separate":
            raise save.format_line.error("petscbte cannot write the format 'separate'; the E/N tables are format 4")
    first_lines = dict(warning for run in reversed(reader.runs) for warning in warnings_of(run, two_terms))
    warnings = [*dict.fromkeys(reader.warnings), *version_warnings]
    warnings += [f"{line}: {text}" for text, line in first_lines.items()]
    return Script(reader.runs, reader.outputs, reader.inputs, version, reader.on_screen, reader.with_log, warnings)


def _version(signs: Signs, given: int | None, runs: list[Run], saves: list[Save]) -> tuple[Version, list[str]]:
    """The given version, or else the first that the signs allow and in which the script is valid; and any warnings."""
    refusals: list[InputError] = []

    def is_valid(year: int) -> bool:
        try:
            for run in runs:
                check_density(run, year)
            for save in saves:
                save.layout(Version(year))
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return True
        return False

    if given is not None:
        if not is_valid(given):
            raise refusals[0]
        return Version(given), signs.against(given)
    valid = list(filter(is_valid, signs.likely)) or list(filter(is_valid, signs.unlikely))
    if not valid:
        raise refusals[0]
    found = [difference for run in runs for difference in differences(run)]
    found += [difference for save in saves for difference in save.differences()]
    return Version(valid[0]), signs.ambiguous(valid, found)


class _Reader:
    """The state of the console program as it goes through a script, with a method for each instruction."""

    def __init__(self, path: PathLike) -> None:
        self.lines = Lines(path)
        self.signs = Signs()
        self.runs: list[Run] = []
        self.outputs: list[Output] = []
        self.inputs = [str(path)]
        self.warnings: list[str] = []
        self.on_screen = True
        self.with_log = True
        self._readings: list[Reading] = []
        self._collisions: CollisionSet | None = None
        self._block: Block | None = None
        self._last_values: dict[Key, Setting] = {}  # of the VARs, which a series keeps
        self._kept: list[Run] = []  # since the runs were last cleared
        self._cross_sections = False  # the eighth switch of the last SAVERESULTS
        self._instructions: dict[str, Callable[[Line], None]] = {
            "READCOLLISIONS": self._read_collisions,
            "CLEARCOLLISIONS": self._clear_collisions,
            "CONDITIONS": self._conditions,
            "RUN": self._run,
            "RUNSERIES": self._run_series,
            "RUNBACK": lambda line: self._run_series(line, backwards=True),
            "RUN2D": self._run_2d,
            "CLEARRUNS": lambda _: self._kept.clear(),
            "SAVERESULTS": self._save_results,
            "NOSCREEN": lambda _: setattr(self, "on_screen", False),
            "NOLOGFILE": lambda _: setattr(self, "with_log", False),
        }

    def read(self) -> None:
        disabled = False  # under a keyword that is commented out, whose lines BOLSIG+ passes over
        strays = []
        while (line := self.lines.take()) and (word := _first_word(line.text)) != "END":
            if word in self._instructions:
                self._instructions[word](line)
                disabled = False
            elif not line.data:
                disabled |= self._is_commented_out(line)
            elif not disabled:
                self._check_stray(line)
                strays.append(line)
        if strays:
            more = f" The same holds for {len(strays) - 1} more lines." if len(strays) > 1 else ""
            first = strays[0]
            self.warnings.append(f"{first}: {first.quoted} belongs to no instruction, and is passed over.{more}")

    def _is_commented_out(self, line: Line) -> bool:
        """Whether the line is a comment that starts with a keyword."""
        return not line.data and _first_word(line.text.lstrip("/!#% \t")) in self._instructions

    def _check_stray(self, line: Line) -> None:
        """BOLSIG+ passes over what it does not know. A mistyped keyword would lose its instruction, so refuse that."""
        word = _first_word(line.text)
        hint = suggest(word, [*self._instructions, "END"])
        if hint and (word == line.data or word.isupper()):
            raise line.error(f"unknown instruction {line.quoted}.{hint} Keywords are in capitals")

    def _read_collisions(self, _: Line) -> None:
        file_line = self.lines.item("the name of a cross-section file")
        path = file_line.unquoted_path()
        if path:
            self.warnings.append(f"{file_line}: BOLSIG+ would need this name in quotes, as a slash starts a comment.")
        else:
            path = file_line.file_name()
        line = species_line = self.lines.item("the species")
        species = line.names()
        while line.continues:
            line = self.lines.item("more species")
            species += line.names()
        if not species or len(set(species)) < len(species):
            raise species_line.error(f"expected each species once, found {species_line.quoted}")
        request = Request(path, file_line, species, species_line, self.lines.switch("extrapolate"))
        self._readings += load(request, self._readings)
        self._collisions = None
        self.inputs.append(path)

    def _clear_collisions(self, _: Line) -> None:
        self._readings = []
        self._collisions = None
        self._kept.clear()

    def _conditions(self, _: Line) -> None:
        settings: dict[Key, Setting] = {}
        for name in CONDITIONS:
            line, (value,) = self.lines.values(f"'{LABELS[name]}'")
            settings[name] = setting(name, value, line)
        self.signs.see_density(settings["density"].line, settings["density"].value)
        self.signs.see_coulomb_model(settings["coulomb_model"].line, settings["coulomb_model"].value)
        fractions = self._fractions(line)
        settings.update(enumerate(fractions))
        normalize = self._lone_species_lacks_line() or self.lines.switch("normalize composition")
        self._block = Block(settings, normalize)
        self._last_values = {}
        if (after := self.lines.peek()) and after.values():
            raise after.error("CONDITIONS has one line too many: it takes 20 conditions, the fractions and a switch")

    def _fractions(self, last_condition: Line) -> list[Setting]:
        if self._lone_species_lacks_line():
            return [Setting(1.0, last_condition)]
        fractions: list[Setting] = []
        while True:
            line = self.lines.item("the fractions")
            if not line.values():
                raise line.error(f"expected the fractions, found {line.quoted}")
            fractions += [setting(0, value, line) for value in line.values()]
            if not line.continues:
                return fractions

    def _lone_species_lacks_line(self) -> bool:
        """With one species BOLSIG+ reads no fractions and no switch after them, so a script may leave them out."""
        if len({reading.species for reading in self._readings}) != 1:
            return False
        after = self.lines.peek_data()
        return after is None or _first_word(after.text) in (*self._instructions, "END")

    def _ready(self, line: Line) -> Block:
        """The conditions for the instruction on `line`, which is about to run."""
        if not self._readings or self._block is None:
            raise line.error(f"{'CONDITIONS' if self._readings else 'READCOLLISIONS'} must come before this")
        return self._block

    def _add_run(self, line: Line, given: dict[Key, Setting]) -> Run:
        block = self._ready(line)
        if self._collisions is None:
            self._collisions = CollisionSet(self._readings)
            self.warnings += self._collisions.warnings
        run = block.run(len(self._kept) + 1, self._collisions, self._last_values | given)
        self._kept.append(run)
        self.runs.append(run)
        return run

    def _check_count(self, line: Line, more: int) -> None:
        with line.blamed():
            limits.check("runs", len(self.runs) + more, limits.CASES)

    def _run(self, line: Line) -> None:
        """One run; or with VARs, one for each row of values, up to a blank line or the next instruction."""
        variables = self._ready(line).variables
        if not variables:
            self._add_run(line, {})
            return
        before = len(self.runs)
        while (row := self.lines.peek()) and row.text and (row.values() or not row.data):
            if self._is_commented_out(row):
                break
            self.lines.take()
            if not row.data:
                continue
            values = row.without_var(row.values())
            if len(values) != len(variables):
                raise row.error(miscount(row, "the conditions marked VAR", len(variables), len(values)))
            self._last_values = {key: setting(key, value, row) for key, value in zip(variables, values, strict=True)}
            self._check_count(row, 1)
            self._add_run(row, {})
        if len(self.runs) == before:
            raise line.error("the values of the conditions marked VAR must follow, with no blank line before them")
        if row and row.data and _first_word(row.text) not in (*self._instructions, "END"):
            raise row.error(miscount(row, "the conditions marked VAR", len(variables), 0))

    def _series(self, count: int) -> tuple[str, Line, list[list[float]]]:
        """The first variable, the line of the limits, and the values of each of `count` variables."""
        _, (variable,) = self.lines.whole_numbers("the variable", 1, len(_SERIES_VARIABLES))
        line, ends = self.lines.numbers("the least and greatest value", 2 * count)
        count_line, counts = self.lines.whole_numbers("the number of runs", 1, limits.CASES, count)
        self._check_count(count_line, int(np.prod(counts)))
        _, spacings = self.lines.whole_numbers("the type of the series", _LINEAR, _EXPONENTIAL, count)
        if spacings[0] == _EXPONENTIAL and 0 in ends[:2]:
            ends[:2] = [end or LEAST_OF_A_SERIES for end in ends[:2]]
            self.warnings.append(f"{line}: an exponential series cannot reach 0, so {LEAST_OF_A_SERIES:g} is taken.")
        series = zip(ends[::2], ends[1::2], counts, spacings, strict=True)
        return _SERIES_VARIABLES[variable - 1], line, [_spaced(line, *one) for one in series]

    def _run_series(self, line: Line, backwards: bool = False) -> None:
        self._ready(line)
        variable, ends_line, (values,) = self._series(1)
        first = len(values) - 1 if backwards else 0
        for index, value in enumerate(values):
            given = self._step(line, variable, value, ends_line)
            if variable == "field" and index != first:  # BOLSIG+ marks these runs so, which adds tables to its files
                given["grid_type"] = Setting(INHERITED_GRID, line)
            self._add_run(line, given)

    def _step(self, line: Line, variable: str, value: float, ends_line: Line) -> dict[Key, Setting]:
        """The settings of one run of a series. Where it varies an energy, the field need not have a value."""
        given: dict[Key, Setting] = {}
        if "field" in self._ready(line).variables and "field" not in self._last_values:
            given["field"] = Setting(0.0, ends_line)
        if variable == "maxwellian_energy":  # at 0 it would turn into a run of the Boltzmann equation
            check_range("mean_energy", value, ends_line)
        if variable == "mean_energy":  # at 0 it would turn into a run at the field of the conditions
            value = value or LEAST_OF_A_SERIES
        return given | {variable: setting(variable, value, ends_line)}

    def _run_2d(self, line: Line) -> None:
        variables = self._ready(line).variables
        variable, ends_line, (rows, columns) = self._series(2)
        file_line = self.lines.item("the name of the output file")
        path = file_line.file_name()
        others = [key for key in variables if key not in (variable, "field")]
        if len(others) != 1:
            raise line.error(f"RUN2D needs one VAR in CONDITIONS for its second variable, and there are {len(others)}")
        runs = []
        for column in columns:
            second = {others[0]: setting(others[0], column, ends_line)}
            runs += [self._add_run(line, self._step(line, variable, row, ends_line) | second) for row in rows]
        self.outputs.append(Matrices(file_line, path, tuple(runs), variable, others[0], len(rows)))

    def _save_results(self, line: Line) -> None:
        file_line = self.lines.item("the name of the output file")
        path = file_line.file_name()
        format_line, (format,) = self.lines.whole_numbers("the format", 1, MOST_FORMATS)
        self.signs.see_format(format_line)
        switches = [self.lines.switch(field.name.replace("_", " ")) for field in fields(Switches)[:-1]]
        after = self.lines.peek_filled()
        has_last = bool(after and after.values())
        if has_last:
            self._cross_sections = self.lines.switch("cross sections")
        elif after is None or not after.text.startswith("/"):  # a slash leaves it as it was
            self._cross_sections = switches[0]  # without it, 11/2019 lists them along with the conditions
        spare_line = after is not None and _first_word(after.text) not in self._instructions
        self.signs.see_switches(has_last, spare_line)
        if not self._kept:
            raise line.error("there is no run to save")
        if len({run.collisions for run in self._kept}) > 1:
            raise line.error("these runs have different collisions; put CLEARRUNS before the later READCOLLISIONS")
        switches.append(self._cross_sections)
        self.outputs.append(Save(file_line, path, tuple(self._kept), format, format_line, Switches(*switches)))


def _first_word(text: str) -> str:
    return re.split(r"\W", text, maxsplit=1)[0]


def _spaced(line: Line, first: float, last: float, count: int, spacing: int) -> list[float]:
    """The values of a series."""
    if spacing == _EXPONENTIAL:
        if min(first, last) <= 0:
            raise line.error("an exponential series needs limits above 0")
        return np.geomspace(first, last, count).tolist()
    steps = np.linspace(0, 1, count) ** (2 if spacing == _QUADRATIC else 1)
    return (first * (1 - steps) + last * steps).tolist()
