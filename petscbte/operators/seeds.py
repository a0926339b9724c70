"""The gradients of the logarithms of `steady_coefficients`, with which their adjoint solves start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..basis.harmonics import DIPOLES, Symmetry, X, Y, Z
from ..constants import Array
from ..inputs.conditions import Conditions
from .coefficients import Gradients
from .space import GROWTH, Space

STATE, RESPONSE, SECOND = range(3)
Block = tuple[int, int]  # one of those, and the gradient's axis
BALANCE = "ionization over attachment"  # a quantity that breakdown holds
_OVER_FIELD = ("mobility", "energy_mobility")
_OVER_ENERGY = ("energy_mobility", "energy_diffusion")
_AXIS_OF = {"transverse_diffusion": X, "longitudinal_diffusion": Z}


class Seeds:
    """For some quantities: names of results, keys of rates, or components like "drift_vector:x".

    Each coefficient is a product of powers of the field and of linear moments of the states.

    Attributes:
        of_state: (cases, quantities, size).
        of_gradients: block → quantity → (cases, size).
        by_field: for each quantity, the power of the field.
        direct: (cases, quantities, collisions), ∂ ln y / ∂ ln σ with the states held.
        is_rate: the quantities that are keys of rates. The others hold a collision with its weight.
    """

    def __init__(
        self, space: Space, conditions: Conditions, states: Array, gradients: Gradients, quantities: Sequence[str]
    ) -> None:
        self.space = space
        self.states = states
        self.gradients = gradients
        self.count = len(quantities)
        collisions = space.radial.collisions
        self.of_state = np.zeros((len(states), self.count, space.size))
        self.of_gradients: dict[Block, dict[int, Array]] = {}
        self.by_field = np.array([(name == "field") - (name in _OVER_FIELD) for name in quantities], dtype=float)
        self.direct = np.zeros((len(states), self.count, len(collisions.all)))
        self._plain = states[:, space.isotropic] @ space.radial.rates.T
        self._weights = collisions.weights(conditions)[:, collisions.channel_of]
        number_of = {key: index for index, key in enumerate(collisions.names)}
        self.is_rate = np.array([name in number_of for name in quantities])
        rates, own = np.flatnonzero(self.is_rate), [number_of[name] for name in quantities if name in number_of]
        self.of_state[:, rates, space.isotropic] = space.radial.rates[own] / self._plain[:, own, None]
        self.direct[:, rates, own] = 1.0
        for quantity in np.flatnonzero(~self.is_rate).tolist():
            self._add(quantity, quantities[quantity])

    def keep(self, defined: Array) -> None:
        """Drop the seeds of each case's quantities that are not `defined`."""
        self.of_state[~defined] = self.direct[~defined] = 0.0
        for seeds in self.of_gradients.values():
            for quantity, seed in seeds.items():
                seed[~defined[:, quantity]] = 0.0

    def _add(self, quantity: int, name: str) -> None:
        name, _, component = name.partition(":")
        axes = ["xyz".index(letter) for letter in component]
        flux = name.removeprefix("bulk_")
        if name == "mean_energy" or name in _OVER_ENERGY:
            power = 1.0 if name == "mean_energy" else -1.0
            self._add_moment(quantity, (STATE, Z), self.space.isotropic, self.space.radial.energy, power)
        for kind in ("ionization", "attachment"):
            if kind in name:
                self._add_total(quantity, kind, -1.0 if (name, kind) == (BALANCE, "attachment") else 1.0)
        if name.startswith("townsend"):
            self._add_flux(quantity, (STATE, Z), Z, power=-1.0)
        elif name != flux and self.gradients.has_bulk_values:
            block = (SECOND, _AXIS_OF[flux]) if flux in _AXIS_OF else (RESPONSE, Z)
            self._add_moment(quantity, block, slice(GROWTH, GROWTH + 1), np.ones(1), 1.0)
        elif flux in ("drift_velocity", "drift_vector", *_OVER_FIELD):
            self._add_flux(quantity, (STATE, Z), axes[0] if axes else Z, energy=int(name in _OVER_ENERGY))
        elif "diffusion" in name:
            along, axis = axes or [_AXIS_OF.get(flux, X)] * 2
            if axis == Y and self.space.structure.symmetry <= Symmetry.PARALLEL:  # it is x, turned about z
                along, axis = {X: Y, Y: X, Z: Z}[along], X
            self._add_flux(quantity, (RESPONSE, axis), along, energy=int(name in _OVER_ENERGY))

    def _add_total(self, quantity: int, kind: str, power: float) -> None:
        radial = self.space.radial
        members = getattr(radial.collisions, kind)
        frequencies = (self._plain * self._weights)[:, members]
        total = frequencies.sum(axis=1, keepdims=True)
        self.of_state[:, quantity, self.space.isotropic] += (
            power * self._weights[:, members] @ radial.rates[members] / total
        )
        self.direct[:, quantity, members] += power * frequencies / total

    def _of(self, block: Block) -> tuple[Space, Array]:
        order, axis = block
        if order == RESPONSE:
            return self.gradients.responses[axis]
        return self.space, self.states if order == STATE else self.gradients.second_order[axis]

    def _add_flux(self, quantity: int, block: Block, along: int, power: float = 1.0, energy: int = 0) -> None:
        space = self._of(block)[0]
        if DIPOLES[along] in space.harmonics:
            self._add_moment(quantity, block, space.where(DIPOLES[along]), space.flux_row(energy), power)

    def _add_moment(self, quantity: int, block: Block, where: slice, row: Array, power: float) -> None:
        states = self._of(block)[1]
        if block[0] == STATE:
            seed = self.of_state[:, quantity]
        else:
            seed = self.of_gradients.setdefault(block, {}).setdefault(quantity, np.zeros(states.shape))
        seed[:, where] += power * row / (states[:, where] @ row)[:, None]
