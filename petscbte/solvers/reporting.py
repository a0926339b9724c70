"""From states to findings: their distributions, their resolution, and doubts about them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..adapt.resonances import shadows
from ..basis.distributions import Distributions
from ..constants import RATE, RATE_FLOOR, Array, Indices
from ..inputs.conditions import Conditions
from ..operators.coefficients import negative_share, plain_rates
from ..operators.space import Space
from ..results.assembly import Findings
from ..results.distribution import Profiles
from ..results.quantities import QUANTITIES
from ..results.wanted import Wanted

_NEGATIVE_SHARE = 0.01  # of the electrons, that earns a warning
_EXTRAPOLATED_SHARE = 0.01  # of a rate, from past its table's end, that earns a warning
_SWEEPING_FIELD = 20.0  # Td: a weaker one leaves electrons in a resonance for so long that its shadow is no deeper
_CLIPPED_SHARE = 1e-3  # of the collisions, likewise
# What warnings and means are made from, even if it is not reported.
_ALWAYS_IN_TIME = ("drift_velocity", "ionization_rate", "attachment_rate", "log_density_ratio", "rates", "power")


def profiles_of(distributions: Distributions, cases: Indices, series: bool = False) -> Profiles:
    """The same arrays as a result holds them. The rows of a `series` are the times or modes of one case."""
    coefficients = distributions.coefficients.swapaxes(1, 2)
    return Profiles(
        cases, distributions.grid.knots, distributions.harmonics, coefficients[None] if series else coefficients
    )


def resolution_of(space: Space, count: int) -> dict[str, np.ndarray]:
    used = {"terms": space.terms, "splines": space.grid.size, "max_energy": space.grid.max_energy}
    return {name: np.full(count, value) for name, value in used.items()}


def blank_series(findings: Findings, wanted: Wanted, conditions: Conditions, times: int | None = None) -> None:
    """Make sure of the coefficients in time, with an axis of so many `times` if given."""
    names = {*wanted.names, *_ALWAYS_IN_TIME} - {"complex_mobility"}
    if not conditions["magnetic_field"].any() and "drift_vector" not in (conditions.quantities or ()):
        names.discard("drift_vector")
    findings.add_blanks(
        [name for name in QUANTITIES if name in names], len(wanted.rates), () if times is None else (times,)
    )


def reported_series(values: Mapping[str, Array]) -> dict[str, Array]:
    return {**values, "density_ratio": np.exp(values["log_density_ratio"])}


def report(
    findings: Findings, cases: Indices, conditions: Conditions, space: Space, states: Array, values: Mapping[str, Array]
) -> Distributions:
    """Add these cases, each with one state, to `findings`; and return their distributions."""
    distributions = space.distributions(states)
    findings.store(cases, {**values, **resolution_of(space, len(cases))})
    findings.profiles.append(profiles_of(distributions, cases))
    _check_data(space, conditions, states, findings)
    return distributions


def check_in_time(space: Space, conditions: Conditions, states: Array, fields: Array, findings: Findings) -> None:
    """All the doubts about states in these fields: one for each case, or several of a single case."""
    each = conditions if len(conditions) == len(states) else conditions.take([0] * len(states))
    _check_data(space, each, states, findings)
    _check_resonances(space, each, states, fields, findings)
    check_sign(space, conditions, states, findings)


def check_sign(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """Warn where too few terms, which `error` does not cover, have turned F_0 negative."""
    shares = np.nan_to_num(negative_share(space, states))
    if conditions.fixed("terms") and (share := shares.max()) > _NEGATIVE_SHARE:
        where = conditions.describe(int(shares.argmax()) % len(conditions))
        message = f"the terms are too few at {where}: F_0 turns negative, by {share:.0%} of the electrons."
        findings.doubt("sign", share, f"{message} The results may be far off; raise terms, or leave them automatic.")


def _check_resonances(space: Space, conditions: Conditions, states: Array, fields: Array, findings: Findings) -> None:
    """Warn where resonances may hide an error in time, against each rate's largest in these states."""
    if (found := shadows(space, conditions, states, np.maximum(np.abs(fields), _SWEEPING_FIELD))) is None:
        return
    collisions, largest = space.radial.collisions, plain_rates(space, states).max(axis=0)
    counted = Wanted.of(conditions, collisions, "periodic").rates & (largest > RATE_FLOOR)
    missed = (found.knots + found.terms)[np.abs(fields) > 0] @ found.owners
    shares = missed.max(axis=0, initial=0.0) / np.where(counted, largest, np.inf)
    if (share := shares.max()) > conditions["tolerance"][0]:
        message = f"rates over narrow resonances may be too high in time: {collisions.names[shares.argmax()]}"
        findings.doubt("resonances", share, f"{message} by {share:.0e}. error leaves that out, and so can quantities.")


def _check_data(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """Warn where electrons are at energies for which the cross sections were extrapolated or clipped."""
    radial, collisions, isotropic = space.radial, space.radial.collisions, states[:, space.isotropic].copy()
    rates = np.maximum(isotropic @ radial.rates.T, 0.0)
    weights = collisions.weights(conditions)[:, collisions.channel_of]
    matters = (RATE * rates >= RATE_FLOOR) & (weights > 0)
    ends = np.array([collision.cross_section.end for collision in collisions.all])
    beyond = np.where(matters, isotropic @ (radial.rates * (space.grid.centres**2 > ends[:, None])).T / rates, 0.0)
    case, index = np.unravel_index(np.argmax(beyond), beyond.shape)
    if (share := beyond[case, index]) > _EXTRAPOLATED_SHARE:
        message = (
            f"results lean on energies past a table's end: {share:.0%} of the rate of {collisions.names[index]} at"
        )
        findings.doubt("end", share, f"{message} {conditions.describe(int(case))} comes from above {ends[index]:g} eV.")
    clipped = (isotropic @ radial.clipped.T) * weights[:, collisions.elastic] / np.sum(rates * weights, axis=1)[:, None]
    case, index = np.unravel_index(np.argmax(clipped), clipped.shape)
    if (share := clipped[case, index]) > _CLIPPED_SHARE:
        message = (
            f"the EFFECTIVE cross section of {collisions.species[index]} is less than its other processes "
            "where electrons are"
        )
        findings.doubt(
            "clip",
            share,
            f"{message}, and was clipped: that adds {share:.1%} to the collisions at {conditions.describe(int(case))}.",
        )
