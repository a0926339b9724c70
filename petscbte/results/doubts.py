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

_COLDER = 0.01  # electrons count as colder than the gas from this share under its energy, or from three tolerances
_UNKNOWN_SHARE = 0.01  # of the gas may be species without cross sections, before there is a warning
_FAR = 2.0  # the factor by which the two-term mobility may differ from the drift over the field
_STRONG = 0.5  # the share of its peak that the field must have, for the drift over the field to mean something


def _against_time(values: Mapping[str, Array], name: str, count: int, rank: int = 0) -> Array:
    """A value with the axes (cases, times), and then `rank` of its own. A steady state counts as one time."""
    own_axes = values[name].shape[values[name].ndim - rank :]
    return values[name].reshape(count, -1, *own_axes)


def of_unknown_species(conditions: Conditions) -> Iterator[str]:
    """Warn where much of the `densities` belongs to species that have no cross sections."""
    if not conditions.unknown_species:
        return
    share = 1 - conditions.fractions.sum(axis=1).min(initial=1.0)
    if share > _UNKNOWN_SHARE:
        yield (
            "species that the gas lacks count in the gas density, and scatter no electrons: "
            f"up to {share:.1%} is {some(list(conditions.unknown_species))}."
        )


def of_coulomb_logarithm(conditions: Conditions, mean_energies: Array) -> Iterator[str]:
    """Warn of the first case in which lnΛ is held at its floor, at any of these mean energies (cases, times)."""
    density = conditions["ionization_degree"] * conditions["gas_density"]
    coldest = np.fmin.reduce(mean_energies, axis=1, initial=np.inf)
    is_held = (density > 0) & (coulomb_logarithm(coldest, density) <= COULOMB_LOG_FLOOR)
    if is_held.any():
        case = int(is_held.argmax())
        yield (
            f"the Coulomb logarithm is held at its floor of {COULOMB_LOG_FLOOR:g} at {conditions.describe(case)}: "
            "the plasma is too cold and dense for the Fokker-Planck model."
        )


def of_cooling(
    collisions: Collisions, conditions: Conditions, values: Mapping[str, Array], time: Array | None
) -> Iterator[str]:
    """Warn of the first case whose electrons end colder than the gas, unless they started colder still."""
    if "rates" not in values or "power" not in values:
        return
    count = len(conditions)
    thermal = 1.5 * KELVIN * conditions["gas_temperature"]
    energies = _against_time(values, "mean_energy", count)
    margin = np.maximum(_COLDER, 3 * conditions["tolerance"])
    is_cold = energies < (thermal * (1 - margin))[:, None]
    has_cooled = is_cold[:, -1] & (energies[:, -1] <= energies[:, 0])
    if not has_cooled.any():
        return
    case = int(has_cooled.argmax())
    rates = _against_time(values, "rates", count, rank=1)[case, -1]
    power = _against_time(values, "power", count, rank=1)[case, -1]
    cause = _cause_of_cooling(collisions, conditions.take([case]), rates, dict(zip(POWERS, power, strict=True)))
    since = ""
    if time is not None:
        last_warm = np.flatnonzero(~is_cold[case]).max(initial=-1)
        since = f" from t = {time[last_warm + 1]:.3g} s on"
    sizes = f"{energies[case, -1]:.3g} < {thermal[case]:.3g} eV"
    yield f"the mean energy ends below that of the gas ({sizes}) at {conditions.describe(case)}{since}, {cause}"


def _cause_of_cooling(collisions: Collisions, case: Conditions, rates: Array, power: Mapping[str, float]) -> str:
    """Why the electrons of one case, with these rates and this power balance, are colder than the gas."""
    is_excitation = np.array([one.kind == "excitation" for one in collisions.all])
    losses = rates * collisions.weights(case)[0, collisions.channel_of] * collisions.energy_loss
    by_excitation = losses[is_excitation].sum()
    by_attachment = -(power["inelastic"] + power["growth"]) - by_excitation
    if len(collisions.attachment) and by_attachment > by_excitation:
        return "as attachment removes the faster electrons."
    for name in STATE_TEMPERATURES:
        if name in case.given and case[name][0] < case["gas_temperature"][0]:
            return f"as {name} is below gas_temperature."
    if "excitation_temperature" in case.given:
        return "for lack of superelastic collisions with states that have too small a fraction."
    return "for lack of superelastic collisions. Set excitation_temperature, or add a rotational set."


def of_mobility(conditions: Conditions, values: Mapping[str, Array], time: Array | None) -> Iterator[str]:
    """Warn where the mobility in time, a two-term integral of F_0, is far from what the drift implies.

    That happens where the drift lags the field.
    """
    count = len(conditions)
    mobility = _against_time(values, "mobility", count)
    if "complex_mobility" in values:
        implied = values["complex_mobility"].real[:, None]
        source = "the absorbed power implies"
        advice = "Use complex_mobility."
    else:
        field = _against_time(values, "field", count) if "field" in values else conditions["field"][:, None]
        is_driven = (np.abs(field) >= _STRONG * np.abs(field).max(axis=1, keepdims=True)) & (field != 0)
        if time is not None:
            is_driven &= time > 0
        implied = _against_time(values, "drift_velocity", count) / np.where(is_driven, TOWNSEND * field, np.nan)
        source = "the drift over the field is"
        advice = "Use drift_velocity."
    is_far = (mobility < 0) | (mobility > _FAR * implied) | (_FAR * mobility < implied)
    if not is_far.any():
        return
    case, step = np.argwhere(is_far)[0].tolist()
    found = f"it is {mobility[case, step]:.2g} 1/(V m s) at {conditions.describe(case)}"
    if time is not None:
        found += f" and t = {time[step]:.3g} s"
    if np.isfinite(implied[case, step]):
        found += f", where {source} {implied[case, step]:.2g}"
    yield f"mobility, a two-term integral of F_0, does not describe the drift here: {found}. {advice}"
