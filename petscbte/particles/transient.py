"""A transient by particles: it is repeated with new ones until the result is precise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..constants import GAMMA, Array
from ..gas.estimate import ENERGIES
from ..initial import Start
from ..inputs.waveform import Waveform, stops_of
from .case import Case, start_from
from .island import GROWTH, MEAN_VELOCITY
from .model import Z
from .statistics import RATES, Samples, cover_unseen, from_snapshots, summarise
from .swarm import Swarm

_FIELD_PROBES = 16  # parts of the time between two stops, whose ends show how fast the field changes


class TransientCase(Case):
    """A case that is followed in time."""

    def run(self, waveform: Waveform, times: Array, start: Start | None) -> None:
        """Follow `times`, in s, from `start`, or from the steady state."""
        start_energy = None
        if start is not None:
            shares = np.maximum(start.evaluate(ENERGIES, 0, 0), 0) * ENERGIES**1.5  # as those are even in ln ε
            start_energy = shares @ ENERGIES / shares.sum()
        self._prepare(waveform.peak, start_energy)
        self._until_unbiased(partial(self._repeat, waveform, times, start))

    def _repeat(self, waveform: Waveform, times: Array, start: Start | None) -> None:
        """Run once; and unless the particles are fixed by hand, again until the tolerance is met."""
        repetitions: list[list[Samples]] = []  # in each, the samples of each swarm
        while not repetitions or (self._needs_samples() and self.settings.particles is None):
            swarms = self._swarms(len(repetitions))
            swarm = swarms[0]
            if not repetitions:  # the steady state's cost, which a cold start soon reaches
                swarm.fill(start_from(self.estimate))
                self._simulated = 0.0
                self._to_simulate = times[-1] / swarm.time_unit
                self._announce(self._to_simulate * swarm.cost(waveform.peak))
            if start is None:
                self._settle_all(swarms, waveform.at(0.0))
            else:
                for one in swarms:
                    one.fill(start)
            repetitions.append([self._follow(one, waveform, times) for one in swarms])
            summary = summarise(*map(_joined, zip(*repetitions, strict=True)))
            values = summary.values
            errors = summary.errors
            scales = {name: values[name].max(axis=0) for name in RATES} | {"mean_energy": values["mean_energy"]}
            self._judge(summary, scales)
            cover_unseen(swarm, self.conditions, values, errors, len(repetitions) * swarm.sizes.sum())
            values["density_ratio"] = np.exp(values["log_density_ratio"])
            errors["density_ratio"] = values["density_ratio"] * errors["log_density_ratio"]
            values["field"] = np.array([waveform.at(time) for time in times.tolist()])
            self._store(swarm, values, errors, len(repetitions))
            self._to_simulate = self._simulated * max((self.error / self.tolerance) ** 2, 1)

    def _follow(self, swarm: Swarm, waveform: Waveform, times: Array) -> Samples:
        """Each island's values (islands, times, …) along one run. It stops at the `times`, and at the field's kinks."""
        wanted = set(times.tolist())
        now = 0.0
        growth = np.zeros(len(swarm.sizes))
        series = []
        for stop in stops_of(times, waveform).tolist():
            field = waveform.within(now, stop)
            # An interval holds the field constant, so it must be short against the field's changes.
            probes = [field(time) for time in np.linspace(now, stop, _FIELD_PROBES + 1).tolist()]
            change = np.abs(np.diff(probes)).max() * _FIELD_PROBES
            intervals = int(1 + 2 * change / (self.tolerance * waveform.peak + 1e-300))
            duration = max((stop - now) / swarm.time_unit, 1e-100)
            swarm.run(duration, partial(_since, field, now, swarm.time_unit), False, duration / intervals)
            tally = swarm.collect()
            now = stop
            growth = growth + tally.sums[:, GROWTH]
            if stop in wanted:
                drift = GAMMA * tally.per_sample(slice(MEAN_VELOCITY, MEAN_VELOCITY + 3))
                values = from_snapshots(swarm, self.conditions, tally)
                values |= {"drift_velocity": drift[:, Z], "drift_vector": drift, "log_density_ratio": growth}
                values["shapes"] = swarm.gathered(tally.shapes).astype(np.float32)
                series.append(values)
        return {name: np.stack([one[name] for one in series], axis=1) for name in series[0]}


def _joined(repetitions: Sequence[Samples]) -> Samples:
    """The islands of all the repetitions, as those of one."""
    return {name: np.concatenate([one[name] for one in repetitions]) for name in repetitions[0]}


def _since(field: Callable[[float], float], start: float, time_unit: float, time: float) -> float:
    """The `field`, which takes seconds, at a `time` in the swarm's unit after `start`."""
    return field(start + time * time_unit)
