"""One particle over one interval of time: exact flights between collisions with the gas."""

import math
from typing import Any, NamedTuple

from ..constants import Array
from .collide import neutral
from .draws import exponential
from .inline import inline
from .model import Model, bin_of, reach

# The columns of a particle. A vector takes three.
VELOCITY = 0
WEIGHT = 3
DEPTH = 4  # what is left of the optical depth ∫ ν dt, before the next trial collision
MARK = 5  # the energy at an earlier time, to correlate with
MOVED = 6  # the displacement since the start of this window of time
POSITION = 9  # that since the start of the window before
COLUMNS = 12

# The sums that a flight returns, with the weight w.
LIVED = 0  # ∫ w dt
DRIFTED = 1  # ∫ w dr along each axis
SPREAD = 4  # ∫ w r dr along each axis
CHANGED = 7  # above 0 if the weight has changed
SUMS = 8


class Stepping(NamedTuple):
    """How time is cut.

    Attributes:
        duration: of one interval.
        step: of the fixed-step scheme, which divides the interval; 0 for null collisions.
        thinning: one in so many Coulomb pairs collides, that many times as strongly.
    """

    duration: float
    step: float
    thinning: int


@inline
def glide(
    model: Model, x: float, y: float, z: float, acceleration: float, time: float
) -> tuple[float, float, float, float, float, float]:
    """The velocity after a free flight, and the displacement, under an `acceleration` along z."""
    if model.gyration_y == 0 and model.gyration_z == 0:
        return x, y, z + acceleration * time, x * time, y * time, (z + 0.5 * acceleration * time) * time
    omega = math.sqrt(model.gyration_y**2 + model.gyration_z**2)
    by = model.gyration_y / omega
    bz = model.gyration_z / omega
    # Along B the flight is a parabola.
    along = by * y + bz * z
    gain = bz * acceleration * time
    moved = (along + 0.5 * gain) * time
    along += gain
    # Across B it circles about the E×B drift. The first component is along x, and the second along B × x.
    drift = by * acceleration / omega
    first = x - drift
    second = bz * y - by * z
    sine = math.sin(omega * time)
    fall = 2 * math.sin(0.5 * omega * time) ** 2  # 1 − cos ωt, without its cancellation
    circled = (first * fall + second * sine) / omega
    across = second + first * sine - second * fall
    return (
        x - first * fall - second * sine,
        by * along + bz * across,
        bz * along - by * across,
        drift * time + (first * sine - second * fall) / omega,
        by * moved + bz * circled,
        bz * moved - by * circled,
    )


@inline
def frequency_at(model: Model, x: float, y: float, z: float) -> float:
    return model.frequency[bin_of(math.sqrt(x * x + y * y + z * z), model.scale)]


@inline
def rate_of_trials(frequency: float, bound: float, step: float) -> float:
    """Fixed steps end in a trial with the probability 1 − exp(−bound Δt), so the steps between trials need no work.

    A trial that collides with the probability `frequency` over this rate leaves 1 − exp(−ν Δt) for each step.
    """
    return frequency * math.expm1(-bound * step) / math.expm1(-frequency * step) if frequency > 0 else bound


@inline
def fly(
    model: Model, stepping: Stepping, acceleration: float, decay: float, particles: Array, streams: Array, index: int
) -> Any:
    """Advance one particle by an interval, and return its sums.

    Trial collisions come at a bound on the collision frequency, which holds until the speed has changed by its `reach`.
    Under spatial growth the weight falls as exp(−`decay` z).
    """
    x = particles[index, VELOCITY]
    y = particles[index, VELOCITY + 1]
    z = particles[index, VELOCITY + 2]
    rx = particles[index, POSITION]
    ry = particles[index, POSITION + 1]
    rz = particles[index, POSITION + 2]
    weight = particles[index, WEIGHT]
    depth = particles[index, DEPTH]
    stream = streams[index]
    step = stepping.step
    time_left = stepping.duration
    lived = drifted_x = drifted_y = drifted_z = spread_x = spread_y = spread_z = 0.0
    time_per_speed = 1 / (abs(acceleration) + 1e-300)
    while time_left > 0.5 * step and weight > 0:
        speed = math.sqrt(x * x + y * y + z * z)
        rate = model.bound[bin_of(speed, model.scale)]
        time = min(time_left, reach(speed, model.scale) * time_per_speed)
        if step > 0:
            time = step * math.floor(time / step + 1e-3)
            if time == 0:  # one step passes the bound's reach
                time = step
                next_x, next_y, next_z, _, _, _ = glide(model, x, y, z, acceleration, step)
                rate = frequency_at(model, next_x, next_y, next_z)
        if depth < rate * time:
            time = depth / rate
            depth = 0.0
            if step > 0:
                time = step * math.ceil(time / step)
        else:
            depth -= rate * time
        x, y, z, dx, dy, dz = glide(model, x, y, z, acceleration, time)
        mean_weight = weight
        if decay != 0 and dz != 0:
            change = math.expm1(-decay * dz)
            mean_weight = -weight * change / (decay * dz)
            weight *= 1 + change
        time_left -= time
        lived += mean_weight * time
        drifted_x += mean_weight * dx
        drifted_y += mean_weight * dy
        drifted_z += mean_weight * dz
        spread_x += mean_weight * dx * (rx + 0.5 * dx)
        spread_y += mean_weight * dy * (ry + 0.5 * dy)
        spread_z += mean_weight * dz * (rz + 0.5 * dz)
        rx, ry, rz = rx + dx, ry + dy, rz + dz
        if depth <= 0:
            stream, depth = exponential(stream)
            if step > 0:
                rate = rate_of_trials(frequency_at(model, x, y, z), rate, step)
            stream, x, y, z, factor = neutral(model, stream, x, y, z, rate)
            weight *= factor
    particles[index, MOVED] += rx - particles[index, POSITION]
    particles[index, MOVED + 1] += ry - particles[index, POSITION + 1]
    particles[index, MOVED + 2] += rz - particles[index, POSITION + 2]
    particles[index, VELOCITY] = x
    particles[index, VELOCITY + 1] = y
    particles[index, VELOCITY + 2] = z
    particles[index, POSITION] = rx
    particles[index, POSITION + 1] = ry
    particles[index, POSITION + 2] = rz
    particles[index, WEIGHT] = weight
    particles[index, DEPTH] = depth
    streams[index] = stream
    return lived, drifted_x, drifted_y, drifted_z, spread_x, spread_y, spread_z, abs(weight - 1)
