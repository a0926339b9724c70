"""The gradient of the logarithm of each steady coefficient with respect to the solution.

These *seeds* are the right sides with which the adjoint solves of `algebra.steady.derivatives` start. Each coefficient
of `steady_coefficients` is a product of powers of the field and of linear moments rᵀc of the solution. So its seed is a
sum over those moments, each of which adds

    power × r / (rᵀc)
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..basis.harmonics import DIPOLES, Symmetry, X, Y, Z
from ..constants import Array
from ..inputs.conditions import Conditions
from .coefficients import Gradients
from .space import GROWTH, Space

# The solution has blocks: the steady state, and its responses of first and second order to a gradient of the density.
STATE, RESPONSE, SECOND = range(3)
Block = tuple[int, int]  # one of those, and the gradient's axis
BALANCE = "ionization over attachment"  # the quantity that a search for breakdown holds at 1
_STEADY_STATE: Block = (STATE, Z)
_BULK_BLOCKS = {  # a bulk value is the growth rate of this block
    "bulk_drift_velocity": (RESPONSE, Z),
    "bulk_transverse_diffusion": (SECOND, X),
    "bulk_longitudinal_diffusion": (SECOND, Z),
}


class Seeds:
    """The seeds of some quantities y: names of results, keys of rates, or components like "drift_vector:x".

    Attributes:
        of_state: ∂ ln y / ∂c for the steady state c, with shape (cases, quantities, size).
        of_gradients: the same for the other blocks: block → quantity → (cases, size).
        by_field: for each quantity, the power of the field in its definition.
        direct: (cases, quantities, collisions), ∂ ln y / ∂ ln σ with the solution held.
        is_rate: the quantities that are keys of rates. Those alone are not weighted by the fractions of the gas.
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
        self.by_field = np.zeros(self.count)
        self.direct = np.zeros((len(states), self.count, len(collisions.all)))
        self._plain_rates = states[:, space.isotropic] @ space.radial.rates.T
        self._weights = collisions.weights(conditions)[:, collisions.channel_of]
        number_of = {key: index for index, key in enumerate(collisions.names)}
        self.is_rate = np.array([name in number_of for name in quantities])
        rates = np.flatnonzero(self.is_rate)
        of_rates = [number_of[name] for name in quantities if name in number_of]  # the collision of each
        self.of_state[:, rates, space.isotropic] = space.radial.rates[of_rates] / self._plain_rates[:, of_rates, None]
        self.direct[:, rates, of_rates] = 1.0
        for quantity in np.flatnonzero(~self.is_rate).tolist():
            self._add(quantity, quantities[quantity])

    def keep(self, defined: Array) -> None:
        """Drop the seeds of each case's quantities that are not `defined`."""
        self.of_state[~defined] = self.direct[~defined] = 0.0
        for seeds in self.of_gradients.values():
            for quantity, seed in seeds.items():
                seed[~defined[:, quantity]] = 0.0

    def _add(self, quantity: int, name: str) -> None:
        """Add the seed of a result, factor by factor. Each branch retraces its formula in `steady_coefficients`."""
        name, _, component = name.partition(":")
        axes = ["xyz".index(letter) for letter in component]
        if name in _BULK_BLOCKS and not self.gradients.has_bulk_values:
            name = name.removeprefix("bulk_")  # it then equals the flux value
        match name:
            case "field":
                self.by_field[quantity] = 1.0
            case "mean_energy":
                self._add_mean_energy(quantity, power=1.0)
            case "drift_velocity":
                self._add_flux(quantity, _STEADY_STATE, Z)
            case "drift_vector":
                self._add_flux(quantity, _STEADY_STATE, axes[0])
            case "mobility":
                self._add_flux(quantity, _STEADY_STATE, Z)
                self.by_field[quantity] = -1.0
            case "energy_mobility":
                self._add_mean_energy(quantity, power=-1.0)
                self._add_flux(quantity, _STEADY_STATE, Z, of_energy=True)
                self.by_field[quantity] = -1.0
            case "transverse_diffusion":
                self._add_flux(quantity, (RESPONSE, X), X)
            case "longitudinal_diffusion":
                self._add_flux(quantity, (RESPONSE, Z), Z)
            case "energy_diffusion":
                self._add_mean_energy(quantity, power=-1.0)
                self._add_flux(quantity, (RESPONSE, X), X, of_energy=True)
            case "diffusion_tensor":
                along, gradient = axes
                if gradient == Y and self.space.structure.symmetry <= Symmetry.PARALLEL:
                    along = {X: Y, Y: X, Z: Z}[along]  # only x was solved for, and y is x turned about z
                    gradient = X
                self._add_flux(quantity, (RESPONSE, gradient), along)
            case "ionization_rate" | "attachment_rate":
                self._add_total_rate(quantity, name.removesuffix("_rate"), power=1.0)
            case "townsend_ionization" | "townsend_attachment":
                self._add_total_rate(quantity, name.removeprefix("townsend_"), power=1.0)
                self._add_flux(quantity, _STEADY_STATE, Z, power=-1.0)
            case _ if name == BALANCE:
                self._add_total_rate(quantity, "ionization", power=1.0)
                self._add_total_rate(quantity, "attachment", power=-1.0)
            case _ if name in _BULK_BLOCKS:
                self._add_moment(quantity, _BULK_BLOCKS[name], slice(GROWTH, GROWTH + 1), np.ones(1), power=1.0)
            case _:
                raise NotImplementedError(f"{name} has no sensitivities: it needs a branch in Seeds._add")

    def _add_mean_energy(self, quantity: int, power: float) -> None:
        self._add_moment(quantity, _STEADY_STATE, self.space.isotropic, self.space.radial.energy, power)

    def _add_total_rate(self, quantity: int, kind: str, power: float) -> None:
        """The factor Σ weight × rate, over the collisions of a `kind`: ionization or attachment."""
        radial = self.space.radial
        members = getattr(radial.collisions, kind)
        frequencies = (self._plain_rates * self._weights)[:, members]
        total = frequencies.sum(axis=1, keepdims=True)
        rows = self._weights[:, members] @ radial.rates[members]
        self.of_state[:, quantity, self.space.isotropic] += power * rows / total
        self.direct[:, quantity, members] += power * frequencies / total

    def _add_flux(self, quantity: int, block: Block, along: int, power: float = 1.0, of_energy: bool = False) -> None:
        """The factor that is a block's flux of electrons, or `of_energy`, along an axis. Symmetry may make it zero."""
        order, axis = block
        if order == RESPONSE and axis not in self.gradients.responses:  # as with spatial growth across a magnetic field
            return
        space, _ = self._solution_of(block)
        if DIPOLES[along] in space.harmonics:
            self._add_moment(quantity, block, space.where(DIPOLES[along]), space.flux_row(int(of_energy)), power)

    def _add_moment(self, quantity: int, block: Block, where: slice, row: Array, power: float) -> None:
        """The factor (rowᵀ c[where]) to a `power`, with c the solution of a block."""
        _, states = self._solution_of(block)
        if block == _STEADY_STATE:
            seed = self.of_state[:, quantity]
        else:
            seed = self.of_gradients.setdefault(block, {}).setdefault(quantity, np.zeros(states.shape))
        seed[:, where] += power * row / (states[:, where] @ row)[:, None]

    def _solution_of(self, block: Block) -> tuple[Space, Array]:
        order, axis = block
        if order == STATE:
            return self.space, self.states
        if order == RESPONSE:
            return self.gradients.responses[axis]
        return self.space, self.gradients.second_order[axis]
