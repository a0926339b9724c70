"""Builds a result from a solver's arrays, with the notes and warnings that go with it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..constants import Array, Indices
from ..errors import ConvergenceError, topic_of
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions, is_identity
from ..inputs.keywords import NUMBERS, RESOLUTION
from ..warning import warn
from . import doubts
from .distribution import Profiles
from .quantities import IN_TIME, POWERS, QUANTITIES, WORK
from .result import Record, Result, Values
from .sensitivities import Influence
from .wanted import Wanted

_ELECTRON_NAMES = {"e", "E", "e-", "E-", "electron"}
SHORT = "short: "  # starts the topic of a rate that is short of the tolerance


@dataclass
class Findings:
    """What a solver has found for `count` cases. In `values`, `rates` and `power` are arrays with a last axis."""

    count: int
    values: dict[str, np.ndarray] = field(default_factory=dict)
    profiles: list[Profiles] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    doubts: dict[str, tuple[float, str]] = field(default_factory=dict)  # topic → its worst size, and the warning
    error_profiles: list[Profiles] = field(default_factory=list)
    influences: list[Influence] = field(default_factory=list)
    work: Counter[str] = field(default_factory=Counter)  # by the names of `WORK`
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    def store(self, cases: Indices | slice, values: Mapping[str, Any]) -> None:
        """Keep these cases' values. A case that is never stored stays NaN, or 0 for counts."""
        is_whole = isinstance(cases, np.ndarray) and is_identity(cases, self.count)
        for name, value in values.items():
            if is_whole and name not in self.values and len(value) == self.count:
                self.values[name] = np.array(value)
                continue
            value = np.asarray(value)
            if name not in self.values:
                blank = np.nan if value.dtype.kind in "fc" else 0
                self.values[name] = np.full((self.count, *value.shape[1:]), blank, dtype=value.dtype)
            self.values[name][cases] = value

    def add_blanks(self, names: Iterable[str], collisions: int, leading: tuple[int, ...] = ()) -> None:
        """Make sure of these coefficients, with `leading` axes, and of the resolution, even if no case has them."""
        last = {"rates": (collisions,), "process_power": (collisions,), "power": (len(POWERS),)}
        shapes = {name: leading + last.get(name, (3,) * QUANTITIES[name].rank) for name in names}
        none = np.zeros(0, dtype=np.intp)
        blanks = {name: np.zeros((0, *shape)) for name, shape in (shapes | {"error": (), "max_energy": ()}).items()}
        self.store(none, blanks | {"terms": none, "splines": none})

    def doubt(self, topic: str, size: float, message: str) -> None:
        if size > self.doubts.get(topic, (-1.0, ""))[0]:
            self.doubts[topic] = size, message

    def fall_short(self, rate: str, error: float, where: str) -> None:
        """Note a rate that is short of the tolerance. All of those share one warning."""
        self.doubt(SHORT + rate, error, f"{rate} by up to {error:.0e} (at {where})")

    def warnings(self) -> list[str]:
        messages = [message for topic, (_, message) in self.doubts.items() if not topic.startswith(SHORT)]
        if rates := [message for topic, (_, message) in self.doubts.items() if topic.startswith(SHORT)]:
            messages.append(
                "rates over narrow resonances are short of the tolerance, as the work for them is bounded. "
                f"error and converged speak for the other results. These may be off: {'; '.join(rates)}."
            )
        return messages

    def take(self, cases: Indices) -> Findings:
        """The findings for some of the cases, numbered from zero."""
        position = np.full(self.count, -1)
        position[cases] = np.arange(len(cases))
        kept = [(one, position[one.cases] >= 0) for one in self.profiles]
        profiles = [
            replace(one, cases=position[one.cases[own]], coefficients=one.coefficients[own])
            for one, own in kept
            if own.any()
        ]
        failures = {int(position[case]): reason for case, reason in self.failures.items() if position[case] >= 0}
        values = {name: value[cases] for name, value in self.values.items()}
        return Findings(len(cases), values, profiles, failures, dict(self.doubts) if len(cases) else {})

    def absorb(self, cases: Indices, other: Findings) -> None:
        """Take in the findings for a subset of the cases."""
        self.store(cases, other.values)
        self.work += other.work
        self.notes += [note for note in other.notes if note not in self.notes]
        self.profiles += [replace(profiles, cases=cases[profiles.cases]) for profiles in other.profiles]
        self.error_profiles += [replace(one, cases=cases[one.cases]) for one in other.error_profiles]
        self.influences += [replace(one, cases=cases[one.cases]) for one in other.influences]
        self.failures |= {int(cases[case]): reason for case, reason in other.failures.items()}
        for topic, (size, message) in other.doubts.items():
            self.doubt(topic, size, message)


def named(values: Mapping[str, np.ndarray], collisions: Collisions) -> Values:
    """`values` with the last axis of `rates` and `power` turned into names."""
    keys = {"rates": collisions.names, "process_power": collisions.names, "power": POWERS}
    return {
        name: dict(zip(keys[name], value.transpose(-1, *range(value.ndim - 1)), strict=True)) if name in keys else value
        for name, value in values.items()
    }


def build_record(
    kind: str,
    collisions: Collisions,
    conditions: Conditions,
    findings: Findings,
    time: Array | None = None,
    strongest_field: float = 0.0,
) -> Record:
    """`strongest_field` is that of the caller's earlier solves. Only the strongest of all is judged for its unit."""
    gas, count = collisions.gas, len(conditions)
    shown: Values = {
        name: np.array(values)
        for name, values in conditions.numbers.items()
        if name not in RESOLUTION and not (count and math.isnan(values[0]))
    }
    if "frequency" not in conditions.given:
        shown.pop("frequency", None)
    if "excitation_temperature" not in conditions.given:
        shown.pop("excitation_temperature", None)
    if conditions.opal_width is not None:
        shown["opal_width"] = np.full(count, conditions.opal_width)
    shown["fractions"] = dict(zip(conditions.species, conditions.fractions.T.copy(), strict=True))
    in_time = time is not None or kind in IN_TIME
    wanted = Wanted.of(
        conditions, collisions, "periodic" if kind in ("periodic", "cycle") else "time" if in_time else "steady"
    )
    values = named(findings.values, collisions)
    if conditions.quantities is not None:
        values = wanted.reported(values)
    values["converged"] = np.ones(count, dtype=bool)
    values["converged"][list(findings.failures)] = False
    scattering, processes = _description(collisions)
    found = findings.warnings()
    return Record(
        "transient" if kind in ("advance", "cycle", "state") else kind,
        conditions.shape,
        {name: value for name, value in shown.items() if name not in values},
        values,
        {name: np.array(conditions[name]) for name in RESOLUTION},
        {"growth": conditions.growth, "sharing": conditions.sharing, "scattering": scattering},
        findings.profiles,
        gas._sources,
        gas._digest,
        processes,
        notes=(*_notes(kind, collisions, conditions, time is not None), *findings.notes),
        warnings=(
            *gas._warnings,
            *collisions.doubts(conditions.with_field(np.abs(conditions["field"]).max(initial=strongest_field))),
            *doubts.of_unknown_species(conditions),
            *found,
            *_warnings(kind, wanted, conditions, findings.values, time),
        ),
        failures={case: f"{conditions.describe(case)}: {reason}" for case, reason in sorted(findings.failures.items())},
        time=time,
        statistics={name: findings.work[name] for name in WORK} | {"seconds": findings.seconds},
    )


def _description(collisions: Collisions) -> tuple[str, dict[str, dict[str, Any]]]:
    """The laws of scattering in words, and the `processes` of a record."""
    if Record not in collisions.cache:
        laws = {one.population.species: one.scattering.name for one in collisions.all if one.kind == "elastic"}
        distinct = set(laws.values())
        scattering = distinct.pop() if len(distinct) == 1 else ", ".join(map("=".join, laws.items()))
        processes = {
            one.name: {"species": one.population.species, "kind": one.kind, "energy_loss": one.energy_loss}
            for one in collisions.all
        }
        collisions.cache[Record] = scattering, processes
    return collisions.cache[Record]


def deliver(record: Record, check: bool, warned: set[str] | None = None) -> Result:
    """Issue the record's warnings, and return it or raise its first failure.

    A caller that comes back often keeps the set `warned`, and then gets each kind of warning once.
    """
    result = Result(record)
    for message in record.warnings:
        topic = topic_of(message)
        if warned is None or topic not in warned:
            warn(message)
        if warned is not None:
            warned.add(topic)
    if check and record.failures:
        count = (
            f"{len(record.failures)} of {record.cases} cases failed, first" if record.cases > 1 else "the solve failed"
        )
        raise ConvergenceError(f"{count} at {next(iter(record.failures.values()))}", result)
    return result


def _notes(kind: str, collisions: Collisions, conditions: Conditions, in_time: bool) -> Iterable[str]:
    yield from collisions.notes
    depends = (
        in_time
        or kind in ("periodic", "spectrum", "advance")
        or collisions.three_body.any()
        or conditions["ionization_degree"].any()
    )
    if depends and not {"gas_density", "pressure"} & conditions.given:
        yield f"the result depends on the gas density, which is the default {NUMBERS['gas_density'].default:g} 1/m3."
    if "ionization_degree" not in conditions.given and not _ELECTRON_NAMES.isdisjoint(conditions.unknown_species):
        yield "the electrons in densities turn on no Coulomb collisions; electron_density does."
    if kind != "dsmc" and not np.isnan(conditions["terms"]).all():
        yield "terms was fixed, so error leaves out the truncation in terms."
    if kind in IN_TIME:
        yield "in time, mobility and transverse_diffusion are two-term integrals of F_0; drift_velocity has every term."


def _warnings(
    kind: str, wanted: Wanted, conditions: Conditions, values: Mapping[str, np.ndarray], time: Array | None
) -> Iterable[str]:
    collisions = wanted.collisions
    if "mean_energy" not in values or len(conditions) == 0:
        return
    energies = values["mean_energy"].reshape(len(conditions), -1)
    if conditions["ionization_degree"].any():
        yield from doubts.of_coulomb_logarithm(conditions, energies)
    if not energies.size:  # interrupted before the first time
        return
    if kind == "state":  # which need not belong to the field or the gas
        return
    if kind != "advance":
        yield from doubts.of_cooling(collisions, conditions, values, time)
    has_drift = "complex_mobility" in values if kind == "periodic" else kind != "cycle"
    if kind in IN_TIME and has_drift and "mobility" in wanted.names and "mobility" in values:
        yield from doubts.of_mobility(conditions, values, time)
