"""The Maxwellian distribution."""

from __future__ import annotations

import numpy as np

from ..constants import Array


def maxwellian(energies: Array, mean_energy: Array | float) -> Array:
    """F_0 = 2/√π T^-3/2 exp(-ε/T) in eV^-3/2, where T is ⅔ of the mean energy. It never underflows to zero."""
    temperature = mean_energy / 1.5
    return 2 / np.sqrt(np.pi) / temperature**1.5 * np.exp(-np.minimum(energies / temperature, 700))
