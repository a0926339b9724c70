"""What happens to an *island* between flights: tallies, population control and Coulomb collisions.

An island is a population of its own. Islands never meet, so their scatter gives standard errors that need no model of
the correlation in time, and they can be dealt to threads and ranks at will.
"""

import math
from typing import NamedTuple

from ..constants import COULOMB_LOG_FLOOR, Array
from .collide import deflect
from .draws import uniform
from .flight import CHANGED, COLUMNS, DRIFTED, LIVED, POSITION, SPREAD, VELOCITY, WEIGHT, Pace
from .inline import inline
from .model import BINS_PER_ROW, Model, bin_of

# An island's tallies. Sums over snapshots: their number, the mean energy and the mean velocity. Integrals over time:
# the time, the flux drift, the flux diffusion, the centre's motion and the growth rate. Then the last mean energy.
SAMPLES, ENERGY, MEAN_VELOCITY, TIME, FLUX, DIFFUSION, BULK, GROWTH, LAST_ENERGY, TALLIES = (
    0,
    1,
    2,
    5,
    6,
    9,
    12,
    15,
    16,
    17,
)


class Islands(NamedTuple):
    """The arrays of one rank's islands.

    Attributes:
        rows, streams, order: for each particle its state, its random numbers, and room for an index.
        bounds: island i holds the particles bounds[i] up to bounds[i + 1].
        speeds, shapes: for each island, sums over snapshots of the share in each bin, and of P_l in each row of bins.
        decay: each island's spatial growth.
    """

    rows: Array
    streams: Array
    order: Array
    bounds: Array
    tallies: Array
    speeds: Array
    shapes: Array
    decay: Array


@inline
def regroup(model: Model, own: Islands, island: int, sums: Array, duration: float, sample: bool) -> None:
    """Close an interval whose flights gave `sums`. Afterwards all weights are 1, and the centre is at the origin."""
    first, last, rows = own.bounds[island], own.bounds[island + 1], own.rows
    total = float(last - first)
    if sums[CHANGED] > 0:
        total = 0.0
        for index in range(first, last):
            total += rows[index, WEIGHT]
    if total == 0:  # all attached
        own.tallies[island, TIME] = math.nan
        return
    growth = math.log(total / (last - first))
    own.tallies[island, TIME] += duration
    own.tallies[island, GROWTH] += growth
    for axis in range(3):
        drift = duration * sums[DRIFTED + axis] / sums[LIVED]
        own.tallies[island, FLUX + axis] += drift
        if model.coulomb == 0:
            centre = 0.0
            for index in range(first, last):
                centre += rows[index, WEIGHT] * rows[index, POSITION + axis]
            centre /= total
            for index in range(first, last):
                rows[index, POSITION + axis] -= centre
            own.tallies[island, BULK + axis] += centre
            # Over the interval, a growing population weighs the centre's later positions more.
            spread = duration * sums[SPREAD + axis] / sums[LIVED] - (0.5 + growth / 12) * centre * drift
            own.tallies[island, DIFFUSION + axis] += spread
    if sample:
        snapshot(model, own, island, total)
    if sums[CHANGED] > 0:
        resample(own, first, last, total)
    if model.coulomb > 0:
        shuffle(own, first, last)


@inline
def snapshot(model: Model, own: Islands, island: int, total: float) -> None:
    """Tally the particles, whose weights sum to `total`.

    Take one on each side of a Coulomb step: their biases cancel.
    """
    rows, energy, mean_x, mean_y, mean_z = own.rows, 0.0, 0.0, 0.0, 0.0
    for index in range(own.bounds[island], own.bounds[island + 1]):
        x, y, z = rows[index, VELOCITY], rows[index, VELOCITY + 1], rows[index, VELOCITY + 2]
        share, squared = rows[index, WEIGHT] / total, x * x + y * y + z * z
        energy, mean_x, mean_y, mean_z = (
            energy + share * squared,
            mean_x + share * x,
            mean_y + share * y,
            mean_z + share * z,
        )
        speed = math.sqrt(squared)
        where = bin_of(speed, model.scale)
        own.speeds[island, where] += share
        before, now, cosine = 0.0, share, z / (speed + 1e-300)
        for l in range(own.shapes.shape[2]):
            own.shapes[island, where // BINS_PER_ROW, l] += now
            before, now = now, ((2 * l + 1) * cosine * now - l * before) * (1 / (l + 1))
    own.tallies[island, SAMPLES] += 1
    own.tallies[island, ENERGY] += energy
    own.tallies[island, MEAN_VELOCITY] += mean_x
    own.tallies[island, MEAN_VELOCITY + 1] += mean_y
    own.tallies[island, MEAN_VELOCITY + 2] += mean_z
    own.tallies[island, LAST_ENERGY] = energy


@inline
def resample(own: Islands, first: int, last: int, total: float) -> None:
    """Systematic resampling, in place: each particle leaves as many copies as its share of the weight, on average."""
    rows = own.rows
    own.streams[first], running = uniform(own.streams[first])
    factor, given, free = (last - first) / total, 0, first
    for index in range(first, last):
        running += factor * rows[index, WEIGHT]
        copies = min(int(running), last - first) - given
        given += copies
        rows[index, WEIGHT] = copies
        if copies == 0:
            own.order[free] = index
            free += 1
    for index in range(first, last):
        copies, rows[index, WEIGHT] = int(rows[index, WEIGHT]), 1.0
        for _ in range(copies - 1):
            free -= 1
            for column in range(COLUMNS):
                rows[own.order[free], column] = rows[index, column]


@inline
def shuffle(own: Islands, first: int, last: int) -> None:
    """Put the particles in a random `order`, whose neighbours form the Coulomb pairs."""
    stream = own.streams[first]
    for index in range(first, last):
        stream, drawn = uniform(stream)
        other = first + int(drawn * (index - first + 1))
        own.order[index] = own.order[other]
        own.order[other] = index
    own.streams[first] = stream


@inline
def colliding(own: Islands, island: int, pace: Pace) -> int:
    """How many particles collide in a step, from the start of the island's random order. It is an even number."""
    pairs = (own.bounds[island + 1] - own.bounds[island]) // 2
    return 2 * ((pairs + pace.thinning - 1) // pace.thinning)


@inline
def coulomb_strength(model: Model, own: Islands, island: int, pace: Pace) -> float:
    """Γ Δt, with lnΛ following the island's mean energy. Δt is the mean time between a particle's collisions."""
    logarithm = model.log_offset + 1.5 * math.log(own.tallies[island, LAST_ENERGY])
    duration = pace.duration * (own.bounds[island + 1] - own.bounds[island]) / colliding(own, island, pace)
    return model.coulomb * max(logarithm, COULOMB_LOG_FLOOR) * duration


@inline
def collide_pair(model: Model, own: Islands, slot: int, strength: float) -> None:
    """Scatter the particles at `slot` and `slot` + 1 of the order on each other, and each on the ions."""
    rows, one, other = own.rows, own.order[slot], own.order[slot + 1]
    ux, uy, uz = rows[one, 0] - rows[other, 0], rows[one, 1] - rows[other, 1], rows[one, 2] - rows[other, 2]
    speed = math.sqrt(ux * ux + uy * uy + uz * uz) + 1e-50
    stream, x, y, z = deflect(own.streams[one], ux, uy, uz, speed, 4 * strength / (speed * speed * speed))
    for index, half in ((one, 0.5), (other, -0.5)):
        vx, vy, vz = (
            rows[index, 0] + half * (x - ux),
            rows[index, 1] + half * (y - uy),
            rows[index, 2] + half * (z - uz),
        )
        if model.ion_charge > 0:
            speed = math.sqrt(vx * vx + vy * vy + vz * vz) + 1e-50
            turned = -math.expm1(-model.ion_charge * strength / (speed * speed * speed))
            stream, vx, vy, vz = deflect(stream, vx, vy, vz, speed, turned)
        rows[index, 0], rows[index, 1], rows[index, 2] = vx, vy, vz
    own.streams[one] = stream
