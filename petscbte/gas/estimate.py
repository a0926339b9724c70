"""A rough steady distribution from the cross sections alone.

It only says where to start and where to put knots: no result rests on it. In the two-term picture, electrons diffuse
up in energy with a coefficient D and are dragged down by their losses. Where the two balance, F_0 falls as
exp(−∫κ dε), and κ solves  κ D = elastic drag + ε Σ σΔ / (1 + κΔ)  over the inelastic processes.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import COULOMB_AREA, GAMMA, HUXLEY, KELVIN, TOWNSEND, Array, coulomb_logarithm
from ..inputs.conditions import Conditions
from .collisions import Collisions

_EDGES = np.geomspace(1e-10, 1e6, 16 * 14 + 1)
ENERGIES = np.sqrt(_EDGES[1:] * _EDGES[:-1])
_LOG_ENERGIES, _NUMBERS = np.log(ENERGIES), np.arange(float(len(ENERGIES)))
_WIDTHS = np.diff(_EDGES)
_VOLUMES = np.sqrt(ENERGIES) * _WIDTHS
_SAMPLES = 3
_USUAL_LOGARITHM = 8.0  # lnΛ
_MOST_KEPT = 200  # each takes about 10 kB
_TINY = 1e-100
_LEAST_AREA = 1e-30  # m²


@dataclass(frozen=True)
class Shape:
    """For each case, on `ENERGIES`: ln F_0, and how much the total and the inelastic cross section vary in each bin."""

    log_f: Array
    variation: Array  # (cases, 2, bins), relative
    mean_energy: Array  # eV


@dataclass(frozen=True)
class Estimate(Shape):
    """The shape of a steady state, and its rates."""

    growth: Array  # net ionization rate in m³/s
    relaxation: Array  # rate at which the mean energy settles, in m³/s
    rates: Array  # of each collision, in m³/s
    plain_rates: Array  # the same before any factor of density


class Estimator:
    """Holds a gas's cross sections, averaged over coarse bins of energy.

    Attributes:
        kept: the last few things that callers have worked out from estimates; see `keep`.
    """

    def __init__(self, collisions: Collisions) -> None:
        self.collisions = collisions
        self.kept: dict[Hashable, Any] = {}
        edges = np.geomspace(_EDGES[0], _EDGES[-1], len(ENERGIES) * _SAMPLES + 1)
        samples = np.sqrt(edges[1:] * edges[:-1])
        # Formulas are often valid only where electrons are, so far tails hold the nearest trusted value.
        self.sigma = (
            collisions.cross_sections(samples.clip(1e-6, 1e3))[0].reshape(-1, len(ENERGIES), _SAMPLES).mean(axis=2)
        )
        self.sigma *= np.minimum(1e3 / ENERGIES, 1) ** 0.85
        kind = np.array([collision.kind for collision in collisions.all])[:, None]
        loss = collisions.energy_loss[:, None]
        drag = np.array([2 * collision.mass_ratio for collision in collisions.all])[:, None]
        sign = (kind == "ionization") * 1.0 - (kind == "attachment")
        factors = np.stack([np.ones_like(loss), drag, loss > 0, loss.clip(0), sign, loss < 0], axis=1)
        self._lumped = collisions.by_channel(factors * self.sigma[:, None, :])
        # Narrow resonances hide within a bin, but not from the tables' own nodes.
        nodes = collisions.nodes[(collisions.nodes > 1e-6) & (collisions.nodes < 1e3)]
        steps = np.abs(np.diff(collisions.by_channel(collisions.cross_sections(nodes)[0] * (loss > 0)), axis=1))
        bins = np.searchsorted(_EDGES, nodes[1:]) - 1
        self._resonances = np.array([np.bincount(bins, own, len(ENERGIES)) for own in steps])

    def keep(self, key: Hashable, value: Any) -> None:
        self.kept[key] = value
        if len(self.kept) > _MOST_KEPT:
            del self.kept[next(iter(self.kept))]

    def __call__(self, conditions: Conditions) -> Estimate:
        e, x = ENERGIES, np.sqrt(ENERGIES)
        weights = self.collisions.weights(conditions)
        lumped = np.tensordot(weights, self._lumped, axes=1)
        _, elastic, _, stopping, net, _ = np.moveaxis(lumped, 1, 0)
        slope = _slope(conditions, lumped, 0.0)
        log_f, shares = _integrate(slope)
        # New electrons dilute the tail. Without that it may run away, so the first guess of their rate ignores it.
        bound = shares * (e < 300)
        growth = 0.5 * (bound * net) @ x / (bound.sum(axis=1) + _TINY)
        growing = np.flatnonzero(growth * (shares @ e) > 0.02 * (shares * (elastic * e + stopping)) @ x)
        for _ in range(3 * bool(len(growing))):
            slope[growing] = _slope(conditions.take(growing), lumped[growing], growth[growing, None])
            log_f[growing], shares[growing] = _integrate(slope[growing])
            growth[growing] = np.sqrt(growth[growing] * ((shares[growing] * net[growing]) @ x).clip(0))
        mean_energy, growth = shares @ e, (shares * net) @ x
        relaxation = GAMMA * ((shares * (elastic * e + stopping)) @ x / mean_energy + np.abs(growth))
        plain = GAMMA * (shares * x) @ self.sigma.T
        rates = plain * self.collisions.rate_factors(conditions)
        return Estimate(log_f, self.variation(conditions), mean_energy, GAMMA * growth, relaxation, rates, plain)

    def variation(self, conditions: Conditions) -> Array:
        """See `Shape`."""
        weights = self.collisions.weights(conditions)
        total, inelastic = (weights @ self._lumped[:, part] + _LEAST_AREA for part in (0, 2))
        return np.stack([roughness(total), np.minimum(weights @ self._resonances / inelastic, 4)], axis=1)

    def removal(self, conditions: Conditions) -> Array:
        """The rate, in m³/s, at which electrons attach or lose their energy. It counts as infinite from 50 eV on."""
        lumped = np.tensordot(self.collisions.weights(conditions), self._lumped[:, [1, 3, 4]], axes=1)
        removal = GAMMA * np.sqrt(ENERGIES) * (lumped[:, 0] + lumped[:, 1] / ENERGIES - lumped[:, 2].clip(max=0))
        # A fast electron gives its energy to the others at twice the rate at which ions would deflect it.
        removal += (
            2 * GAMMA * COULOMB_AREA * _USUAL_LOGARITHM * conditions["ionization_degree"][:, None] / ENERGIES**1.5
        )
        return np.where(ENERGIES < 50, removal, np.inf)

    def attachment(self, conditions: Conditions, log_f: Array) -> float:
        """The rate coefficient, in m³/s, at which one case loses electrons that have this ln F_0 on `ENERGIES`."""
        lost = -(self.collisions.weights(conditions)[0] @ self._lumped[:, 4]).clip(max=0)
        return float(GAMMA * (lost * ENERGIES * np.exp(log_f)) @ np.gradient(ENERGIES))

    def least_removal(self, conditions: Conditions, above: Array) -> Array:
        """The lowest `removal` of electrons with more than these energies."""
        return np.where(above[:, None] < ENERGIES, self.removal(conditions), np.inf).min(axis=1)


def interpolate(rows: Array, energies: Array) -> Array:
    """Rows on `ENERGIES`, at other energies."""
    position = np.interp(np.log(energies + 1e-300), _LOG_ENERGIES, _NUMBERS)
    below = np.minimum(position.astype(np.intp), len(ENERGIES) - 2)
    return rows[:, below] + (position - below) * (rows[:, below + 1] - rows[:, below])


def roughness(values: Array) -> Array:
    """The relative change from each bin to the next, up to 1."""
    return np.abs(np.diff(np.log(values), axis=1, prepend=np.log(values[:, :1]))).clip(max=1)


def _slope(conditions: Conditions, lumped: Array, growth: Array | float) -> Array:
    """κ in 1/eV, for a given growth rate in m²·√eV."""
    e, x = ENERGIES, np.sqrt(ENERGIES)
    total, elastic, inelastic, stopping, _, superelastic = np.moveaxis(lumped, 1, 0)
    thermal, drag = KELVIN * conditions["gas_temperature"][:, None], elastic * e**2
    diffusion = _heating(conditions, total + (_LEAST_AREA + growth / x)) + thermal * drag + _TINY
    slope = _root(diffusion, drag, e * stopping, stopping / (inelastic + _TINY))
    if np.any(growth):
        slope = np.sqrt(slope**2 + _root(diffusion, 0.0, growth * x * e, e) ** 2)
    if superelastic.any():
        warm = np.fmax(thermal, KELVIN * conditions["excitation_temperature"][:, None])
        slope = 1 / (1 / (slope + _TINY) + warm * (superelastic.max(axis=1, keepdims=True) > 1e-26))
    return _relax_to_maxwellian(conditions, slope, diffusion) if conditions["ionization_degree"].any() else slope


def _heating(conditions: Conditions, sigma: Array) -> Array:
    """D of the field, which a magnetic field or a fast oscillation weakens."""
    e, angle = ENERGIES, np.radians(conditions["field_angle"])[:, None]
    if not conditions["magnetic_field"].any() and "frequency" not in conditions.given:
        return (TOWNSEND * conditions["field"][:, None]) ** 2 * (e / 3) / sigma
    gyration = (0.5 * GAMMA * HUXLEY * conditions["magnetic_field"][:, None]) ** 2 / e
    omega = np.nan_to_num(2 * np.pi * conditions["frequency"] / (GAMMA * conditions["gas_density"]))[:, None]
    squared = (TOWNSEND * conditions["field"][:, None]) ** 2 * np.where(omega > 0, 0.5, 1.0)
    along = sigma**2 + omega**2 / e
    return squared * e / 3 * sigma * (np.cos(angle) ** 2 / along + np.sin(angle) ** 2 / (along + gyration))


def _root(diffusion: Array, drag: Array | float, stopping: Array, loss: Array) -> Array:
    """The positive κ with κ D = drag + stopping / (1 + κ loss)."""
    a, b, c = diffusion * loss, diffusion - drag * loss, drag + stopping
    root = np.sqrt(b**2 + 4 * a * c)
    return np.where(b > 0, 2 * c / (np.abs(b) + root), (root - b) / (2 * a + 1e-200))


def _integrate(slope: Array) -> tuple[Array, Array]:
    """ln F_0, normalised, and the share of the electrons in each bin."""
    steps = np.minimum(slope * _WIDTHS, 200.0)
    log_f = 0.5 * steps - np.cumsum(steps, axis=1)
    shares = np.exp(np.maximum(log_f, -300)) * _VOLUMES
    norm = shares.sum(axis=1, keepdims=True)
    return log_f - np.log(norm), shares / norm


def _relax_to_maxwellian(conditions: Conditions, slope: Array, diffusion: Array) -> Array:
    """Blend in the Maxwellian whose heating and losses balance, as far as Coulomb collisions outweigh D."""
    trial = ENERGIES[40:190]
    maxwellians = np.exp(-np.minimum(ENERGIES / trial[:, None], 300)) * _WIDTHS
    gains, losses = diffusion @ maxwellians.T / trial, (np.minimum(slope, 30 / ENERGIES) * diffusion) @ maxwellians.T
    excess = np.log((gains + 1e-300) / (losses + 1e-300))
    above = np.where((excess < 0).any(axis=1), np.argmax(excess < 0, axis=1).clip(1), len(trial) - 1)
    before, after = (np.take_along_axis(excess, index[:, None], axis=1) for index in (above - 1, above))
    temperature = trial[above - 1, None] * (trial[1] / trial[0]) ** (before / (before - after + _TINY)).clip(0, 1)
    degree = conditions["ionization_degree"][:, None]
    logarithm = coulomb_logarithm(1.5 * temperature, degree * conditions["gas_density"][:, None])
    ratio = (ENERGIES / temperature) ** 1.5
    friction = 2 * COULOMB_AREA * degree * logarithm * ratio / (ratio + 1.33)
    return (slope * diffusion + friction) / (diffusion + friction * temperature)
