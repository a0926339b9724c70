"""The relaxation spectrum: how fast a steady state forgets a disturbance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..adapt.atlas import Level
from ..adapt.knots import bisect
from ..adapt.truncation import more_terms
from ..algebra.eigenmodes import EigenFailure, Pencil, normalised
from ..algebra.options import Options
from ..algebra.workspace import Workspace
from ..constants import Array, Indices
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions, check_scalar, check_steady
from ..inputs.keywords import Number
from ..operators.coefficients import profiles_of
from ..operators.space import Space
from ..ranks import Progress, Ranks, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from .steady import FAINT_FIELD, Sweep
from .transient import check_mode

_ROUNDS = 3
_MOST_DENSE = 5000  # unknowns, with Coulomb collisions
_CANDIDATES = 3  # times `count`: the modes among which those that a perturbation excites most are sought


def spectrum(
    gas: Gas,
    field: ArrayLike | None = None,
    *,
    count: int = 6,
    mode: int | None = None,
    check: bool = True,
    comm: Any = None,
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Any,
) -> Result:
    """The steady state, and the `count` eigenmodes nearest zero of the equation linearised about it.

    The result's `modes` each have an eigenvalue in 1/s, and a flag `converged` if refinement moved it by less than the
    tolerance. The others belong to a continuous spectrum, and are no physics.

    With `mode` = l, the modes are those that a perturbation of that l excites most, and `perturbation_time` is the
    time integral of the perturbation's overlap with itself. The other arguments are those of `steady`.
    """
    ranks = Ranks(comm)
    with ranks.together():
        cases, collisions = prepare(gas, conditions | {"field": field})
        check_steady(cases)
        cases.refuse("growth", "has no relaxation in time")
        count = int(check_scalar("count", count, Number("", "", low=1, high=limits.MODES, whole=True)))
        degree = None if mode is None else check_mode("mode", mode, cases)
        options = Options(petsc_options, options_prefix)

    def solve(own: Indices) -> Findings:
        findings, advance = Findings(len(own)), counter(progress, len(own))
        with options.applied(), Workspace(options) as workspace:
            sweep, wanted = Sweep(collisions, workspace), int(options.value("eps_nev") or count)
            for index, case in enumerate(own.tolist()):
                findings.absorb(np.array([index]), _solve_case(sweep, cases.take([case]), wanted, degree))
                advance(1)
        return findings

    findings = ranks.spread(len(cases), solve)
    options.warn_unused()
    findings.values["mode_shares"] = findings.values["mode_shares"][:, :, : findings.values["terms"].max()]
    record = build_record("spectrum", collisions, cases, findings)
    record.profiles = [one for one in findings.profiles if one.coefficients.ndim == 3]
    record.mode_profiles = [one for one in findings.profiles if one.coefficients.ndim == 4]
    return deliver(record, check)


@dataclass(frozen=True)
class _Modes:
    space: Space
    eigenvalues: Array
    vectors: Array
    pencil: Pencil
    perturbation: Array | None
    time: float


def _solve_case(sweep: Sweep, conditions: Conditions, count: int, degree: int | None) -> Findings:
    findings, placed = sweep.solve(conditions)
    case, blank = np.zeros(1, dtype=np.intp), np.full((1, count), np.nan)
    values = {"eigenvalues": blank + 0j, "relaxation_times": blank, "mode_converged": blank > 0}
    values["mode_shares"] = np.zeros((1, count, limits.TERMS))
    if degree is not None:
        values |= {"mode_excitation": blank, "perturbation_time": blank[:, 0], "perturbed_mode": case + degree}
    findings.store(case, values)
    if findings.failures:
        return findings
    conditions, steady = conditions.with_field(np.maximum(conditions["field"], FAINT_FIELD)), placed[0]
    tolerance, structure = conditions["tolerance"][0], steady.space.structure
    rate = float(sweep.atlas(tolerance).estimate(conditions)[0].relaxation[0] * conditions["gas_density"][0])
    sought = count + 2 if degree is None else _CANDIDATES * count + 4

    def modes(knots: Array, terms: int) -> _Modes:
        space = Level(knots, sweep.collisions).space(terms, structure)
        if structure.coulomb:
            limits.check(
                "unknowns in a spectrum with Coulomb collisions (fix terms or splines)", space.size, _MOST_DENSE
            )
        settled = sweep.workspace.steady(space, conditions, space.adopt_states(steady.space, steady.states), 1e-6)
        if not settled.solved[0]:
            raise EigenFailure(settled.reasons[0])
        return _modes(
            Pencil(space, conditions, settled.states[0], sweep.workspace.options, rate),
            settled.states[0],
            sought,
            degree,
        )

    def more(terms: int) -> int:
        return terms if conditions.fixed("terms") else more_terms(terms, structure)

    by_hand = bool(conditions.fixed("splines") or conditions.fixed("max_energy"))
    terms = steady.space.terms if degree is None or steady.space.terms > degree else more(degree + 1)
    try:
        rough = modes(steady.space.grid.knots if by_hand else steady.rung.coarse.knots, terms)
        flagged = -1
        for _ in range(_ROUNDS):
            knots = rough.space.grid.knots
            fine = modes(np.r_[bisect(knots), knots[-1] * np.linspace(1, 1.15, 7)[1:]], more(rough.space.terms))
            best, other = (rough, fine) if by_hand else (fine, rough)
            shifts = np.abs(best.eigenvalues[:, None] - other.eigenvalues).min(axis=1, initial=np.inf) / np.abs(
                best.eigenvalues
            )
            time_error = 0.0 if degree is None else abs(other.time / best.time - 1)
            before, flagged = flagged, int((shifts[: sought - 2] <= tolerance).sum())
            # What moves by much will not settle: it is spurious.
            settling = (shifts[: sought - 2] > tolerance) & (shifts[: sought - 2] < (0.3 if flagged > before else 0.01))
            large = fine.space.size * (3 if more(fine.space.terms) > fine.space.terms else 2) > (
                _MOST_DENSE / 2 if structure.coulomb else 20_000
            )
            if by_hand or large or not (settling.any() or time_error > tolerance):
                break
            rough = fine
        _store(findings, best, shifts <= tolerance, count)
    except EigenFailure as failure:
        findings.failures[0] = f"{failure}. Lower count, or see -eps_monitor."
        return findings
    findings.values["error"] = np.maximum(findings.values["error"], time_error)
    if time_error > tolerance and not by_hand:
        findings.failures[0] = f"perturbation_time is only known to {time_error:.1e}. Loosen the tolerance."
    return findings


def _modes(pencil: Pencil, state: Array, count: int, degree: int | None) -> _Modes:
    space = pencil.space
    eigenvalues, vectors = pencil.eigenpairs(min(count, space.unknowns // 2))
    if degree is None:
        return _Modes(space, eigenvalues, normalised(vectors, pencil), pencil, None, np.nan)
    # f_00 placed in the harmonic; for l = 0, the change of shape that heating gives, at constant number.
    grid, isotropic, perturbation = space.grid, state[space.isotropic], np.zeros(space.size)
    shape = grid.design(0, grid.points.ravel()) @ isotropic
    if degree == 0:
        shape = shape * (grid.points.ravel() ** 2 / (isotropic @ space.radial.energy) - 1)
    perturbation[space.where((degree, 0))] = (
        grid.project(degree % 2, shape) * space.active[:, space.harmonics.index((degree, 0))]
    )
    perturbation /= np.sqrt(perturbation @ (pencil.mass @ perturbation))
    time = float(perturbation @ (pencil.mass @ pencil.integral(perturbation)))
    return _Modes(space, eigenvalues, normalised(vectors, pencil), pencil, perturbation, time)


def _excitations(modes: _Modes) -> Array:
    """Each mode's amplitude in the perturbation, from the left eigenvectors."""
    values, left = modes.pencil.eigenpairs(len(modes.eigenvalues), left=True)
    partners = left[np.abs(modes.eigenvalues[:, None] - values).argmin(axis=1)]
    matched = np.abs(modes.eigenvalues[:, None] - values).min(axis=1) < 1e-4 * np.abs(modes.eigenvalues)
    weighted = (modes.pencil.mass @ partners.T).T
    return np.where(matched, np.abs(weighted @ modes.perturbation / np.sum(weighted * modes.vectors, axis=1)), np.nan)


def _store(findings: Findings, modes: _Modes, converged: np.ndarray, count: int) -> None:
    space, values, chosen = modes.space, findings.values, np.arange(len(modes.eigenvalues))[:count]
    if modes.perturbation is not None:
        excitation = _excitations(modes)
        lasting = np.nan_to_num(excitation / np.abs(modes.eigenvalues.real)).astype(
            np.float32
        )  # the integral over time
        chosen = np.sort(np.lexsort((-lasting, ~converged))[:count])
        values["mode_excitation"][0, : len(chosen)], values["perturbation_time"][0] = excitation[chosen], modes.time
    vectors, found = modes.vectors[chosen], slice(len(chosen))
    norms = space.coefficients((vectors.conj() * (modes.pencil.mass @ vectors.T).T).real).sum(axis=1)
    values["mode_shares"][0, found] = norms @ (space.degrees[:, None] == np.arange(limits.TERMS))
    values["eigenvalues"][0, found], values["mode_converged"][0, found] = modes.eigenvalues[chosen], converged[chosen]
    values["relaxation_times"] = -1 / values["eigenvalues"].real
    values["terms"][0] = space.terms
    padded = np.vstack([vectors, np.full((count - len(chosen), space.size), np.nan)])
    findings.profiles.append(profiles_of(space, np.zeros(1, dtype=np.intp), padded[None]))
