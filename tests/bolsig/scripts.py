"""Invented cross sections, and the instructions of scripts that use them."""

import numpy as np
from scipy import constants

from runs.bolsig import conditions as _conditions

CHARGE_OVER_MASS = constants.e / constants.m_e
KELVIN = constants.k / constants.e
NU = 1e-13  # m3/s: the collision frequency of the gas M, at every energy
MASS_RATIO = 1e-3  # of M


def block(keyword, target, parameters, *rows):
    return "\n".join([keyword, target, *parameters, "-----", *(f"{e} {sigma}" for e, sigma in rows), "-----", "", ""])


def ramp(loss, height, width=10):
    return (loss, 0), (loss + width, height), (2e4, height)


_ENERGIES = np.geomspace(1e-6, 1e3, 600)
GASES = "".join(
    [
        block("ELASTIC", "A", ["1e-4"], (0, 1e-19), (2e4, 1e-19)),
        block("EXCITATION", "A -> A(v)", ["0.3 2"], *ramp(0.3, 2e-21, 0.7)),
        block("EXCITATION", "A <-> A*", ["8 3"], *ramp(8, 1e-20)),
        block("IONIZATION", "A", ["12"], *ramp(12, 1e-20)),
        block("IONIZATION", "A*", ["4"], *ramp(4, 1e-20)),
        block("ATTACHMENT", "B", [], (3, 0), (5, 1e-22), (9, 0)),
        block("EFFECTIVE", "B", ["1e-4"], (0, 8e-20), (2e4, 8e-20)),
        block("EXCITATION", "B", ["1"], *ramp(1, 1e-20)),
        block("ELASTIC", "M", [str(MASS_RATIO)], *np.c_[_ENERGIES, NU / np.sqrt(2 * CHARGE_OVER_MASS * _ENERGIES)]),
        block("ELASTIC", "R", ["1e-4"], (0, 1e-19), (2e4, 1e-19)),
        block("ROTATION", "R", ["0 1", "0.01 5"], *ramp(0.01, 1e-21, 0.01)),
        block("ROTATION", "R", ["0.01 5", "0.04 9"], *ramp(0.03, 1e-21, 0.02)),
        block("ELASTIC", "S", ["1e-4"], (0, 1e-19), (4, 1e-19)),
        block("ATTACHMENT", "S", ["COMMENT: 3-body"], (0, 1e-40), (2e4, 1e-40)),
    ]
)


def read(species="A B", extrapolate=1, file="gases.txt"):
    return f"READCOLLISIONS\n{file}\n{species}\n{extrapolate}\n"


def conditions(**changes):
    return _conditions(**{"fractions": "0.75 0.25", "points": 100} | changes)


def series(first, last, count, spacing=1, variable=1, keyword="RUNSERIES"):
    return f"{keyword}\n{variable}\n{first} {last}\n{count}\n{spacing}\n"


def save(file="out.dat", format=2, switches="11111000"):
    return "\n".join(["SAVERESULTS", file, str(format), *switches, ""])


def each(cases, species="A B", **common):
    """A script with a run for each of `cases`, which are changes to the conditions."""
    return read(species) + "".join(conditions(**common | case) + "RUN\n" for case in cases) + save()
