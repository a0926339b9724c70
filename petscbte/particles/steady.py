"""A steady state by particles: after the start-up, one window after another is sampled until the result is precise."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..constants import AREA, GAMMA, TOWNSEND, Array
from .case import Case
from .island import BULK, DIFFUSION, FLUX, SAMPLES, TIME
from .model import X, Z
from .statistics import (
    RATE_FLOOR,
    RATES,
    Samples,
    Summary,
    asked_for,
    cover_unseen,
    from_snapshots,
    rates_asked_for,
    summarise,
)
from .swarm import ACCELERATION_PER_TOWNSEND, Swarm, Tally

_LEAST_WINDOWS = 2
_DIFFUSIONS = tuple(f"{kind}{axis}_diffusion" for kind in ("", "bulk_") for axis in ("transverse", "longitudinal"))
_RATE_NOISE = 3e-14  # m³/s: one particle finds a rate k to within itself in about this over k collisions


class SteadyCase(Case):
    """A case in a constant field."""

    def run(self) -> None:
        field = float(self.conditions["field"][0])
        self._prepare(field)
        self._until_unbiased(partial(self._sample, field))

    def _sample(self, field: float) -> None:
        swarms = self._swarms(0)
        window = self._settle_all(swarms, field)
        runs = [self._windows(swarm, field, window) for swarm in swarms]
        for windows, tallied in enumerate(zip(*runs, strict=True), start=1):
            tallies, samples = zip(*tallied, strict=True)
            self._judge_and_store(swarms[0], tallies[0], summarise(*samples))
            windows_left = max(windows * ((self.error / self.tolerance) ** 2 - 1), 1)  # the error falls as 1/√time
            self._to_simulate = self._simulated + window * windows_left
            if windows >= _LEAST_WINDOWS and not self._needs_samples():
                return

    def _windows(self, swarm: Swarm, field: float, window: float) -> Iterator[tuple[Tally, Samples]]:
        """Sample one window after another. After each, give the tally and the islands' values of all so far."""
        total = None
        spread = np.zeros((len(swarm.sizes), 3))  # by how much the variance of the position has grown
        for windows in itertools.count(1):
            swarm.open_window()
            spread -= swarm.variances()
            swarm.run(window, lambda _: field, sampling=True)
            tally = swarm.collect()
            spread += swarm.variances()
            total = tally if total is None else total + tally
            self._follow_growth(swarm, tally, 1 / (windows + 1))
            yield total, self._samples(swarm, total, spread)

    def _sampling_time(self, swarm: Swarm, field: float, window: float) -> float:
        """About the time that the noisiest coefficient needs, from the estimate."""
        frequency = swarm.time_scales(field).collision_frequency
        asked = partial(asked_for, self.conditions.quantities)
        diffuses = not self.tables.model.coulomb and any(map(asked, _DIFFUSIONS))
        times = [4 * window if diffuses else window]  # that one particle needs for a relative error of 1
        if field and (asked("drift_vector") or asked("bulk_drift_velocity")):
            times.append(2 / 3 * self.estimate.mean_energy[0] * frequency / (ACCELERATION_PER_TOWNSEND * field) ** 2)
        counted = rates_asked_for(self.conditions.quantities, self.collisions)
        counted[self.collisions.ionization] |= asked("ionization_rate")
        counted[self.collisions.attachment] |= asked("attachment_rate")
        rates = self.estimate.rates[0]
        times += (_RATE_NOISE / rates[counted & (rates >= RATE_FLOOR)] / frequency).tolist()
        return max(max(times) / (self.particles * self.tolerance**2), _LEAST_WINDOWS * window)

    def _samples(self, swarm: Swarm, tally: Tally, spread: Array) -> Samples:
        """Each island's value of each result."""
        field = TOWNSEND * self.conditions["field"][0]
        drift = GAMMA * tally.per_time(slice(FLUX, FLUX + 3))
        samples = from_snapshots(swarm, self.conditions, tally)
        samples |= {"drift_velocity": drift[:, Z], "drift_vector": drift}
        samples["mobility"] = drift[:, Z] / field if field else np.full(len(drift), np.nan)
        mean_drift = drift[:, Z].mean() if field else np.nan
        for name in ("ionization", "attachment"):
            # The ratio of the means k̄/W̄, to first order in an island's k and W: (k + k̄ (1 − W/W̄))/W̄.
            rate = samples[f"{name}_rate"]
            samples[f"townsend_{name}"] = (rate + rate.mean() * (1 - drift[:, Z] / mean_drift)) / mean_drift
        if self.conditions.growth == "temporal" and not self.tables.model.coulomb:
            bessel = swarm.sizes / (swarm.sizes - 1)  # since positions count from the island's own centre
            flux = tally.per_time(slice(DIFFUSION, DIFFUSION + 3)) * bessel[:, None]
            bulk = spread / (2 * tally.sums[:, [TIME]])
            for prefix, diffusion in (("", flux), ("bulk_", bulk)):
                across = diffusion[:, X] if self.tables.model.gyration_y else diffusion[:, :Z].mean(axis=1)
                samples[f"{prefix}transverse_diffusion"] = GAMMA / AREA * across
                samples[f"{prefix}longitudinal_diffusion"] = GAMMA / AREA * diffusion[:, Z]
            samples["bulk_drift_velocity"] = GAMMA * tally.per_time(BULK + Z)
        samples["shapes"] = swarm.gathered(tally.shapes) / tally.sums[:, SAMPLES, None, None]
        return samples

    def _judge_and_store(self, swarm: Swarm, tally: Tally, summary: Summary) -> None:
        values = summary.values
        scales = {name: np.abs(values[name]) for name in ("mean_energy", *RATES, *_DIFFUSIONS) if name in values}
        if self.conditions["field"][0]:
            scales["drift_vector"] = np.abs(values["drift_vector"]).max()
            if "bulk_drift_velocity" in values:
                scales["bulk_drift_velocity"] = np.maximum(abs(values["bulk_drift_velocity"]), scales["drift_vector"])
        self._judge(summary, scales)
        cover_unseen(swarm, self.conditions, values, summary.errors, tally.sums[:, SAMPLES] @ swarm.sizes)
        self._store(swarm, values | {"sampled_time": tally.sums[0, TIME] * swarm.time_unit}, summary.errors, 1)
