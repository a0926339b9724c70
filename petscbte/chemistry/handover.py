"""Hands F_0 to Cantera, on energies at which Cantera's own quadrature gives the right rates.

Cantera interpolates each table linearly onto the energies, and integrates k = γ ∫ ε σ F_0 dε by Simpson's rule over
each three of them. So the energies are the ends and the middles of *panels*. Their ends are chosen from a fine
*reference* mesh, which has every node of every table, and which also gives the exact integrals.

It normalises F_0 by (2/3) ∫ F_0 d(ε^3/2), and takes the mean energy as (2/5) ∫ F_0 d(ε^5/2). There it applies Simpson's
rule in those powers of ε, in which a panel's three points are unevenly spaced.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..constants import GAMMA, Array, Indices

Distribution = Callable[[Array], Array]  # from energies in eV to rows (samples, energies) of F_0, none of it negative

_LOWEST, _HIGHEST = 1e-5, 1e6  # eV
_REFERENCE_STEP = 0.015  # in ln ε. A tail that falls by 60 e-folds for each of ε is then integrated to 2e-4
_REFERENCE_TOLERANCE = 1e-3  # which that step serves. Its error goes as its fourth power
_FIRST_STEP = 0.5  # likewise for the panels, before any is split
_ALLOWED = 0.3  # of the tolerance, left to the quadrature
_AIM = 0.3  # of that, which new panels leave, so that they serve for a while
_NEAR = 0.1  # the panels are checked again where an integral differs by this share from that in every earlier check
_MOST_CHECKS = 200  # that are remembered; a pulse takes about a hundred
_MOST_SPLITS = 40  # rounds; each at least halves the reference cells in the panels that it splits


class Handover:
    """That to one phase. Panels are only ever split, so those that have served one pulse serve the next."""

    def __init__(self, solution: Any, tolerance: float, rate_floor: float) -> None:
        self._solution = solution
        self._allowed = _ALLOWED * tolerance
        self._tables = list(_tables_of(solution))
        step = _REFERENCE_STEP * min(tolerance / _REFERENCE_TOLERANCE, 1.0) ** 0.25
        geometric = np.exp(np.arange(np.log(_LOWEST), np.log(_HIGHEST), step))
        nodes = np.unique(np.concatenate([[0.0], geometric, *(energies for energies, _, _ in self._tables)]))
        self._mesh = nodes[np.append(True, np.diff(nodes) > 1e-9 * nodes[1:])]  # a panel needs a middle
        self._reference = _with_middles(self._mesh)
        self._reference_weights = self._panel_weights(self._reference)
        self._exact = _by_point(self._reference_weights)
        # The floors of the rates, and none for the number and the energy.
        self._floors = np.append(np.full(len(self._tables), rate_floor), [0.0, 0.0])
        self._ends: Indices = np.zeros(1, dtype=np.intp)  # of the panels, as places in the mesh
        self.energies = np.zeros(0)
        self._weights: Array = np.zeros((len(self._floors), 0))
        # For each check that these panels have passed: the integrals, and how far others may lie from them.
        self._checked = self._near = np.zeros((0, len(self._floors)))

    def _panel_weights(self, energies: Array) -> Array:
        """(3, integrals, panels): what multiplies F_0 at a panel's points in each rate, the number and the energy."""
        rates = [GAMMA * (energies + gain) * np.interp(energies, nodes, sigma) for nodes, sigma, gain in self._tables]
        of_rates = _simpson_weights(energies)[:, None] * _triples(np.reshape(rates, (-1, len(energies))))
        of_moments = np.stack([_simpson_weights(energies**power) / power for power in (1.5, 2.5)], axis=1)
        return np.concatenate([of_rates, of_moments], axis=1)

    def sample(self, distribution: Distribution, highest: float) -> Array:
        """F_0 on `energies`, which are refined unless they serve. It must vanish past `highest`, in eV.

        With several samples, each rate is measured against its largest value.
        """
        values = distribution(self.energies)
        integrals = values @ self._weights.T
        if len(values) == 1 and (np.abs(integrals - self._checked) <= self._near).all(axis=1).any():
            return values
        cells = min(int(np.searchsorted(self._mesh, highest)), len(self._mesh) - 1)
        on_reference = distribution(self._reference[: 2 * cells + 1])
        exact = on_reference @ self._exact[:, : 2 * cells + 1].T
        scales = np.maximum(exact.max(axis=0), self._floors)
        if not (np.abs(integrals - exact) <= self._allowed * scales).all():
            ends = self._choose(distribution, on_reference, _AIM * self._allowed * scales)
            self._ends = np.union1d(self._ends, ends)
            self.energies = _with_middles(self._mesh[self._ends])
            self._weights = _by_point(self._panel_weights(self.energies))
            values = distribution(self.energies)
            self._checked = self._near = self._checked[:0]
        if len(values) == 1:
            near = _NEAR * scales
            near[-2] = self._allowed  # the number of electrons stays 1, unless the quadrature fails
            self._checked = np.vstack([exact, self._checked[:_MOST_CHECKS]])
            self._near = np.vstack([near, self._near[:_MOST_CHECKS]])
        return values

    def _choose(self, distribution: Distribution, on_reference: Array, allowed: Array) -> Indices:
        """The places in the mesh of the panels' ends. Those with the largest errors are split until all is right."""
        cells = on_reference.shape[1] // 2
        mesh = self._mesh[: cells + 1]
        by_cell = _by_panel(self._reference_weights[..., :cells], on_reference)
        firsts = np.exp(np.arange(np.log(_LOWEST), np.log(mesh[-1]), _FIRST_STEP))
        ends = np.unique([0, *np.searchsorted(mesh, firsts), *self._ends[self._ends < cells], cells])
        for _ in range(_MOST_SPLITS):
            energies = _with_middles(mesh[ends])
            found = _by_panel(self._panel_weights(energies), distribution(energies))
            errors = (found - np.add.reduceat(by_cell, ends[:-1], axis=2)) / allowed[:, None]
            # Errors of either sign mostly cancel, but must not be trusted to: the distribution will move.
            is_wrong = np.maximum(np.abs(errors.sum(axis=2)), np.linalg.norm(errors, axis=2)) > 1
            if not is_wrong.any():
                break
            sizes = np.abs(errors[is_wrong])
            splits = (sizes > sizes.max(axis=1, keepdims=True) / 8).any(axis=0)
            ends = np.union1d(ends, (ends[:-1][splits] + ends[1:][splits]) // 2)
        return ends

    def give(self, values: Array) -> None:
        """Make the phase use this F_0, on `energies`."""
        self._solution.set_discretized_electron_energy_distribution(self.energies, values)


def _tables_of(solution: Any) -> Any:
    """Each table that Cantera integrates: its energies, its cross sections, and the energy that a collision gains."""
    for reaction in solution.reactions() if solution.kinetics_model != "none" else ():
        if reaction.rate.type == "electron-collision-plasma":
            energies, sigma = np.array(reaction.rate.energy_levels), np.array(reaction.rate.cross_sections)
            yield energies, sigma, 0.0
            if reaction.reversible:
                yield energies - energies[0], sigma, energies[0]


def _with_middles(ends: Array) -> Array:
    return np.interp(np.arange(2 * len(ends) - 1) / 2, np.arange(len(ends)), ends)


def _triples(values: Array) -> Array:
    """The values at the start, the middle and the end of each panel, along a new first axis."""
    return np.array([values[..., :-1:2], values[..., 1::2], values[..., 2::2]])


def _simpson_weights(points: Array) -> Array:
    """(3, panels): those of the parabola through the three points of each panel."""
    before, after = np.diff(_triples(points), axis=0)
    width = before + after
    return width / 6 * np.array([2 - after / before, width**2 / (before * after), 2 - before / after])


def _by_point(weights: Array) -> Array:
    """(integrals, energies), from the weights of the panels, whose neighbours share their ends."""
    summed = np.zeros((weights.shape[1], 2 * weights.shape[2] + 1))
    summed[:, :-1:2] += weights[0]
    summed[:, 1::2] += weights[1]
    summed[:, 2::2] += weights[2]
    return summed


def _by_panel(weights: Array, values: Array) -> Array:
    """Each panel's part of the integrals, with shape (samples, integrals, panels)."""
    return np.einsum("kip,ksp->sip", weights, _triples(values))
