"""A rough steady distribution from the cross sections alone.

It only says where to start and where to put knots: no result rests on it. In the two-term picture, electrons diffuse
up in energy with a coefficient D and are dragged down by their losses. Where the two balance, F_0 falls as
exp(−∫κ dε), and its slope κ solves

    κ D = (2m/M) σ_el ε² + ε Σ σ Δ / (1 + κ Δ),    D = (E/N)² ε / (3 σ_total) + kT (2m/M) σ_el ε²,

with the sum over the inelastic processes, whose energy losses are Δ.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import COULOMB_AREA, GAMMA, HUXLEY, KELVIN, TOWNSEND, Array, coulomb_logarithm
from ..inputs.conditions import Conditions
from .collisions import Collisions

# The bins of energy in eV, 14 to a decade.
_EDGES = np.geomspace(1e-10, 1e6, 16 * 14 + 1)
ENERGIES = np.sqrt(_EDGES[1:] * _EDGES[:-1])
_SPEEDS = np.sqrt(ENERGIES)
_LOG_ENERGIES = np.log(ENERGIES)
_BIN_NUMBERS = np.arange(float(len(ENERGIES)))
_WIDTHS = np.diff(_EDGES)
_VOLUMES = _SPEEDS * _WIDTHS  # F_0 times this is the share of the electrons in a bin

# The sums over collisions that are kept for each bin.
_TOTAL = 0  # Σ σ
_ELASTIC = 1  # Σ (2m/M) σ
_INELASTIC = 2  # Σ σ, where Δ > 0
_STOPPING = 3  # Σ σ Δ, where Δ > 0
_NET = 4  # ionization less attachment
_SUPERELASTIC = 5  # Σ σ, where Δ < 0

_SAMPLES = 3  # of the cross sections in each bin
_TRUSTED = (1e-6, 1e3)  # eV: a formula is often valid only where electrons are
_FALLOFF = 0.85  # past that range σ falls as this power of ε, which is close to ln ε / ε
_RUNAWAY = 300.0  # eV: electrons past this may run away
_GROWTH_MATTERS = 0.02  # where new electrons take this share of the power, they cool the distribution
_GROWTH_ITERATIONS = 3
_SOON_REMOVED = 50.0  # eV: faster electrons lose their energy at once
_USUAL_COULOMB_LOGARITHM = 8.0
_MOST_KEPT = 200  # each takes about 10 kB
_TINY = 1e-100  # keeps a denominator from zero
_LEAST_AREA = 1e-30  # m²: likewise for a cross section


@dataclass(frozen=True)
class Shape:
    """What knots must resolve, for each case.

    Attributes:
        log_f: ln F_0 on `ENERGIES`.
        variation: the relative change of the total and of the inelastic cross section in each bin: (cases, 2, bins).
        mean_energy: in eV.
    """

    log_f: Array
    variation: Array
    mean_energy: Array


@dataclass(frozen=True)
class Estimate(Shape):
    """The shape of a steady state, and its rates in m³/s.

    Attributes:
        growth: ionization less attachment.
        relaxation: the rate at which the mean energy settles.
        rates: those of each collision.
        plain_rates: the same, before the factor of density that a three-body collision has.
    """

    growth: Array
    relaxation: Array
    rates: Array
    plain_rates: Array


class Estimator:
    """Holds a gas's cross sections, averaged over the bins. A call gives the `Estimate` for some conditions.

    Attributes:
        sigma: in m², with the shape (collisions, bins).
        kept: the last few things that callers have worked out from estimates; see `keep`.
    """

    def __init__(self, collisions: Collisions) -> None:
        self.collisions = collisions
        self.kept: dict[Hashable, Any] = {}
        self.sigma = _binned_cross_sections(collisions)
        kind = np.array([collision.kind for collision in collisions.all])[:, None]
        loss = collisions.energy_loss[:, None]
        recoil = np.array([2 * collision.mass_ratio for collision in collisions.all])[:, None]
        electrons_gained = (kind == "ionization") * 1.0 - (kind == "attachment")
        factors = np.stack([np.ones_like(loss), recoil, loss > 0, loss.clip(0), electrons_gained, loss < 0], axis=1)
        self._sums = collisions.by_channel(factors * self.sigma[:, None, :])  # (channels, sums, bins)
        self._resonances = _inelastic_variation(collisions)

    def keep(self, key: Hashable, value: Any) -> None:
        """Add to `kept`, and drop the oldest if it is full."""
        self.kept[key] = value
        if len(self.kept) > _MOST_KEPT:
            del self.kept[next(iter(self.kept))]

    def __call__(self, conditions: Conditions) -> Estimate:
        sums = np.tensordot(self.collisions.weights(conditions), self._sums, axes=1)
        net = sums[:, _NET]
        energy_loss = sums[:, _ELASTIC] * ENERGIES + sums[:, _STOPPING]
        slope = _slope(conditions, sums, 0.0)
        log_f, shares = _integrate(slope)

        # New electrons dilute the tail. Without that it may run away, so the first guess of their rate ignores it.
        slow = shares * (ENERGIES < _RUNAWAY)
        growth = 0.5 * (slow * net) @ _SPEEDS / (slow.sum(axis=1) + _TINY)
        growing = np.flatnonzero(growth * (shares @ ENERGIES) > _GROWTH_MATTERS * (shares * energy_loss) @ _SPEEDS)
        for _ in range(_GROWTH_ITERATIONS if len(growing) else 0):
            slope[growing] = _slope(conditions.take(growing), sums[growing], growth[growing, None])
            log_f[growing], shares[growing] = _integrate(slope[growing])
            found = ((shares[growing] * net[growing]) @ _SPEEDS).clip(0)
            growth[growing] = np.sqrt(growth[growing] * found)  # the geometric mean damps the iteration

        mean_energy = shares @ ENERGIES
        growth = (shares * net) @ _SPEEDS
        relaxation = GAMMA * ((shares * energy_loss) @ _SPEEDS / mean_energy + np.abs(growth))
        plain_rates = GAMMA * (shares * _SPEEDS) @ self.sigma.T
        rates = plain_rates * self.collisions.rate_factors(conditions)
        return Estimate(log_f, self.variation(conditions), mean_energy, GAMMA * growth, relaxation, rates, plain_rates)

    def variation(self, conditions: Conditions) -> Array:
        """See `Shape`."""
        weights = self.collisions.weights(conditions)
        total = weights @ self._sums[:, _TOTAL] + _LEAST_AREA
        inelastic = weights @ self._sums[:, _INELASTIC] + _LEAST_AREA
        return np.stack([roughness(total), np.minimum(weights @ self._resonances / inelastic, 4)], axis=1)

    def removal(self, conditions: Conditions) -> Array:
        """The rate, in m³/s, at which the electrons of each bin attach or lose their energy."""
        sums = np.tensordot(self.collisions.weights(conditions), self._sums[:, [_ELASTIC, _STOPPING, _NET]], axes=1)
        elastic, stopping, net = np.moveaxis(sums, 1, 0)
        removal = GAMMA * _SPEEDS * (elastic + stopping / ENERGIES - net.clip(max=0))
        # A fast electron gives its energy to the others at twice the rate at which ions would deflect it.
        degree = conditions["ionization_degree"][:, None]
        removal += 2 * GAMMA * COULOMB_AREA * _USUAL_COULOMB_LOGARITHM * degree / ENERGIES**1.5
        return np.where(ENERGIES < _SOON_REMOVED, removal, np.inf)

    def attachment(self, conditions: Conditions, log_f: Array) -> float:
        """The rate coefficient, in m³/s, at which one case loses electrons that have this ln F_0 on `ENERGIES`."""
        lost = -(self.collisions.weights(conditions)[0] @ self._sums[:, _NET]).clip(max=0)
        return float(GAMMA * (lost * ENERGIES * np.exp(log_f)) @ np.gradient(ENERGIES))

    def least_removal(self, conditions: Conditions, above: Array) -> Array:
        """The lowest `removal` of electrons with more than these energies."""
        return np.where(above[:, None] < ENERGIES, self.removal(conditions), np.inf).min(axis=1)


def _binned_cross_sections(collisions: Collisions) -> Array:
    edges = np.geomspace(_EDGES[0], _EDGES[-1], len(ENERGIES) * _SAMPLES + 1)
    samples = np.sqrt(edges[1:] * edges[:-1]).clip(*_TRUSTED)
    sigma = collisions.cross_sections(samples)[0].reshape(-1, len(ENERGIES), _SAMPLES).mean(axis=2)
    return sigma * np.minimum(_TRUSTED[1] / ENERGIES, 1) ** _FALLOFF


def _inelastic_variation(collisions: Collisions) -> Array:
    """Σ |Δσ| over the tables' nodes in each bin, for each channel. It shows resonances that are narrower than a bin."""
    nodes = collisions.nodes[(collisions.nodes > _TRUSTED[0]) & (collisions.nodes < _TRUSTED[1])]
    inelastic = collisions.cross_sections(nodes)[0] * (collisions.energy_loss[:, None] > 0)
    changes = np.abs(np.diff(collisions.by_channel(inelastic), axis=1))
    bins = np.searchsorted(_EDGES, nodes[1:]) - 1
    return np.array([np.bincount(bins, row, len(ENERGIES)) for row in changes])


def interpolate(rows: Array, energies: Array) -> Array:
    """Rows on `ENERGIES`, at other energies. They are linear in ln ε."""
    position = np.interp(np.log(energies + 1e-300), _LOG_ENERGIES, _BIN_NUMBERS)
    below = np.minimum(position.astype(np.intp), len(ENERGIES) - 2)
    return rows[:, below] + (position - below) * (rows[:, below + 1] - rows[:, below])


def roughness(values: Array) -> Array:
    """The relative change from each bin to the next, up to 1."""
    return np.abs(np.diff(np.log(values), axis=1, prepend=np.log(values[:, :1]))).clip(max=1)


def _slope(conditions: Conditions, sums: Array, growth: Array | float) -> Array:
    """κ = −d ln F_0 / dε in 1/eV, for a given growth rate over γ, in m² √eV."""
    total, elastic, inelastic, stopping, _, superelastic = np.moveaxis(sums, 1, 0)
    thermal = KELVIN * conditions["gas_temperature"][:, None]
    drag = elastic * ENERGIES**2
    diffusion = _field_diffusion(conditions, total + (_LEAST_AREA + growth / _SPEEDS)) + thermal * drag + _TINY
    mean_loss = stopping / (inelastic + _TINY)
    slope = _balance(diffusion, drag, ENERGIES * stopping, mean_loss)
    if np.any(growth):  # dilution acts like a collision that takes all of an electron's energy
        slope = np.sqrt(slope**2 + _balance(diffusion, 0.0, growth * _SPEEDS * ENERGIES, ENERGIES) ** 2)
    if superelastic.any():  # these keep the electrons at least as warm as the excited states
        warm = np.fmax(thermal, KELVIN * conditions["excitation_temperature"][:, None])
        slope = 1 / (1 / (slope + _TINY) + warm * (superelastic.max(axis=1, keepdims=True) > 1e-26))
    return _relax_to_maxwellian(conditions, slope, diffusion) if conditions["ionization_degree"].any() else slope


def _field_diffusion(conditions: Conditions, sigma: Array) -> Array:
    """The field's part of D. A magnetic field or an oscillation at ω weakens it by ν² / (ν² + ω²)."""
    field_squared = (TOWNSEND * conditions["field"][:, None]) ** 2
    if not conditions["magnetic_field"].any() and "frequency" not in conditions.given:
        return field_squared * (ENERGIES / 3) / sigma
    # Each frequency is divided by N v, which makes it an area like σ.
    angle = np.radians(conditions["field_angle"])[:, None]
    gyration = (0.5 * GAMMA * HUXLEY * conditions["magnetic_field"][:, None]) ** 2 / ENERGIES
    omega = np.nan_to_num(2 * np.pi * conditions["frequency"] / (GAMMA * conditions["gas_density"]))[:, None]
    mean_square = field_squared * np.where(omega > 0, 0.5, 1.0)
    along = sigma**2 + omega**2 / ENERGIES
    across = along + gyration
    return mean_square * ENERGIES / 3 * sigma * (np.cos(angle) ** 2 / along + np.sin(angle) ** 2 / across)


def _balance(diffusion: Array, drag: Array | float, stopping: Array, loss: Array) -> Array:
    """The positive κ with κ D = drag + stopping / (1 + κ loss), which is a κ² + b κ = c."""
    a = diffusion * loss
    b = diffusion - drag * loss
    c = drag + stopping
    root = np.sqrt(b**2 + 4 * a * c)
    return np.where(b > 0, 2 * c / (np.abs(b) + root), (root - b) / (2 * a + 1e-200))  # neither form cancels


def _integrate(slope: Array) -> tuple[Array, Array]:
    """ln F_0 = −∫κ dε, normalised; and the share of the electrons in each bin."""
    steps = np.minimum(slope * _WIDTHS, 200.0)
    log_f = 0.5 * steps - np.cumsum(steps, axis=1)
    shares = np.exp(np.maximum(log_f, -300)) * _VOLUMES
    norm = shares.sum(axis=1, keepdims=True)
    return log_f - np.log(norm), shares / norm


def _relax_to_maxwellian(conditions: Conditions, slope: Array, diffusion: Array) -> Array:
    """κ with electron–electron collisions, whose friction A and diffusion A T pull it to 1/T: (κD + A) / (D + AT)."""
    temperature = _balanced_temperature(slope, diffusion)
    degree = conditions["ionization_degree"][:, None]
    logarithm = coulomb_logarithm(1.5 * temperature, degree * conditions["gas_density"][:, None])
    ratio = (ENERGIES / temperature) ** 1.5
    friction = 2 * COULOMB_AREA * degree * logarithm * ratio / (ratio + 1.33)  # the share of slower electrons
    return (slope * diffusion + friction) / (diffusion + friction * temperature)


def _balanced_temperature(slope: Array, diffusion: Array) -> Array:
    """The T in eV, with the shape (cases, 1), of the Maxwellian whose heating ∫ D F_0 / T equals its loss ∫ κ D F_0."""
    trials = ENERGIES[40:190]  # from 1e-7 to 4e3 eV
    maxwellians = np.exp(-np.minimum(ENERGIES / trials[:, None], 300)) * _WIDTHS
    gains = diffusion @ maxwellians.T / trials
    losses = (np.minimum(slope, 30 / ENERGIES) * diffusion) @ maxwellians.T
    excess = np.log((gains + 1e-300) / (losses + 1e-300))
    # Interpolate between the last trial that gains energy and the first that loses it.
    above = np.where((excess < 0).any(axis=1), np.argmax(excess < 0, axis=1).clip(1), len(trials) - 1)
    before = np.take_along_axis(excess, above[:, None] - 1, axis=1)
    after = np.take_along_axis(excess, above[:, None], axis=1)
    return trials[above - 1, None] * (trials[1] / trials[0]) ** (before / (before - after + _TINY)).clip(0, 1)
