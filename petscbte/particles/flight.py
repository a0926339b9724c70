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
    """Attributes:
    duration: of one interval.
    step: of the fixed-step scheme, which divides the interval; 0 for null collisions.
    """

    duration: float
    step: float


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
def count_steps(
    model: Model, x: float, y: float, z: float, push: float, depth: float, step: float, most: int
) -> tuple[int, float, float]:
    """The fixed steps up to a collision, the optical depth left, and the last collision frequency.

    Taking ν Δt off an exponential depth gives each step the probability 1 − exp(−ν Δt), with no random number.
    """
    steps, rate, across, magnetic = 0, 0.0, x * x + y * y, model.gyration_y != 0
    while steps < most and depth > 0:
        if magnetic:
            x, y, z, _, _, _ = glide(model, x, y, z, push, step)
            across = x * x + y * y
        else:
            z += push * step
        rate = model.frequency[bin_of(math.sqrt(across + z * z), model.scale)]
        depth -= rate * step
        steps += 1
    return steps, depth, rate


@inline
def fly(model: Model, pace: Pace, push: float, decay: float, rows: Array, streams: Array, index: int) -> Any:
    """Advance one particle, and return its sums. Under spatial growth its weight falls as exp(−`decay` z)."""
    x, y, z = rows[index, VELOCITY], rows[index, VELOCITY + 1], rows[index, VELOCITY + 2]
    rx, ry, rz = rows[index, POSITION], rows[index, POSITION + 1], rows[index, POSITION + 2]
    weight, depth, stream, left = rows[index, WEIGHT], rows[index, DEPTH], streams[index], pace.duration
    lived = drifted_x = drifted_y = drifted_z = spread_x = spread_y = spread_z = 0.0
    slowness = 1 / (abs(push) + 1e-300)
    while left > 0.5 * pace.step and weight > 0:
        if pace.step > 0:
            steps, depth, rate = count_steps(model, x, y, z, push, depth, pace.step, int(left / pace.step + 0.5))
            time = steps * pace.step
        else:
            speed = math.sqrt(x * x + y * y + z * z)
            rate, time = model.bound[bin_of(speed, model.scale)], min(left, reach(speed, model.scale) * slowness)
            if depth < rate * time:
                time, depth = depth / rate, 0.0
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
            stream, x, y, z, factor = neutral(model, stream, x, y, z, rate)
            weight *= factor
    rows[index, MOVED] += rx - rows[index, POSITION]
    rows[index, MOVED + 1] += ry - rows[index, POSITION + 1]
    rows[index, MOVED + 2] += rz - rows[index, POSITION + 2]
    rows[index, VELOCITY], rows[index, VELOCITY + 1], rows[index, VELOCITY + 2] = x, y, z
    rows[index, POSITION], rows[index, POSITION + 1], rows[index, POSITION + 2] = rx, ry, rz
    rows[index, WEIGHT], rows[index, DEPTH], streams[index] = weight, depth, stream
    return lived, drifted_x, drifted_y, drifted_z, spread_x, spread_y, spread_z, abs(weight - 1)
