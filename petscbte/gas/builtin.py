"""Gases given by formulas, which need no file. σ is written in 1e-20 m², ε in eV."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..constants import AREA, ELECTRON_AMU, Array
from .cross_section import Formula, constant
from .processes import Elastic, Excitation, Ionization, Process

ARGON_CITATION = "A. V. Phelps and Z. Lj. Petrović, Plasma Sources Sci. Technol. 8 (1999) R21"
_ARGON_KINK = 0.21143861422  # eV: where the term under the absolute value changes sign


def _area(formula: Callable[[Array], Array | float], *kinks: float) -> Formula:
    """`formula` must be no lambda, so that the gas can be pickled."""
    return Formula(partial(_in_square_metres, formula), kinks)


def _in_square_metres(formula: Callable[[Array], Array | float], e: Array) -> Array | float:
    return AREA * formula(e)


def _argon_elastic(e: Array) -> Array:
    falling = 6 / (1 + e / 0.1 + (e / 0.6) ** 2) ** 3.3
    rising = 1.1 * e**1.4 / (1 + (e / 15) ** 1.2) / np.sqrt(1 + (e / 5.5) ** 2.5 + (e / 60) ** 4.1)
    return np.abs(falling - rising) + 0.05 / (1 + e / 10) ** 2 + 0.01 * e**3 / (1 + (e / 12) ** 6)


def _argon_excitation(e: Array) -> Array:
    resonant = 0.034 * (e - 11.5) ** 1.1 * (1 + (e / 15) ** 2.8) / (1 + (e / 23) ** 5.5)
    return resonant + 0.023 * (e - 11.5) / (1 + e / 80) ** 1.9


def _argon_ionization(e: Array) -> Array:
    return 970 * (e - 15.8) / (70 + e) ** 2 + 0.06 * (e - 15.8) ** 2 * np.exp(-e / 9)


def _reid_ramp(e: Array) -> Array:
    return 10 * (e - 0.2)


def _constant_frequency(e: Array) -> Array:
    return 5 / np.sqrt(e)


def _model_elastic(name: str, formula: Callable[[Array], Array | float]) -> Elastic:
    return Elastic(ELECTRON_AMU / 4, _area(formula), target=name)


GASES: dict[str, Callable[[], list[Process]]] = {
    "Ar": lambda: [
        Elastic(ELECTRON_AMU / 39.948, _area(_argon_elastic, _ARGON_KINK), target="Ar"),
        Excitation(11.5, _area(_argon_excitation), target="Ar", product="Ar*"),
        Ionization(15.8, _area(_argon_ionization), target="Ar", product="Ar+"),
    ],
    "reid-ramp": lambda: [
        _model_elastic("reid-ramp", partial(constant, 6)),
        Excitation(0.2, _area(_reid_ramp), target="reid-ramp"),
    ],
    "maxwell": lambda: [_model_elastic("maxwell", _constant_frequency)],
    "hard-sphere": lambda: [_model_elastic("hard-sphere", partial(constant, 5))],
}
