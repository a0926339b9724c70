"""From the islands' tallies to coefficients with standard errors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..constants import AREA, GAMMA, Array
from ..inputs.conditions import Conditions
from ..results.distribution import Profiles
from .island import ENERGY, SAMPLES
from .model import BINS, BINS_PER_ROW, speed_at
from .swarm import Swarm, Tally

RATE_FLOOR = 1e-18  # m³/s: rarer collisions have their standard errors, but do not count towards `error`
RATES = ("rates", "ionization_rate", "attachment_rate")
Samples = dict[str, Array]  # a first axis of islands


def from_snapshots(swarm: Swarm, conditions: Conditions, tally: Tally) -> Samples:
    """Each island's mean energy and rates."""
    collisions, plain = swarm.collisions, GAMMA * AREA * tally.swept / tally.sums[:, [SAMPLES]]
    frequencies = plain * swarm.tables.weights
    return {
        "mean_energy": tally.per_sample(ENERGY),
        "ionization_rate": frequencies[:, collisions.ionization].sum(axis=1),
        "attachment_rate": frequencies[:, collisions.attachment].sum(axis=1),
        "rates": plain * collisions.rate_factors(conditions),
    }


def mean_and_error(samples: Array) -> tuple[Array, Array]:
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def summarise(samples: Samples) -> tuple[Samples, Samples]:
    """The means over the islands, and their standard errors."""
    pairs = {name: mean_and_error(values) for name, values in samples.items()}
    return {name: pair[0] for name, pair in pairs.items()}, {name: pair[1] for name, pair in pairs.items()}


def largest_error(errors: Samples, scales: Samples, names: Iterable[str]) -> float:
    """The largest of these standard errors relative to its scale, leaving out the rates under the floor."""
    counted = {name: np.where(scales[name] >= RATE_FLOOR * (name in RATES), scales[name], np.inf) for name in names}
    return max(float(np.max(errors[name] / (scale + 1e-300))) for name, scale in counted.items())


def cover_unseen(swarm: Swarm, conditions: Conditions, values: Samples, errors: Samples, snapshots: float) -> None:
    """A collision that no sample reached has the rate 0. Its error is what one sample would have added."""
    collisions, swept = swarm.collisions, swarm.tables.swept
    energies = speed_at(np.arange(BINS) + 0.5, swarm.tables.model.scale) ** 2
    near = energies <= 1.2 * energies[np.argmax(swept > 0, axis=1), None]
    one = GAMMA * AREA * (swept * near).max(axis=1) / snapshots
    singles = {"rates": one * collisions.rate_factors(conditions)[0]}
    for name, kind in (("ionization", collisions.ionization), ("attachment", collisions.attachment)):
        singles[f"{name}_rate"] = (one * swarm.tables.weights)[kind].max(initial=0.0)
    for name, single in singles.items():
        errors[name] = np.where(values[name] == 0, single, errors[name])


def histograms(swarm: Swarm, shapes: Array) -> tuple[Profiles, Profiles]:
    """F_l and its standard error, from every island's mean P_l in each row of bins (islands, [times], rows, l)."""
    rows = 1 + int(np.flatnonzero(shapes[..., 0].reshape(-1, shapes.shape[-2]).any(axis=0)).max(initial=0))
    knots, degrees = (
        speed_at(BINS_PER_ROW * np.arange(rows + 1.0), swarm.tables.model.scale),
        np.arange(shapes.shape[-1]),
    )
    factor = np.sqrt(2 * degrees + 1) / (np.diff(knots**3)[:, None] / 3)
    harmonics, case = tuple((l, 0) for l in degrees.tolist()), np.zeros(1, dtype=np.intp)
    mean, error = (
        Profiles(case, knots, harmonics, (factor * one)[None], True) for one in mean_and_error(shapes[..., :rows, :])
    )
    return mean, error
