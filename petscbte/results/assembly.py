"""Builds a result from a solver's arrays, with the notes and warnings that go with it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..constants import COULOMB_LOG_FLOOR, KELVIN, Array, Indices, coulomb_logarithm
from ..errors import ConvergenceError, PhysicsWarning
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..inputs.keywords import NUMBERS, RESOLUTION
from .distribution import Profiles
from .quantities import IN_TIME, POWERS
from .result import Record, Result, Values


@dataclass
class Findings:
    """What a solver has found for `count` cases. In `values`, `rates` and `power` are arrays with a last axis."""

    count: int
    values: dict[str, np.ndarray] = field(default_factory=dict)
    profiles: list[Profiles] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    doubts: dict[str, tuple[float, str]] = field(default_factory=dict)  # topic → its worst size, and the warning
    error_profiles: list[Profiles] = field(default_factory=list)

    def store(self, cases: Indices | slice, values: Mapping[str, Any]) -> None:
        """Keep these cases' values. A case that is never stored stays NaN, or 0 for counts."""
        for name, value in values.items():
            value = np.asarray(value)
            if name not in self.values:
                blank = np.nan if value.dtype.kind in "fc" else 0
                self.values[name] = np.full((self.count, *value.shape[1:]), blank, dtype=value.dtype)
            self.values[name][cases] = value

    def doubt(self, topic: str, size: float, message: str) -> None:
        if size > self.doubts.get(topic, (-1.0, ""))[0]:
            self.doubts[topic] = size, message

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
        self.profiles += [replace(profiles, cases=cases[profiles.cases]) for profiles in other.profiles]
        self.error_profiles += [replace(one, cases=cases[one.cases]) for one in other.error_profiles]
        self.failures |= {int(cases[case]): reason for case, reason in other.failures.items()}
        for topic, (size, message) in other.doubts.items():
            self.doubt(topic, size, message)


def named(values: Mapping[str, np.ndarray], collisions: Collisions) -> Values:
    """`values` with the last axis of `rates` and `power` turned into names."""
    keys = {"rates": collisions.names, "power": POWERS}
    return {
        name: dict(zip(keys[name], np.moveaxis(value, -1, 0), strict=True)) if name in keys else value
        for name, value in values.items()
    }


def build_record(
    kind: str, collisions: Collisions, conditions: Conditions, findings: Findings, time: Array | None = None
) -> Record:
    gas, count = collisions.gas, len(conditions)
    shown: Values = {
        name: np.array(values)
        for name, values in conditions.numbers.items()
        if name not in RESOLUTION and not np.isnan(values[:1]).any()
    }
    if "frequency" not in conditions.given:
        shown.pop("frequency", None)
    if "excitation_temperature" not in conditions.given:
        shown.pop("excitation_temperature", None)
    if conditions.opal_width is not None:
        shown["opal_width"] = np.full(count, conditions.opal_width)
    shown["fractions"] = dict(zip(conditions.species, conditions.fractions.T, strict=True))
    values = named(findings.values, collisions)
    values["converged"] = np.ones(count, dtype=bool)
    values["converged"][list(findings.failures)] = False
    laws = {one.population.species: one.scattering.name for one in collisions.all if one.kind == "elastic"}
    scattering = next(iter(laws.values())) if len(set(laws.values())) == 1 else ", ".join(map("=".join, laws.items()))
    processes = {
        one.name: {"species": one.population.species, "kind": one.kind, "energy_loss": one.energy_loss}
        for one in collisions.all
    }
    doubts = [message for _, message in findings.doubts.values()]
    return Record(
        "transient" if kind == "advance" else kind,
        conditions.shape,
        {name: value for name, value in shown.items() if name not in values},
        values,
        {name: np.array(conditions[name]) for name in RESOLUTION},
        {"growth": conditions.growth, "sharing": conditions.sharing, "scattering": scattering},
        findings.profiles,
        gas._sources,
        gas._digest,
        processes,
        notes=tuple(_notes(kind, collisions, conditions, time is not None)),
        warnings=(*gas._warnings, *doubts, *_warnings(kind, collisions, conditions, findings.values)),
        failures={case: f"{conditions.describe(case)}: {reason}" for case, reason in sorted(findings.failures.items())},
        time=time,
    )


def deliver(record: Record, check: bool, warned: set[str] | None = None) -> Result:
    """Issue the record's warnings, and return it or raise its first failure.

    A caller that comes back often keeps the set `warned`, and then gets each kind of warning once.
    """
    result = Result(record)
    for message in record.warnings:
        topic = re.split(r"[(:]| at ", message)[0]
        if warned is None or topic not in warned:
            warnings.warn(message, PhysicsWarning, stacklevel=3 + (warned is not None))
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
    if kind != "dsmc" and not np.isnan(conditions["terms"]).all():
        yield "terms was fixed, so error leaves out the truncation in terms."
    if kind in IN_TIME:
        yield "in time, mobility and transverse_diffusion are two-term integrals of F_0; drift_velocity has every term."


def _warnings(
    kind: str, collisions: Collisions, conditions: Conditions, values: Mapping[str, np.ndarray]
) -> Iterable[str]:
    if "mean_energy" not in values or len(conditions) == 0:
        return
    energies = values["mean_energy"].reshape(len(conditions), -1)
    density = conditions["ionization_degree"] * conditions["gas_density"]
    coldest = np.fmin.reduce(energies, axis=1, initial=np.inf)
    floored = (density > 0) & (coulomb_logarithm(coldest, density) <= COULOMB_LOG_FLOOR)
    for case in np.flatnonzero(floored)[:1]:
        yield (
            f"the Coulomb logarithm is held at its floor of {COULOMB_LOG_FLOOR:g} at {conditions.describe(case)}: "
            "the plasma is too cold and dense for the Fokker-Planck model."
        )
    thermal = 1.5 * KELVIN * conditions["gas_temperature"]
    unbalanced = (collisions.energy_loss > 0).sum() > (collisions.energy_loss < 0).sum()
    if unbalanced and energies.shape[1] and kind != "advance":
        cooled = energies[:, -1] < thermal * (1 - np.maximum(0.01, 3 * conditions["tolerance"]))
        for case in np.flatnonzero(cooled & (energies[:, -1] <= energies[:, 0]))[:1]:
            yield (
                f"the mean energy ends below that of the gas ({energies[case, -1]:.3g} < {thermal[case]:.3g} eV) at "
                f"{conditions.describe(case)}, for lack of superelastic collisions. "
                "Set excitation_temperature, or add a rotational set."
            )
