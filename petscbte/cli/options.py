"""The options of the solver commands. One table serves the command line, its help and case files."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..inputs.keywords import CHOICES, NUMBERS, OPAL_WIDTH, RESOLUTION, STATE_TEMPERATURES, Number, explain
from ..inputs.values import (
    factor,
    mixture,
    names,
    number,
    number_or_word,
    numbers,
    numbers_or_auto,
    pairs,
    temperatures,
    whole,
    word_or_numbers,
)

SOLVERS = {
    "steady": "steady distributions, transport and rate coefficients",
    "transient": "the distribution and its coefficients in time",
    "periodic": "the periodic state in an oscillating or pulsed field",
    "spectrum": "the modes by which a steady state relaxes",
    "dsmc": "the same by direct simulation Monte Carlo, as an independent check",
    "points": "steady states at many points, spread over MPI ranks",
    "operators": "write the matrices and vectors of one case in PETSc's binary format",
}
_WITH_RESULTS = tuple(command for command in SOLVERS if command != "operators")


@dataclass(frozen=True)
class Option:
    """One option of the command line, which is also a key of case files.

    Attributes:
        parse: turns the text into a value. A flag has none.
        value: what stands for the value in the help, such as FILE or a unit.
        commands: those that take it.
        short: its short form, such as -o.
        repeats: whether it may be given several times.
        entries: if a case file may give it as a table of names, this reads each of their values.
    """

    parse: Callable[[str], Any] | None
    value: str
    help: str
    commands: tuple[str, ...] = tuple(SOLVERS)
    short: str = ""
    repeats: bool = False
    entries: Callable[[str], Any] | None = None


_SHARE = partial(number, unit="")
_ENERGY = partial(number, unit="eV")
_SECONDS = partial(number, unit="s")


def _number_option(name: str, condition: Number) -> Option:
    """The option of a numeric condition, which may be a list or a range."""
    read: Callable[..., Any] = numbers
    if name in RESOLUTION:
        read = numbers_or_auto
    elif name in STATE_TEMPERATURES:
        read = temperatures
    default = "" if math.isnan(condition.default) else f" (default {condition.default:g})"
    if name == "tolerance":
        default = " (default 0.001; for dsmc 0.01)"
    if condition.whole:
        return Option(partial(read, unit=None), "N", condition.meaning + default)
    return Option(partial(read, unit=condition.unit), condition.unit or "X", condition.meaning + default)


def _conditions() -> dict[str, Option]:
    """The options of the conditions, from their one list in `inputs.keywords`."""
    options = {name: _number_option(name, condition) for name, condition in NUMBERS.items()}
    for name, choices in CHOICES.items():
        options[name] = Option(str, "NAME", f"{', '.join(choices)} (default {choices[0]})")
    options["opal_width"] = Option(_ENERGY, OPAL_WIDTH.unit, OPAL_WIDTH.meaning)
    law = "of elastic collisions: isotropic, screened-coulomb, or Legendre moments P1,P2,..."
    options["scattering"] = Option(word_or_numbers, "LAW", law)
    options["quantities"] = Option(names, "NAMES", explain("quantities"))
    return options


_STEADY = ("steady",)
_IN_TIME = ("transient", "dsmc")
_DSMC = ("dsmc",)
GROUPS = {
    "gas": {
        "gas": Option(mixture, "GAS", "a name, or fractions like N2=0.79,O2=0.21", entries=_SHARE),
        "cross_sections": Option(str, "FILE", "an LXCat file; without one, a built-in gas", short="-x", repeats=True),
        "database": Option(str, "NAME", "where a gas has several sets, the one to use", repeats=True),
        "superelastic": Option(None, "", "give every excitation whose product is a species its reverse"),
        "weights": Option(
            pairs, "STATE=G", "statistical weights, where the file has none", repeats=True, entries=number
        ),
        "level_energies": Option(
            partial(pairs, unit="eV"),
            "STATE=eV",
            "energies of rotational or vibrational levels that the file leaves open",
            repeats=True,
            entries=_ENERGY,
        ),
        "exclude": Option(names, "KEY", "leave out a process: its key in rates, or FILE:LINE", repeats=True),
        "scale": Option(factor, "KEY=X", "multiply a process's cross section", repeats=True, entries=_SHARE),
    },
    "conditions": _conditions(),
    "solver": {
        "mean_energy": Option(
            partial(numbers, unit="eV"), "eV", "in place of --field: find the field that gives it", _STEADY
        ),
        "breakdown": Option(None, "", "in place of --field: find where ionization equals attachment", _STEADY),
        "sensitivities": Option(None, "", "add how each result depends on each process and condition", _STEADY),
        "uncertainty": Option(
            _SHARE, "X", "relative standard deviation of every cross section, like 10%%", _STEADY, entries=_SHARE
        ),
        "times": Option(partial(numbers, unit="s"), "s", "times at which results are wanted", _IN_TIME),
        "initial": Option(number_or_word, "START", "a Maxwellian's mean energy in eV, steady, or a result", _IN_TIME),
        "waveform": Option(
            str,
            "FILE",
            "in place of --field: a CSV file of time and field; with --frequency, one period that repeats",
            ("transient", "periodic", "dsmc"),
        ),
        "perturb": Option(whole, "L", "start with f_L equal to f_0, and no other anisotropy", ("transient",)),
        "count": Option(whole, "N", "how many modes (default 6)", ("spectrum",)),
        "mode": Option(whole, "L", "the modes that a perturbation of this l excites most", ("spectrum",)),
        "particles": Option(whole, "N", "how many electrons to follow (default 32768)", _DSMC),
        "seed": Option(whole, "N", "reproduces a run on any number of threads and ranks", _DSMC),
        "scheme": Option(str, "NAME", "null-collision or fixed-step (default null-collision)", _DSMC),
        "time_step": Option(_SECONDS, "s", "fix the step; by default it follows from the tolerance", _DSMC),
        "time_limit": Option(_SECONDS, "s", "stop a case after this long (default 3600)", _DSMC),
        "threads": Option(whole, "N", "threads of each rank (default: its share of the cores)", _DSMC),
        "conditions": Option(str, "FILE", "CSV or HDF5, with a column for each condition and species", ("points",)),
        "resume": Option(None, "", "continue a run that was stopped", ("points",)),
        "device": Option(str, "NAME", "cpu or cuda", ("steady", "transient", "dsmc", "points", "operators")),
    },
    "output": {
        "output": Option(str, "FILE", "write .h5, .csv or .json; for operators, a folder", short="-o", repeats=True),
        "plot": Option(str, "FILE", "draw the result as .png, .pdf or .svg", _WITH_RESULTS),
        "measured": Option(str, "FILE", "compare with swarm data from LXCat or a CSV file", _STEADY, repeats=True),
        "compare": Option(None, "", "lay the plot over the Galerkin solver's result", _DSMC),
        "json": Option(None, "", "print JSON in place of the table", _WITH_RESULTS),
        "rates": Option(None, "", "also print each process's rate coefficient", _WITH_RESULTS),
        "maxwellian": Option(None, "", "add the rates of a Maxwellian with the same mean energy", _STEADY),
    },
}
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}
REFUSED = {  # conditions that a command's help leaves out; its solver says why it refuses them
    "frequency": ("steady", "spectrum", "points", "operators"),
    "growth": ("transient", "periodic", "spectrum", "operators"),
    "splines": _DSMC,
    "max_energy": _DSMC,
    "rate_floor": _DSMC,
}


def flag(name: str) -> str:
    """A setting's name as an option: --gas-density for gas_density."""
    return "--" + name.replace("_", "-")
