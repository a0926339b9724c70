"""Warnings about a gas's processes that hold in every run."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..errors import InputError
from .cross_section import Tabulated
from .entries import Entry
from .processes import Elastic, Ionization, Process

_MOST_ALIKE = 3  # warnings that are given one by one
_MOST_NAMES = 8  # in one message
_FAST = np.array([5.0, 10.0, 20.0, 50.0, 100.0])  # eV: below these, polar molecules do reach 1e-17 m²
_LARGEST_FAST_ELASTIC = 1e-17  # m²: well above any real one there, and below any that is written in cm²
_LARGEST_FAST_INELASTIC = 2e-18
_LARGEST_AT_ANY_ENERGY = 1e-12


def fold_alike(messages: Iterable[str]) -> list[str]:
    """The messages, with one for many that differ only in their numbers and in a `quoted` reaction."""
    groups: dict[str, list[str]] = {}
    for message in messages:
        groups.setdefault(re.sub(r"`[^`]*`|\d+(\.\d+)?", "", message), []).append(message)
    folded = []
    for first, *others in groups.values():
        lines = [place[1] for other in others if (place := re.search(r", (?:line|process) (\d+)", other))]
        if len(lines) == len(others) >= _MOST_ALIKE:
            folded.append(f"{first} The same holds for the blocks at {some(lines)}.")
        else:
            folded += [first, *others]
    return folded


def some(names: Sequence[str]) -> str:
    """The first few of `names`, and how many more there are."""
    shown = ", ".join(names[:_MOST_NAMES])
    return f"{shown} and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else shown


def data_warnings(entries: Sequence[Entry]) -> Iterator[str]:
    """The warnings about these processes, each alone and against each other."""
    first_with: dict[tuple[str, float, bytes], Process] = {}
    for entry in entries:
        process = entry.process
        yield from process.origin.doubts
        if not process.origin.path:  # it was made in Python, so no reader has checked it
            if warning := unit_warning(process):
                yield f"{process.name} {warning}"
        elif (first := first_with.setdefault(fingerprint(process), process)) is not process:
            yield (
                f"{process.title} repeats that of line {first.origin.line}. "
                f"Both count: if it is a copy, give --exclude '{entry.key}'."
            )
    ionizations = Counter(entry.process.target for entry in entries if isinstance(entry.process, Ionization))
    for entry in entries:
        if entry.process.origin.is_total and ionizations[entry.process.target] > 1:
            yield (
                f"{entry.process.title} is called the total, but the gas has other ionizations, and all are added up. "
                f"If it is their sum, ionization counts twice: give --exclude '{entry.key}'."
            )


def unit_warning(process: Process) -> str:
    """What to say of a cross section that is too large to be in m²; else nothing."""
    sigma = process.cross_section  # type: ignore[attr-defined]
    if isinstance(sigma, Tabulated):
        probed = np.interp(_FAST, sigma.nodes, sigma.values, right=0)
        fast = np.concatenate([probed, sigma.values[sigma.nodes.searchsorted(_FAST[0]) :]])
        peak = sigma.values.max()
    else:
        try:
            fast = sigma(_FAST + max(getattr(process, "energy_loss", 0.0), 0.0))
        except InputError:  # the solver says so if electrons get there
            return ""
        peak = fast.max()
    largest_fast = _LARGEST_FAST_ELASTIC if isinstance(process, Elastic) else _LARGEST_FAST_INELASTIC
    if fast.max() <= largest_fast and peak <= _LARGEST_AT_ANY_ENERGY:
        return ""
    unit = "Å² (1e-20 m²)" if peak > 1e-9 else "cm²"
    return f"reaches {peak:.3g}, which looks like {unit}. It is read as m²: convert it if so."


def fingerprint(process: Process) -> tuple[str, float, bytes]:
    """What two copies of a file's block have in common: the name, the energy loss and the table."""
    sigma = process.cross_section  # type: ignore[attr-defined]
    is_tabulated = isinstance(sigma, Tabulated)
    numbers = sigma.nodes.tobytes() + sigma.values.tobytes() if is_tabulated else str(id(sigma)).encode()
    return process.name, getattr(process, "energy_loss", 0.0), numbers
