"""The power that the electrons exchange in each process."""

from __future__ import annotations

import numpy as np

from ..basis.splines import CUBIC
from ..constants import RATE, Array
from .device import Device, DeviceArray
from .radial import Radial


def process_power(radial: Radial, weights: Array, isotropic: DeviceArray, inelastic: Array, device: Device) -> Array:
    """The gain (cases, collisions) in eV m³/s of states with these coefficients of l = 0, and these `weights` of parts.

    An excitation or an ionization gives −Δ k, with the energy loss Δ and the rate k. An attachment takes the electron's
    own energy. An elastic collision has the recoil, and the gain from the thermal motion of its species.

    The operator integrates an inelastic process over another speed than its rate, and drops what would land above the
    grid. So the tiny difference from its own total, `inelastic`, is shared out in proportion.
    """
    collisions = radial.collisions
    count = len(collisions.all)
    sums = RATE * device.host(isotropic @ device.array(_rows(radial).T))
    power = sums[:, :count] * weights.take(collisions.channel_of, axis=1)
    sizes = np.abs(power)
    sizes[:, collisions.elastic] = 0.0
    missing = inelastic - power.sum(axis=1) + power[:, collisions.elastic].sum(axis=1)
    power += sizes * (missing / (sizes.sum(axis=1) + 1e-300))[:, None]
    power[:, collisions.elastic] += sums[:, count:] * weights[:, len(collisions.channels) :]
    return power


def _rows(radial: Radial) -> Array:
    """Those that take f_00 to the power of each collision, and then to that of each species' thermal motion."""
    if _rows not in radial.cache:
        collisions, grid = radial.collisions, radial.grid
        rows = -collisions.energy_loss[:, None] * radial.rates
        rows[collisions.elastic] = radial.elastic_power[collisions.channel_of[collisions.elastic]]
        if len(collisions.attachment):
            measures = radial.measures[collisions.attachment] * grid.points**2
            rows[collisions.attachment] = -grid.row(grid.values[CUBIC], measures)
        radial.cache[_rows] = np.vstack([rows, radial.elastic_power[len(collisions.channels) :]])
    return radial.cache[_rows]
