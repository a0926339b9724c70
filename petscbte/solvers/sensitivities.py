"""Sensitivities as a second problem for the error control, which starts where the steady states were accepted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adapt.grids import GridPair
from ..adapt.norms import largest, scales
from ..adapt.trials import Resolution, Role, Trial
from ..algebra.steady.derivatives import Derivatives, differentiate
from ..algebra.steady.solver import SteadyStates
from ..basis.distributions import Store
from ..basis.splines import CUBIC
from ..constants import KELVIN, Array, Indices
from ..gas.slopes import weight_slopes
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients
from ..operators.seeds import Seeds
from ..operators.space import Space
from ..results.assembly import Findings
from ..results.sensitivities import Influence
from .by_hand import BY_HAND_TOLERANCE, MARGIN, is_by_hand
from .request import Request
from .steady_problem import SteadyProblem

LOOSER = 10.0  # the absolute error of a sensitivity may be so many times the tolerance
_SAME_ROWS = ("direct", "overlaps", "adjoints")  # what is linear in the quantity, like the sensitivities


class SensitivityProblem(SteadyProblem):
    """The cases of a steady problem again. Its `findings` hold their influences, and nothing else."""

    lower_terms = 1  # the first problem has shown that the terms converge

    def __init__(self, first: SteadyProblem, request: Request) -> None:
        wanted = replace(first.wanted, names=first.wanted.names | request.needed)
        super().__init__(first.grids, first.conditions, first.structure, first.workspace, wanted, lambda _: None)
        self.request = request
        self.seeks_survivors = first.seeks_survivors.copy()

    def batches(self, space: Space, count: int) -> list[slice]:
        return self.workspace.batches(space, count, len(self.request.rows))

    def _complete(self, trial: Trial, steady: SteadyStates, tolerance: float) -> Trial:
        request, space, conditions = self.request, trial.space, self.conditions_of(trial.cases)
        relevance = self._relevance(trial.values)
        seeds = Seeds(space, conditions, steady.states, steady.gradients, request.rows)
        seeds.keep(relevance > 0)
        found = differentiate(self.workspace, space, conditions, steady, seeds, tolerance)
        values, parts = self._by_parameter(conditions, seeds, found), _parts(space, steady.states, seeds, found)
        if request.held:
            values = _hold(values, parts, request.parameters.index("field"))
        values[relevance == 0] = np.nan
        for case in trial.cases[~found.worked][:, None]:
            self.fail(case, "KSP did not converge.")
        extra = {"values": values, "weighted": np.nan_to_num(values * relevance[:, :, None]) / LOOSER, **parts}
        return replace(trial, extra=trial.extra | extra).take(found.worked)

    def _relevance(self, values: Coefficients) -> Array:
        """Each quantity over the scale of its error: under 1 near a change of sign, and 0 if it is not controlled."""
        scale = scales(values, self.wanted)
        shares = {name: np.nan_to_num(np.abs(value) / scale[name]) for name, value in values.items()}
        return np.column_stack([self.request.pick(shares, name) for name in self.request.rows])

    def _by_parameter(self, conditions: Conditions, seeds: Seeds, found: Derivatives) -> Array:
        """With shape (cases, quantities, parameters)."""
        collisions, request = self.grids.collisions, self.request
        of_rates = seeds.direct * seeds.is_rate[:, None]
        by_collision = found.collisions + seeds.direct
        by_condition = dict(found.conditions)
        by_condition["field"] = by_condition["field"] + seeds.by_field
        for changed, slopes in zip(
            (by_collision - of_rates, of_rates), weight_slopes(collisions, conditions), strict=True
        ):
            for name, slope in slopes.items():
                change = (changed @ slope[:, collisions.channel_of, None])[:, :, 0]
                by_condition[name] = by_condition.get(name, 0.0) + change
        for name in conditions.following:
            by_condition["gas_temperature"] += by_condition.get(name, 0.0)
        if "pressure" in conditions.given:
            by_condition["pressure"] = by_condition["gas_density"]
            by_condition["gas_temperature"] -= by_condition["pressure"]
        columns = [by_condition.get(name, np.zeros(by_collision.shape[:2])) for name in request.conditions]
        by_process = np.add.reduceat(by_collision, np.unique(collisions.forward_of), axis=2)
        return np.concatenate([by_process, np.stack(columns, axis=2)], axis=2)

    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        counted = np.all([np.isfinite(one.extra["values"]) for one in trials], axis=0)
        return [(one.extra["weighted"] * counted).reshape(len(one), -1) for one in trials], 0

    def least_error(self, trial: Trial, other: Trial) -> Array:
        return np.zeros(len(trial))

    def rate_errors(self, trial: Trial, other: Trial) -> None:
        return None

    def solve(self, cases: Indices, space: Space, level: int, role: Role) -> Trial:
        trial = super().solve(cases, space, level, role)
        for case in np.setdiff1d(cases, trial.cases)[:, None] if role is Role.REPORTED else ():
            self.fail(case, "no solution was found.")
        return trial

    def keep(self, trial: Trial, error: Array) -> None:
        conditions, collisions, extra = self.conditions_of(trial.cases), self.grids.collisions, trial.extra
        count, pairs = len(self.request.quantities), extra["pairs"][0]
        columns = [self.request.parameters.index(name) for name in self.request.reported]
        influence = Influence(
            trial.cases,
            extra["values"][:, :count].take(columns, axis=2),
            trial.space.grid.knots,
            trial.space.radial.weights(conditions)[:, collisions.channel_of],
            KELVIN * conditions["gas_temperature"],
            extra["direct"][:, :count],
            extra["overlaps"][:, :, :count].astype(np.float32),  # the largest part, and nothing cancels in it
            extra["states"],
            extra["adjoints"],
            pairs,
        )
        self.findings.influences.append(influence)
        self.findings.store(trial.cases, {"sensitivity_error": LOOSER * error})
        for case in trial.cases.tolist():
            self.findings.failures.pop(case, None)

    def fail(self, cases: Indices, reason: str) -> None:
        super().fail(cases, f"for the sensitivities, whose error counts a tenth, {reason}")


def _parts(space: Space, states: Array, seeds: Seeds, found: Derivatives) -> dict[str, Array]:
    """The fields of `Influence` that the densities need."""
    blocks = [one for one in found.blocks if one.equation.space is space]
    scale, plain = space.grid.scale[CUBIC], states[:, space.isotropic] @ space.radial.rates.T
    pairs = np.array([(quantity, index) for index, one in enumerate(blocks) for quantity in one.quantities])
    return {
        "direct": np.divide(seeds.direct, plain[:, None], out=np.zeros(seeds.direct.shape), where=seeds.direct != 0),
        "overlaps": found.overlaps,
        "states": np.stack([one.states[:, space.isotropic] for one in blocks], axis=1) * scale,
        "adjoints": np.concatenate([one.adjoints[:, :, space.isotropic] for one in blocks], axis=1) * scale,
        "pairs": np.broadcast_to(pairs, (len(states), *pairs.shape)),
    }


def _hold(values: Array, parts: dict[str, Array], field: int) -> Array:
    """Let the field change with each parameter so that the last quantity stays. That takes the field's column."""
    count = values.shape[1]
    ratios = values[:, :, field] / values[:, -1:, field]
    for name in _SAME_ROWS:
        rows = np.moveaxis(parts[name], 2 if name == "overlaps" else 1, 1)[:, :count]
        rows -= ratios.reshape(*ratios.shape, *[1] * (rows.ndim - 2)) * rows[:, -1:]
    values = values - ratios[:, :, None] * values[:, -1:]
    values[:, :, field] = ratios
    return values


def add_sensitivities(request: Request, first: SteadyProblem, findings: Findings, found: Store) -> None:
    """Add them to the `findings` of a steady problem, whose distributions were `found`."""
    problem = SensitivityProblem(first, request)
    cases = np.setdiff1d(np.flatnonzero(found.holds), list(findings.failures))
    for where, held in found.get(cases):
        problem.starts.put(cases[where], held)
        terms = held.harmonics[0][0] + 1
        if is_by_hand(first.conditions):
            _on_given_grid(problem, cases[where], GridPair.of(held.grid.knots, first.grids.collisions), terms)
        else:
            problem.control.submit_at(cases[where], Resolution(first.grids.add(held.grid.knots[::2]), terms))
    problem.control.run()
    findings.store(cases[:0], {"sensitivity_error": np.zeros(0)})
    findings.absorb(np.arange(findings.count), problem.findings)


def _on_given_grid(problem: SensitivityProblem, cases: Indices, grids: GridPair, terms: int) -> None:
    """Nothing is refined, and the bisected grid gives the error."""
    tolerance = min(problem.tolerance, BY_HAND_TOLERANCE)
    asked, finer = (
        problem.trial(cases, one.space(terms, problem.structure), tolerance)[0] for one in (grids.coarse, grids.fine)
    )
    problem.fail(np.setdiff1d(cases, np.intersect1d(asked.cases, finer.cases)), "no solution was found.")
    if len(asked := asked.like(finer)):
        error = MARGIN * largest(np.subtract(*problem.scaled([asked, finer.like(asked)])[0]))
        problem.keep(asked, error)
        if (worst := float(error.max())) > problem.tolerance:
            message = f"with the grid fixed by hand, the sensitivities are off by up to {LOOSER * worst:.1e}."
            problem.findings.doubt("sensitivities by hand", worst, message)
