"""How far two sets of coefficients differ."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..constants import RATE_FLOOR, Array
from ..operators.coefficients import Coefficients
from ..results.wanted import LEAST_SHARE, Wanted, Watched

COUNTED_FROM = RATE_FLOOR / 2  # so that a rate at the floor counts, whichever way its error goes
_RATES = ("rates", "ionization_rate", "attachment_rate")


def scales(values: Coefficients, wanted: Wanted) -> Coefficients:
    """What each coefficient's error is measured against; infinite for what `error` leaves out.

    A component is measured against its vector or tensor, and a bulk value against the flux value if that is larger.
    """
    collisions = wanted.collisions
    found = {name: np.abs(value) for name, value in values.items()}
    for kind in ("ionization", "attachment"):
        if f"townsend_{kind}" in found:
            found[f"townsend_{kind}"][found[f"{kind}_rate"] < COUNTED_FROM] = np.inf
    # At thermal equilibrium every net power vanishes, so they are also measured against the elastic exchange.
    exchange = found["mean_energy"] * (found["rates"][..., collisions.elastic] * collisions.mass_ratios).min(axis=-1)
    found["power"] = np.maximum(found["power"].max(axis=-1), exchange)[..., None]
    for name in _RATES:
        found[name][found[name] < COUNTED_FROM] = np.inf
    found["rates"][..., ~wanted.rates] = np.inf
    found["drift_vector"] = found["drift_vector"].max(axis=-1, keepdims=True)
    if "diffusion_tensor" in found:
        found["diffusion_tensor"] = found["diffusion_tensor"].max(axis=(-2, -1), keepdims=True)
    for name, other, share in (
        ("longitudinal_diffusion", "transverse_diffusion", LEAST_SHARE),
        ("energy_mobility", "mobility", LEAST_SHARE),
        *((f"bulk_{flux}", flux, 1.0) for flux in ("drift_velocity", "transverse_diffusion", "longitudinal_diffusion")),
    ):
        if name in found and other in found:
            found[name] = np.maximum(found[name], share * found[other])
    if "log_density_ratio" in found:  # in time, where the mobility may pass through zero
        thermal = found["transverse_diffusion"] / found["mean_energy"]
        found["mobility"] = np.maximum(found["mobility"], LEAST_SHARE * thermal)
        found["log_density_ratio"] = np.maximum(found["log_density_ratio"], 1.0)
    return found


def in_units_of(scale: Coefficients, several: Sequence[Coefficients], names: Iterable[str]) -> list[Array]:
    """For each of `several`, those of `names` that are defined, over their scales, as an array (cases, columns)."""
    first = several[0]
    names, count = [name for name in names if name in first], len(first["mean_energy"])
    sizes = {name: np.empty(first[name].shape) for name in names}
    for name, size in sizes.items():
        size[:] = scale[name]
    units, *tables = (
        np.concatenate([np.zeros((count, 0)), *(one[name].reshape(count, -1) for name in names)], axis=1)
        for one in (sizes, *several)
    )
    return list(np.where(np.isinf(units), 0.0, np.array(tables) / (units + 1e-300)))


def largest(gaps: Array) -> Array:
    """For each case, the largest magnitude; infinite where one is not a number."""
    found = np.abs(gaps).max(axis=1, initial=0.0)
    return np.where(np.isnan(found), np.inf, found)


def in_rates(changes: Array, rates: Array, watched: Watched) -> Array:
    """For each case, the largest relative change of a watched rate, from `changes` in the plain `rates`."""
    sizes = watched(rates)
    return largest(watched(changes) / np.where(sizes < COUNTED_FROM, np.inf, sizes))


def distance(first: Coefficients, second: Coefficients, scale: Coefficients, names: Iterable[str]) -> Array:
    """For each case, the largest relative difference."""
    return largest(np.subtract(*in_units_of(scale, [first, second], names)))
