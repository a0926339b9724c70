"""Transport and rate coefficients from a batch of states, and how far two sets of them differ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..basis.harmonics import X, Z
from ..basis.splines import spline
from ..constants import AREA, COULOMB_AREA, GAMMA, HUXLEY, RATE_FLOOR, TOWNSEND, Array, Indices, coulomb_logarithm
from ..inputs.conditions import Conditions
from ..results.assembly import Findings
from ..results.distribution import Profiles
from .space import GROWTH, Space

Coefficients = dict[str, Array]
RATE = GAMMA * AREA  # a discrete operator's unit as a rate coefficient, in m³/s
_NOISE = 1e-13  # a rate that comes from a smaller share of the electrons is noise, and counts as zero
_NEGATIVE_SHARE = 0.01  # of the electrons, that earns a warning
_EXTRAPOLATED_SHARE = 0.01  # of a rate, from past its table's end, that earns a warning


@dataclass(frozen=True)
class Gradients:
    """A batch's response to gradients of the density along each axis that was solved for.

    `responses` maps an axis to its space and states. `bulk_drift` (along z) and `bulk_diffusion` (along x and z) are in
    the discrete units, and None where no electron is gained or lost, or where they are not defined.
    """

    responses: dict[int, tuple[Space, Array]]
    bulk_drift: Array | None = None
    bulk_diffusion: dict[int, Array] | None = None


def moments(space: Space, conditions: Conditions, states: Array, field: Array) -> Coefficients:
    """What any distribution defines: energy, flux drift, rates and the power balance. `field` is signed, in Td."""
    radial, collisions, isotropic = space.radial, space.radial.collisions, states[:, space.isotropic].copy()
    weights = radial.weights(conditions)
    energy, drift = isotropic @ radial.energy, GAMMA * space.dipole_moments(radial.flux, states)
    plain = isotropic @ radial.rates.T
    plain = RATE * np.where(plain < _NOISE * (radial.rates / radial.number).max(axis=1), 0.0, plain)
    frequencies = plain * weights[:, collisions.channel_of]
    carried = space.dipole_moments(radial.energy_flux, states)[:, Z] if conditions.growth == "spatial" else energy
    elastic, inelastic = (
        RATE * np.sum((weights @ rows) * isotropic, axis=1) for rows in (radial.elastic_power, radial.inelastic_power)
    )
    growth = -RATE * states[:, GROWTH] * carried * (not collisions.conserves_electrons)
    return {
        "mean_energy": energy,
        "drift_velocity": drift[:, Z],
        "drift_vector": drift,
        "ionization_rate": frequencies[:, collisions.ionization].sum(axis=1),
        "attachment_rate": frequencies[:, collisions.attachment].sum(axis=1),
        "rates": plain * collisions.rate_factors(conditions),
        "power": np.stack([TOWNSEND * field * drift[:, Z], elastic, inelastic, growth], axis=1) + 0.0,
    }


def steady_coefficients(space: Space, conditions: Conditions, states: Array, gradients: Gradients) -> Coefficients:
    """Every coefficient of a steady state."""
    values, radial = moments(space, conditions, states, conditions["field"]), space.radial
    field, energy, drift = TOWNSEND * conditions["field"], values["mean_energy"], values["drift_velocity"]
    values["mobility"] = drift / field
    values["energy_mobility"] = GAMMA * space.dipole_moments(radial.energy_flux, states)[:, Z] / (energy * field)
    values["townsend_ionization"] = values["ionization_rate"] / drift
    values["townsend_attachment"] = values["attachment_rate"] / drift
    unit, tensor = GAMMA / AREA, np.zeros((len(states), 3, 3))
    for axis, (side, response) in gradients.responses.items():
        tensor[:, :, axis] = unit * side.dipole_moments(radial.flux, response)
        if axis == X:
            values["transverse_diffusion"] = tensor[:, X, X]
            values["energy_diffusion"] = unit * side.dipole_moments(radial.energy_flux, response)[:, X] / energy
    if Z not in gradients.responses:
        return values
    if len(gradients.responses) == 2:  # symmetric about z
        tensor[:, 1, 1], tensor[:, 0, 1] = tensor[:, 0, 0], -tensor[:, 1, 0] + 0.0
    bulk = gradients.bulk_diffusion
    return values | {
        "longitudinal_diffusion": tensor[:, Z, Z],
        "diffusion_tensor": tensor,
        "bulk_drift_velocity": drift if gradients.bulk_drift is None else GAMMA * gradients.bulk_drift,
        "bulk_transverse_diffusion": tensor[:, X, X] if bulk is None else unit * bulk[X],
        "bulk_longitudinal_diffusion": tensor[:, Z, Z] if bulk is None else unit * bulk[Z],
    }


def instant_coefficients(space: Space, conditions: Conditions, states: Array, field: Array) -> Coefficients:
    """The coefficients at one time. Drift over field means nothing there, so transport is by two-term integrals.

    μN = −(γ/3) ∫ (ε/σ) F_0′ dε and N·D = (γ/3) ∫ (ε/σ) F_0 dε, with the σ of the row l = 1.
    """
    values, radial, grid = moments(space, conditions, states, field), space.radial, space.grid
    x, weights, channels = radial.momentum_transfer
    sigma = radial.collisions.weights(conditions) @ channels
    if space.structure.ions:
        degree = conditions["ionization_degree"]
        logarithm = coulomb_logarithm(values["mean_energy"], degree * conditions["gas_density"])
        sigma = sigma + (COULOMB_AREA / AREA * degree * logarithm * conditions["ion_charge"])[:, None] / x**4
    along = across = np.divide(1.0, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    if conditions["magnetic_field"].any():
        across = sigma / (sigma**2 + (0.5 * GAMMA * HUXLEY / AREA * conditions["magnetic_field"][:, None] / x) ** 2)
        along = across + np.cos(np.radians(conditions["field_angle"]))[:, None] ** 2 * (along - across)
    else:
        del values["drift_vector"]
    f = spline(grid.knots, (states[:, space.isotropic] * grid.scale[0]).T, 3)
    values["mobility"] = -GAMMA / (6 * AREA) * (along * f(x, 1).T) @ (weights * x**2)
    values["transverse_diffusion"] = GAMMA / (3 * AREA) * (across * f(x).T) @ (weights * x**3)
    return values


def scales(values: Coefficients, space: Space) -> Coefficients:
    """What each coefficient's error is measured against; infinite for what `error` leaves out.

    A component is measured against its vector or tensor, and a bulk value against the flux value if that is larger.
    """
    found = {name: np.abs(value) for name, value in values.items()}
    for name, floored in (("townsend_ionization", "ionization_rate"), ("townsend_attachment", "attachment_rate")):
        if name in found:
            found[name] = np.where(found[floored] < RATE_FLOOR / 2, np.inf, found[name])
    # At thermal equilibrium every net power vanishes, so they are also measured against the elastic exchange.
    collisions = space.radial.collisions
    exchange = found["mean_energy"] * (found["rates"][:, collisions.elastic] * collisions.mass_ratios).min(axis=1)
    found["power"] = np.maximum(found["power"].max(axis=1), exchange)[:, None]
    for name in ("rates", "ionization_rate", "attachment_rate"):
        found[name] = np.where(found[name] < RATE_FLOOR / 2, np.inf, found[name])
    if "drift_vector" in found:
        found["drift_vector"] = found["drift_vector"].max(axis=1, keepdims=True)
    if "diffusion_tensor" in found:
        found["diffusion_tensor"] = found["diffusion_tensor"].max(axis=(1, 2), keepdims=True)
        # With few terms, the longitudinal value may pass through zero.
        least = 0.1 * found["transverse_diffusion"]
        found["longitudinal_diffusion"] = np.maximum(found["longitudinal_diffusion"], least)
        for name in ("drift_velocity", "transverse_diffusion", "longitudinal_diffusion"):
            found[f"bulk_{name}"] = np.maximum(found[f"bulk_{name}"], found[name])
    if "energy_mobility" in found:
        found["energy_mobility"] = np.maximum(found["energy_mobility"], 0.1 * found["mobility"])
    return found


def flatten(values: Coefficients, like: Coefficients | None = None) -> Array:
    """All the coefficients as one array (cases, columns), each broadcast to its shape in `like`."""
    like = like or values
    count = len(like["mean_energy"])
    full = [
        values[name] if values[name].shape == value.shape else np.broadcast_to(values[name], value.shape)
        for name, value in like.items()
    ]
    return np.concatenate([value.reshape(count, -1) for value in full], axis=1)


def distance(first: Array, second: Array, scale: Array) -> Array:
    """For each case, the largest relative difference of two flattened sets; infinite where one is not a number."""
    gap = np.abs(first - second)
    return np.nan_to_num(np.where((gap == 0) | np.isinf(scale), 0.0, gap / scale), nan=np.inf, posinf=np.inf).max(
        axis=1
    )


def profiles_of(space: Space, cases: Indices, states: Array) -> Profiles:
    return Profiles(
        cases, space.grid.knots, space.harmonics, space.coefficients(states) * space.grid.scale[space.degrees % 2].T
    )


def resolution_of(space: Space, count: int) -> dict[str, np.ndarray]:
    used = {"terms": space.terms, "splines": space.grid.size, "max_energy": space.grid.max_energy}
    return {name: np.full(count, value) for name, value in used.items()}


def negative_share(space: Space, states: Array) -> Array:
    """About how much of F_0 lies below zero, as a share of the electrons."""
    return -(states[:, space.isotropic].clip(max=0) @ space.radial.number)


def check_sign(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """Warn where too few terms, which `error` does not cover, have turned F_0 negative."""
    shares = np.nan_to_num(negative_share(space, states))
    if conditions.fixed("terms") and (share := shares.max()) > _NEGATIVE_SHARE:
        where = conditions.describe(int(shares.argmax()) % len(conditions))
        message = f"the terms are too few at {where}: F_0 turns negative, by {share:.0%} of the electrons."
        findings.doubt("sign", share, f"{message} The results may be far off; raise terms, or leave them automatic.")


def check_data(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """Warn where electrons are at energies for which the cross sections were extrapolated or clipped."""
    radial, collisions, isotropic = space.radial, space.radial.collisions, states[:, space.isotropic].copy()
    rates = np.maximum(isotropic @ radial.rates.T, 0.0)
    matters = (RATE * rates >= RATE_FLOOR) & (collisions.weights(conditions)[:, collisions.channel_of] > 0)
    ends = np.array([collision.cross_section.end for collision in collisions.all])
    beyond = np.where(matters, isotropic @ (radial.rates * (space.grid.centres**2 > ends[:, None])).T / rates, 0.0)
    case, index = np.unravel_index(np.argmax(beyond), beyond.shape)
    if (share := beyond[case, index]) > _EXTRAPOLATED_SHARE:
        message = (
            f"results lean on energies past a table's end: {share:.0%} of the rate of {collisions.names[index]} at"
        )
        findings.doubt("end", share, f"{message} {conditions.describe(int(case))} comes from above {ends[index]:g} eV.")
    clipped = (isotropic @ radial.clipped.T) / rates.sum(axis=1, keepdims=True) * conditions.fractions
    case, index = np.unravel_index(np.argmax(clipped), clipped.shape)
    if (share := clipped[case, index]) > 1e-3:
        message = (
            f"the EFFECTIVE cross section of {collisions.species[index]} is less than its other processes "
            "where electrons are"
        )
        findings.doubt(
            "clip",
            share,
            f"{message}, and was clipped: that adds {share:.1%} to the collisions at {conditions.describe(int(case))}.",
        )
