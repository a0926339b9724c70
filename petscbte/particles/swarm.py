"""The particles of one case, over all ranks: it starts them, chooses their steps, and collects their tallies."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..constants import AREA, COULOMB_LOG_FLOOR, GAMMA, TOWNSEND, Array
from ..errors import InputError
from ..gas.collisions import Collisions
from ..initial import Start
from ..inputs.conditions import Conditions
from ..ranks import Ranks
from . import island
from .flight import COLUMNS, DEPTH, MARK, MOVED, POSITION, WEIGHT, Stepping
from .model import BINS, BINS_PER_BAND, CaseTables, speed_at

ISLANDS = 32  # or a multiple, so that none has more than `_LARGEST_ISLAND` particles
ACCELERATION_PER_TOWNSEND = 0.5 * TOWNSEND / AREA
# Between the Coulomb steps of two swarms. Their difference must show the bias far above the noise, or a run would
# stop just when its noise hides the bias.
STEP_RATIO = 16
_LARGEST_ISLAND = 4096
_COLLISIONS_PER_SAMPLE = 4.0
_EVENTS_PER_CALL = 2e7  # flights and collisions between two looks at the clock
_PROBED_PARTICLES = 256  # of each island, from which the time scales are taken
_TERMS = 8  # F_l that are recorded by default


class Stopped(Exception):
    """The run cannot go on; the message says why."""


@dataclass(frozen=True)
class Settings:
    """What the user chose. `particles` and `time_step` (in s) are None where they were left open.

    `threads` counts those of all the ranks.
    """

    particles: int | None
    seed: int
    fixed_step: bool
    time_step: float | None
    time_limit: float
    kernels: Any
    threads: int
    ranks: Ranks


class TimeScales(NamedTuple):
    """What the particles' present energies call for, in the model's unit of time.

    Attributes:
        longest_interval: over which particles may fly before their island is regrouped, and their pairs collide.
        fixed_step: that of the fixed-step scheme, or 0 for null collisions.
    """

    longest_interval: float
    between_snapshots: float
    fixed_step: float
    collision_frequency: float


@dataclass(frozen=True)
class Tally:
    """Sums for every island of every rank: `island.tallies`, and over the snapshots each collision's mean σv."""

    sums: Array
    sigma_v: Array
    shapes: Array  # of this rank's islands only

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.sums + other.sums, self.sigma_v + other.sigma_v, self.shapes + other.shapes)

    def per_sample(self, column: int | slice) -> Array:
        return (self.sums[:, column].T / self.sums[:, island.SAMPLES]).T

    def per_time(self, column: int | slice) -> Array:
        return (self.sums[:, column].T / self.sums[:, island.TIME]).T


class Swarm:
    """The particles of one case. Each rank holds some of its islands, and most methods are collective.

    `key` sets this swarm's random numbers apart from those of the other cases and rounds with the same seed.

    With Coulomb collisions, it cuts each usual step into `substeps`. A `coarse` swarm lets only one in `STEP_RATIO`
    pairs collide in each. Its pairs then have the bias of a step that many times as long, while the bias of splitting
    them from the flights, which may have the other sign and would hide it, stays as small as it was.

    Attributes:
        time_unit: the model's, in s.
        sizes: the number of particles in each island of every rank. They are even, so that all find a pair.
        local_islands: the numbers of this rank's islands, whose arrays are `islands`.
    """

    def __init__(
        self,
        collisions: Collisions,
        conditions: Conditions,
        tables: CaseTables,
        settings: Settings,
        particles: int,
        key: tuple[int, ...],
        deadline: float,
        substeps: int,
        coarse: bool,
    ) -> None:
        self.substeps = substeps
        self.thinning = STEP_RATIO if coarse else 1
        self.collisions = collisions
        self.tables = tables
        self.settings = settings
        self.deadline = deadline
        self.tolerance = float(conditions["tolerance"][0])
        self.time_unit = 1 / (GAMMA * AREA * conditions["gas_density"][0])
        count = ISLANDS * math.ceil(particles / (ISLANDS * _LARGEST_ISLAND))
        pairs = (particles + 1) // 2
        self.sizes = 2 * (pairs // count + (np.arange(count) < pairs % count))
        self.local_islands = np.array_split(np.arange(count), settings.ranks.size)[settings.ranks.rank]
        self._generators = [np.random.default_rng([settings.seed, *key, one]) for one in self.local_islands.tolist()]
        sizes = self.sizes[self.local_islands]
        terms = int(conditions.fixed("terms") or _TERMS)
        self.islands = island.Islands(
            particles=np.zeros((sizes.sum(), COLUMNS)),
            streams=np.zeros(sizes.sum(), dtype=np.uint64),
            order=np.zeros(sizes.sum(), dtype=np.int32),
            bounds=np.r_[0, np.cumsum(sizes)].astype(np.int32),
            tallies=np.zeros((len(sizes), island.TALLIES)),
            speeds=np.zeros((len(sizes), BINS)),
            shapes=np.zeros((len(sizes), BINS // BINS_PER_BAND, terms)),
            decay=np.zeros(len(sizes)),
        )
        changing = np.r_[collisions.ionization, collisions.attachment]
        self._turnover = tables.weights[changing] @ tables.sigma_v[changing]  # of the population, in each bin
        self.on_work: Callable[[float], None] = lambda _: None
        self.step = 0.0  # the last fixed step, or Coulomb step
        self.step_over_advised = 0.0

    def parts(self) -> list[Array]:
        """The particles of each of this rank's islands."""
        return np.split(self.islands.particles, self.islands.bounds[1:-1])[: len(self.local_islands)]

    def gathered(self, local: Any) -> Array:
        """An array with a first axis of this rank's islands, joined with those of the other ranks."""
        return np.concatenate([part for part in self.settings.ranks.gather(np.asarray(local)) if len(part)])

    def fill(self, start: Start) -> None:
        """Draw the particles from a distribution."""
        if any(m for _, m in start.harmonics):
            raise InputError("dsmc cannot start from a result in a magnetic field; use initial=steady")
        edges = speed_at(np.arange(BINS + 1.0), self.tables.model.scale)
        energies = (0.75 * np.diff(edges**4) / np.diff(edges**3)) ** 2  # at each bin's mean speed
        shares = np.r_[0.0, np.cumsum(np.maximum(start.evaluate(energies, 0, 0), 0) * np.diff(edges**3))]
        for particles, generator in zip(self.parts(), self._generators, strict=True):
            count = len(particles)
            speeds = np.cbrt(np.interp(shares[-1] * generator.random(count), shares, edges**3))
            cosines = _cosines(start, speeds**2, generator)
            sines = np.sqrt(1 - cosines**2)
            azimuth = 2 * np.pi * generator.random(count)
            directions = np.stack([sines * np.cos(azimuth), sines * np.sin(azimuth), cosines], axis=1)
            particles[:, :3] = speeds[:, None] * directions
            particles[:, WEIGHT] = 1.0
            particles[:, DEPTH] = generator.exponential(size=count)
        self.islands.tallies[:, island.LAST_ENERGY] = [
            np.sum(particles[:, :3] ** 2) / len(particles) for particles in self.parts()
        ]
        self._seed_streams()

    def fill_from(self, other: Swarm) -> None:
        """Copy the particles of a swarm of the same size. From here on they have their own random numbers."""
        self.islands.particles[:] = other.islands.particles
        self.islands.decay[:] = other.islands.decay
        self.islands.tallies[:, island.LAST_ENERGY] = other.islands.tallies[:, island.LAST_ENERGY]
        self._seed_streams()

    def _seed_streams(self) -> None:
        for first, last, generator in zip(self.islands.bounds, self.islands.bounds[1:], self._generators, strict=False):
            self.islands.streams[first:last] = generator.integers(0, 2**64, last - first, dtype=np.uint64)

    def time_scales(self, field: float) -> TimeScales:
        """Those of the particles as they are now, in this `field` in Td."""
        model = self.tables.model
        means = []
        for particles in self.parts():
            energies = np.sum(particles[:_PROBED_PARTICLES, :3] ** 2, axis=1)
            bins = (BINS / (1 + model.scale / (np.sqrt(energies) + 1e-300))).astype(np.intp).clip(max=BINS - 1)
            means.append([energies.mean(), model.frequency[bins].mean(), self._turnover[bins].mean()])
        energy, frequency, turnover = self.gathered(means).mean(axis=0)
        # Slow electrons may hardly collide, but the field soon speeds them up.
        frequency = max(frequency, ACCELERATION_PER_TOWNSEND * abs(field) / math.sqrt(energy), 1e-30)
        between = min(_COLLISIONS_PER_SAMPLE / frequency, 0.1 / (turnover + 1e-300))
        longest = between
        step = 0.5 * self.tolerance / frequency  # its bias is half a step in the time between collisions
        if model.coulomb > 0:  # the bias of these steps was measured
            logarithm = max(model.log_offset + 1.5 * math.log(energy), COULOMB_LOG_FLOOR)
            deflections = model.coulomb * logarithm * (1 + model.ion_charge) / energy**1.5
            # Where electrons scatter each other more than the gas does, the exact rate matters less.
            slack = 1.0 if model.ion_charge else min(max(math.sqrt(4 * deflections / frequency), 1), 2)
            longest = min(between, slack * min(self.tolerance, 0.015) / deflections)
            between = min(between, 0.5 / deflections)
        if self.settings.time_step is not None:
            advised = min(step if self.settings.fixed_step else math.inf, longest)
            step = self.settings.time_step / self.time_unit
            self.step_over_advised = step / advised
            longest = step if model.coulomb > 0 else step * max(round(longest / step), 1)
        return TimeScales(longest, between, step if self.settings.fixed_step else 0.0, frequency)

    def cost(self, field: float) -> float:
        """About the seconds that a unit of time takes, with the swarm that checks the Coulomb step."""
        longest, _, _, frequency = self.time_scales(field)
        nanoseconds = 60 * frequency + 50 / longest  # as measured, of a collision and of an interval
        if self.tables.model.coulomb:
            nanoseconds = 2 * (60 * frequency + 80 * self.substeps / longest)
        return 1e-9 * nanoseconds * self.sizes.sum() / min(self.settings.threads, len(self.sizes))

    def run(self, duration: float, field: Callable[[float], float], sampling: bool, finest: float = math.inf) -> None:
        """Advance by `duration`, in intervals of at most `finest`. `field` gives Td against the time since now.

        Snapshots are taken all along if `sampling`; otherwise the tallies end up with one, of the last moment.
        """
        done = 0.0
        while done < duration * (1 - 1e-12):
            longest, between, step, frequency = self.time_scales(field(done))
            needed = math.ceil((duration - done) * self.substeps / min(longest, finest, duration) * (1 - 1e-9))
            interval = (duration - done) / needed
            fixed_step = interval / math.ceil(interval / step * (1 - 1e-9)) if step else 0.0
            stepping = Stepping(interval, fixed_step, self.thinning)
            events = self.sizes.sum() * (1 + frequency * interval)
            # The time scales are looked up again after so many intervals; sooner in a transient, where they change.
            count = min(needed, math.ceil(_EVENTS_PER_CALL / events), 256 if sampling else 32)
            stride = max(int(between / interval), 1) if sampling else count
            samples = np.arange(count)[::-1] % stride == 0  # the last interval always ends in a snapshot
            if not sampling:
                self._reset_tallies(island.TIME)
            fields = np.array([field(done + (index + 0.5) * interval) for index in range(count)])
            accelerations = ACCELERATION_PER_TOWNSEND * fields
            with self.settings.ranks.together():
                self.settings.kernels.advance(self.tables.model, self.islands, stepping, accelerations, samples)
            self.step = stepping.step or (interval if self.tables.model.coulomb else 0.0)
            done += count * interval
            self.on_work(count * interval)
            self._check_can_go_on()

    def _check_can_go_on(self) -> None:
        """Raise `Stopped` on all ranks if any must stop."""
        late = time.monotonic() > self.deadline
        extinct = np.isnan(self.islands.tallies[:, island.TIME]).any()
        late, extinct = np.any(self.settings.ranks.gather((late, extinct)), axis=0)
        if extinct:
            raise Stopped("attachment removed all the particles of a population at once. Raise particles")
        if late:
            raise Stopped("the time_limit was reached")

    def _reset_tallies(self, end: int) -> None:
        """Empty the histograms, and the columns of the tallies before `end`."""
        self.islands.tallies[:, :end] = 0.0
        self.islands.speeds[:] = 0.0
        self.islands.shapes[:] = 0.0

    def collect(self) -> Tally:
        """The tallies since the last call."""
        sigma_v = [self.tables.sigma_v @ speeds for speeds in self.islands.speeds]
        tally = Tally(self.gathered(self.islands.tallies), self.gathered(sigma_v), self.islands.shapes.copy())
        self._reset_tallies(island.LAST_ENERGY)
        return tally

    def energy_correlation(self) -> float:
        """Pearson's correlation of the particles' energies with those that they had at the last call."""
        products = []
        for particles in self.parts():
            energies = np.sum(particles[:, :3] ** 2, axis=1)
            now = energies - energies.mean()
            then = particles[:, MARK] - particles[:, MARK].mean()
            particles[:, MARK] = energies
            products.append([now @ then, now @ now, then @ then])
        covariance, variance_now, variance_then = self.gathered(products).sum(axis=0)
        return float(covariance / math.sqrt(variance_now * variance_then + 1e-300))

    def variances(self) -> Array:
        """Each island's variance of the position along the three axes."""
        return self.gathered([particles[:, POSITION : POSITION + 3].var(axis=0, ddof=1) for particles in self.parts()])

    def open_window(self) -> None:
        """Count positions from the start of the last window. They stay young, so their noise stays small."""
        for particles in self.parts():
            moved = particles[:, MOVED : MOVED + 3]
            particles[:, POSITION : POSITION + 3] = moved - moved.mean(axis=0)
            moved[:] = 0.0


def _cosines(start: Start, energies: Array, generator: np.random.Generator) -> Array:
    """Directions to the z axis from Σ F_l P_l, where that is positive, by rejection."""
    cosines = generator.uniform(-1, 1, len(energies))
    if len(start.harmonics) == 1:
        return cosines
    series = np.nan_to_num([start.evaluate(energies, l, 0) for l in range(max(start.harmonics)[0] + 1)])
    series[0] = np.abs(series[0]) + 1e-300
    pending = np.arange(len(energies))
    while len(pending):
        cosines[pending] = generator.uniform(-1, 1, len(pending))
        density = np.polynomial.legendre.legval(cosines[pending], series[:, pending], tensor=False)
        pending = pending[density < generator.random(len(pending)) * np.abs(series[:, pending]).sum(axis=0)]
    return cosines
