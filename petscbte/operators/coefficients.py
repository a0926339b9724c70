"""Transport and rate coefficients from a batch of states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basis.harmonics import Symmetry, X, Y, Z
from ..basis.splines import CUBIC
from ..compiled import Reals1, Reals2, kernel
from ..compiled.dense import inner
from ..constants import AREA, COULOMB_AREA, GAMMA, HUXLEY, RATE, RATE_FLOOR, TOWNSEND, Array, Mask, coulomb_logarithm
from ..inputs.conditions import Conditions
from .device import HOST, Device, DeviceArray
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

    def take(self, cases: Mask, device: Device) -> Gradients:
        rows = device.array(np.flatnonzero(cases))
        responses = {
            axis: (side, device.xp.take(states, rows, axis=0)) for axis, (side, states) in self.responses.items()
        }
        second_order = {axis: device.xp.take(states, rows, axis=0) for axis, states in self.second_order.items()}
        return Gradients(responses, second_order, self.has_bulk_values)


def plain_rates(space: Space, states: Array) -> Array:
    """Each collision's rate coefficient in m³/s, before any factor of density."""
    return RATE * (states[:, space.isotropic] @ space.radial.rates.T)


def relaxation_rates(collisions: MixedCollisions, isotropic: Array) -> Array:
    """The rate at which the gas exchanges the electrons' energy, in the units of the equation."""
    size = np.abs(isotropic)
    return (collisions.exchange * size).sum(axis=1) / (size @ collisions.radial.energy)


class _Rows(NamedTuple):
    """What `moments` needs of one grid.

    Attributes:
        linear: (splines, sums) takes f_00 to the mean energy, to each collision's rate, and then to the elastic and to
            the inelastic power of each part. It is on the device.
        largest: for each collision, the rate that it would have if all the electrons were at its peak.
        change: of the number of electrons in each collision: 1, 0 or −1.
    """

    linear: DeviceArray
    largest: Array
    change: Array

    @staticmethod
    def of(radial: Radial, device: Device) -> _Rows:
        if (_Rows, device) not in radial.cache:
            change = np.zeros(len(radial.rates))
            change[radial.collisions.ionization] = 1.0
            change[radial.collisions.attachment] = -1.0
            largest = RATE * (radial.rates / radial.number).max(axis=1)
            scaled = RATE * np.vstack([radial.rates, radial.elastic_power, radial.inelastic_power])
            linear = device.array(np.vstack([radial.energy, scaled]).T.copy())
            radial.cache[_Rows, device] = _Rows(linear, largest, change)
        return radial.cache[_Rows, device]


@kernel
def _from_sums(
    sums: Reals2, noise: Reals1, change: Reals1, by_collision: Reals2, by_part: Reals2
) -> tuple[Array, Array, Array]:
    """From the sums of `_Rows.linear` and the weights: ionization and attachment; the rates; and two powers."""
    count, collisions, parts = len(sums), len(noise), by_part.shape[1]
    totals, rates, power = np.zeros((2, count)), np.zeros((count, collisions)), np.zeros((count, 4))
    for case in range(count):
        composition = case % len(by_part)
        for k in range(collisions):
            if not sums[case, 1 + k] < noise[k]:
                rates[case, k] = sums[case, 1 + k]
                if change[k] != 0:
                    totals[0 if change[k] > 0 else 1, case] += by_collision[composition, k] * rates[case, k]
        for kind in range(2):
            first = 1 + collisions + kind * parts
            power[case, 1 + kind] = inner(sums[case], first, by_part[composition], 0, parts)
    return totals, rates, power


def moments(
    space: Space, conditions: Conditions, states: DeviceArray, field: Array, device: Device = HOST
) -> Coefficients:
    """What any distribution defines: energy, flux drift, rates and the power balance. `field` is signed, in Td."""
    radial = space.radial
    collisions = radial.collisions
    mixed = MixedCollisions.of(radial, conditions)
    rows = _Rows.of(radial, device)
    isotropic = states[:, space.isotropic]
    sums = device.host(isotropic @ rows.linear)
    noise = _NOISE * min(conditions.rate_floor / RATE_FLOOR, 1.0) * rows.largest
    totals, rates, power = _from_sums(sums, noise, rows.change, mixed.by_collision, mixed.weights)
    energy = sums[:, 0].copy()
    drift = GAMMA * space.flux(states, 0, device)
    power[:, 0] += TOWNSEND * field * drift[:, Z]
    if not collisions.conserves_electrons:
        carried = space.flux(states, 1, device)[:, Z] if conditions.growth == "spatial" else energy
        power[:, 3] -= RATE * device.host(states[:, GROWTH]) * carried
    values = {
        "mean_energy": energy,
        "drift_velocity": drift[:, Z],
        "drift_vector": drift,
        "ionization_rate": totals[0],
        "attachment_rate": totals[1],
        "rates": rates * collisions.rate_factors(conditions),
        "power": power,
    }
    if conditions.quantities is None or "process_power" in conditions.quantities:
        values["process_power"] = process_power(radial, mixed.weights, isotropic, power[:, 2], device)
    return values


def steady_coefficients(
    space: Space, conditions: Conditions, states: DeviceArray, gradients: Gradients, device: Device = HOST
) -> Coefficients:
    """Every coefficient of a steady state. The states and their gradients are on the `device`."""
    values = moments(space, conditions, states, conditions["field"], device)
    field, energy, drift = TOWNSEND * conditions["field"], values["mean_energy"], values["drift_velocity"]
    values["mobility"] = drift / field
    values["energy_mobility"] = GAMMA * space.flux(states, 1, device)[:, Z] / (energy * field)
    values["townsend_ionization"] = values["ionization_rate"] / drift
    values["townsend_attachment"] = values["attachment_rate"] / drift
    unit = GAMMA / AREA
    tensor = np.zeros((len(energy), 3, 3))
    for axis, (side, response) in gradients.responses.items():
        tensor[:, :, axis] = unit * side.flux(response, 0, device)
        if axis == X:
            values["transverse_diffusion"] = tensor[:, X, X]
            values["energy_diffusion"] = unit * side.flux(response, 1, device)[:, X] / energy
    if Z in gradients.responses:
        values["longitudinal_diffusion"] = tensor[:, Z, Z]
        bulk_drift = GAMMA * device.host(gradients.responses[Z][1][:, GROWTH])
        values["bulk_drift_velocity"] = bulk_drift if gradients.has_bulk_values else drift
    if {X, Z} <= gradients.responses.keys():
        if space.structure.symmetry <= Symmetry.PARALLEL:
            tensor[:, Y, Y] = tensor[:, X, X]
            tensor[:, X, Y] = -tensor[:, Y, X] + 0.0
        values["diffusion_tensor"] = tensor
    for axis, name in ((X, "transverse_diffusion"), (Z, "longitudinal_diffusion")):
        if axis in gradients.second_order:
            values[f"bulk_{name}"] = unit * device.host(gradients.second_order[axis][:, GROWTH])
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
