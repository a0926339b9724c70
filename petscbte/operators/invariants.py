"""What electron–electron collisions conserve: number, energy and momentum.

These collisions can be 1e11 times faster than the loss of energy to the gas, which alone sets the temperature. So their
rounding errors must carry no energy, and a Krylov method needs help with the few modes that they leave undamped.
"""

from __future__ import annotations

import numpy as np

from ..basis.harmonics import DIPOLES, ISOTROPIC
from ..basis.splines import QUADRATIC
from ..constants import Array
from .coulomb_cells import CellIntegrals
from .device import Device, DeviceArray
from .space import Space


class Invariants:
    """The conserved quantities of one space.

    Attributes:
        tests: (modes, size), the test functions of the energy and of each momentum that the space holds.
        ion_friction: the same shape: what ions of unit charge take of each, for Γ = 1.
    """

    def __init__(self, space: Space, integrals: CellIntegrals, device: Device) -> None:
        self.space, self.device, grid = space, device, space.grid
        self._harmonics = [one for one in (ISOTROPIC, *DIPOLES) if one in space.harmonics]
        self._energies = grid.energy / grid.one
        self._speeds = np.r_[0.0, (grid.knots[1:] + grid.knots[:-1]) / 2, grid.knots[-1], 0.0]
        self._odd = np.r_[1 / grid.scale[1, :-1], 0.0]
        speed = self._speeds * self._odd
        test = np.sum(grid.values[QUADRATIC] * speed[grid.functions][:, None], axis=2)
        scattering = integrals.measure * integrals.ion_scattering(1) / grid.points**2
        friction = grid.row(grid.values[QUADRATIC], scattering * test)
        self.tests, self.ion_friction = np.zeros((2, len(self._harmonics), space.size))
        for index, one in enumerate(self._harmonics):
            self.tests[index, space.where(one)] = grid.energy if one == ISOTROPIC else speed
            self.ion_friction[index, space.where(one)] = friction * (one != ISOTROPIC)
        self.ion_friction[:, space.idle] = 0.0
        self._moments = device.array(np.stack([grid.one, grid.energy], axis=1))
        self._device_energies = device.array(self._energies)

    def modes(self, isotropic: Array) -> Array:
        """Roughly, how distributions with these coefficients change as they warm or drift: (modes, cases, size)."""
        space, grid = self.space, self.space.grid
        plain, modes = isotropic * grid.scale[0], np.zeros((len(self._harmonics), len(isotropic), space.size))
        for mode, one in zip(modes, self._harmonics, strict=True):
            if one == ISOTROPIC:
                mode[:, space.where(one)] = isotropic * (self._energies - (isotropic @ space.radial.energy)[:, None])
            else:
                mode[:, space.where(one)] = (plain + np.roll(plain, -1, axis=1)) * self._speeds * self._odd
        modes[:, :, space.idle] = 0.0
        return modes

    def carriers(self, isotropic: DeviceArray) -> DeviceArray:
        """Shapes (cases, 2, splines) like the distributions: one with unit number and no energy, and the reverse."""
        xp, shape = self.device.xp, self.device.xp.abs(isotropic)
        moments = shape @ self._moments
        mean = moments[:, 1:] / moments[:, :1]
        energy = shape * (self._device_energies - mean)
        energy /= energy @ self._moments[:, 1:]
        return xp.stack([shape / moments[:, :1] - mean * energy, energy], axis=1)

    def cleaned(self, change: DeviceArray, carriers: DeviceArray | None) -> DeviceArray:
        """The collisions' `change`, less the number and energy that rounding and the end of the grid gave it."""
        if carriers is not None:
            stray = change[:, self.space.isotropic] @ self._moments
            change[:, self.space.isotropic] -= (stray[:, None, :] @ carriers)[:, 0, :]
        return change

    def cleaned_transposed(self, tests: Array, carriers: Array | None) -> Array:
        tests = tests.copy()
        if carriers is not None:
            tests[:, self.space.isotropic] -= (carriers @ tests[:, self.space.isotropic, None])[
                :, :, 0
            ] @ self._moments.T
        return tests
