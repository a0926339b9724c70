"""Steady states as a problem for the error control."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..adapt import policy
from ..adapt.control import Control
from ..adapt.grids import Grids
from ..adapt.knots import EDGES, MOST_CELLS, Needs, needs_of
from ..adapt.norms import in_rates, in_units_of, scales
from ..adapt.problem import Problem
from ..adapt.resonances import Shadows, cells_for_peaks, cusps, shadows
from ..adapt.tails import Tail, read_tail, superelastic_reach, tail_cutoff
from ..adapt.trials import Resolution, Role, Trial, Verdict
from ..algebra.options import ALGEBRAIC
from ..algebra.steady.solver import SteadySolver, SteadyStates
from ..algebra.workspace import Workspace
from ..basis.distributions import Distributions, Store
from ..basis.splines import CUBIC
from ..constants import GAMMA, RATE, Array, Indices, Mask
from ..gas.estimate import ENERGIES, interpolate
from ..inputs.conditions import Conditions
from ..operators.coefficients import plain_rates
from ..operators.runtime import EVENTS
from ..operators.space import GROWTH, Space, Structure
from ..results.assembly import Findings
from ..results.wanted import Wanted, Watched
from .reporting import report
from .starts import Starts

_UNCANCELLED_SHARE = 0.05  # chosen on the SIGLO gases, where it shows thresholds that two grids miss alike
_TURNING_TERMS = 8
_TURNING_ERROR = 0.03  # times the square of the drift over the thermal speed; in CO2 at 1200 Td, that is its error
_FAILED_GRIDS = 3  # on which a case may find no solution before it is given up
_OSCILLATING_GRIDS = 3  # on which a tail may change sign under attachment, before it is taken for the wrong root
_STRONG_ATTACHMENT = 0.1  # of the relaxation rate
_SURVIVORS_MARGIN = 1e-3  # on the tolerance of their solves, as the next root lies so near that it magnifies errors
_ROUNDING = 1e-9
_HOT_START = -((ENERGIES / 5) ** 2)  # ln F_0
# The last electrons of a strongly attaching gas gather in narrow bands of a few eV.
_SURVIVORS_KNOTS = np.r_[np.linspace(0, 3.6, 225, endpoint=False), np.geomspace(3.6, 8, 28)]
_NO_SOLUTION = {
    "spatial": (
        "There seems to be no solution with spatial growth, as near runaway or under strong attachment; "
        "use growth=temporal."
    ),
    "attached": "Attachment seems to outrun the field's heating, which leaves no steady state; raise the field.",
    "unknown": "There may be no steady state; `transient` shows what the distribution does.",
    "options": "Change the PETSc options, and see -snes_monitor and -ksp_converged_reason.",
}


class SteadyProblem(Problem):
    """Cases that share a structure and a tolerance.

    Attributes:
        findings, found: the outcome, and the distributions.
        starts: each case's last solution on any space.
        terms, terms_error, estimated_energy: of each case.
        seeks_survivors: the cases in which the root that lasts must be told from others.
    """

    def __init__(
        self,
        grids: Grids,
        conditions: Conditions,
        structure: Structure,
        workspace: Workspace,
        wanted: Wanted,
        advance: Callable[[int], None],
    ) -> None:
        super().__init__(conditions, structure)
        self.control = Control(self, grids)
        count = len(conditions)
        self.grids = grids
        self.workspace = workspace
        self.wanted = wanted
        self.findings = Findings(count)
        self.found = Store(count)
        self.starts = Starts(count)
        self.terms = np.zeros(count, dtype=int)
        self.terms_error = np.zeros(count)
        self.estimated_energy = np.zeros(count)
        self.seeks_survivors = np.zeros(count, dtype=bool)
        self._advance = advance
        has_resonance = np.array([one.kind in ("excitation", "attachment") for one in grids.collisions.all])
        self._wants_resonances = wanted.watched(conditions).involved[has_resonance].any()
        self._log_f = np.empty((count, len(ENERGIES)))  # with the growth, the start of a case that has no solution yet
        self._growth = np.zeros(count)
        self._refined_cells: dict[int, Array] = {}
        self._setbacks = np.zeros(count, dtype=int)
        self._hopeless = np.zeros(count, dtype=bool)
        self._oscillations = np.zeros(count, dtype=int)

    def start_from_estimates(self, cases: Indices) -> Needs:
        """Forget these cases' solutions, and return what they are expected to need."""
        if len(cases) == 0:
            return Needs(np.zeros((0, len(EDGES) - 1)), np.zeros(0))
        with EVENTS["estimate"]:
            conditions = self.conditions_of(cases)
            estimate = self.grids.estimator(conditions)
            self.starts.drop(cases)
            self._log_f[cases] = estimate.log_f
            self._growth[cases] = estimate.growth / RATE
            self.estimated_energy[cases] = estimate.mean_energy
            watched = self.wanted.watched(conditions)
            needs = self.grids.needs(estimate, conditions, watched(estimate.plain_rates), self.tolerance)
            peaks = cells_for_peaks(self.grids.collisions, conditions, estimate, watched, self.tolerance)
            return Needs(np.maximum(needs.cells, peaks), needs.end)

    def needed_cells(self, cases: Indices) -> Array:
        """The `Needs.cells` that refinement found for these cases; zero where their estimates were enough."""
        none = np.zeros(len(EDGES) - 1)
        return np.array([self._refined_cells.get(case, none) for case in cases.tolist()])

    def trial(
        self, cases: Indices, space: Space, tolerance: float | None = None, gradients: str | None = None
    ) -> tuple[Trial, dict[int, str]]:
        """Solve from each case's last solution, and say why any failed."""
        gradients = self.wanted.gradients if gradients is None else gradients
        kinds = 2 * self.starts.has(cases) + self.seeks_survivors[cases]
        parts, reasons = [Trial.empty(space)], dict[int, str]()
        groups = [cases[kinds == kind] for kind in sorted(set(kinds.tolist()))]
        for alike in groups:
            accuracy = (tolerance or self.tolerance) * (_SURVIVORS_MARGIN if self.seeks_survivors[alike[0]] else 1.0)
            solver = SteadySolver(self.workspace, space, max(accuracy, _ROUNDING), gradients)
            for batch in (alike[part] for part in self.batches(space, len(alike))):
                cold = not self.starts.has(batch[:1])[0]
                start = self._estimated(space, batch) if cold else self.starts.on(space, batch)
                steady = solver.solve(self.conditions_of(batch), start, cold, self.seeks_survivors[batch[0]])
                reasons |= {int(batch[index]): reason for index, reason in steady.reasons.items()}
                self._hopeless[batch] = steady.hopeless
                if steady.solved.any():
                    responses = {axis: states for axis, (_, states) in steady.gradients.responses.items()}
                    own = batch[steady.solved], space, steady.states[:, None], steady.values, steady.error, responses
                    parts.append(self._complete(Trial(*own), steady, accuracy))
        trial = Trial.joined(parts)
        return (trial if len(groups) < 2 else trial.in_order_of(cases)), reasons

    def batches(self, space: Space, count: int) -> list[slice]:
        return self.workspace.batches(space, count)

    def _complete(self, trial: Trial, steady: SteadyStates, tolerance: float) -> Trial:
        """A hook for problems that compute more than the coefficients."""
        return trial

    def _estimated(self, space: Space, cases: Indices) -> Array:
        values = np.exp(np.maximum(interpolate(self._log_f[cases], space.grid.points.ravel() ** 2), -200))
        return space.adopt(Distributions.isotropic_from(space.grid, values, self._growth[cases]))

    def solve(self, cases: Indices, space: Space, level: int, role: Role) -> Trial:
        trial, reasons = self.trial(cases, space)
        if role <= Role.COARSE:
            for case, reason in reasons.items():
                self._set_back(case, space, role, reason)
        if len(trial) and role is Role.COARSE:
            trial = trial.take(~self._outlived(trial))
        if len(trial) and role is not Role.REPORTED:
            self.starts.note(trial)
        elif len(trial):  # a power balance that does not close shows an iteration that stopped early
            imbalance = np.abs(trial.values["power"].sum(axis=1)) / (
                scales(trial.values, self.wanted)["power"][:, 0] + 1e-300
            )
            np.maximum(trial.stopping, imbalance, out=trial.stopping)
        return trial

    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        scale = scales(trials[0].values, self.wanted)
        return in_units_of(scale, [one.values for one in trials], self.wanted.names), 0

    def least_error(self, trial: Trial, other: Trial) -> Array:
        if trial.space.terms == other.space.terms:
            return np.maximum(_UNCANCELLED_SHARE * self._uncancelled(trial, other), self._shadowed(other, "knots"))
        # In a strong field a rate's error turns between 4 and 8 terms, so that neighbours there agree by chance.
        drift = np.linalg.norm(trial.values["drift_vector"], axis=1) / (GAMMA * np.sqrt(trial.values["mean_energy"]))
        at_risk = trial.space.terms <= _TURNING_TERMS and self._wants_resonances
        return np.maximum(at_risk * _TURNING_ERROR * drift**2, self._shadowed(trial, "terms"))

    def _uncancelled(self, fine: Trial, coarse: Trial) -> Array:
        """By how much the rates would differ between two grids, if changes at different energies did not cancel."""
        space = fine.space
        other = space.grid.adopt(coarse.space.grid, CUBIC, coarse.states[:, 0, coarse.space.isotropic])
        change = RATE * np.abs(fine.states[:, 0, space.isotropic] - other) @ space.radial.rates.T
        return in_rates(change, *self._rates(fine))

    def _shadows(self, coarse: Trial) -> Shadows | None:
        """With many terms the shadows are deeper than the cusps, and give the same peaks their knots."""
        conditions = self.conditions_of(coarse.cases)
        given = coarse.space, conditions, coarse.states[:, 0], conditions["field"]
        return shadows(*given) or cusps(*given)

    def _rates(self, trial: Trial) -> tuple[Array, Watched]:
        return plain_rates(trial.space, trial.states[:, 0]), self.wanted.watched(self.conditions_of(trial.cases))

    def _shadowed(self, coarse: Trial, lacking: str) -> Array:
        """The relative error that resonances may hide in the wanted rates, for lack of knots or of terms."""
        if (found := self._shadows(coarse)) is None:
            return np.zeros(len(coarse))
        return found.error(getattr(found, lacking), *self._rates(coarse))

    def rate_errors(self, trial: Trial, other: Trial) -> Array | None:
        return np.abs(trial.values["rates"] - other.values["rates"]) / scales(trial.values, self.wanted)["rates"]

    def least_parts_of(self, coarse: Trial) -> Array:
        if (found := self._shadows(coarse)) is None:
            return super().least_parts_of(coarse)
        return found.least_parts(coarse.space.grid, *self._rates(coarse), self.tolerance)

    def tail(self, trial: Trial) -> Tail:
        conditions, states = self.conditions_of(trial.cases), trial.states[:, 0]
        cutoff = tail_cutoff(self.wanted.watched(conditions)(plain_rates(trial.space, states)), self.tolerance)
        return read_tail(trial.space, states, cutoff, superelastic_reach(self.grids.collisions, conditions, cutoff))

    def fields(self, trial: Trial) -> list[Distributions]:
        responses = [
            trial.space.side(axis).distributions(trial.extra[axis]) for axis in range(3) if axis in trial.extra
        ]
        return super().fields(trial) + responses

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        cases, knots = trial.cases, trial.space.grid.knots
        # A few hot survivors feed all the colder ones, so no local measure of the error holds for them.
        for index in np.flatnonzero(self.seeks_survivors[cases] & (not outgrown)):
            doubled = needs_of(knots, knots[-1:])
            needs.cells[index], needs.end[index] = doubled.cells[0], doubled.end[0]
        if not outgrown:
            self._refined_cells |= zip(cases.tolist(), needs.cells, strict=True)
        return needs

    def is_spurious(self, trial: Trial, oscillating: Mask) -> Mask:
        cases = trial.cases
        self._oscillations[cases] = (self._oscillations[cases] + 1) * (oscillating & (trial.states[:, 0, GROWTH] < 0))
        spurious = self._oscillations[cases] > _OSCILLATING_GRIDS
        for case in cases[spurious].tolist():
            self._set_back(case, trial.space, Role.REPORTED, "the distribution's tail is not positive")
        return spurious

    def accept(self, verdict: Verdict) -> None:
        self.terms_error[verdict.reported.cases] = verdict.parts.terms
        self.keep(verdict.reported, verdict.error)

    def keep(self, trial: Trial, error: Array) -> None:
        cases, values = trial.cases, trial.values | {"error": error}
        found = report(self.findings, cases, self.conditions_of(cases), trial.space, trial.states[:, 0], values)
        self.found.put(cases, found)
        self.starts.drop(cases)
        self.terms[cases] = trial.space.terms
        self._advance(len(cases))

    def fail(self, cases: Indices, reason: str) -> None:
        self.findings.failures |= dict.fromkeys(cases.tolist(), reason)
        self._advance(int(np.sum(~self.found.holds[cases])))

    def solve_trusting(self, cases: Indices, resolution: Resolution, bounds: Array) -> Indices:
        """Solve on one grid alone the cases whose errors on the fine grid have `bounds`; return those that are done.

        Where the coarse grid meets the tolerance too, it serves.
        """
        done, rough = [cases[:0]], bounds * (1 + 1 / policy.SHARE)
        coarse = rough <= self.tolerance
        grids, errors = resolution.grids, np.where(coarse, rough, bounds)
        for grid, chosen in ((grids.coarse, coarse), (grids.fine, ~coarse & (bounds <= self.tolerance))):
            if chosen.any() and len(
                trial := self.trial(cases[chosen], grid.space(resolution.terms, self.structure))[0]
            ):
                error = errors[trial.has(cases)]
                if (met := trial.stopping <= error).any():
                    self.keep(trial.take(met), error[met])
                    done.append(trial.cases[met])
        return np.concatenate(done)

    def _outlived(self, trial: Trial) -> Mask:
        """Take over the cases that decay faster than some hotter electrons are removed."""
        if not len(self.grids.collisions.attachment) or self.conditions.growth == "spatial":
            return np.zeros(len(trial), dtype=bool)
        decay = -RATE * trial.states[:, 0, GROWTH]
        outlived = (decay > 0) & ~self.seeks_survivors[trial.cases]
        if outlived.any():
            conditions = self.conditions_of(trial.cases)
            outlived &= decay > self.grids.estimator.least_removal(conditions, trial.values["mean_energy"])
            self._seek_survivors(trial.cases[outlived], trial.space.terms)
        return outlived

    def _seek_survivors(self, cases: Indices, terms: int) -> None:
        """Start again from a hot distribution.

        Where attachment removes the cold electrons faster than hotter ones cool, the cold root is positive for all
        that a grid can tell, yet the hot one is what remains in the end.
        """
        if len(cases):
            self.seeks_survivors[cases] = True
            self._start_hot(cases)
            self.control.submit_at(cases, Resolution(self.grids.add(_SURVIVORS_KNOTS), terms))

    def _start_hot(self, cases: Indices) -> None:
        self.starts.drop(cases)
        self._log_f[cases] = _HOT_START
        self._growth[cases] = 0.0

    def _set_back(self, case: int, space: Space, role: Role, reason: str) -> None:
        """Try a case that found no solution again, on a finer grid and from another start, a few times."""
        cases, options = np.array([case]), self.workspace.options
        estimate = self.grids.estimator(self.conditions_of(cases))
        attached = estimate.growth[0] < -_STRONG_ATTACHMENT * estimate.relaxation[0]
        knots = space.grid.knots[:: 2 if role is Role.REPORTED else 1]
        self._setbacks[case] += 1
        self._oscillations[case] = 0
        hopeless = self._hopeless[case] or options.has("snes_max_it")
        if hopeless or self._setbacks[case] > _FAILED_GRIDS or 2 * len(knots) > MOST_CELLS:
            cause = "spatial" if self.conditions.growth == "spatial" else "attached" if attached else "unknown"
            self.fail(cases, f"{reason}. {_NO_SOLUTION['options' if options.tunes(*ALGEBRAIC) else cause]}")
        elif attached and not self.seeks_survivors[case]:
            self._seek_survivors(cases, space.terms)
        else:
            self.start_from_estimates(cases)
            if attached:
                self._start_hot(cases)
            self.control.submit(cases, needs_of(knots, knots[-1:], 2.0), space.terms)
