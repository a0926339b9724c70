"""What electron–electron collisions conserve: number, energy and momentum.

These collisions can be 1e11 times faster than the loss of energy to the gas, which alone sets the temperature. So their
rounding errors must carry no energy, and a Krylov method needs help with the few modes that they leave undamped.
"""

from __future__ import annotations

import numpy as np

from ..basis.harmonics import DIPOLES, ISOTROPIC
from ..basis.splines import CUBIC, QUADRATIC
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
        self.space = space
        self.device = device
        grid = space.grid
        self._harmonics = [one for one in (ISOTROPIC, *DIPOLES) if one in space.harmonics]
        # The functions x² and x in plain B-splines, cubic and quadratic. The last quadratic spline is zero.
        self._energies = grid.energy / grid.one
        self._speeds = np.r_[0.0, (grid.knots[1:] + grid.knots[:-1]) / 2, grid.knots[-1], 0.0]
        self._from_plain = np.r_[1 / grid.scale[QUADRATIC, :-1], 0.0]
        speed = self._speeds * self._from_plain
        speed_at_points = np.sum(grid.values[QUADRATIC] * speed[grid.functions][:, None], axis=2)
        scattering = integrals.measure * integrals.ion_scattering(1) / grid.points**2
        friction = grid.row(grid.values[QUADRATIC], scattering * speed_at_points)
        self.tests = np.zeros((len(self._harmonics), space.size))
        self.ion_friction = np.zeros(self.tests.shape)
        for index, one in enumerate(self._harmonics):
            if one == ISOTROPIC:
                self.tests[index, space.where(one)] = grid.energy
            else:
                self.tests[index, space.where(one)] = speed
                self.ion_friction[index, space.where(one)] = friction
        self.ion_friction[:, space.idle] = 0.0
        self._moments = device.array(np.stack([grid.one, grid.energy], axis=1))
        self._device_energies = device.array(self._energies)

    def modes(self, isotropic: Array) -> Array:
        """Roughly, how distributions with these coefficients change as they warm or drift: (modes, cases, size)."""
        space = self.space
        plain = isotropic * space.grid.scale[CUBIC]
        modes = np.zeros((len(self._harmonics), len(isotropic), space.size))
        for mode, one in zip(modes, self._harmonics, strict=True):
            if one == ISOTROPIC:  # a Maxwellian warms by (ε − mean energy) f
                mode[:, space.where(one)] = isotropic * (self._energies - (isotropic @ space.radial.energy)[:, None])
            else:  # and drifts by x f. A quadratic spline lies between two cubic ones
                mode[:, space.where(one)] = (plain + np.roll(plain, -1, axis=1)) * self._speeds * self._from_plain
        modes[:, :, space.idle] = 0.0
        return modes

    def carriers(self, isotropic: DeviceArray) -> DeviceArray:
        """Two functions (cases, 2, splines) that fall as the distributions do, with which `cleaned` corrects a change.

        The first has unit number and no energy. The second has unit energy and no number.
        """
        xp = self.device.xp
        shape = xp.abs(isotropic)
        moments = shape @ self._moments
        number = moments[:, :1]
        mean_energy = moments[:, 1:] / number
        of_energy = shape * (self._device_energies - mean_energy)
        of_energy /= of_energy @ self._moments[:, 1:]
        of_number = shape / number - mean_energy * of_energy
        return xp.stack([of_number, of_energy], axis=1)

    def cleaned(self, change: DeviceArray, carriers: DeviceArray | None) -> DeviceArray:
        """The collisions' `change`, less the number and energy that rounding and the end of the grid gave it."""
        if carriers is not None:
            stray = change[:, self.space.isotropic] @ self._moments
            change[:, self.space.isotropic] -= (stray[:, None, :] @ carriers)[:, 0, :]
        return change

    def cleaned_transposed(self, tests: Array, carriers: Array | None) -> Array:
        """The transpose of `cleaned`, on the host."""
        tests = tests.copy()
        if carriers is not None:
            overlaps = (carriers @ tests[:, self.space.isotropic, None])[:, :, 0]
            tests[:, self.space.isotropic] -= overlaps @ self._moments.T
        return tests
