"""How much it matters to the electrons that the gas changes within a window, in which they see it held."""

from __future__ import annotations

import numpy as np

from ..constants import COULOMB_AREA, ELECTRON_AMU, GAMMA, Array, coulomb_logarithm
from ..results.result import Result
from .phase import Phase

_SENSITIVITY = 4.0  # d ln(rate) / d ln(collision frequency), about, for ionization in a pulse
_COULOMB_SENSITIVITY = 0.1  # the same for Coulomb collisions, at most


class GasChange:
    """From a `result` in a gas of the `held` densities, and the `densities` (times, species) that the reactor found.

    A change δn of the densities moves the rates by about `_SENSITIVITY` × Σ |δn_s| c_s / Σ n_s c_s, with c_s what one
    particle of each species takes of the electrons' momentum, or of their energy; whichever gives more.

    Attributes:
        drift: at each time, the most by which the gas has so far moved the rates from the start.
        offsets: at each time, by how much the held gas has them wrong.
        mismatch: by how much the mean gas differs from the held one.
    """

    def __init__(self, result: Result, phase: Phase, densities: Array, held: Array, coulomb: bool) -> None:
        self._densities = densities
        self._times = result.time
        collisions, losses = _by_species(result, phase)
        self._held = held
        self._shares = np.stack([one / (one @ held[:-1] + 1e-300)[:, None] for one in (collisions, losses)])
        power = losses @ held[:-1]
        self._activity = power * self._densities[:, -1].clip(1e-300)  # where the electrons drive the chemistry
        self._coulomb = _coulomb_share(result, held[-1], power) if coulomb else np.zeros(len(power))
        self.drift = np.maximum.accumulate(self._effect(self._densities, self._densities[0]))
        self.offsets = self._effect(self._densities, held)
        self.mismatch = float(np.average(self._effect(self.mean()[None], held), weights=self._weights()))

    def _effect(self, densities: Array, reference: Array) -> Array:
        """On the rates at each time."""
        changes = densities - reference
        of_gas = _SENSITIVITY * np.abs((self._shares * changes[:, :-1]).sum(axis=2)).max(axis=0)
        of_mixture = _SENSITIVITY / 2 * (self._shares * np.abs(changes[:, :-1])).sum(axis=2).max(axis=0)
        of_electrons = _COULOMB_SENSITIVITY * self._coulomb * np.abs(changes[:, -1]) / max(self._held[-1], 1.0)
        return np.maximum(of_gas, of_mixture) + of_electrons

    def _weights(self, count: int | None = None) -> Array:
        times = self._times[:count]
        spans = np.gradient(times) if len(times) > 1 else np.ones(1)
        spans[[0, -1]] /= 2
        return spans * self._activity[:count] + 1e-300

    def mean(self, count: int | None = None) -> Array:
        """The densities over the first so many times, weighted with the power that the electrons pass on."""
        return np.average(self._densities[:count], axis=0, weights=self._weights(count))


def _by_species(result: Result, phase: Phase) -> tuple[Array, Array]:
    """(times, heavy species): the rate coefficient of all collisions, and that of the loss of energy in eV m³/s."""
    collisions, losses = np.zeros((2, len(result.time), len(phase.heavy)))
    mass_ratios = ELECTRON_AMU / np.delete(phase.solution.molecular_weights, phase.electron)
    rates = result.rates
    for name, index in phase.targets(result).items():
        process, rate = result._record.processes[name], rates[name]
        share = 2 * mass_ratios[index] if process["kind"] == "elastic" else float(process["kind"] == "attachment")
        collisions[:, index] += np.abs(rate)
        losses[:, index] += np.abs(rate) * (abs(process["energy_loss"]) + share * result.mean_energy)
    return collisions, losses


def _coulomb_share(result: Result, electron_density: float, power: Array) -> Array:
    """The share of an electron's exchange of energy that is with other electrons. `power` is that with the gas."""
    energy = result.mean_energy
    logarithm = coulomb_logarithm(energy, np.full(len(energy), max(electron_density, 1.0)))
    with_electrons = GAMMA * COULOMB_AREA * logarithm * electron_density / np.sqrt(energy)
    return with_electrons / (with_electrons + power)
