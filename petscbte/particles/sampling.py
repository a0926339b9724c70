"""One case by particles: a steady state, sampled after its start-up, or a transient, repeated until it is precise."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np

from ..constants import AREA, GAMMA, TOWNSEND, Array
from ..errors import InputError, PhysicsWarning
from ..gas.collisions import Collisions
from ..gas.estimate import ENERGIES, Estimate, Estimator
from ..initial import Start
from ..inputs.conditions import Conditions
from ..inputs.keywords import STATE_TEMPERATURES
from ..inputs.waveform import Waveform, stops_of
from ..results.assembly import Findings
from .island import BULK, DIFFUSION, ENERGY, FLUX, GROWTH, MEAN_VELOCITY, SAMPLES, TIME
from .model import build_tables
from .statistics import (
    RATE_FLOOR,
    RATES,
    Samples,
    Summary,
    asked_for,
    cover_unseen,
    covered,
    from_snapshots,
    histograms,
    largest_error,
    mean_and_error,
    rates_asked_for,
    summarise,
)
from .swarm import PUSH, Settings, Swarm, Tally

PARTICLES = 32768
TIME_LIMIT = 3600.0  # s
_FORGOTTEN = 0.06  # correlation of a particle's energy across half a window
_LEAST_WINDOWS = 2
_ANNOUNCED = 600.0  # s: a run that is expected to take longer says so
_BIAS_SHARE = 0.85  # of the tolerance; above it, the samples that the noise then needs cost more than a finer step
_FINER = 4  # steps in place of one, which leaves 0.4 of the bias
_DIFFUSIONS = tuple(f"{kind}{axis}_diffusion" for kind in ("", "bulk_") for axis in ("transverse", "longitudinal"))
_X, _Z = 0, 2


class Case:
    """`key` numbers the case, for its random numbers. `report` takes the share of the work that is done.

    With Coulomb collisions the pairs of a second swarm take longer steps, and the difference measures their bias.

    Attributes:
        too_biased: whether that bias keeps the error above the tolerance.
        findings: what has been found so far, with each standard error under "standard_error:name".
    """

    def __init__(
        self,
        collisions: Collisions,
        conditions: Conditions,
        settings: Settings,
        key: int,
        report: Callable[[float], None],
    ) -> None:
        self.collisions, self.conditions, self.settings, self.key, self.report = (
            collisions,
            conditions,
            settings,
            key,
            report,
        )
        self.tolerance, self.particles = float(conditions["tolerance"][0]), settings.particles or PARTICLES
        self.limit = TIME_LIMIT if math.isinf(settings.time_limit) else settings.time_limit
        self.deadline, self.estimator = time.monotonic() + self.limit, Estimator(collisions)
        self.findings, self.error, self.step_over_advised = Findings(1), math.inf, 0.0
        self.too_biased = False
        self._substeps = 1
        self._done = self._total = 0.0

    def _swarms(self, round_: int) -> list[Swarm]:
        """The swarm that gives the result and, with Coulomb collisions, the coarse one that checks it."""

        physics = self.collisions, self.conditions, self.tables
        keys: dict[bool, tuple[int, ...]] = {False: (self.key, round_)}
        if self.tables.model.coulomb:
            keys = {coarse: (self.key, round_, self._substeps, int(coarse)) for coarse in (False, True)}
        swarms = [
            Swarm(*physics, self.settings, self.particles, key, self.deadline, self._substeps, coarse)
            for coarse, key in keys.items()
        ]
        swarms[0].on_work = self._on_work
        return swarms

    def _until_unbiased(self, sample: Callable[[], None]) -> None:
        """Start anew with a finer Coulomb step for as long as its bias calls for one, unless it is fixed by hand."""
        sample()
        while self.too_biased and self.settings.time_step is None:
            self._substeps *= _FINER
            self.too_biased = False
            sample()

    def _judge(self, summary: Summary, scales: Samples) -> None:
        """Set `error` and `too_biased`. `scales` holds what the errors are measured against."""
        scales = covered(scales, self.conditions.quantities, self.collisions)
        self.error = largest_error(summary.errors, scales)
        biased = largest_error(summary.least_bias, scales) > _BIAS_SHARE * self.tolerance
        self.too_biased = biased and self.error > self.tolerance

    def _needs_samples(self) -> bool:
        return self.error > self.tolerance and not self.too_biased

    def _on_work(self, duration: float) -> None:
        self._done += duration
        self.report(min(self._done / self._total, 0.99))

    def _prepare(self, field: float, start_energy: float | None = None) -> None:
        """Make the tables for the distributions between a start and the steady state at `field`."""
        self.estimate = self.estimator(self.conditions.with_field(field))
        colder, hotter = sorted((self.estimate.mean_energy[0], start_energy or self.estimate.mean_energy[0]))
        scale = 2 * (hotter**2 * max(colder, 1e-4 * hotter)) ** (1 / 6)
        self.tables = build_tables(self.collisions, self.conditions, float(scale), self.estimate.rates[0])

    def _announce(self, seconds: float) -> None:
        if seconds < min(self.limit, _ANNOUNCED):
            return
        span = (
            f"{seconds / 86400:,.0f} days" if seconds > 2 * 86400 else f"{timedelta(seconds=round(seconds))} (h:min:s)"
        )
        message = f"dsmc would take about {span} at {self.conditions.describe(0)}."
        if seconds > 3 * self.limit and math.isinf(self.settings.time_limit):
            raise InputError(
                f"{message} Loosen the tolerance, use more ranks, or set a time_limit to start all the same."
            )
        warnings.warn(f"{message} It stops at the time_limit of {self.limit:g} s.", PhysicsWarning, stacklevel=2)

    def _settle_all(self, swarms: list[Swarm], field: float, steady: bool) -> float:
        """Like `_settle`. The coarse swarm starts from the settled one, and runs until it has forgotten that."""
        window = self._settle(swarms[0], field, steady)
        for coarse in swarms[1:]:
            coarse.fill_from(swarms[0])
            coarse.run(window, lambda _: field, sampling=True)
            self._follow_growth(coarse, coarse.collect(), 0.7)
        return window

    def _settle(self, swarm: Swarm, field: float, steady: bool) -> float:
        """Run through the start-up, from the estimate, and return a time over which a particle forgets its energy.

        It has ended when particles forget within half a window, and its second half left the mean energy as it was.
        """
        estimate = self.estimator(self.conditions.with_field(abs(field)))
        swarm.fill(_guess(estimate))
        half = max(1.5 * GAMMA * AREA / self._relaxation(estimate, abs(field)), 4 * swarm.pace(field)[1])
        work = 4 * half + (self._sampling_time(swarm, field, 2 * half) if steady else 0.0)
        self._total += work
        self._announce(work * swarm.cost(field))
        swarm.memory()
        energies, ends = list[Array](), list[float]()
        while True:
            swarm.run(half, lambda _: field, sampling=True)
            tally, memory = swarm.collect(), swarm.memory()
            ends.append(half + sum(ends[-1:]))
            self._follow_growth(swarm, tally, 0.7)
            energies.append(tally.per_sample(ENERGY))
            if abs(memory) > _FORGOTTEN + 2 / math.sqrt(self.particles):
                half *= min(max(math.log(_FORGOTTEN) / math.log(min(abs(memory), 0.9)), 1.3), 4.0)
            elif len(energies) > 2 + 2 * (self.conditions.growth == "spatial"):
                halfway = min(int(np.searchsorted(ends, ends[-1] / 2)), len(ends) - 2)
                change, noise = mean_and_error(energies[-1] - energies[halfway])
                if abs(change) < max(2 * noise, 0.1 * self.tolerance * energies[-1].mean()):
                    return 2 * half
                self._total += half
            swarm.open_window()

    def _relaxation(self, estimate: Estimate, field: float) -> float:
        """A first guess of the slowest rate of relaxation, in m³/s.

        Coulomb collisions hide it from a single particle's memory. It is then the turnover of the energy, times the
        steepness of the losses, which the response to more heating shows.
        """
        if not self.tables.model.coulomb:
            return float(estimate.relaxation[0])
        numbers = self.conditions.with_field(field * 2**0.5).numbers
        numbers |= {name: 2 * numbers[name] for name in ("gas_temperature", *STATE_TEMPERATURES)}
        response = math.log2(
            self.estimator(replace(self.conditions, numbers=numbers)).mean_energy[0] / estimate.mean_energy[0]
        )
        return float(estimate.relaxation[0] / min(max(2 * response, 0.2), 1.0))

    def _follow_growth(self, swarm: Swarm, tally: Tally, gain: float) -> None:
        """Under spatial growth, move each island's coefficient towards that at which its population stays constant."""
        if self.conditions.growth == "spatial" and not self.collisions.conserves_electrons:
            drift = np.maximum(tally.per_time(FLUX + _Z), 0.5 * tally.per_time(FLUX + _Z).mean())
            swarm.own.decay[:] += gain * (tally.per_time(GROWTH) / drift)[swarm.mine]

    def steady(self) -> None:
        field = float(self.conditions["field"][0])
        self._prepare(field)
        self._until_unbiased(partial(self._sample_steady, field))

    def _sample_steady(self, field: float) -> None:
        swarms = self._swarms(0)
        window = self._settle_all(swarms, field, steady=True)
        runs = [self._windows(swarm, field, window) for swarm in swarms]
        for windows, tallied in enumerate(zip(*runs, strict=True), start=1):
            summary = summarise(*(samples for _, samples in tallied))
            self._store_steady(swarms[0], tallied[0][0], summary)
            self._total = self._done + window * max(windows * ((self.error / self.tolerance) ** 2 - 1), 1)
            if windows >= _LEAST_WINDOWS and not self._needs_samples():
                return

    def _windows(self, swarm: Swarm, field: float, window: float) -> Iterator[tuple[Tally, Samples]]:
        """Sample one window after another. After each, give the tally and the islands' values of all so far."""
        total = None
        spread = np.zeros((len(swarm.sizes), 3))
        for windows in itertools.count(1):
            swarm.open_window()
            spread -= swarm.variances()
            swarm.run(window, lambda _: field, sampling=True)
            tally = swarm.collect()
            spread += swarm.variances()
            total = tally if total is None else total + tally
            self._follow_growth(swarm, tally, 1 / (windows + 1))
            yield total, self._steady_samples(swarm, total, spread)

    def _sampling_time(self, swarm: Swarm, field: float, window: float) -> float:
        """About the time that the noisiest coefficient needs, from the estimate."""
        frequency, energy = swarm.pace(field)[3], self.estimate.mean_energy[0]
        asked = partial(asked_for, self.conditions.quantities)
        diffuses = not self.tables.model.coulomb and any(map(asked, _DIFFUSIONS))
        needs = [4 * window if diffuses else window]  # by one particle, for a relative error of 1
        if field and (asked("drift_vector") or asked("bulk_drift_velocity")):
            needs.append(2 / 3 * energy * frequency / (PUSH * field) ** 2)
        counted = rates_asked_for(self.conditions.quantities, self.collisions)
        counted[self.collisions.ionization] |= asked("ionization_rate")
        counted[self.collisions.attachment] |= asked("attachment_rate")
        rates = self.estimate.rates[0]
        needs += (3e-14 / rates[counted & (rates >= RATE_FLOOR)] / frequency).tolist()
        return max(max(needs) / (self.particles * self.tolerance**2), _LEAST_WINDOWS * window)

    def _steady_samples(self, swarm: Swarm, tally: Tally, spread: Array) -> Samples:
        conditions, samples = self.conditions, from_snapshots(swarm, self.conditions, tally)
        field, drift = TOWNSEND * conditions["field"][0], GAMMA * tally.per_time(slice(FLUX, FLUX + 3))
        samples |= {"drift_velocity": drift[:, _Z], "drift_vector": drift}
        samples["mobility"] = drift[:, _Z] / field if field else np.full(len(drift), np.nan)
        for name in ("ionization", "attachment"):  # each island's part in a ratio of means
            rate, mean = samples[f"{name}_rate"], drift[:, _Z].mean() if field else np.nan
            samples[f"townsend_{name}"] = (rate + rate.mean() * (1 - drift[:, _Z] / mean)) / mean
        if conditions.growth == "temporal" and not self.tables.model.coulomb:
            flux = tally.per_time(slice(DIFFUSION, DIFFUSION + 3)) * (swarm.sizes / (swarm.sizes - 1))[:, None]
            for prefix, diffusion in (("", flux), ("bulk_", spread / (2 * tally.sums[:, [TIME]]))):
                across = diffusion[:, _X] if self.tables.model.gyration_y else diffusion[:, :_Z].mean(axis=1)
                samples[f"{prefix}transverse_diffusion"] = GAMMA / AREA * across
                samples[f"{prefix}longitudinal_diffusion"] = GAMMA / AREA * diffusion[:, _Z]
            samples["bulk_drift_velocity"] = GAMMA * tally.per_time(BULK + _Z)
        samples["shapes"] = swarm.everywhere(tally.shapes) / tally.sums[:, SAMPLES, None, None]
        return samples

    def _store_steady(self, swarm: Swarm, tally: Tally, summary: Summary) -> None:
        values = summary.values
        scales = {name: np.abs(values[name]) for name in ("mean_energy", *RATES, *_DIFFUSIONS) if name in values}
        if self.conditions["field"][0]:
            scales["drift_vector"] = np.abs(values["drift_vector"]).max()
            if "bulk_drift_velocity" in values:
                scales["bulk_drift_velocity"] = np.maximum(abs(values["bulk_drift_velocity"]), scales["drift_vector"])
        self._judge(summary, scales)
        cover_unseen(swarm, self.conditions, values, summary.errors, tally.sums[:, SAMPLES] @ swarm.sizes)
        self._store(swarm, values | {"sampled_time": tally.sums[0, TIME] * swarm.unit}, summary.errors, 1)

    def _store(self, swarm: Swarm, values: Samples, errors: Samples, rounds: int) -> None:
        profiles, error_profiles = histograms(swarm, values["shapes"], errors["shapes"])
        used = {"error": self.error, "particles": rounds * int(swarm.sizes.sum())}
        used |= {"time_step": swarm.step * swarm.unit} if swarm.step else {}
        named = values | used | {f"standard_error:{name}": error for name, error in errors.items()}
        del named["shapes"], named["standard_error:shapes"]
        findings = Findings(1, profiles=[profiles], error_profiles=[error_profiles])
        findings.store(slice(None), {name: np.asarray(value)[None] for name, value in named.items()})
        self.findings, self.step_over_advised = findings, swarm.step_over_advised

    def transient(self, waveform: Waveform, times: Array, start: Start | None) -> None:
        """Follow `times` from `start`, or from the steady state.

        Unless the particles are fixed, repeat with new ones.
        """
        volumes = None if start is None else np.maximum(start.evaluate(ENERGIES, 0, 0), 0) * ENERGIES**1.5
        self._prepare(waveform.peak, None if volumes is None else volumes @ ENERGIES / volumes.sum())
        self._until_unbiased(partial(self._repeat_transient, waveform, times, start))

    def _repeat_transient(self, waveform: Waveform, times: Array, start: Start | None) -> None:
        rounds: list[list[Samples]] = []  # of each swarm
        while not rounds or (self._needs_samples() and self.settings.particles is None):
            swarms = self._swarms(len(rounds))
            swarm = swarms[0]
            if not rounds:  # the steady state's cost, which a cold start soon reaches
                swarm.fill(_guess(self.estimate))
                self._done = 0.0
                self._total = times[-1] / swarm.unit
                self._announce(self._total * swarm.cost(waveform.peak))
            if start is None:
                self._settle_all(swarms, waveform.at(0.0), steady=False)
            else:
                for one in swarms:
                    one.fill(start)
            rounds.append([self._follow(one, waveform, times) for one in swarms])
            summary = summarise(*map(_joined, zip(*rounds, strict=True)))
            values, errors = summary.values, summary.errors
            scales = {name: values[name].max(axis=0) for name in RATES} | {"mean_energy": values["mean_energy"]}
            self._judge(summary, scales)
            cover_unseen(swarm, self.conditions, values, errors, len(rounds) * swarm.sizes.sum())
            values["density_ratio"] = np.exp(values["log_density_ratio"])
            errors["density_ratio"] = values["density_ratio"] * errors["log_density_ratio"]
            values["field"] = np.array([waveform.at(t) for t in times.tolist()])
            self._store(swarm, values, errors, len(rounds))
            self._total = self._done * max((self.error / self.tolerance) ** 2, 1)

    def _follow(self, swarm: Swarm, waveform: Waveform, times: Array) -> Samples:
        """Each island's values (islands, times, …) along one run."""
        wanted, now, growth, series = set(times.tolist()), 0.0, np.zeros(len(swarm.sizes)), []
        for stop in stops_of(times, waveform).tolist():
            field = waveform.within(now, stop)
            change = np.abs(np.diff([field(t) for t in np.linspace(now, stop, 17).tolist()])).max() * 16
            # An interval holds the field constant, so it must be short against the field's changes.
            duration = max((stop - now) / swarm.unit, 1e-100)
            parts = int(1 + 2 * change / (self.tolerance * waveform.peak + 1e-300))
            swarm.run(duration, partial(_since, field, now, swarm.unit), False, duration / parts)
            tally, now = swarm.collect(), stop
            growth = growth + tally.sums[:, GROWTH]
            if stop in wanted:
                drift = GAMMA * tally.per_sample(slice(MEAN_VELOCITY, MEAN_VELOCITY + 3))
                values = from_snapshots(swarm, self.conditions, tally) | {
                    "drift_velocity": drift[:, _Z],
                    "drift_vector": drift,
                }
                series.append(
                    values | {"log_density_ratio": growth, "shapes": swarm.everywhere(tally.shapes).astype(np.float32)}
                )
        return {name: np.stack([one[name] for one in series], axis=1) for name in series[0]}


def _joined(rounds: Sequence[Samples]) -> Samples:
    return {name: np.concatenate([one[name] for one in rounds]) for name in rounds[0]}


def _since(field: Callable[[float], float], start: float, unit: float, time: float) -> float:
    return field(start + time * unit)


def _guess(estimate: Estimate) -> Start:
    return Start(lambda energies, *_: np.exp(np.interp(energies, ENERGIES, estimate.log_f[0]).clip(-700)))
