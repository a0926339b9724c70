"""A cross section as a function of energy, from a table or a formula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Array
from ..errors import InputError

LARGEST = 1e15  # energy or value: far past any real one in any unit, and far from overflow
_LOG_FALLOFF_FROM = 3.0  # eV: ln ε / ε falls only above e


class CrossSection:
    """σ in m² against ε in eV.

    Attributes:
        nodes: energies at which a quadrature should break.
        support: the energies outside which σ is zero.
        end: the last energy at which σ is known and not extrapolated.
    """

    nodes: Array
    support: tuple[float, float] = (0.0, np.inf)
    end: float = np.inf

    def __call__(self, energies: Array) -> Array:
        raise NotImplementedError


class Tabulated(CrossSection):
    """A table, which is linear between its points and keeps its first value below them.

    Past its last point it falls as ln ε / ε, as in Bethe's theory; or as 1/ε if it ends below 3 eV.
    It is zero below `threshold`.
    """

    def __init__(self, energies: ArrayLike, values: ArrayLike, threshold: float = 0.0) -> None:
        if not 0 <= threshold <= LARGEST:
            raise InputError(f"a threshold must be a number of eV, not {threshold:g}")
        self.threshold = threshold
        try:
            self.nodes = np.array(energies, dtype=float)
            self.values = np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("a cross-section table must hold numbers") from None
        if self.nodes.ndim != 1 or self.nodes.shape != self.values.shape or len(self.nodes) < 2:
            raise InputError("a cross-section table needs two or more energies, and as many values")
        if not all(column.min() >= 0 and column.max() <= LARGEST for column in (self.nodes, self.values)):
            raise InputError("a cross-section table holds a negative, huge or NaN value")
        if (self.nodes[1:] < self.nodes[:-1]).any() or self.nodes[-1] == 0:
            raise InputError("the energies of a cross-section table must rise")
        nonzero = self.values.nonzero()[0]
        if len(nonzero) == 0:
            self.support = (0.0, 0.0)
            return
        ends_with_zero = self.values[-1] == 0
        start = self.nodes[nonzero[0] - 1] if nonzero[0] > 0 else 0.0
        stop = self.nodes[nonzero[-1] + 1] if ends_with_zero else np.inf
        self.support = (max(start, threshold), max(stop, threshold))
        if not ends_with_zero:
            self.end = float(self.nodes[-1])

    def __call__(self, energies: Array) -> Array:
        values = np.interp(energies, self.nodes, self.values)
        if self.end < np.inf and energies.size and self.end < energies.max():
            ratio = self.end / np.maximum(energies, self.end)
            values *= ratio * (1 - np.log(ratio) / np.log(self.end)) if self.end >= _LOG_FALLOFF_FROM else ratio
        return np.where(energies < self.threshold, 0.0, values) if self.threshold else values


Table = Tabulated  # its name in gases that version 0.2 pickled


class HeldTabulated(Tabulated):
    """A table that holds its last value past its end, as Cantera's do."""

    def __call__(self, energies: Array) -> Array:
        return np.where(energies < self.threshold, 0.0, np.interp(energies, self.nodes, self.values))


class Formula(CrossSection):
    """A Python function of energy. It is called with arrays where it takes them, else with one number at a time."""

    subject = "the cross section"  # of messages
    largest = LARGEST

    def __init__(self, function: Callable[[Any], Any], nodes: Sequence[float] = ()) -> None:
        self.function = function
        # A function's features are unknown, so the quadrature samples every decade closely.
        self.nodes = np.union1d(np.geomspace(1e-3, 1e4, 7 * 24 + 1), nodes)

    def __call__(self, energies: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._at_once(energies)
            if values is None:
                values = np.array([self._at(energy) for energy in energies.ravel().tolist()]).reshape(energies.shape)
        bad = ~((values >= 0) & (values <= self.largest))
        if bad.any():
            raise InputError(f"{self.subject} is {values[bad][0]:g} at {energies[bad][0]:.6g} eV")
        return values

    def _at_once(self, energies: Array) -> Array | None:
        """The values, if the function takes arrays."""
        try:
            values = np.asarray(self.function(energies.copy()))
        except Exception:
            return None
        if values.dtype.kind not in "iuf":
            return None
        if values.shape == energies.shape:
            return values.astype(float)
        # One number for many energies is a constant, or comes from a function such as np.max that mixed them up.
        probes = energies.ravel()[np.linspace(0, energies.size - 1, min(energies.size, 5), dtype=int)].tolist()
        constant = values.ndim == 0 and all(self._at(energy) == values for energy in probes)
        return np.full(energies.shape, float(values)) if constant else None

    def _at(self, energy: float) -> float:
        try:
            return float(self.function(energy))
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"{self.subject} gives no number at {energy:.6g} eV: {error}") from error


class DistributionFormula(Formula):
    """A user's F_0, called and checked in the same way. It need not be normalised."""

    subject = "the distribution"
    largest = 1e200


class Reverse(CrossSection):
    """The superelastic cross section by detailed balance (Klein–Rosseland): (g_lower/g_upper) (ε + Δ)/ε σ(ε + Δ)."""

    def __init__(self, forward: CrossSection, energy_loss: float, weight_ratio: float) -> None:
        self.forward = forward
        self.energy_loss = energy_loss
        self.weight_ratio = weight_ratio
        self.nodes = forward.nodes[forward.nodes > energy_loss] - energy_loss
        self.support = (max(forward.support[0] - energy_loss, 0.0), max(forward.support[1] - energy_loss, 0.0))
        self.end = forward.end - energy_loss

    def __call__(self, energies: Array) -> Array:
        faster = energies + self.energy_loss
        return faster / np.maximum(energies, 1e-300) * self.forward(faster) / self.weight_ratio


def constant(value: float, _: Array) -> float:
    """With `partial`, a constant function of energy. Unlike a lambda, that can be pickled."""
    return value


def as_cross_section(given: Any) -> CrossSection:
    """Turn a function, a pair (energies, values) or a constant into a `CrossSection`."""
    if isinstance(given, CrossSection):
        return given
    if callable(given):
        return Formula(given)
    is_number = isinstance(given, int | float | np.integer | np.floating) and not isinstance(given, bool)
    if is_number and 0 <= given <= LARGEST:
        return Formula(partial(constant, float(given)))
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape.count(2) == 1:  # as np.loadtxt gives it
        return Tabulated(*(given if len(given) == 2 else given.T))
    if isinstance(given, tuple | list) and len(given) == 2:
        return Tabulated(*given)
    raise InputError(
        "cross_section must be a function of eV, a pair (energies, values) or a constant in m², not negative"
    )
