"""Transport and rate coefficients from a batch of states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basis.harmonics import Symmetry, X, Y, Z
from ..basis.splines import CUBIC
from ..compiled import Reals1, Reals2, Reals3, kernel
from ..compiled.dense import inner
from ..constants import AREA, COULOMB_AREA, GAMMA, HUXLEY, RATE, RATE_FLOOR, TOWNSEND, Array, Mask, coulomb_logarithm
from ..inputs.conditions import Conditions
from .mixed import MixedCollisions
from .process_power import process_power
from .radial import Radial
from .space import GROWTH, LOG_DENSITY, Space

Coefficients = dict[str, Array]
_NOISE = 1e-13  # a rate that comes from a smaller share of the electrons is noise, unless the floor is lowered


@dataclass(frozen=True)
class Gradients:
    """A batch's response to gradients of the density, along each axis that was solved for.

    `responses` maps an axis to its space and states. `second_order` has states of the distribution's own space.
    Without `has_bulk_values`, those are the flux values or are not defined.
    """

    responses: dict[int, tuple[Space, Array]]
    second_order: dict[int, Array]
    has_bulk_values: bool

    def take(self, cases: Mask) -> Gradients:
        responses = {axis: (side, states[cases]) for axis, (side, states) in self.responses.items()}
        second_order = {axis: states[cases] for axis, states in self.second_order.items()}
        return Gradients(responses, second_order, self.has_bulk_values)


def plain_rates(space: Space, states: Array) -> Array:
    """Each collision's rate coefficient in m³/s, before any factor of density."""
    return RATE * (states[:, space.isotropic] @ space.radial.rates.T)


def relaxation_rates(collisions: MixedCollisions, isotropic: Array) -> Array:
    """The rate at which the gas exchanges the electrons' energy, in the units of the equation."""
    size = np.abs(isotropic)
    return (collisions.exchange * size).sum(axis=1) / (size @ collisions.radial.energy)


class _Rows(NamedTuple):
    """What `_moments` needs of one grid.

    Attributes:
        energy, rates: those of `Radial`.
        noise: for each collision, the rate under which it counts as zero.
        change: of the number of electrons in each collision: 1, 0 or −1.
    """

    energy: Reals1
    rates: Reals2
    largest: Reals1
    change: Reals1

    @staticmethod
    def of(radial: Radial) -> _Rows:
        if _Rows not in radial.cache:
            change = np.zeros(len(radial.rates))
            change[radial.collisions.ionization] = 1.0
            change[radial.collisions.attachment] = -1.0
            largest = RATE * (radial.rates / radial.number).max(axis=1)
            radial.cache[_Rows] = _Rows(radial.energy, radial.rates, largest, change)
        return radial.cache[_Rows]


@kernel
def _moments(
    rows: _Rows, weights: Reals2, powers: Reals3, states: Reals2, start: int, noise: float
) -> tuple[Array, Array, Array]:
    """From the f_00 that stands at `start`: the mean energy, ionization and attachment; the rates; and two powers."""
    count, splines = len(states), len(rows.energy)
    totals, rates, power = np.zeros((3, count)), np.zeros((count, len(rows.rates))), np.zeros((count, 4))
    for case in range(count):
        state, composition = states[case], case % len(weights)
        totals[0, case] = inner(state, start, rows.energy, 0, splines)
        for k in range(len(rows.rates)):
            rate = RATE * inner(state, start, rows.rates, k * splines, splines)
            if not rate < noise * rows.largest[k]:
                rates[case, k] = rate
                if rows.change[k] != 0:
                    totals[1 if rows.change[k] > 0 else 2, case] += weights[composition, k] * rate
        for k in range(2):
            power[case, 1 + k] = RATE * inner(state, start, powers[composition], k * splines, splines)
    return totals, rates, power


def moments(space: Space, conditions: Conditions, states: Array, field: Array) -> Coefficients:
    """What any distribution defines: energy, flux drift, rates and the power balance. `field` is signed, in Td."""
    collisions = space.radial.collisions
    mixed = MixedCollisions.of(space.radial, conditions)
    states = np.ascontiguousarray(states)
    noise = _NOISE * min(conditions.rate_floor / RATE_FLOOR, 1.0)
    totals, rates, power = _moments(
        _Rows.of(space.radial), mixed.by_collision, mixed.powers, states, space.isotropic.start, noise
    )
    energy = totals[0]
    drift = GAMMA * space.flux(states)
    power[:, 0] += TOWNSEND * field * drift[:, Z]
    if not collisions.conserves_electrons:
        carried = space.flux(states, 1)[:, Z] if conditions.growth == "spatial" else energy
        power[:, 3] -= RATE * states[:, GROWTH] * carried
    by_process = {}
    if conditions.quantities is None or "process_power" in conditions.quantities:
        by_process["process_power"] = process_power(
            space.radial, mixed.weights, states[:, space.isotropic], power[:, 2]
        )
    return by_process | {
        "mean_energy": energy,
        "drift_velocity": drift[:, Z],
        "drift_vector": drift,
        "ionization_rate": totals[1],
        "attachment_rate": totals[2],
        "rates": rates * collisions.rate_factors(conditions),
        "power": power,
    }


def steady_coefficients(space: Space, conditions: Conditions, states: Array, gradients: Gradients) -> Coefficients:
    """Every coefficient of a steady state."""
    values = moments(space, conditions, states, conditions["field"])
    field, energy, drift = TOWNSEND * conditions["field"], values["mean_energy"], values["drift_velocity"]
    values["mobility"] = drift / field
    values["energy_mobility"] = GAMMA * space.flux(states, 1)[:, Z] / (energy * field)
    values["townsend_ionization"] = values["ionization_rate"] / drift
    values["townsend_attachment"] = values["attachment_rate"] / drift
    unit, tensor = GAMMA / AREA, np.zeros((len(states), 3, 3))
    for axis, (side, response) in gradients.responses.items():
        tensor[:, :, axis] = unit * side.flux(response)
        if axis == X:
            values["transverse_diffusion"] = tensor[:, X, X]
            values["energy_diffusion"] = unit * side.flux(response, 1)[:, X] / energy
    if Z in gradients.responses:
        values["longitudinal_diffusion"] = tensor[:, Z, Z]
        bulk_drift = GAMMA * gradients.responses[Z][1][:, GROWTH]
        values["bulk_drift_velocity"] = bulk_drift if gradients.has_bulk_values else drift
    if {X, Z} <= gradients.responses.keys():
        if space.structure.symmetry <= Symmetry.PARALLEL:
            tensor[:, Y, Y] = tensor[:, X, X]
            tensor[:, X, Y] = -tensor[:, Y, X] + 0.0
        values["diffusion_tensor"] = tensor
    for axis, name in ((X, "transverse_diffusion"), (Z, "longitudinal_diffusion")):
        if axis in gradients.second_order:
            values[f"bulk_{name}"] = unit * gradients.second_order[axis][:, GROWTH]
        elif name in values and conditions.growth == "temporal" and not gradients.has_bulk_values:
            values[f"bulk_{name}"] = values[name]
    return values


def two_term_rows(space: Space, conditions: Conditions, mean_energy: Array) -> tuple[Array, Array]:
    """For each case, the rows that take f_00 to the mobility and the diffusion of the two-term theory.

    μN = −(γ/3) ∫ (ε/σ) F_0′ dε and N·D = (γ/3) ∫ (ε/σ) F_0 dε, with the σ of the row l = 1.
    """
    radial = space.radial
    x, _, channels = radial.momentum_transfer
    magnetic = space.structure.symmetry != Symmetry.AXIAL
    if not (space.structure.ions or magnetic):
        mixed = MixedCollisions.of(radial, conditions)
        if "two-term" not in mixed.cache:
            free_path = _inverse(mixed.weights[:, : len(channels)] @ channels)
            mixed.cache["two-term"] = _rows_of(radial, free_path, free_path)
        return mixed.cache["two-term"]
    sigma = radial.collisions.weights(conditions) @ channels
    if space.structure.ions:
        degree = conditions["ionization_degree"]
        logarithm = coulomb_logarithm(mean_energy, degree * conditions["gas_density"])
        sigma = sigma + (COULOMB_AREA / AREA * degree * logarithm * conditions["ion_charge"])[:, None] / x**4
    along = across = _inverse(sigma)
    if magnetic:
        across = sigma / (sigma**2 + (0.5 * GAMMA * HUXLEY / AREA * conditions["magnetic_field"][:, None] / x) ** 2)
        along = across + np.cos(np.radians(conditions["field_angle"]))[:, None] ** 2 * (along - across)
    return _rows_of(radial, along, across)


def _inverse(sigma: Array) -> Array:
    return np.divide(1.0, sigma, out=np.zeros_like(sigma), where=sigma > 0)


def _rows_of(radial: Radial, along: Array, across: Array) -> tuple[Array, Array]:
    """From what takes the place of 1/σ along the electric field, and across it."""
    grid, (x, weights, _) = radial.grid, radial.momentum_transfer
    mobility = -GAMMA / (6 * AREA) * grid.row(grid.slopes[CUBIC], grid.measure(x, along * (weights * x**2)))
    diffusion = GAMMA / (3 * AREA) * grid.row(grid.values[CUBIC], grid.measure(x, across * (weights * x**3)))
    return mobility, diffusion


def instant_coefficients(space: Space, conditions: Conditions, states: Array, field: Array) -> Coefficients:
    """The coefficients at one time. Drift over field means nothing there, so transport is by `two_term_rows`."""
    values = moments(space, conditions, states, field)
    rows = two_term_rows(space, conditions, values["mean_energy"])
    for name, row in zip(("mobility", "transverse_diffusion"), rows, strict=True):
        values[name] = np.sum(row * states[:, space.isotropic], axis=1)
    values["log_density_ratio"] = states[:, LOG_DENSITY].copy()
    return values


def negative_share(space: Space, states: Array) -> Array:
    """About how much of F_0 lies below zero, as a share of the electrons."""
    return -(states[..., space.isotropic].clip(max=0) @ space.radial.number)
