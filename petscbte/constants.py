"""Physical constants and the units of swarm physics."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats, unless said otherwise
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# CODATA 2022, as in `scipy.constants`, which takes a tenth of a second to import.
CHARGE = 1.602176634e-19  # C
ELECTRON_MASS = 9.1093837139e-31  # kg
ATOMIC_MASS = 1.66053906892e-27  # kg
PERMITTIVITY = 8.8541878188e-12  # F/m
BOLTZMANN = 1.380649e-23  # J/K
AVOGADRO = 6.02214076e23  # 1/mol
HARTREE = 27.211386245981  # eV

GAMMA = math.sqrt(2 * CHARGE / ELECTRON_MASS)  # speed in m/s over √(energy in eV)
KELVIN = BOLTZMANN / CHARGE  # eV
ELECTRON_AMU = ELECTRON_MASS / ATOMIC_MASS
TOWNSEND = 1e-21  # V m²
HUXLEY = 1e-27  # T m³
AREA = 1e-20  # m²: the unit of the discrete operators, which keeps their entries near 1
RATE = GAMMA * AREA  # that unit as a rate coefficient, in m³/s

# A run that attachment has left with under 1e-20 of its electrons is no longer under the error control. The survivors
# come from so far out in the tail that they are lost in the rounding errors of the rest.
LOG_FEWEST_SURVIVORS = math.log(1e-20)
RATE_FLOOR = 1e-22  # m³/s: smaller rate coefficients are left out of `error`
LARGEST_RATE = 1e-13  # m³/s, about. Collisions with the fraction x of a gas feed no rate with more than x times it
COULOMB_LOG_FLOOR = 2.0

# Γ = COULOMB_AREA (n_e/N) lnΛ, in m², for speeds in √eV.
COULOMB_AREA = CHARGE**4 / (4 * math.pi * PERMITTIVITY**2 * ELECTRON_MASS**2 * GAMMA**4)


def coulomb_logarithm(mean_energy: Array, electron_density: Array) -> Array:
    """lnΛ with Λ = 12π (ε0 kT)^1.5 / (e³ √n_e) and kT = ⅔ of the mean energy in eV, held at its floor or above."""
    thermal = PERMITTIVITY * CHARGE * (2 / 3) * np.maximum(mean_energy, 1e-30)
    plasma_parameter = 12 * math.pi * thermal**1.5 / (CHARGE**3 * np.sqrt(np.maximum(electron_density, 1e-30)))
    return np.maximum(np.log(plasma_parameter), COULOMB_LOG_FLOOR)
