"""The angular law of elastic scattering, by its Legendre moments ⟨P_l(cos θ)⟩."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..constants import HARTREE, Array
from ..errors import InputError, suggest

NAMES = ("isotropic", "screened-coulomb")
_FINER = 16  # samples in each quantile


@dataclass(frozen=True)
class Scattering:
    """A law of elastic scattering.

    Attributes:
        name: "isotropic", "screened-coulomb" or "moments".
        given: for "moments", the function from one energy in eV to ⟨P_1⟩, ⟨P_2⟩, …
    """

    name: str = "isotropic"
    given: Callable[[float], Any] | None = None

    def moments(self, energies: Array, count: int) -> Array:
        """⟨P_l⟩ for l = 1 … count, with shape (count, energies)."""
        if self.name == "screened-coulomb":
            return _screened_coulomb_moments(energies, count)
        moments = np.zeros((count, len(energies)))
        if self.given is not None:
            given = self.given_moments(energies)[:count]
            moments[: len(given)] = given
        return moments

    def given_moments(self, energies: Array) -> Array:
        """All the user's moments, checked."""
        assert self.given is not None
        try:
            rows = [self.given(energy) for energy in energies.tolist()]
            moments = np.array(rows, dtype=float).reshape(len(energies), -1).T
        except (TypeError, ValueError):
            raise InputError("scattering must give the same count of numbers ⟨P_1⟩, ⟨P_2⟩, … at every energy") from None
        if not (np.abs(moments) < 1).all() or len(moments) == 0:
            raise InputError("scattering needs Legendre moments ⟨P_1⟩, ⟨P_2⟩, …, each between -1 and 1")
        return moments

    def quantiles(self, energies: Array, count: int) -> Array:
        """The mean of cos θ in each of `count` equally likely ranges, with shape (energies, count)."""
        shares = (np.arange(_FINER * count) + 0.5) / (_FINER * count)
        if self.given is None:
            xi = np.zeros((len(energies), 1)) if self.name == "isotropic" else screening(energies)[:, None]
            cosines = 1 - 2 * shares * (1 - xi) / (1 + xi * (1 - 2 * shares))
        else:
            # The density of cos θ is Σ (l + ½) ⟨P_l⟩ P_l, whose integral is inverted on a grid.
            moments = self.given_moments(energies)
            grid = np.linspace(-1, 1, 2001)
            series = np.vstack([np.ones(len(energies)), moments]) * (np.arange(len(moments) + 1) + 0.5)[:, None]
            if legendre.legval(grid, series).min() < -1e-6:
                raise InputError("the Legendre moments of scattering sum to a negative probability at some angle")
            cumulative = legendre.legval(grid, legendre.legint(series, lbnd=-1))
            cosines = np.array([np.interp(shares, row, grid) for row in cumulative])
        return cosines.reshape(len(energies), count, _FINER).mean(axis=2)

    def relative_transfer(self, energies: Array, count: int) -> Array:
        """∫ (1 − P_l) dσ over the momentum-transfer cross section, for l = 1 … count."""
        removed = 1 - self.moments(energies, count)
        return removed / removed[0]


def screening(energies: Array) -> Array:
    """ξ of the screened Coulomb law dσ/dΩ ∝ (1 − ξ cos θ)⁻².

    See Okhrimovskyy et al., Phys. Rev. E 65 (2002) 037402.
    """
    return 4 * energies / (HARTREE + 4 * energies)


def _screened_coulomb_moments(energies: Array, count: int) -> Array:
    """Integrate over t = ln(1 − ξ cos θ), in which even a sharp forward peak is smooth."""
    xi = np.maximum(screening(energies), 1e-7)[:, None]
    nodes, weights = legendre.leggauss(2 * count + 24)
    t = np.log1p(-xi) + np.arctanh(xi) * (nodes + 1)
    cosine = -np.expm1(t) / xi
    density = weights * np.exp(-t)
    density /= density.sum(axis=1, keepdims=True)
    moments = []
    previous = np.ones_like(cosine)
    polynomial = cosine
    for l in range(1, count + 1):
        moments.append((density * polynomial).sum(axis=1))
        following = ((2 * l + 1) * cosine * polynomial - l * previous) / (l + 1)  # Bonnet's recursion
        previous = polynomial
        polynomial = following
    return np.array(moments)


def scattering_laws(given: Any, species: list[str]) -> dict[str, Scattering]:
    """Each species' law, from one law for all or a mapping by species."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(species, _law(given))
    for name in given:
        if name not in species:
            raise InputError(f"scattering names the unknown gas '{name}'.{suggest(str(name), species)}")
    return {name: _law(given.get(name, "isotropic")) for name in species}


def _law(given: Any) -> Scattering:
    if isinstance(given, str):
        if given not in NAMES:
            raise InputError(
                f"scattering must be {', '.join(NAMES)} or Legendre moments, not '{given}'.{suggest(given, NAMES)}"
            )
        return Scattering(given)
    law = Scattering("moments", given if callable(given) else lambda _: given)
    law.given_moments(np.ones(1))
    return law
