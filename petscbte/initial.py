"""Where a run in time starts: a Maxwellian, a steady state, a saved result or a function."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .basis.harmonics import ISOTROPIC, Harmonics
from .constants import KELVIN, Array
from .errors import InputError
from .gas.collisions import Collisions, prepare
from .gas.cross_section import Formula
from .gas.maxwellian import maxwellian
from .gas.mixture import Gas
from .inputs.conditions import Conditions, check_number
from .inputs.keywords import Number
from .inputs.waveform import Waveform, varying_field
from .results.distribution import Profiles
from .results.result import Result

MEAN_ENERGY = Number("eV", "", low=1e-6, high=1e4)


@dataclass(frozen=True)
class Start:
    """One case's initial distribution: `evaluate(energies, l, m)` gives F_lm, up to a common factor."""

    evaluate: Callable[[Array, int, int], Array]
    harmonics: Harmonics = (ISOTROPIC,)
    knots: Array | None = None  # speeds that resolve it, where they are known

    @staticmethod
    def of(profiles: Profiles, case: int) -> Start:
        """A result's distribution; its last, if it is a series."""
        coefficients = profiles.coefficients[profiles.cases == case]
        last = replace(profiles, coefficients=coefficients[:, -1] if coefficients.ndim == 4 else coefficients)
        return Start(lambda energies, l, m: last.evaluate(energies, l, m)[0], last.harmonics, last.knots)

    def perturbed(self, degree: int) -> Start:
        """A start with this one's f_00, the same function in the harmonic (degree, 0), and nothing else."""
        harmonics = tuple(dict.fromkeys([(degree, 0), ISOTROPIC]))
        return Start(lambda energies, l, _: np.sqrt(2 * l + 1) * self.evaluate(energies, 0, 0), harmonics, self.knots)


def prepare_in_time(
    gas: Gas, field: Any, waveform: Any, breakpoints: ArrayLike | None, end: float | None, given: Mapping[str, Any]
) -> tuple[Conditions, Collisions, Waveform | None]:
    """Check the arguments of a run in time. Where the field varies, the conditions hold its largest magnitude.

    With a frequency in `given`, a waveform or a function describes one period, which repeats until `end`.
    An `end` of None stands for one period, 1/frequency. The waveform is None where `field` is numbers.
    """
    varying = varying_field(field, waveform, breakpoints, end, given.get("frequency"))
    conditions, collisions = prepare(gas, dict(given) | {"field": field if varying is None else varying.peak})
    conditions.refuse("growth", "describes a steady state, and has no meaning in time")
    return conditions, collisions, varying


def starts(initial: Any, conditions: Conditions) -> Callable[[int], Start | None]:
    """Check `initial`, and return each case's start; None stands for its steady state."""
    if isinstance(initial, str) and initial == "steady":
        return lambda _: None
    if isinstance(initial, str | os.PathLike):
        from .results.hdf5 import load

        if not os.path.exists(initial):
            raise InputError(
                f"initial must be a mean energy in eV, 'steady' or a result file, and there is no file {initial}"
            )
        initial = load(initial)
    if isinstance(initial, Result):
        return _from_result(initial, len(conditions))
    if callable(initial):
        return lambda _: Start(_checked(initial))
    energies = thermal_energy(conditions) if initial is None else check_number("initial", initial, MEAN_ENERGY)
    if energies.size not in (1, len(conditions)):
        raise InputError(f"initial has {energies.size} mean energies for {len(conditions)} cases")
    flat = np.broadcast_to(energies.reshape(-1), len(conditions))
    return lambda case: Start(lambda points, *_: maxwellian(points, flat[case]))


def thermal_energy(conditions: Conditions) -> Array:
    """The default start: electrons at the temperature of the gas."""
    energies = 1.5 * KELVIN * conditions["gas_temperature"]
    if (energies < MEAN_ENERGY.low).any():
        raise InputError("at 0 K there is no thermal distribution to start from; give initial, a mean energy in eV")
    return energies


def _from_result(result: Result, count: int) -> Callable[[int], Start]:
    """Each of `count` cases starts from its own case of the `result`, or all from its only one."""
    record = result._record.cycle or result._record
    if record.cases not in (1, count):
        raise InputError(f"the initial result has {record.cases} cases; it needs one, or one for each of the {count}")
    owners = {int(case): profiles for profiles in record.profiles for case in profiles.cases}
    is_finite = all(np.isfinite(one.coefficients).all() and one.coefficients.size for one in record.profiles)
    if len(owners) < record.cases or not is_finite:
        raise InputError("the initial result lacks a distribution, as its solve failed")
    if result.kind == "periodic":  # a cycle starts at t = 0
        owners = {
            case: replace(profiles, coefficients=profiles.coefficients[:, 0]) for case, profiles in owners.items()
        }
    return lambda case: Start.of(owners[case % record.cases], case % record.cases)


def _checked(function: Callable[[Any], Any]) -> Callable[[Array, int, int], Array]:
    def evaluate(energies: Array, *_: int) -> Array:
        try:
            values = Formula(function)(energies)
        except InputError as error:
            raise InputError(str(error).replace("the cross section", "the initial distribution")) from None
        if not values.any():
            raise InputError("the initial distribution is zero at every energy")
        return values

    return evaluate
