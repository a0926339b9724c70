"""The particles of one case, over all ranks: it starts them, chooses their steps, and collects their tallies."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import AREA, COULOMB_LOG_FLOOR, GAMMA, TOWNSEND, Array
from ..errors import InputError
from ..gas.collisions import Collisions
from ..initial import Start
from ..inputs.conditions import Conditions
from ..ranks import Ranks
from . import island
from .flight import COLUMNS, DEPTH, MARK, MOVED, POSITION, WEIGHT, Pace
from .model import BINS, BINS_PER_ROW, Tables, speed_at

ISLANDS = 32  # or a multiple, so that none has more than `_LARGEST` particles
PUSH = 0.5 * TOWNSEND / AREA  # the acceleration of 1 Td
# Between the Coulomb steps of two swarms. Their difference must show the bias far above the noise, or a run would
# stop just when its noise hides the bias.
STEP_RATIO = 16
_LARGEST = 4096
_COLLISIONS_PER_SAMPLE = 4.0
_EVENTS_PER_CALL = 2e7  # flights and collisions between two looks at the clock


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


@dataclass(frozen=True)
class Tally:
    """Sums for every island of every rank: `island.tallies`, and over the snapshots each collision's mean x σ."""

    sums: Array
    swept: Array
    shapes: Array  # of this rank's islands only

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.sums + other.sums, self.swept + other.swept, self.shapes + other.shapes)

    def per_sample(self, column: int | slice) -> Array:
        return (self.sums[:, column].T / self.sums[:, island.SAMPLES]).T

    def per_time(self, column: int | slice) -> Array:
        return (self.sums[:, column].T / self.sums[:, island.TIME]).T


class Swarm:
    """`key` sets this swarm's random numbers apart from those of the other cases and rounds with the same seed.

    With Coulomb collisions, it cuts each usual step into `substeps`. A `coarse` swarm lets only one in `STEP_RATIO`
    pairs collide in each. Its pairs then have the bias of a step that many times as long, while the bias of splitting
    them from the flights, which may have the other sign and would hide it, stays as small as it was.
    """

    def __init__(
        self,
        collisions: Collisions,
        conditions: Conditions,
        tables: Tables,
        settings: Settings,
        particles: int,
        key: tuple[int, ...],
        deadline: float,
        substeps: int,
        coarse: bool,
    ) -> None:
        self.substeps = substeps
        self.thinning = STEP_RATIO if coarse else 1
        self.collisions, self.tables, self.settings, self.deadline = collisions, tables, settings, deadline
        self.tolerance, self.unit = float(conditions["tolerance"][0]), 1 / (GAMMA * AREA * conditions["gas_density"][0])
        count = ISLANDS * math.ceil(particles / (ISLANDS * _LARGEST))
        pairs = (particles + 1) // 2
        self.sizes = 2 * (pairs // count + (np.arange(count) < pairs % count))
        self.mine = np.array_split(np.arange(count), settings.ranks.size)[settings.ranks.rank]
        self._generators = [np.random.default_rng([settings.seed, *key, one]) for one in self.mine.tolist()]
        own, islands, terms = int(self.sizes[self.mine].sum()), len(self.mine), int(conditions.fixed("terms") or 8)
        self.own = island.Islands(
            np.zeros((own, COLUMNS)),
            np.zeros(own, dtype=np.uint64),
            np.zeros(own, dtype=np.int32),
            np.r_[0, np.cumsum(self.sizes[self.mine])].astype(np.int32),
            np.zeros((islands, island.TALLIES)),
            np.zeros((islands, BINS)),
            np.zeros((islands, BINS // BINS_PER_ROW, terms)),
            np.zeros(islands),
        )
        changing = np.r_[collisions.ionization, collisions.attachment]
        self._turnover = tables.weights[changing] @ tables.swept[changing]
        self.on_work: Callable[[float], None] = lambda _: None
        self.step = 0.0  # the last fixed step, or Coulomb step
        self.step_over_advised = 0.0

    def parts(self) -> list[Array]:
        """The rows of each of this rank's islands."""
        return np.split(self.own.rows, self.own.bounds[1:-1])[: len(self.mine)]

    def everywhere(self, own: Any) -> Array:
        """An array with a first axis of this rank's islands, joined with those of the other ranks."""
        return np.concatenate([part for part in self.settings.ranks.gather(np.asarray(own)) if len(part)])

    def fill(self, start: Start) -> None:
        """Draw the particles from a distribution."""
        if any(m for _, m in start.harmonics):
            raise InputError("dsmc cannot start from a result in a magnetic field; use initial=steady")
        edges = speed_at(np.arange(BINS + 1.0), self.tables.model.scale)
        energies = (0.75 * np.diff(edges**4) / np.diff(edges**3)) ** 2
        shares = np.r_[0.0, np.cumsum(np.maximum(start.evaluate(energies, 0, 0), 0) * np.diff(edges**3))]
        for rows, generator in zip(self.parts(), self._generators, strict=True):
            count = len(rows)
            speeds = np.cbrt(np.interp(shares[-1] * generator.random(count), shares, edges**3))
            cosines, azimuth = _cosines(start, speeds**2, generator), 2 * np.pi * generator.random(count)
            sines = np.sqrt(1 - cosines**2)
            rows[:, :3] = speeds[:, None] * np.stack(
                [sines * np.cos(azimuth), sines * np.sin(azimuth), cosines], axis=1
            )
            rows[:, WEIGHT], rows[:, DEPTH] = 1.0, generator.exponential(size=count)
        self.own.tallies[:, island.LAST_ENERGY] = [np.sum(rows[:, :3] ** 2) / len(rows) for rows in self.parts()]
        self._seed_streams()

    def fill_from(self, other: Swarm) -> None:
        """Copy the particles of a swarm of the same size. From here on they have their own random numbers."""
        self.own.rows[:] = other.own.rows
        self.own.decay[:] = other.own.decay
        self.own.tallies[:, island.LAST_ENERGY] = other.own.tallies[:, island.LAST_ENERGY]
        self._seed_streams()

    def _seed_streams(self) -> None:
        for first, last, generator in zip(self.own.bounds, self.own.bounds[1:], self._generators, strict=False):
            self.own.streams[first:last] = generator.integers(0, 2**64, last - first, dtype=np.uint64)

    def pace(self, field: float) -> tuple[float, float, float, float]:
        """The longest interval, the time between snapshots, the fixed step and the collision frequency, as of now."""
        model, own = self.tables.model, []
        for rows in self.parts():
            energies = np.sum(rows[:256, :3] ** 2, axis=1)
            bins = (BINS / (1 + model.scale / (np.sqrt(energies) + 1e-300))).astype(np.intp).clip(max=BINS - 1)
            own.append([energies.mean(), model.frequency[bins].mean(), self._turnover[bins].mean()])
        energy, frequency, turnover = self.everywhere(own).mean(axis=0)
        frequency = max(frequency, PUSH * abs(field) / math.sqrt(energy), 1e-30)
        between = min(_COLLISIONS_PER_SAMPLE / frequency, 0.1 / (turnover + 1e-300))
        # The fixed step's bias is half a step in the time between collisions. That of Coulomb pairs was measured.
        longest, step = between, 0.5 * self.tolerance / frequency
        if model.coulomb > 0:
            logarithm = max(model.log_offset + 1.5 * math.log(energy), COULOMB_LOG_FLOOR)
            deflections = model.coulomb * logarithm * (1 + model.ion_charge) / energy**1.5
            # Where electrons scatter each other more than the gas does, the exact rate matters less.
            slack = 1.0 if model.ion_charge else min(max(math.sqrt(4 * deflections / frequency), 1), 2)
            longest = min(between, slack * min(self.tolerance, 0.015) / deflections)
            between = min(between, 0.5 / deflections)
        if self.settings.time_step is not None:
            advised = min(step if self.settings.fixed_step else math.inf, longest)
            step = self.settings.time_step / self.unit
            self.step_over_advised = step / advised
            longest = step if model.coulomb > 0 else step * max(round(longest / step), 1)
        return longest, between, step if self.settings.fixed_step else 0.0, frequency

    def cost(self, field: float) -> float:
        """About the seconds that a unit of time takes, with the swarm that checks the Coulomb step."""
        longest, _, _, frequency = self.pace(field)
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
            longest, between, step, frequency = self.pace(field(done))
            needed = math.ceil((duration - done) * self.substeps / min(longest, finest, duration) * (1 - 1e-9))
            interval = (duration - done) / needed
            pace = Pace(interval, interval / math.ceil(interval / step * (1 - 1e-9)) if step else 0.0, self.thinning)
            events = self.sizes.sum() * (1 + frequency * interval)
            count = min(needed, math.ceil(_EVENTS_PER_CALL / events), 256 if sampling else 32)
            samples = np.arange(count)[::-1] % (max(int(between / interval), 1) if sampling else count) == 0
            if not sampling:
                self.own.tallies[:, : island.TIME], self.own.speeds[:], self.own.shapes[:] = 0.0, 0.0, 0.0
            pushes = PUSH * np.array([field(done + (index + 0.5) * interval) for index in range(count)])
            with self.settings.ranks.together():
                self.settings.kernels.advance(self.tables.model, self.own, pace, pushes, samples)
            self.step = pace.step or (interval if self.tables.model.coulomb else 0.0)
            done += count * interval
            self.on_work(count * interval)
            late, extinct = time.monotonic() > self.deadline, np.isnan(self.own.tallies[:, island.TIME]).any()
            late, extinct = np.any(self.settings.ranks.gather((late, extinct)), axis=0)
            if extinct:
                raise Stopped("attachment removed all the particles of a population at once. Raise particles")
            if late:
                raise Stopped("the time_limit was reached")

    def collect(self) -> Tally:
        """The tallies since the last call."""
        own = self.own
        swept = [self.tables.swept @ speeds for speeds in own.speeds]
        tally = Tally(self.everywhere(own.tallies), self.everywhere(swept), own.shapes.copy())
        own.tallies[:, : island.LAST_ENERGY], own.speeds[:], own.shapes[:] = 0.0, 0.0, 0.0
        return tally

    def memory(self) -> float:
        """How the particles' energies correlate with those that they had at the last call."""
        own = []
        for rows in self.parts():
            now, then = np.sum(rows[:, :3] ** 2, axis=1), rows[:, MARK].copy()
            rows[:, MARK] = now
            now, then = now - now.mean(), then - then.mean()
            own.append([now @ then, now @ now, then @ then])
        both, now, then = self.everywhere(own).sum(axis=0)
        return float(both / math.sqrt(now * then + 1e-300))

    def variances(self) -> Array:
        """Each island's variance of the position along the three axes."""
        return self.everywhere([rows[:, POSITION : POSITION + 3].var(axis=0, ddof=1) for rows in self.parts()])

    def open_window(self) -> None:
        """Count positions from the start of the last window. They stay young, so their noise stays small."""
        for rows in self.parts():
            moved = rows[:, MOVED : MOVED + 3]
            rows[:, POSITION : POSITION + 3], moved[:] = moved - moved.mean(axis=0), 0.0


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
