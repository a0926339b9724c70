"""Physical constants and the units of swarm physics."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import constants

Array = NDArray[Any]  # of floats, unless said otherwise
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

GAMMA = math.sqrt(2 * constants.e / constants.m_e)  # speed in m/s over √(energy in eV)
BOLTZMANN = constants.k  # J/K
KELVIN = constants.k / constants.e  # eV
ELECTRON_AMU = constants.m_e / constants.atomic_mass
HARTREE = constants.value("Hartree energy in eV")
TOWNSEND = 1e-21  # V m²
HUXLEY = 1e-27  # T m³
AREA = 1e-20  # m²: the unit of the discrete operators, which keeps their entries near 1
RATE = GAMMA * AREA  # that unit as a rate coefficient, in m³/s

RATE_FLOOR = 1e-22  # m³/s: smaller rate coefficients are left out of `error`
COULOMB_LOG_FLOOR = 2.0

# Γ = COULOMB_AREA (n_e/N) lnΛ, in m², for speeds in √eV.
COULOMB_AREA = constants.e**4 / (4 * math.pi * constants.epsilon_0**2 * constants.m_e**2 * GAMMA**4)


def coulomb_logarithm(mean_energy: Array, electron_density: Array) -> Array:
    """lnΛ with Λ = 12π (ε0 kT)^1.5 / (e³ √n_e) and kT = ⅔ of the mean energy in eV, held at its floor or above."""
    thermal = constants.epsilon_0 * constants.e * (2 / 3) * np.maximum(mean_energy, 1e-30)
    plasma_parameter = 12 * math.pi * thermal**1.5 / (constants.e**3 * np.sqrt(np.maximum(electron_density, 1e-30)))
    return np.maximum(np.log(plasma_parameter), COULOMB_LOG_FLOOR)
