"""Sensitivities as a second problem for the error control, which starts where the steady states were accepted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...adapt.control import Control
from ...adapt.error import Comparison
from ...adapt.norms import scales
from ...adapt.problem import Resolution, Task, Trial, Verdict
from ...algebra.steady.derivatives import Derivatives, differentiate
from ...algebra.steady.solver import SteadyStates
from ...basis.splines import CUBIC
from ...constants import KELVIN, Array, Indices
from ...gas.slopes import weight_slopes
from ...inputs.conditions import Conditions
from ...inputs.keywords import STATE_TEMPERATURES
from ...operators.coefficients import Coefficients
from ...operators.seeds import Seeds
from ...operators.space import Space
from ...results.sensitivities import Influence
from ..sensitivity_request import Request
from ..steady_run import SteadyRun
from .steady import SteadyProblem, as_start

LOOSER = 10.0  # the absolute error of a sensitivity may be so many times the tolerance
# The fields of `Influence` that combine linearly as the sensitivities do, each with its axis of quantities.
_QUANTITY_AXIS = {"direct": 1, "overlaps": 2, "adjoints": 1}
# A batch has no derivative by these conditions where their terms or their levels are absent. It is then truly zero.
_MAY_HAVE_NO_EFFECT = ("ionization_degree", "ion_charge", "magnetic_field", "field_angle", *STATE_TEMPERATURES)


class SensitivityProblem(SteadyProblem):
    """The cases of a steady problem again. The error control now compares their sensitivities, divided by `LOOSER`."""

    def __init__(self, first: SteadyProblem, request: Request) -> None:
        wanted = replace(first.wanted, names=first.wanted.names | request.needed)
        super().__init__(first.estimator, first.conditions, first.structure, first.workspace, wanted)
        self.settings = self.settings._replace(term_companions=1)  # the first problem has shown that the terms converge
        self.request = request
        self.strong_attachment = first.strong_attachment.copy()

    def solve(self, task: Task) -> Trial:
        """The adjoint solves link the state to its responses to gradients, so those must have all the terms."""
        return super().solve(task._replace(gradient_terms=np.full(len(task.cases), task.space.terms)))

    def _batches(self, space: Space, count: int) -> list[slice]:
        return self.workspace.batches(space, count, len(self.request.rows))

    def _trial_of(
        self, cases: Indices, space: Space, steady: SteadyStates, tolerance: float, failures: dict[int, str]
    ) -> Trial:
        """Differentiate these steady states. The trial's `extra` has the sensitivities, and what `influence` keeps."""
        request = self.request
        conditions = self.conditions.take(cases)
        relevance = self._relevance(steady.values)
        seeds = Seeds(space, conditions, steady.states, steady.gradients, request.rows)
        seeds.keep(relevance > 0)
        found = differentiate(self.workspace, space, conditions, steady, seeds, tolerance)
        values = self._by_parameter(conditions, seeds, found)
        parts = _for_densities(space, steady.states, seeds, found)
        if request.held:
            values, parts = _with_last_held(values, parts, request.parameters.index("field"))
        values[relevance == 0] = np.nan
        failures |= dict.fromkeys(cases[~found.worked].tolist(), "KSP did not converge")
        extra = {"values": values, "weighted": np.nan_to_num(values * relevance[:, :, None]) / LOOSER, **parts}
        return Trial(cases, space, steady.states[:, None], steady.values, steady.error, extra).take(found.worked)

    def _relevance(self, values: Coefficients) -> Array:
        """Each quantity over the scale of its error: under 1 near a change of sign, and 0 if it is not controlled."""
        scale = scales(values, self.wanted)
        shares = {name: np.nan_to_num(np.abs(value) / scale[name]) for name, value in values.items()}
        return np.column_stack([self.request.pick(shares, name) for name in self.request.rows])

    def _by_parameter(self, conditions: Conditions, seeds: Seeds, found: Derivatives) -> Array:
        """The sensitivities d ln y / d ln p at a fixed field, with shape (cases, quantities, parameters)."""
        collisions = self.collisions
        by_collision = found.collisions + seeds.direct
        by_process = np.add.reduceat(by_collision, np.unique(collisions.forward_of), axis=2)  # with their reverses
        by_condition = dict(found.conditions)
        by_condition["field"] = by_condition["field"] + seeds.by_field

        # Conditions also act through each collision's weight in the gas, and through the factor of its reported rate.
        by_factor = seeds.direct * seeds.is_rate[:, None]
        by_weight = by_collision - by_factor
        for effect, slopes in zip((by_weight, by_factor), weight_slopes(collisions, conditions), strict=True):
            for name, slope in slopes.items():
                change = (effect @ slope[:, collisions.channel_of, None])[:, :, 0]
                by_condition[name] = by_condition.get(name, 0.0) + change

        for name in _MAY_HAVE_NO_EFFECT:
            by_condition.setdefault(name, np.zeros(by_collision.shape[:2]))
        for name in conditions.following:
            by_condition["gas_temperature"] += by_condition[name]
        if "pressure" in conditions.given:  # N = p / kT
            by_condition["pressure"] = by_condition["gas_density"]
            by_condition["gas_temperature"] -= by_condition["pressure"]
        columns = [by_condition[name] for name in self.request.conditions]
        return np.concatenate([by_process, np.stack(columns, axis=2)], axis=2)

    def compare(self, trials: list[Trial]) -> Comparison:
        """The weighted sensitivities that all the trials define, as one group."""
        is_defined = np.all([np.isfinite(one.extra["values"]) for one in trials], axis=0)
        values = [(one.extra["weighted"] * is_defined).reshape(len(one), -1) for one in trials]
        return Comparison(values, np.zeros(values[0].shape[1], dtype=np.intp))

    def influence(self, verdict: Verdict) -> Influence:
        """What a result keeps of finished cases."""
        trial = verdict.reported
        conditions = self.conditions.take(trial.cases)
        extra = trial.extra
        count = len(self.request.quantities)
        columns = [self.request.parameters.index(name) for name in self.request.reported]
        return Influence(
            cases=trial.cases,
            values=extra["values"][:, :count].take(columns, axis=2),
            knots=trial.space.grid.knots,
            weights=trial.space.radial.weights(conditions)[:, self.collisions.channel_of],
            thermal=KELVIN * conditions["gas_temperature"],
            direct=extra["direct"][:, :count],
            overlaps=extra["overlaps"][:, :, :count].astype(np.float32),  # the largest part, and nothing cancels in it
            states=extra["states"],
            adjoints=extra["adjoints"],
            pairs=extra["pairs"][0],
        )


def _for_densities(space: Space, states: Array, seeds: Seeds, found: Derivatives) -> dict[str, Array]:
    """The fields of `Influence` from which it evaluates the sensitivities' densities in energy."""
    blocks = [one for one in found.blocks if one.equation.space is space]
    scale = space.grid.scale[CUBIC]
    plain = states[:, space.isotropic] @ space.radial.rates.T
    pairs = np.array([(quantity, index) for index, one in enumerate(blocks) for quantity in one.quantities])
    return {
        "direct": np.divide(seeds.direct, plain[:, None], out=np.zeros(seeds.direct.shape), where=seeds.direct != 0),
        "overlaps": found.overlaps,
        "states": np.stack([one.states[:, space.isotropic] for one in blocks], axis=1) * scale,
        "adjoints": np.concatenate([one.adjoints[:, :, space.isotropic] for one in blocks], axis=1) * scale,
        "pairs": np.broadcast_to(pairs, (len(states), *pairs.shape)),
    }


def _with_last_held(values: Array, parts: dict[str, Array], field: int) -> tuple[Array, dict[str, Array]]:
    """The sensitivities S and their `parts`, if the field E moves with a parameter p to hold the last quantity h.

        S(y, p) − S(h, p) × S(y, E) / S(h, E)

    The ratio is the sensitivity of y to h itself, and takes the column of the `field`.
    """
    count = values.shape[1]
    ratios = values[:, :, field] / values[:, -1:, field]
    held_parts = {name: parts[name].copy() for name in _QUANTITY_AXIS}
    for name, axis in _QUANTITY_AXIS.items():
        rows = np.moveaxis(held_parts[name], axis, 1)[:, :count]  # a view; the adjoints of the state come first
        rows -= np.expand_dims(ratios, tuple(range(2, rows.ndim))) * rows[:, -1:]
    values = values - ratios[:, :, None] * values[:, -1:]
    values[:, :, field] = ratios
    return values, parts | held_parts


def add_sensitivities(request: Request, run: SteadyRun) -> None:
    """Add the sensitivities to the findings of a finished run. Each case starts at the resolution that it ended on."""
    problem = SensitivityProblem(run.problem, request)
    control = Control(problem, run.grids)
    findings = run.findings
    resolutions = run.resolutions
    cases = np.array(sorted(resolutions.keys() - findings.failures.keys()), dtype=np.intp)
    by_resolution: dict[Resolution, list[int]] = {}
    for case in cases.tolist():
        by_resolution.setdefault(resolutions[case], []).append(case)
    for resolution, listed in by_resolution.items():
        alike = np.array(listed)
        space = resolution.grids.coarse.space(resolution.terms, problem.structure)
        states = space.adopt_stored(run.store, run.members[alike])
        control.submit_at(alike, resolution, [as_start(alike, space, states)])
    findings.store(cases[:0], {"sensitivity_error": np.zeros(0)})  # so that it exists even if every case fails
    for verdict in control.run():
        findings.influences.append(problem.influence(verdict))
        findings.store(verdict.reported.cases, {"sensitivity_error": LOOSER * verdict.error})
        worst = float(verdict.error.max(initial=0.0))
        if verdict.is_fixed and worst > problem.tolerance:
            message = f"with the grid fixed by hand, the sensitivities are off by up to {LOOSER * worst:.1e}."
            findings.doubt("sensitivities by hand", worst, message)
    for case, reason in control.failures.items():
        findings.failures[case] = f"for the sensitivities, whose error counts a tenth, {reason}"
