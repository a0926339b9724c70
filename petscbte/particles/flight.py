"""One particle over one interval of time: exact flights between collisions with the gas."""

import math
from typing import Any, NamedTuple

from ..constants import Array
from .collide import neutral
from .draws import exponential
from .inline import inline
from .model import Model, bin_of, reach

# A particle's row: its velocity and weight; what is left of its optical depth; its energy when last marked; and how far
# it has moved since the start of this window of time, and of the one before.
VELOCITY, WEIGHT, DEPTH, MARK, MOVED, POSITION, COLUMNS = 0, 3, 4, 5, 6, 9, 12
# What a flight returns: ∫ w dt, ∫ w dr and ∫ w r dr along each axis, and whether the weight w changed.
LIVED, DRIFTED, SPREAD, CHANGED, SUMS = 0, 1, 4, 7, 8


class Pace(NamedTuple):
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
    model: Model, x: float, y: float, z: float, push: float, time: float
) -> tuple[float, float, float, float, float, float]:
    """The velocity after a free flight, and the displacement, under the acceleration `push` along z."""
    if model.gyration_y == 0 and model.gyration_z == 0:
        return x, y, z + push * time, x * time, y * time, (z + 0.5 * push * time) * time
    omega = math.sqrt(model.gyration_y**2 + model.gyration_z**2)
    by, bz = model.gyration_y / omega, model.gyration_z / omega
    # Along B the flight is a parabola. Across it, along x and along B × x, it circles about the E×B drift.
    along, gain, drift = by * y + bz * z, bz * push * time, by * push / omega
    first, second = x - drift, bz * y - by * z
    sine, fall = math.sin(omega * time), 2 * math.sin(0.5 * omega * time) ** 2
    circled, moved = (first * fall + second * sine) / omega, (along + 0.5 * gain) * time
    across, along = second + first * sine - second * fall, along + gain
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
def fly(model: Model, pace: Pace, push: float, decay: float, rows: Array, streams: Array, index: int) -> Any:
    """Advance one particle, and return its sums. Under spatial growth its weight falls as exp(−`decay` z)."""
    x, y, z = rows[index, VELOCITY], rows[index, VELOCITY + 1], rows[index, VELOCITY + 2]
    rx, ry, rz = rows[index, POSITION], rows[index, POSITION + 1], rows[index, POSITION + 2]
    weight, depth, stream, left = rows[index, WEIGHT], rows[index, DEPTH], streams[index], pace.duration
    lived = drifted_x = drifted_y = drifted_z = spread_x = spread_y = spread_z = 0.0
    slowness = 1 / (abs(push) + 1e-300)
    while left > 0.5 * pace.step and weight > 0:
        speed = math.sqrt(x * x + y * y + z * z)
        rate, time = model.bound[bin_of(speed, model.scale)], min(left, reach(speed, model.scale) * slowness)
        if pace.step > 0:
            time = pace.step * math.floor(time / pace.step + 1e-3)
            if time == 0:  # one step passes the bound's reach
                dx, dy, dz, _, _, _ = glide(model, x, y, z, push, pace.step)
                time, rate = pace.step, frequency_at(model, dx, dy, dz)
        if depth < rate * time:
            time, depth = depth / rate, 0.0
            time = pace.step * math.ceil(time / pace.step) if pace.step > 0 else time
        else:
            depth -= rate * time
        x, y, z, dx, dy, dz = glide(model, x, y, z, push, time)
        carried = weight
        if decay != 0 and dz != 0:
            change = math.expm1(-decay * dz)
            carried, weight = -weight * change / (decay * dz), weight * (1 + change)
        lived, left = lived + carried * time, left - time
        drifted_x, spread_x = drifted_x + carried * dx, spread_x + carried * dx * (rx + 0.5 * dx)
        drifted_y, spread_y = drifted_y + carried * dy, spread_y + carried * dy * (ry + 0.5 * dy)
        drifted_z, spread_z = drifted_z + carried * dz, spread_z + carried * dz * (rz + 0.5 * dz)
        rx, ry, rz = rx + dx, ry + dy, rz + dz
        if depth <= 0:
            stream, depth = exponential(stream)
            rate = rate_of_trials(frequency_at(model, x, y, z), rate, pace.step) if pace.step > 0 else rate
            stream, x, y, z, factor = neutral(model, stream, x, y, z, rate)
            weight *= factor
    rows[index, MOVED] += rx - rows[index, POSITION]
    rows[index, MOVED + 1] += ry - rows[index, POSITION + 1]
    rows[index, MOVED + 2] += rz - rows[index, POSITION + 2]
    rows[index, VELOCITY], rows[index, VELOCITY + 1], rows[index, VELOCITY + 2] = x, y, z
    rows[index, POSITION], rows[index, POSITION + 1], rows[index, POSITION + 2] = rx, ry, rz
    rows[index, WEIGHT], rows[index, DEPTH], streams[index] = weight, depth, stream
    return lived, drifted_x, drifted_y, drifted_z, spread_x, spread_y, spread_z, abs(weight - 1)
