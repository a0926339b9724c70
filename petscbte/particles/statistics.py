"""From the islands' tallies to coefficients with standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..constants import AREA, GAMMA, Array
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..results.distribution import Profiles
from .island import ENERGY, SAMPLES
from .model import BINS, BINS_PER_BAND, speed_at
from .swarm import STEP_RATIO, Swarm, Tally

RATE_FLOOR = 1e-18  # m³/s: rarer collisions have their standard errors, but do not count towards `error`
RATES = ("rates", "ionization_rate", "attachment_rate")
Samples = dict[str, Array]  # a first axis of islands
# A step h misses a part of the friction of the pairs that are slow enough to turn within it. Their relative speed is
# under h^(1/3), and their part in the friction goes as its square. The bias on ions falls faster, and is overrated.
_BIAS_ORDER = 2 / 3
_BEYOND_DOUBT = 2.0  # standard errors, which chance exceeds once in twenty times
_MADE_FROM = {  # the quantities whose errors stand for those of others
    "drift_velocity": ("drift_vector",),
    "mobility": ("drift_vector",),
    "townsend_ionization": ("drift_vector", "ionization_rate"),
    "townsend_attachment": ("drift_vector", "attachment_rate"),
}


@dataclass(frozen=True)
class Summary:
    """Means over the islands. `errors` join their noise with the bias of the step, which is at least `least_bias`."""

    values: Samples
    errors: Samples
    least_bias: Samples


def from_snapshots(swarm: Swarm, conditions: Conditions, tally: Tally) -> Samples:
    """Each island's mean energy and rates."""
    collisions = swarm.collisions
    plain = GAMMA * AREA * tally.sigma_v / tally.sums[:, [SAMPLES]]
    frequencies = plain * swarm.tables.weights
    return {
        "mean_energy": tally.per_sample(ENERGY),
        "ionization_rate": frequencies[:, collisions.ionization].sum(axis=1),
        "attachment_rate": frequencies[:, collisions.attachment].sum(axis=1),
        "rates": plain * collisions.rate_factors(conditions),
    }


def mean_and_error(samples: Array) -> tuple[Array, Array]:
    """The mean over the islands, and its standard error."""
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def summarise(samples: Samples, coarse: Samples | None = None) -> Summary:
    """`coarse` are the same samples from a swarm whose Coulomb step is `STEP_RATIO` times as long.

    The difference d of the two means has the noise s. So d² − s² estimates the square of the true difference, which is
    a known multiple of the bias.
    """
    summary = Summary({}, {}, {})
    multiple = STEP_RATIO**_BIAS_ORDER - 1
    for name, by_island in samples.items():
        mean, error = mean_and_error(by_island)
        least_bias = np.zeros_like(error)
        if coarse is not None:
            coarse_mean, coarse_error = mean_and_error(coarse[name])
            difference = np.abs(coarse_mean - mean)
            noise = np.hypot(error, coarse_error)
            bias = np.sqrt(np.maximum(difference - noise, 0)) * np.sqrt(difference + noise) / multiple
            error = np.hypot(error, bias)
            least_bias = np.maximum(difference - _BEYOND_DOUBT * noise, 0) / multiple
        summary.values[name] = mean
        summary.errors[name] = error
        summary.least_bias[name] = least_bias
    return summary


def asked_for(quantities: Sequence[str] | None, name: str) -> bool:
    """Whether the tolerance covers the quantity `name`, under the condition `quantities`."""
    if quantities is None or name == "mean_energy":
        return True
    return any(name in _MADE_FROM.get(one, (one,)) for one in quantities)


def rates_asked_for(quantities: Sequence[str] | None, collisions: Collisions) -> Array:
    """The same for each entry of `rates`."""
    return np.array([asked_for(quantities, "rates") or asked_for(quantities, key) for key in collisions.names])


def covered(scales: Samples, quantities: Sequence[str] | None, collisions: Collisions) -> Samples:
    """The `scales` of what the tolerance covers. That of a rate which it does not cover is infinite."""
    kept = {name: scale for name, scale in scales.items() if asked_for(quantities, name)}
    kept["rates"] = np.where(rates_asked_for(quantities, collisions), scales["rates"], np.inf)
    floors = dict.fromkeys(RATES, RATE_FLOOR)
    return {name: np.where(scale >= floors.get(name, 0.0), scale, np.inf) for name, scale in kept.items()}


def largest_error(errors: Samples, scales: Samples) -> float:
    """The largest of these errors relative to its scale, of those that have one."""
    return max(float(np.max(errors[name] / (scale + 1e-300))) for name, scale in scales.items())


def cover_unseen(swarm: Swarm, conditions: Conditions, values: Samples, errors: Samples, snapshots: float) -> None:
    """A collision that no sample reached has the rate 0. Its error is what one sample would have added."""
    collisions = swarm.collisions
    sigma_v = swarm.tables.sigma_v
    energies = speed_at(np.arange(BINS) + 0.5, swarm.tables.model.scale) ** 2
    near = energies <= 1.2 * energies[np.argmax(sigma_v > 0, axis=1), None]  # such a sample lies near the threshold
    one = GAMMA * AREA * (sigma_v * near).max(axis=1) / snapshots
    singles = {"rates": one * collisions.rate_factors(conditions)[0]}
    for name, kind in (("ionization", collisions.ionization), ("attachment", collisions.attachment)):
        singles[f"{name}_rate"] = (one * swarm.tables.weights)[kind].max(initial=0.0)
    for name, single in singles.items():
        errors[name] = np.where(values[name] == 0, single, errors[name])


def histograms(swarm: Swarm, shapes: Array, errors: Array) -> tuple[Profiles, Profiles]:
    """F_l and its standard error, from the mean P_l in each band ([times], bands, l) and the error of that."""
    is_filled = shapes[..., 0].reshape(-1, shapes.shape[-2]).any(axis=0)
    bands = 1 + int(np.flatnonzero(is_filled).max(initial=0))
    knots = speed_at(BINS_PER_BAND * np.arange(bands + 1.0), swarm.tables.model.scale)
    degrees = np.arange(shapes.shape[-1])
    factor = np.sqrt(2 * degrees + 1) / (np.diff(knots**3)[:, None] / 3)  # over each band's ∫ x² dx
    harmonics = tuple((l, 0) for l in degrees.tolist())

    def profiles(values: Array) -> Profiles:
        return Profiles(np.zeros(1, dtype=np.intp), knots, harmonics, (factor * values[..., :bands, :])[None], True)

    return profiles(shapes), profiles(errors)
