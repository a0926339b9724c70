"""The options of the solver commands. One table serves the command line, its help and case files."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..files import parse_number
from ..inputs.keywords import CHOICES, NUMBERS, OPAL_WIDTH, RESOLUTION, explain

SOLVERS = {
    "steady": "steady distributions, transport and rate coefficients",
    "transient": "the distribution and its coefficients in time",
    "periodic": "the periodic state in an oscillating field",
    "spectrum": "the modes by which a steady state relaxes",
    "dsmc": "the same by direct simulation Monte Carlo, as an independent check",
    "points": "steady states at many points, spread over MPI ranks",
}


def number(text: str) -> float:
    if "," in text or (value := parse_number(text.strip())) is None:
        raise InputError(f"expected one number, not '{text}'")
    return value


def whole(text: str) -> int:
    if text.strip().isdecimal() and len(text) < 100:
        return int(text)
    if not (value := number(text)).is_integer():
        raise InputError(f"expected a whole number, not '{text}'")
    return int(value)


def numbers(text: str) -> Any:
    """A number, or a list of numbers and ranges first:last:count, which are logarithmic unless :lin follows.

    >>> numbers("1:100:3,200:400:3:lin")
    [1.0, 10.0, 100.0, 200.0, 300.0, 400.0]
    """
    if "," not in text and ":" not in text:
        return number(text)
    values: list[float] = []
    for item in text.split(","):
        values += _range(item, len(values)) if ":" in item else [number(item)]
    return values


def _range(text: str, before: int) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["lin"], ["log"]):
        raise InputError(f"a range is first:last:count or first:last:count:lin, not '{text}'")
    first, last, count = number(parts[0]), number(parts[1]), whole(parts[2])
    limits.check("values", before + count, limits.CASES)
    if count < 1 + (first != last) or not math.isfinite(first + last):
        raise InputError(f"the range '{text}' needs finite ends and a count of 2 or more")
    if parts[3:] != ["lin"] and min(first, last) <= 0:
        raise InputError(f"the logarithmic range '{text}' needs ends above zero; add :lin for even steps")
    spaced = np.linspace if parts[3:] == ["lin"] else np.geomspace
    return [float(f"{value:.15g}") for value in spaced(first, last, count)]


def numbers_or_auto(text: str) -> Any:
    items = [item.strip() if item.strip() == "auto" else numbers(item) for item in text.split(",")]
    return items[0] if len(items) == 1 else [one for item in items for one in (item if type(item) is list else [item])]


def names(text: str) -> list[str]:
    """Split at the commas outside brackets, since a state may be called CO2(0,1,0)."""
    return [name.strip() for name in re.split(r",(?![^()]*\))", text)]


def mixture(text: str) -> dict[str, float]:
    """One gas's name, or name=fraction pairs.

    >>> mixture("N2=0.9,N2(v=1)=0.1")
    {'N2': 0.9, 'N2(v=1)': 0.1}
    """
    items, fractions = names(text), dict[str, float]()
    for item in items:
        name, *share = (part.strip() for part in re.split(r"=(?![^()]*\))", item, maxsplit=1))
        if not name or (not share and len(items) > 1):
            raise InputError(f"a mixture is written like N2=0.79,O2=0.21, not '{text}'")
        if name in fractions:
            raise InputError(f"{name} appears twice")
        fractions[name] = number(share[0]) if share else 1.0
    return fractions


def number_or_word(text: str) -> Any:
    return text if "," in text or parse_number(text) is None else number(text)


def word_or_numbers(text: str) -> Any:
    return text if text[:1].isalpha() else np.atleast_1d(numbers(text)).tolist()


@dataclass(frozen=True)
class Option:
    """`parse` turns the text into a value; a flag has none. `commands` are those that take it."""

    parse: Callable[[str], Any] | None
    value: str
    help: str
    commands: tuple[str, ...] = tuple(SOLVERS)
    short: str = ""
    repeats: bool = False


def _conditions() -> dict[str, Option]:
    options = {}
    for name, one in NUMBERS.items():
        default = "" if math.isnan(one.default) else f" (default {one.default:g})"
        default = " (default 0.001; for dsmc 0.01)" if name == "tolerance" else default
        parse = numbers_or_auto if name in RESOLUTION else numbers
        options[name] = Option(parse, one.unit or ("N" if one.whole else "X"), one.meaning + default)
    for name, choices in CHOICES.items():
        options[name] = Option(str, "NAME", f"{', '.join(choices)} (default {choices[0]})")
    options["opal_width"] = Option(number, OPAL_WIDTH.unit, OPAL_WIDTH.meaning)
    law = "of elastic collisions: isotropic, screened-coulomb, or Legendre moments P1,P2,..."
    options["scattering"] = Option(word_or_numbers, "LAW", law)
    return options | {"quantities": Option(names, "NAMES", explain("quantities"))}


_IN_TIME, _DSMC = ("transient", "dsmc"), ("dsmc",)
GROUPS = {
    "gas": {
        "gas": Option(mixture, "GAS", "a name, or fractions like N2=0.79,O2=0.21"),
        "cross_sections": Option(str, "FILE", "an LXCat file; without one, a built-in gas", short="-x", repeats=True),
        "database": Option(str, "NAME", "where a gas has several sets, the one to use", repeats=True),
    },
    "conditions": _conditions(),
    "solver": {
        "mean_energy": Option(numbers, "eV", "in place of --field: find the field that gives it", ("steady",)),
        "times": Option(numbers, "s", "times at which results are wanted", _IN_TIME),
        "initial": Option(number_or_word, "START", "a Maxwellian's mean energy in eV, steady, or a result", _IN_TIME),
        "waveform": Option(str, "FILE", "in place of --field: a CSV file of time and field", _IN_TIME),
        "perturb": Option(whole, "L", "start with f_L equal to f_0, and no other anisotropy", ("transient",)),
        "count": Option(whole, "N", "how many modes (default 6)", ("spectrum",)),
        "mode": Option(whole, "L", "the modes that a perturbation of this l excites most", ("spectrum",)),
        "particles": Option(whole, "N", "how many electrons to follow (default 32768)", _DSMC),
        "seed": Option(whole, "N", "reproduces a run on any number of threads and ranks", _DSMC),
        "scheme": Option(str, "NAME", "null-collision or fixed-step (default null-collision)", _DSMC),
        "time_step": Option(number, "s", "fix the step; by default it follows from the tolerance", _DSMC),
        "time_limit": Option(number, "s", "stop a case after this long (default 3600)", _DSMC),
        "threads": Option(whole, "N", "threads of each rank (default: its share of the cores)", _DSMC),
        "conditions": Option(str, "FILE", "CSV or HDF5, with a column for each condition and species", ("points",)),
        "resume": Option(None, "", "continue a run that was stopped", ("points",)),
        "device": Option(str, "NAME", "cpu or cuda", ("steady", "transient", "dsmc", "points")),
    },
    "output": {
        "output": Option(str, "FILE", "write .h5, .csv or .json", short="-o", repeats=True),
        "plot": Option(str, "FILE", "draw the result as .png, .pdf or .svg"),
        "compare": Option(None, "", "lay the plot over the Galerkin solver's result", _DSMC),
        "json": Option(None, "", "print JSON in place of the table"),
        "rates": Option(None, "", "also print each process's rate coefficient"),
        "maxwellian": Option(None, "", "add the rates of a Maxwellian with the same mean energy", ("steady",)),
    },
}
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}
REFUSED = {  # conditions that a command's help leaves out; its solver says why it refuses them
    "frequency": ("steady", "spectrum", "points"),
    "growth": ("transient", "periodic", "spectrum"),
    "splines": _DSMC,
    "max_energy": _DSMC,
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
