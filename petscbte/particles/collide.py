"""What one collision does to velocities. The CPU and the CUDA kernels both call these functions."""

import math

from ..gas import sharing
from .draws import Stream, direction, in_cube, in_disc, uniform
from .inline import inline
from .model import (
    ANISOTROPIC,
    ATTACHMENT,
    BINS_PER_BAND,
    EQUAL_SHARES,
    EXCITATION,
    KIND,
    LOSS,
    MASS_RATIO,
    ONE_TAKES_ALL,
    SPECIES,
    THERMAL_SPEED,
    WIDTH,
    Model,
    bin_of,
)

slower_energy = inline(sharing.slower_energy)
_REVERSED = 1.999  # the most that ⟨1 − cos θ⟩ can be
_AT_REST = 1e-30  # eV: the least energy, so that a speed can divide


@inline
def turn(x: float, y: float, z: float, length: float, cosine: float, a: float, b: float) -> tuple[float, float, float]:
    """A vector of this `length`, deflected by an angle θ. (a, b) is sin θ times the azimuth's cosine and sine."""
    across = math.sqrt(x * x + y * y)
    if across < 1e-12 * length:
        return length * a, length * b, z * cosine
    along = a * z / across + cosine
    around = b * length / across
    return x * along - y * around, y * along + x * around, z * cosine - across * a


@inline
def neutral(
    model: Model, stream: Stream, x: float, y: float, z: float, rate: float
) -> tuple[Stream, float, float, float, float]:
    """A trial collision that came at `rate`: the new velocity, and the factor on the particle's weight.

    An ionization follows one of its two electrons, at twice the weight.
    """
    energy = x * x + y * y + z * z
    speed = math.sqrt(energy)
    where = bin_of(speed, model.scale)
    stream, pick = uniform(stream)
    pick *= rate
    if pick >= model.frequency[where]:  # a null collision
        return stream, x, y, z, 1.0
    process = 0
    below = 0.0
    while pick >= model.cumulative[where, process]:
        below = model.cumulative[where, process]
        process += 1
    kind = model.processes[process, KIND]
    if kind <= ANISOTROPIC:
        stream, x, y, z = elastic(model, stream, process, x, y, z, speed, pick - below)
        return stream, x, y, z, 1.0
    if kind == ATTACHMENT:
        return stream, x, y, z, 0.0
    left = max(energy - model.processes[process, LOSS], _AT_REST)
    factor = 1.0
    if kind != EXCITATION:
        stream, share = uniform(stream)
        slower = 0.5 * left if kind == EQUAL_SHARES else _AT_REST
        if kind != EQUAL_SHARES and kind != ONE_TAKES_ALL:
            slower = slower_energy(abs(2 * share - 1), left, model.processes[process, WIDTH])
        left = slower if share < 0.5 else max(left - slower, _AT_REST)
        factor = 2.0
    stream, x, y, z = direction(stream)
    speed = math.sqrt(left)
    return stream, speed * x, speed * y, speed * z, factor


@inline
def elastic(
    model: Model, stream: Stream, process: int, x: float, y: float, z: float, speed: float, pick: float
) -> tuple[Stream, float, float, float]:
    """The velocity after an elastic trial, for which `pick` is uniform up to the bound on its frequency.

    In the target's frame the electron loses (2m/M)(1 − cos χ) of its energy.

    To first order in m/M only the variance of the target's velocity counts, so it is drawn from a cube.
    """
    species = int(model.processes[process, SPECIES])
    thermal = model.processes[process, THERMAL_SPEED]
    mass_ratio = model.processes[process, MASS_RATIO]
    u = v = w = 0.0  # the target's velocity
    gx, gy, gz = x, y, z  # the relative one
    if thermal > 0:
        stream, u, v, w = in_cube(stream)
        edge = math.sqrt(3.0) * thermal
        u, v, w = edge * u, edge * v, edge * w
        gx, gy, gz = x - u, y - v, z - w
        speed = math.sqrt(gx * gx + gy * gy + gz * gz)
        if pick >= model.elastic[species, bin_of(speed, model.scale)]:
            return stream, x, y, z
    if model.processes[process, KIND] == ANISOTROPIC:
        stream, quantile = uniform(stream)
        band = bin_of(speed, model.scale) // BINS_PER_BAND
        cosine = model.cosines[species, band, int(quantile * model.cosines.shape[2])]
        stream, a, b, squared = in_disc(stream)
        sine = math.sqrt((1 - cosine * cosine) / squared)
        x, y, z = turn(gx, gy, gz, speed, cosine, a * sine, b * sine)
        factor = math.sqrt(1 - 2 * mass_ratio * (1 - cosine))
    else:
        stream, x, y, z = direction(stream)
        factor = math.sqrt(speed * (speed - 2 * mass_ratio * (speed - x * gx - y * gy - z * gz)))
    return stream, u + factor * x, v + factor * y, w + factor * z


@inline
def deflect(
    stream: Stream, x: float, y: float, z: float, speed: float, turned: float
) -> tuple[Stream, float, float, float]:
    """Takizuka and Abe's scattering: tan(θ/2) is normal, with the variance that gives ⟨1 − cos θ⟩ = `turned`.

    Their variance, `turned`/2, is the limit of small angles. The factor on it is a fit, good to 1% in `turned`. It
    gives slow pairs their full friction, which cuts the bias of a step to a quarter.
    """
    if turned >= _REVERSED:
        return stream, -x, -y, -z
    stream, a, b, radius = in_disc(stream)
    # The point's radius and its angle are independent, and the next point's angle makes a normal number of the radius.
    stream, c, _, other = in_disc(stream)
    variance = 0.5 * turned * (1 + turned * (0.45 - 0.08 * turned))
    tangent = c * math.sqrt(-2 * math.log(radius) * variance / (other * radius)) / (1 - 0.5 * turned)
    share = 2 / (1 + tangent * tangent * radius)
    x, y, z = turn(x, y, z, speed, share - 1, a * share * tangent, b * share * tangent)
    return stream, x, y, z
