"""From states to findings: their distributions, their resolution, and doubts about them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..adapt import resonances
from ..adapt.error import Group
from ..adapt.problem import Verdict
from ..adapt.tuning import SWEEPING_FIELD
from ..basis.distributions import Distributions
from ..constants import LOG_FEWEST_SURVIVORS, RATE, Array, Indices, Mask
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients, negative_share, plain_rates
from ..operators.space import Space
from ..results.assembly import Findings
from ..results.distribution import Profiles
from ..results.quantities import QUANTITIES
from ..results.wanted import Wanted

_NEGATIVE_SHARE = 0.01  # of the electrons, that earns a warning
_EXTRAPOLATED_SHARE = 0.01  # of a rate, from past its table's end, that earns a warning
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
    return {name: np.array([value] * count) for name, value in used.items()}


def warn_of_fixed(findings: Findings, conditions: Conditions, error: Array, fixed: str) -> None:
    """Warn if these cases miss the tolerance, since the user has `fixed` the grid or the time steps."""
    worst = int(np.argmax(error))
    if error[worst] > conditions["tolerance"][worst]:
        where = conditions.describe(worst)
        message = f"with {fixed} fixed by hand, the error is {error[worst]:.1e} at {where}, above the tolerance."
        findings.doubt("by hand", float(error[worst]), message)


def warn_of_uncounted(
    findings: Findings, conditions: Conditions, verdict: Verdict, errors: Array, scale: Coefficients
) -> None:
    """Warn of the groups of results that have missed the tolerance, and that `error` leaves out.

    `errors` (cases, groups) is zero for the others, and `scale` is what the errors are measured against.
    """
    if (worst := float(errors[:, Group.OPTIONAL].max())) > 0:
        where = conditions.describe(int(errors[:, Group.OPTIONAL].argmax()))
        message = (
            f"mobility and transverse_diffusion are only good to {worst:.0e} at {where}, "
            "as slow electrons ring: they collide so seldom that F_0 oscillates among them. "
            "error leaves these two out, and so can quantities."
        )
        findings.doubt("integrals", worst, message)
    if errors[:, Group.RESONANT].any():
        collisions = verdict.reported.space.radial.collisions
        own = _errors_of_resonant_rates(verdict, errors[:, Group.RESONANT], scale["rates"], collisions.feels_resonances)
        _name_short_rates(findings, conditions, collisions.names, own)


def _errors_of_resonant_rates(verdict: Verdict, of_group: Array, scale: Array, is_resonant: Mask) -> Array:
    """Each one's own error (cases, collisions). What the group's error has beyond those may belong to any of them."""
    trials = [verdict.reported, *verdict.companions]
    shape = len(of_group), -1, len(is_resonant)
    is_counted = is_resonant & np.isfinite(scale).reshape(shape).any(axis=1) & (of_group > 0)[:, None]
    shown = verdict.errors_of([one.values["rates"] / scale for one in trials]).reshape(shape).max(axis=1) * is_counted
    return (shown + np.maximum(of_group - shown.max(axis=1), 0)[:, None]) * is_counted


def warn_of_extinction(findings: Findings, where: str) -> None:
    message = (
        f"attachment has left under {np.exp(LOG_FEWEST_SURVIVORS):.0e} of the electrons at {where}. "
        "From there on the results are rough, and error does not cover them."
    )
    findings.doubt("died out", 0.0, message)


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


def check_in_time(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """All the doubts about states in time: one for each case, or several of a single case."""
    each = conditions if len(conditions) == len(states) else conditions.take([0] * len(states))
    _check_data(space, each, states, findings)
    check_shielding(space, each, states, findings, in_time=True)
    check_sign(space, conditions, states, findings)


def check_shielding(space: Space, conditions: Conditions, states: Array, findings: Findings, in_time: bool) -> None:
    """Name the rates in which self-shielding may hide an error. In time, each counts against its largest here.

    In time it is estimated but not mended, as the knots and terms that it takes would pass the bound on the work.
    """
    collisions, field = space.radial.collisions, np.abs(conditions["field"])
    wanted = Wanted.of(conditions, collisions, "periodic")
    if not (resonances.has_shielding(conditions) and collisions.is_resonant[wanted.rates].any() and field.any()):
        return
    hidden = resonances.hidden_rates(
        space, conditions, states, np.maximum(field, SWEEPING_FIELD * in_time), shielding=True
    )
    missed = (hidden.knots + hidden.terms) * (field > 0)[:, None] @ collisions.owners_of_peaks
    rates = plain_rates(space, states)
    largest = rates.max(axis=0) if in_time else rates
    errors = missed / np.where(
        wanted.rates & (largest * collisions.rate_factors(conditions) > conditions.rate_floor), largest, np.inf
    )
    _name_short_rates(findings, conditions, collisions.names, errors)


def _name_short_rates(findings: Findings, conditions: Conditions, names: list[str], errors: Array) -> None:
    """Those whose `errors` (cases, collisions) pass the tolerance."""
    for index in np.flatnonzero((errors > conditions["tolerance"][0]).any(axis=0)).tolist():
        case = int(errors[:, index].argmax())
        findings.fall_short(names[index], float(errors[case, index]), conditions.describe(case))


def check_sign(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """Warn where too few terms, which `error` does not cover, have turned F_0 negative."""
    shares = np.nan_to_num(negative_share(space, states))
    if conditions.fixed("terms") and (share := shares.max()) > _NEGATIVE_SHARE:
        where = conditions.describe(int(shares.argmax()) % len(conditions))
        message = f"the terms are too few at {where}: F_0 turns negative, by {share:.0%} of the electrons."
        findings.doubt("sign", share, f"{message} The results may be far off; raise terms, or leave them automatic.")


def _check_data(space: Space, conditions: Conditions, states: Array, findings: Findings) -> None:
    """Warn where electrons are at energies for which the cross sections were extrapolated or clipped."""
    radial = space.radial
    collisions = radial.collisions
    if _check_data not in radial.cache:
        ends = np.array([collision.cross_section.end for collision in collisions.all])
        extrapolated = radial.rates * (space.grid.centres**2 > ends[:, None])
        radial.cache[_check_data] = extrapolated if extrapolated.any() else None, radial.clipped.any()
    extrapolated, is_clipped = radial.cache[_check_data]
    if extrapolated is None and not is_clipped:
        return
    isotropic = states[:, space.isotropic].copy()
    rates = np.maximum(isotropic @ radial.rates.T, 0.0)
    weights = collisions.weights(conditions).take(collisions.channel_of, axis=1)
    if extrapolated is not None:
        matters = (RATE * rates >= conditions.rate_floor) & (weights > 0)
        shares = np.where(matters, isotropic @ extrapolated.T / rates, 0.0)
        case, index = divmod(int(shares.argmax()), shares.shape[1])
        if (share := shares[case, index]) > _EXTRAPOLATED_SHARE:
            rate = f"the rate of {collisions.names[index]} at {conditions.describe(case)}"
            end = collisions.all[index].cross_section.end
            message = f"results lean on energies past a table's end: {share:.0%} of {rate} comes from above {end:g} eV."
            findings.doubt("end", share, message)
    if is_clipped:
        added = (isotropic @ radial.clipped.T) * weights[:, collisions.elastic]
        shares = added / (rates * weights).sum(axis=1, keepdims=True)
        case, index = divmod(int(shares.argmax()), shares.shape[1])
        if (share := shares[case, index]) > _CLIPPED_SHARE:
            message = (
                f"the EFFECTIVE cross section of {collisions.species[index]} is less than its other processes where "
                f"electrons are, and was clipped: that adds {share:.1%} to the collisions "
                f"at {conditions.describe(case)}."
            )
            findings.doubt("clip", share, message)
