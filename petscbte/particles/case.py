"""What a steady case and a transient share: their swarms, the start-up, the check of the Coulomb step, the findings."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

import numpy as np

from ..constants import AREA, GAMMA, Array
from ..errors import InputError
from ..gas.collisions import Collisions
from ..gas.estimate import ENERGIES, Estimate, Estimator
from ..initial import Start
from ..inputs.conditions import Conditions
from ..inputs.keywords import STATE_TEMPERATURES
from ..results.assembly import Findings
from ..warning import warn
from .island import ENERGY, FLUX, GROWTH
from .model import Z, build_tables
from .statistics import Samples, Summary, covered, histograms, largest_error, mean_and_error
from .swarm import Settings, Swarm, Tally

PARTICLES = 32768
TIME_LIMIT = 3600.0  # s
_ANNOUNCED = 600.0  # s: a run that is expected to take longer says so
_REFUSED_FROM = 3  # times the default time limit: a run that is expected to take longer needs a limit of its own
_DAY = 86_400  # s
_FORGOTTEN = 0.06  # correlation of a particle's energy across half a window
_START_UP_GAIN = 0.7  # of the correction to the spatial growth, that each step of the start-up takes
_BIAS_SHARE = 0.85  # of the tolerance; above it, the samples that the noise then needs cost more than a finer step
_FINER = 4  # steps in place of one, which leaves 0.4 of the bias


class Case:
    """One set of conditions, solved by particles. A *window* is a time over which a particle forgets its energy.

    With Coulomb collisions the pairs of a second swarm take longer steps, and the difference measures their bias.

    Args:
        key: numbers the case, for its random numbers.
        report: takes the share of the work that is done.

    Attributes:
        error: the largest relative standard error so far.
        too_biased: whether the bias of the Coulomb step keeps that above the tolerance.
        step_over_advised: a step that was fixed by hand, over the one that the tolerance calls for.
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
        self.collisions = collisions
        self.conditions = conditions
        self.settings = settings
        self.key = key
        self.report = report
        self.tolerance = float(conditions["tolerance"][0])
        self.particles = settings.particles or PARTICLES
        self.time_limit = TIME_LIMIT if math.isinf(settings.time_limit) else settings.time_limit
        self.deadline = time.monotonic() + self.time_limit
        self.estimator = Estimator(collisions)
        self.findings = Findings(1)
        self.error = math.inf
        self.too_biased = False
        self.step_over_advised = 0.0
        self._substeps = 1  # into which the usual Coulomb step is cut
        self._simulated = 0.0  # time so far, for the progress
        self._to_simulate = 0.0  # in all, as far as that can be foreseen

    def _prepare(self, field: float, start_energy: float | None = None) -> None:
        """Make the tables for the distributions between a start and the steady state at `field`."""
        self.estimate = self.estimator(self.conditions.with_field(field))
        steady_energy = self.estimate.mean_energy[0]
        colder, hotter = sorted((steady_energy, start_energy or steady_energy))
        # Half of the bins lie under this speed: twice that of a geometric mean energy, which leans to the hotter one.
        scale = 2 * (hotter**2 * max(colder, 1e-4 * hotter)) ** (1 / 6)
        self.tables = build_tables(self.collisions, self.conditions, float(scale), self.estimate.rates[0])

    def _swarms(self, repetition: int) -> list[Swarm]:
        """The swarm that gives the result and, with Coulomb collisions, the coarse one that checks it."""
        physics = self.collisions, self.conditions, self.tables
        keys: dict[bool, tuple[int, ...]] = {False: (self.key, repetition)}
        if self.tables.model.coulomb:
            keys = {coarse: (self.key, repetition, self._substeps, int(coarse)) for coarse in (False, True)}
        swarms = [
            Swarm(*physics, self.settings, self.particles, key, self.deadline, self._substeps, coarse)
            for coarse, key in keys.items()
        ]
        swarms[0].on_work = self._on_work
        return swarms

    def _on_work(self, duration: float) -> None:
        self._simulated += duration
        self.report(min(self._simulated / self._to_simulate, 0.99))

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

    def _announce(self, seconds: float) -> None:
        """Warn of a run that is expected to take long, and refuse one that would take far too long."""
        if seconds < min(self.time_limit, _ANNOUNCED):
            return
        span = f"{seconds / _DAY:,.0f} days" if seconds > 2 * _DAY else f"{timedelta(seconds=round(seconds))} (h:min:s)"
        message = f"dsmc would take about {span} at {self.conditions.describe(0)}."
        if seconds > _REFUSED_FROM * self.time_limit and math.isinf(self.settings.time_limit):
            raise InputError(
                f"{message} Loosen the tolerance, use more ranks, or set a time_limit to start all the same."
            )
        warn(f"{message} It stops at the time_limit of {self.time_limit:g} s.")

    def _sampling_time(self, swarm: Swarm, field: float, window: float) -> float:
        """The time for which the steady state will be sampled after the start-up."""
        return 0.0

    def _settle_all(self, swarms: list[Swarm], field: float) -> float:
        """Like `_settle`. The coarse swarm starts from the settled one, and runs until it has forgotten that."""
        window = self._settle(swarms[0], field)
        for coarse in swarms[1:]:
            coarse.fill_from(swarms[0])
            coarse.run(window, lambda _: field, sampling=True)
            self._follow_growth(coarse, coarse.collect(), _START_UP_GAIN)
        return window

    def _settle(self, swarm: Swarm, field: float) -> float:
        """Run through the start-up, from the estimate, and return the window.

        The start-up has ended when particles forget their energy within half a window, and its second half has left
        the mean energy as it was.
        """
        estimate = self.estimator(self.conditions.with_field(abs(field)))
        swarm.fill(start_from(estimate))
        relaxation_time = 1.5 * GAMMA * AREA / self._relaxation(estimate, abs(field))
        half_window = max(relaxation_time, 4 * swarm.time_scales(field).between_snapshots)
        expected = 4 * half_window + self._sampling_time(swarm, field, 2 * half_window)
        self._to_simulate += expected
        self._announce(expected * swarm.cost(field))
        swarm.energy_correlation()  # the first call only marks the energies
        least_steps = 5 if self.conditions.growth == "spatial" else 3  # the spatial growth has to settle too
        energies: list[Array] = []  # of the islands, in each step
        ends: list[float] = []  # of the steps
        while True:
            swarm.run(half_window, lambda _: field, sampling=True)
            tally = swarm.collect()
            correlation = abs(swarm.energy_correlation())
            ends.append(half_window + (ends[-1] if ends else 0.0))
            self._follow_growth(swarm, tally, _START_UP_GAIN)
            energies.append(tally.per_sample(ENERGY))
            if correlation > _FORGOTTEN + 2 / math.sqrt(self.particles):  # beyond twice its noise
                # The correlation falls exponentially, which tells how much longer the window must be.
                lengthening = math.log(_FORGOTTEN) / math.log(min(correlation, 0.9))
                half_window *= min(max(lengthening, 1.3), 4.0)
            elif len(energies) >= least_steps:
                halfway = min(int(np.searchsorted(ends, ends[-1] / 2)), len(ends) - 2)
                change, noise = mean_and_error(energies[-1] - energies[halfway])
                if abs(change) < max(2 * noise, 0.1 * self.tolerance * energies[-1].mean()):
                    return 2 * half_window
                self._to_simulate += half_window
            swarm.open_window()

    def _relaxation(self, estimate: Estimate, field: float) -> float:
        """A first guess of the slowest rate of relaxation, in m³/s.

        Coulomb collisions hide it from a single particle's memory. It is then the turnover of the energy, times the
        steepness of the losses, which the response to twice the heating shows.
        """
        if not self.tables.model.coulomb:
            return float(estimate.relaxation[0])
        numbers = self.conditions.with_field(field * 2**0.5).numbers
        numbers |= {name: 2 * numbers[name] for name in ("gas_temperature", *STATE_TEMPERATURES)}
        heated = self.estimator(replace(self.conditions, numbers=numbers))
        response = math.log2(heated.mean_energy[0] / estimate.mean_energy[0])
        return float(estimate.relaxation[0] / min(max(2 * response, 0.2), 1.0))

    def _follow_growth(self, swarm: Swarm, tally: Tally, gain: float) -> None:
        """Under spatial growth, move each island's coefficient towards that at which its population stays constant.

        It is off by the rate at which the population still grows, over the drift.
        """
        if self.conditions.growth == "spatial" and not self.collisions.conserves_electrons:
            drift = tally.per_time(FLUX + Z)
            drift = np.maximum(drift, 0.5 * drift.mean())  # noise must not bring it near zero
            swarm.islands.decay[:] += gain * (tally.per_time(GROWTH) / drift)[swarm.local_islands]

    def _store(self, swarm: Swarm, values: Samples, errors: Samples, repetitions: int) -> None:
        """Make these means and standard errors the `findings`."""
        profiles, error_profiles = histograms(swarm, values["shapes"], errors["shapes"])
        used = {"error": self.error, "particles": repetitions * int(swarm.sizes.sum())}
        if swarm.step:
            used["time_step"] = swarm.step * swarm.time_unit
        named = values | used | {f"standard_error:{name}": error for name, error in errors.items()}
        del named["shapes"], named["standard_error:shapes"]
        findings = Findings(1, profiles=[profiles], error_profiles=[error_profiles])
        findings.store(slice(None), {name: np.asarray(value)[None] for name, value in named.items()})
        self.findings = findings
        self.step_over_advised = swarm.step_over_advised


def start_from(estimate: Estimate) -> Start:
    """The estimated steady distribution, as a start."""
    return Start(lambda energies, *_: np.exp(np.interp(energies, ENERGIES, estimate.log_f[0]).clip(-700)))
