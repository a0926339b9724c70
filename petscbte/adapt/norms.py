"""What the error of each result is measured against, and which group it belongs to."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..constants import Array, Indices
from ..operators.coefficients import Coefficients
from ..results.quantities import QUANTITIES
from ..results.wanted import LEAST_SHARE, TWO_TERM, Wanted, Watched
from .error import Comparison, Group, by_group

# A result that may pass through zero, the companion that it is then measured against, and the share of that.
_COMPANIONS = (
    ("longitudinal_diffusion", "transverse_diffusion", LEAST_SHARE),
    ("energy_mobility", "mobility", LEAST_SHARE),
    ("bulk_drift_velocity", "drift_velocity", 1.0),
    ("bulk_transverse_diffusion", "transverse_diffusion", 1.0),
    ("bulk_longitudinal_diffusion", "longitudinal_diffusion", 1.0),
)


def scales(values: Coefficients, wanted: Wanted) -> Coefficients:
    """What each coefficient's error is measured against. It is infinite for what `error` leaves out.

    Mostly that is the coefficient itself. A component is measured against its whole vector or tensor.
    """
    scale = {name: np.abs(value) for name, value in values.items()}
    scale["power"] = power_scale(values, wanted)[..., None]
    for name in ("rates", "ionization_rate", "attachment_rate"):
        is_faint = scale[name] < wanted.counted_from
        scale[name][is_faint] = np.inf
        if (townsend := "townsend_" + name.removesuffix("_rate")) in scale:
            scale[townsend][is_faint] = np.inf
    scale["rates"][..., ~wanted.rates] = np.inf
    scale["drift_vector"] = scale["drift_vector"].max(axis=-1, keepdims=True)
    if "diffusion_tensor" in scale:
        scale["diffusion_tensor"] = scale["diffusion_tensor"].max(axis=(-2, -1), keepdims=True)
        if "energy_diffusion" in scale:  # across a strong magnetic field, it is what is left of far larger parts
            scale["energy_diffusion"] = np.maximum(scale["energy_diffusion"], scale["diffusion_tensor"][..., 0, 0])
    for name, companion, share in _COMPANIONS:
        if name in scale and companion in scale:
            scale[name] = np.maximum(scale[name], share * scale[companion])
    if "log_density_ratio" in scale:  # in time, where the mobility may pass through zero
        thermal_mobility = scale["transverse_diffusion"] / scale["mean_energy"]
        scale["mobility"] = np.maximum(scale["mobility"], LEAST_SHARE * thermal_mobility)
        scale["log_density_ratio"] = np.maximum(scale["log_density_ratio"], 1.0)
    return scale


def power_scale(values: Coefficients, wanted: Wanted) -> Array:
    """The largest part of the power balance. In thermal equilibrium all vanish, so it is at least the elastic loss."""
    collisions = wanted.collisions
    recoil = (np.abs(values["rates"][..., collisions.elastic]) * collisions.mass_ratios).min(axis=-1)
    return np.maximum(np.abs(values["power"]).max(axis=-1), np.abs(values["mean_energy"]) * recoil)


def in_units_of(
    scale: Coefficients, several: Sequence[Coefficients], names: Iterable[str], wanted: Wanted
) -> Comparison:
    """The comparison of those of `names` that all of `several` have."""
    first = several[0]
    count = len(first["mean_energy"])
    names = [name for name in sorted(names) if all(name in one for one in several)]
    bounds = np.cumsum([0, *(first[name].size // count for name in names)]).tolist()
    units = np.empty((count, bounds[-1]))
    groups = np.empty(bounds[-1], dtype=np.intp)
    for name, start, end in zip(names, bounds, bounds[1:], strict=False):
        units[:, start:end].reshape(first[name].shape)[:] = scale[name]
        groups[start:end].reshape(first[name].shape[1:])[...] = _group_of(name, wanted)
    tables = np.array([np.concatenate([one[name].reshape(count, -1) for name in names], axis=1) for one in several])
    columns = tuple((name, first[name].size // count) for name in names)
    return Comparison(list(np.where(np.isinf(units), 0.0, tables / (units + 1e-300))), groups, columns)


def _group_of(name: str, wanted: Wanted) -> Indices | int:
    if name == "rates":
        return np.where(wanted.collisions.feels_resonances, Group.RESONANT, Group.MAIN)
    if wanted.in_time:
        return Group.OPTIONAL if name in TWO_TERM else Group.MAIN
    return Group.GRADIENTS if QUANTITIES[name].gradients else Group.MAIN


def relative_to_rates(changes: Array, rates: Array, watched: Watched) -> Array:
    """The relative errors (cases, groups) of the watched rates, if the plain `rates` are off by these `changes`."""
    sizes = watched(rates)
    sizes[sizes < watched.counted_from] = np.inf
    return by_group(watched(changes) / sizes, np.where(watched.wanted.watched_resonant, Group.RESONANT, Group.MAIN))
