"""Warnings that a result's own numbers call for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..constants import COULOMB_LOG_FLOOR, KELVIN, TOWNSEND, Array, coulomb_logarithm
from ..gas.collisions import Collisions
from ..gas.flaws import some
from ..inputs.conditions import Conditions
from ..inputs.keywords import STATE_TEMPERATURES
from .quantities import POWERS

_COLDER = 0.01  # by which share the electrons must be colder than the gas, at least
_UNKNOWN_SHARE = 0.01  # of the gas may scatter nothing, with no warning
_FAR = 2.0  # the factor by which the two-term mobility may differ from the drift over the field
_STRONG = 0.5  # of its peak, that the field must have for that ratio to mean something


def _against_time(values: Mapping[str, Array], name: str, count: int, rank: int = 0) -> Array:
    """With an axis of times after that of the cases, whether or not there is one."""
    return values[name].reshape(count, -1, *values[name].shape[values[name].ndim - rank :])


def of_unknown_species(conditions: Conditions) -> Iterator[str]:
    if conditions.unknown_species and (share := 1 - conditions.fractions.sum(axis=1).min(initial=1.0)) > _UNKNOWN_SHARE:
        yield (
            "species that the gas lacks count in the gas density, and scatter no electrons: "
            f"up to {share:.1%} is {some(list(conditions.unknown_species))}."
        )


def of_coulomb_logarithm(conditions: Conditions, mean_energies: Array) -> Iterator[str]:
    """Where lnΛ is held at its floor, at any of these mean energies (cases, times)."""
    density = conditions["ionization_degree"] * conditions["gas_density"]
    coldest = np.fmin.reduce(mean_energies, axis=1, initial=np.inf)
    is_held = (density > 0) & (coulomb_logarithm(coldest, density) <= COULOMB_LOG_FLOOR)
    for case in np.flatnonzero(is_held)[:1]:
        yield (
            f"the Coulomb logarithm is held at its floor of {COULOMB_LOG_FLOOR:g} at {conditions.describe(case)}: "
            "the plasma is too cold and dense for the Fokker-Planck model."
        )


def of_cooling(
    collisions: Collisions, conditions: Conditions, values: Mapping[str, Array], time: Array | None
) -> Iterator[str]:
    """Electrons that end colder than the gas, with the process that cools them most when they get there."""
    count, thermal = len(conditions), 1.5 * KELVIN * conditions["gas_temperature"]
    energies = _against_time(values, "mean_energy", count)
    cold = energies < (thermal * (1 - np.maximum(_COLDER, 3 * conditions["tolerance"])))[:, None]
    if "rates" not in values or "power" not in values or not cold.any():
        return
    for case in np.flatnonzero(cold[:, -1] & (energies[:, -1] <= energies[:, 0]))[:1].tolist():
        own = conditions.take([case])
        rates = _against_time(values, "rates", count, 1)[case, -1]
        power = dict(zip(POWERS, _against_time(values, "power", count, 1)[case, -1], strict=True))
        excited = np.array([one.kind == "excitation" for one in collisions.all])
        by_excitation = np.sum(
            excited * rates * collisions.weights(own)[0, collisions.channel_of] * collisions.energy_loss
        )
        by_attachment = -(power["inelastic"] + power["growth"]) - by_excitation
        given = [name for name in STATE_TEMPERATURES if name in conditions.given]
        colder = [name for name in given if own[name][0] < own["gas_temperature"][0]]
        if len(collisions.attachment) and by_attachment > by_excitation:
            cause = "as attachment removes the faster electrons."
        elif colder:
            cause = f"as {colder[0]} is below gas_temperature."
        elif "excitation_temperature" in given:
            cause = "for lack of superelastic collisions with states that have too small a fraction."
        else:
            cause = "for lack of superelastic collisions. Set excitation_temperature, or add a rotational set."
        since = (
            "" if time is None else f" from t = {time[len(time) - np.argmin(np.r_[cold[case, ::-1], False])]:.3g} s on"
        )
        sizes = f"{energies[case, -1]:.3g} < {thermal[case]:.3g} eV"
        yield f"the mean energy ends below that of the gas ({sizes}) at {conditions.describe(case)}{since}, {cause}"


def of_mobility(conditions: Conditions, values: Mapping[str, Array], time: Array | None) -> Iterator[str]:
    """In time the mobility is a two-term integral of F_0, which says little where the drift lags the field."""
    count = len(conditions)
    mobility = _against_time(values, "mobility", count)
    if "complex_mobility" in values:
        implied, source = values["complex_mobility"].real[:, None], "the absorbed power implies"
        advice = "Use complex_mobility."
    else:
        field = _against_time(values, "field", count) if "field" in values else conditions["field"][:, None]
        driven = (np.abs(field) >= _STRONG * np.abs(field).max(axis=1, keepdims=True)) & (field != 0)
        driven &= True if time is None else time > 0
        implied = _against_time(values, "drift_velocity", count) / np.where(driven, TOWNSEND * field, np.nan)
        source, advice = "the drift over the field is", "Use drift_velocity."
    for case, step in np.argwhere((mobility < 0) | (mobility > _FAR * implied) | (_FAR * mobility < implied))[
        :1
    ].tolist():
        when = "" if time is None else f" and t = {time[step]:.3g} s"
        other = f", where {source} {implied[case, step]:.2g}" * bool(np.isfinite(implied[case, step]))
        found = f"it is {mobility[case, step]:.2g} 1/(V m s) at {conditions.describe(case)}{when}{other}"
        yield f"mobility, a two-term integral of F_0, does not describe the drift here: {found}. {advice}"
