"""What happens to an *island* between flights: tallies, population control and Coulomb collisions.

An island is a population of its own. Islands never meet, so their scatter gives standard errors that need no model of
the correlation in time, and they can be dealt to threads and ranks at will.
"""

import math
from typing import NamedTuple

from ..constants import COULOMB_LOG_FLOOR, Array
from .collide import deflect
from .draws import uniform
from .flight import CHANGED, COLUMNS, DRIFTED, LIVED, POSITION, SPREAD, VELOCITY, WEIGHT, Stepping
from .inline import inline
from .model import BINS_PER_BAND, Model, bin_of

# The columns of an island's tallies. A vector takes three. First the sums over snapshots:
SAMPLES = 0  # their number
ENERGY = 1
MEAN_VELOCITY = 2
# Then the integrals over time:
TIME = 5  # of 1; it is NaN once all particles have attached
FLUX = 6  # of the flux drift
DIFFUSION = 9  # of the flux diffusion
BULK = 12  # of the velocity of the centre
GROWTH = 15  # of the growth rate
LAST_ENERGY = 16  # the mean energy of the last snapshot, which no tally resets
TALLIES = 17


class Islands(NamedTuple):
    """The arrays of one rank's islands.

    Attributes:
        particles, streams, order: for each particle its state, its random numbers, and room for an index.
        bounds: island i holds the particles bounds[i] up to bounds[i + 1].
        speeds, shapes: for each island, sums over snapshots of the share in each bin, and of P_l in each band of bins.
        decay: each island's spatial growth.
    """

    particles: Array
    streams: Array
    order: Array
    bounds: Array
    tallies: Array
    speeds: Array
    shapes: Array
    decay: Array


@inline
def regroup(model: Model, islands: Islands, island: int, sums: Array, duration: float, sample: bool) -> None:
    """Close an interval whose flights gave `sums`. Afterwards all weights are 1, and the centre is at the origin."""
    first = islands.bounds[island]
    last = islands.bounds[island + 1]
    particles = islands.particles
    total = float(last - first)
    if sums[CHANGED] > 0:
        total = 0.0
        for index in range(first, last):
            total += particles[index, WEIGHT]
    if total == 0:  # all attached
        islands.tallies[island, TIME] = math.nan
        return
    growth = math.log(total / (last - first))
    islands.tallies[island, TIME] += duration
    islands.tallies[island, GROWTH] += growth
    for axis in range(3):
        drift = duration * sums[DRIFTED + axis] / sums[LIVED]
        islands.tallies[island, FLUX + axis] += drift
        if model.coulomb == 0:
            centre = 0.0
            for index in range(first, last):
                centre += particles[index, WEIGHT] * particles[index, POSITION + axis]
            centre /= total
            for index in range(first, last):
                particles[index, POSITION + axis] -= centre
            islands.tallies[island, BULK + axis] += centre
            # Over the interval, a growing population weighs the centre's later positions more.
            spread = duration * sums[SPREAD + axis] / sums[LIVED] - (0.5 + growth / 12) * centre * drift
            islands.tallies[island, DIFFUSION + axis] += spread
    if sample:
        snapshot(model, islands, island, total)
    if sums[CHANGED] > 0:
        resample(islands, first, last, total)
    if model.coulomb > 0:
        shuffle(islands, first, last)


@inline
def snapshot(model: Model, islands: Islands, island: int, total: float) -> None:
    """Tally the particles, whose weights sum to `total`.

    Take one on each side of a Coulomb step: their biases cancel.
    """
    particles = islands.particles
    energy = mean_x = mean_y = mean_z = 0.0
    for index in range(islands.bounds[island], islands.bounds[island + 1]):
        x = particles[index, VELOCITY]
        y = particles[index, VELOCITY + 1]
        z = particles[index, VELOCITY + 2]
        share = particles[index, WEIGHT] / total
        squared = x * x + y * y + z * z
        energy += share * squared
        mean_x += share * x
        mean_y += share * y
        mean_z += share * z
        speed = math.sqrt(squared)
        where = bin_of(speed, model.scale)
        islands.speeds[island, where] += share
        cosine = z / (speed + 1e-300)
        before = 0.0
        now = share
        for l in range(islands.shapes.shape[2]):  # (l + 1) P_l+1 = (2l + 1) cos θ P_l − l P_l−1
            islands.shapes[island, where // BINS_PER_BAND, l] += now
            following = ((2 * l + 1) * cosine * now - l * before) * (1 / (l + 1))
            before = now
            now = following
    islands.tallies[island, SAMPLES] += 1
    islands.tallies[island, ENERGY] += energy
    islands.tallies[island, MEAN_VELOCITY] += mean_x
    islands.tallies[island, MEAN_VELOCITY + 1] += mean_y
    islands.tallies[island, MEAN_VELOCITY + 2] += mean_z
    islands.tallies[island, LAST_ENERGY] = energy


@inline
def resample(islands: Islands, first: int, last: int, total: float) -> None:
    """Systematic resampling, in place: each particle leaves as many copies as its share of the weight, on average."""
    particles = islands.particles
    islands.streams[first], running = uniform(islands.streams[first])
    factor = (last - first) / total
    given = 0
    free = first  # `order` lists, up to here, the places of the particles that leave no copy
    for index in range(first, last):
        running += factor * particles[index, WEIGHT]
        copies = min(int(running), last - first) - given
        given += copies
        particles[index, WEIGHT] = copies
        if copies == 0:
            islands.order[free] = index
            free += 1
    for index in range(first, last):
        copies = int(particles[index, WEIGHT])
        particles[index, WEIGHT] = 1.0
        for _ in range(copies - 1):
            free -= 1
            for column in range(COLUMNS):
                particles[islands.order[free], column] = particles[index, column]


@inline
def shuffle(islands: Islands, first: int, last: int) -> None:
    """Put the particles in a random `order`, whose neighbours form the Coulomb pairs."""
    stream = islands.streams[first]
    for index in range(first, last):
        stream, drawn = uniform(stream)
        other = first + int(drawn * (index - first + 1))
        islands.order[index] = islands.order[other]
        islands.order[other] = index
    islands.streams[first] = stream


@inline
def colliding(islands: Islands, island: int, stepping: Stepping) -> int:
    """How many particles collide in a step, from the start of the island's random order. It is an even number."""
    pairs = (islands.bounds[island + 1] - islands.bounds[island]) // 2
    return 2 * ((pairs + stepping.thinning - 1) // stepping.thinning)


@inline
def coulomb_strength(model: Model, islands: Islands, island: int, stepping: Stepping) -> float:
    """Γ Δt, with lnΛ following the island's mean energy. Δt is the mean time between a particle's collisions."""
    logarithm = model.log_offset + 1.5 * math.log(islands.tallies[island, LAST_ENERGY])
    duration = (
        stepping.duration * (islands.bounds[island + 1] - islands.bounds[island]) / colliding(islands, island, stepping)
    )
    return model.coulomb * max(logarithm, COULOMB_LOG_FLOOR) * duration


@inline
def collide_pair(model: Model, islands: Islands, slot: int, strength: float) -> None:
    """Scatter the particles at `slot` and `slot` + 1 of the order on each other, and each on the ions.

    With the `strength` Γ Δt, ⟨1 − cos θ⟩ is 4 Γ Δt/u³ for a pair of relative speed u, and 1 − exp(−Z Γ Δt/v³) on ions.
    """
    particles = islands.particles
    one = islands.order[slot]
    other = islands.order[slot + 1]
    ux = particles[one, 0] - particles[other, 0]
    uy = particles[one, 1] - particles[other, 1]
    uz = particles[one, 2] - particles[other, 2]
    speed = math.sqrt(ux * ux + uy * uy + uz * uz) + 1e-50
    stream, x, y, z = deflect(islands.streams[one], ux, uy, uz, speed, 4 * strength / (speed * speed * speed))
    for index, half in ((one, 0.5), (other, -0.5)):
        vx = particles[index, 0] + half * (x - ux)
        vy = particles[index, 1] + half * (y - uy)
        vz = particles[index, 2] + half * (z - uz)
        if model.ion_charge > 0:
            speed = math.sqrt(vx * vx + vy * vy + vz * vz) + 1e-50
            turned = -math.expm1(-model.ion_charge * strength / (speed * speed * speed))
            stream, vx, vy, vz = deflect(stream, vx, vy, vz, speed, turned)
        particles[index, 0] = vx
        particles[index, 1] = vy
        particles[index, 2] = vz
    islands.streams[one] = stream
