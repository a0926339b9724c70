"""Cantera phases for the tests of `Plasma`."""

import cantera as ct
import numpy as np
from gas.test_cantera import ARGON, METHANE

QUICK = {"terms": 2, "tolerance": 1e-2}
MIXTURE = "CH4:0.095, O2:0.19, N2:0.715, e:1e-11"


def methane():
    phase = ct.Solution(METHANE)
    phase.TPX = 300, ct.one_atm, MIXTURE
    return phase


def argon(pressure=ct.one_atm, electrons=1e-12, more=""):
    """An invented argon with one excitation and one ionization, and `more` reactions."""
    with open("argon.yaml", "w") as file:
        file.write(ARGON + more)
    phase = ct.Solution("argon.yaml")
    phase.TPX = 300, pressure, {"AR": 1, "e": electrons}
    return phase


def gaussian(peak, width, centre=None):
    centre = 4 * width if centre is None else centre
    return lambda t: peak * np.exp(-0.5 * ((t - centre) / width) ** 2)


def gain(states):
    """The logarithm of the electrons' growth in a run that starts at t = 0."""
    electrons = states.X[:, states.species_index("e")]
    return np.log(electrons[-1] / electrons[0])


def gas_density(phase):
    return ct.avogadro * phase.density_mole
