"""One case by particles: a steady state, sampled after its start-up, or a transient, repeated until it is precise."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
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
from ..inputs.waveform import Waveform, stops_of
from ..results.assembly import Findings
from .island import BULK, DIFFUSION, ENERGY, FLUX, GROWTH, MEAN_VELOCITY, SAMPLES, TIME
from .model import build_tables
from .statistics import (
    RATE_FLOOR,
    RATES,
    Samples,
    cover_unseen,
    from_snapshots,
    histograms,
    largest_error,
    mean_and_error,
    summarise,
)
from .swarm import PUSH, Settings, Swarm, Tally

PARTICLES = 32768
TIME_LIMIT = 3600.0  # s
_FORGOTTEN = 0.06  # correlation of a particle's energy across half a window
_LEAST_WINDOWS = 2
_ANNOUNCED = 600.0  # s: a run that is expected to take longer says so
_X, _Z = 0, 2


class Case:
    """`key` numbers the case, for its random numbers. `report` takes the share of the work that is done.

    Attributes:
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
        self._done = self._total = 0.0

    def _swarm(self, round_: int) -> Swarm:
        swarm = Swarm(
            self.collisions,
            self.conditions,
            self.tables,
            self.settings,
            self.particles,
            (self.key, round_),
            self.deadline,
        )
        swarm.on_work = self._on_work
        return swarm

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
        numbers |= {name: 2 * numbers[name] for name in ("gas_temperature", "excitation_temperature")}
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
        swarm = self._swarm(0)

        window = self._settle(swarm, field, steady=True)
        total, spread, windows = None, np.zeros((len(swarm.sizes), 3)), 0
        while windows < _LEAST_WINDOWS or self.error > self.tolerance:
            swarm.open_window()
            spread -= swarm.variances()
            swarm.run(window, lambda _: field, sampling=True)
            tally, spread, windows = swarm.collect(), spread + swarm.variances(), windows + 1
            total = tally if total is None else total + tally
            self._follow_growth(swarm, tally, 1 / (windows + 1))
            self._store_steady(swarm, total, spread)
            self._total = self._done + window * max(windows * ((self.error / self.tolerance) ** 2 - 1), 1)

    def _sampling_time(self, swarm: Swarm, field: float, window: float) -> float:
        """About the time that the noisiest coefficient needs, from the estimate."""
        frequency, energy = swarm.pace(field)[3], self.estimate.mean_energy[0]
        needs = [window if self.tables.model.coulomb else 4 * window]  # by one particle, for a relative error of 1
        needs += [2 / 3 * energy * frequency / (PUSH * field) ** 2] if field else []
        rates = self.estimate.rates[0]
        needs += (3e-14 / rates[rates >= RATE_FLOOR] / frequency).tolist()
        return max(max(needs) / (self.particles * self.tolerance**2), _LEAST_WINDOWS * window)

    def _store_steady(self, swarm: Swarm, tally: Tally, spread: Array) -> None:
        conditions, samples = self.conditions, from_snapshots(swarm, self.conditions, tally)
        field, drift = TOWNSEND * conditions["field"][0], GAMMA * tally.per_time(slice(FLUX, FLUX + 3))
        samples |= {"drift_velocity": drift[:, _Z], "drift_vector": drift}
        samples["mobility"] = drift[:, _Z] / field if field else np.full(len(drift), np.nan)
        for name in ("ionization", "attachment"):  # each island's part in a ratio of means
            rate, mean = samples[f"{name}_rate"], drift[:, _Z].mean() if field else np.nan
            samples[f"townsend_{name}"] = (rate + rate.mean() * (1 - drift[:, _Z] / mean)) / mean
        counted = ["mean_energy", *RATES, *(["drift_vector"] if field else [])]
        if conditions.growth == "temporal" and not self.tables.model.coulomb:
            flux = tally.per_time(slice(DIFFUSION, DIFFUSION + 3)) * (swarm.sizes / (swarm.sizes - 1))[:, None]
            for prefix, diffusion in (("", flux), ("bulk_", spread / (2 * tally.sums[:, [TIME]]))):
                across = diffusion[:, _X] if self.tables.model.gyration_y else diffusion[:, :_Z].mean(axis=1)
                samples[f"{prefix}transverse_diffusion"] = GAMMA / AREA * across
                samples[f"{prefix}longitudinal_diffusion"] = GAMMA / AREA * diffusion[:, _Z]
                counted += [f"{prefix}transverse_diffusion", f"{prefix}longitudinal_diffusion"]
            samples["bulk_drift_velocity"] = GAMMA * tally.per_time(BULK + _Z)
            counted += ["bulk_drift_velocity"] * bool(field)
        values, errors = summarise(samples)
        scales = {name: np.abs(value) for name, value in values.items()}
        scales["drift_vector"] = scales["drift_vector"].max()
        if "bulk_drift_velocity" in scales:
            scales["bulk_drift_velocity"] = max(scales["bulk_drift_velocity"], scales["drift_vector"])
        self.error = largest_error(errors, scales, counted)
        cover_unseen(swarm, conditions, values, errors, tally.sums[:, SAMPLES] @ swarm.sizes)
        shapes = swarm.everywhere(tally.shapes) / tally.sums[:, SAMPLES, None, None]
        self._store(swarm, values | {"sampled_time": tally.sums[0, TIME] * swarm.unit}, errors, shapes, 1)

    def _store(self, swarm: Swarm, values: Samples, errors: Samples, shapes: Array, rounds: int) -> None:
        used = {"error": self.error, "particles": rounds * int(swarm.sizes.sum())}
        used |= {"time_step": swarm.step * swarm.unit} if swarm.step else {}
        named = values | used | {f"standard_error:{name}": error for name, error in errors.items()}
        findings = Findings(1)
        findings.store(slice(None), {name: np.asarray(value)[None] for name, value in named.items()})
        findings.profiles, findings.error_profiles = ([one] for one in histograms(swarm, shapes))
        self.findings, self.step_over_advised = findings, swarm.step_over_advised

    def transient(self, waveform: Waveform, times: Array, start: Start | None) -> None:
        """Follow `times` from `start`, or from the steady state.

        Unless the particles are fixed, repeat with new ones.
        """
        volumes = None if start is None else np.maximum(start.evaluate(ENERGIES, 0, 0), 0) * ENERGIES**1.5
        self._prepare(waveform.peak, None if volumes is None else volumes @ ENERGIES / volumes.sum())
        rounds: list[Samples] = []
        while not rounds or (self.error > self.tolerance and self.settings.particles is None):
            swarm = self._swarm(len(rounds))
            if not rounds:  # the steady state's cost, which a cold start soon reaches
                swarm.fill(_guess(self.estimate))
                self._total = times[-1] / swarm.unit
                self._announce(self._total * swarm.cost(waveform.peak))
            if start is None:
                self._settle(swarm, waveform.at(0.0), steady=False)
            else:
                swarm.fill(start)
            rounds.append(self._follow(swarm, waveform, times))
            samples = {name: np.concatenate([one[name] for one in rounds]) for name in rounds[0]}
            shapes = samples.pop("shapes")
            values, errors = summarise(samples)
            scales = {name: values[name].max(axis=0) for name in RATES} | {"mean_energy": values["mean_energy"]}
            self.error = largest_error(errors, scales, scales)
            cover_unseen(swarm, self.conditions, values, errors, len(rounds) * swarm.sizes.sum())
            values["density_ratio"] = np.exp(values["log_density_ratio"])
            errors["density_ratio"] = values["density_ratio"] * errors["log_density_ratio"]
            self._store(
                swarm,
                values | {"field": np.array([waveform.at(t) for t in times.tolist()])},
                errors,
                shapes,
                len(rounds),
            )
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


def _since(field: Callable[[float], float], start: float, unit: float, time: float) -> float:
    return field(start + time * unit)


def _guess(estimate: Estimate) -> Start:
    return Start(lambda energies, *_: np.exp(np.interp(energies, ENERGIES, estimate.log_f[0]).clip(-700)))
