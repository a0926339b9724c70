"""Steady states as a problem for the error control."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...adapt import error, resonances, tuning
from ...adapt.error import Comparison, Group
from ...adapt.knots import MOST_CELLS, KnotDensity
from ...adapt.norms import in_units_of, power_scale, relative_to_rates, scales
from ...adapt.problem import Problem, Role, Settings, Task, Trial
from ...adapt.tails import Tail, deepest_share, read_tail, superelastic_reach, tail_cutoff
from ...algebra.options import ALGEBRAIC
from ...algebra.steady.dense import cases_in_batch, suits_dense
from ...algebra.steady.solver import SteadySolver, SteadyStates
from ...algebra.workspace import Workspace, even_slices
from ...basis.splines import CUBIC
from ...constants import RATE, Array, Indices, Mask
from ...gas.estimate import ENERGIES, Estimator, interpolate
from ...inputs.conditions import Conditions
from ...operators.coefficients import Coefficients, plain_rates
from ...operators.runtime import EVENTS
from ...operators.space import GROWTH, Space, Structure
from ...results.quantities import QUANTITIES
from ...results.wanted import Wanted

_MOST_FAILURES = 3  # grids on which a case may find no solution, before it is given up
_ROUNDING = 1e-9  # no iteration is asked for less
# Under strong attachment, the state that lasts may be a few hot electrons that feed all the colder ones.
_STRONG_ATTACHMENT = 0.1  # the net attachment rate over the relaxation rate, from which that is suspected
_ATTACHMENT_MARGIN = 1e-3  # on the tolerance of the iteration, as the next root lies so near that it magnifies errors
_HOT_START = -((ENERGIES / 5) ** 2)  # ln F_0, of a few eV
_ATTACHMENT_KNOTS = np.append(np.linspace(0, 3.6, 225, endpoint=False), np.geomspace(3.6, 8, 28))  # for narrow bands
_OUTLIVED = "hotter electrons outlive the root that was found"
_NO_SOLUTION = {
    "spatial": (
        "There seems to be no solution with spatial growth, as near runaway or under strong attachment; "
        "use growth=temporal."
    ),
    "attached": "Attachment seems to outrun the field's heating, which leaves no steady state; raise the field.",
    "unknown": "There may be no steady state; `transient` shows what the distribution does.",
    "options": "Change the PETSc options, and see -snes_monitor and -ksp_converged_reason.",
}


def isotropic_states(space: Space, log_f: Array, growth: Array | float = 0.0) -> Array:
    """The states that have these rows of ln F_0 on `ENERGIES`, and these net ionization rates in m³/s."""
    isotropic = np.exp(np.maximum(interpolate(log_f, space.grid.centres**2), -200)) * space.grid.one
    return _with_isotropic(space, isotropic / (isotropic @ space.radial.number)[:, None], growth / RATE)


def _with_isotropic(space: Space, isotropic: Array, growth: Array | float) -> Array:
    states = np.zeros((len(isotropic), space.size))
    states[:, space.isotropic] = isotropic
    states[:, GROWTH] = growth
    return states


def as_start(cases: Indices, space: Space, states: Array) -> Trial:
    """States in the form that `Task.starts` takes."""
    return Trial(cases, space, states[:, None], {}, np.zeros(len(cases)))


class SteadyProblem(Problem):
    """The steady states of cases that share a structure and a tolerance.

    Attributes:
        strong_attachment: the cases in which the root that lasts must be told from others that look positive.
        guesses: for cases with no start, ln F_0 and the net ionization rate, if the caller has estimated them.
        is_smooth: whether the results must depend on nothing but the conditions and the space. Newton's method then
            runs nearly to rounding, and the gradients get all the terms.
    """

    def __init__(
        self, estimator: Estimator, conditions: Conditions, structure: Structure, workspace: Workspace, wanted: Wanted
    ) -> None:
        super().__init__(conditions, structure, Settings())
        self.estimator = estimator
        self.collisions = estimator.collisions
        self.workspace = workspace
        self.wanted = wanted
        self.watched = wanted.watched(conditions)
        self.strong_attachment = np.zeros(len(conditions), dtype=bool)
        self.guesses: dict[int, tuple[Array, float]] = {}
        self.is_smooth = False
        self._options_failed: set[int] = set()

    def solve(self, task: Task) -> Trial:
        cases, space = task.cases, task.space
        work = self.workspace.work.copy()
        starts, is_cold = self._starts(cases, space, task.starts)
        kinds: dict[tuple[bool, bool, int], list[int]] = {}  # a batch has cases of one kind
        columns = is_cold.tolist(), self.strong_attachment[cases].tolist(), task.gradient_terms.tolist()
        for row, kind in enumerate(zip(*columns, strict=True)):
            kinds.setdefault(kind, []).append(row)
        parts = []
        for (cold, _, gradient_terms), rows in kinds.items():
            last = task.starts[0] if task.starts else None
            parts.append(
                self._solve_alike(cases[rows], space, starts[rows], task.tolerance, gradient_terms, cold, last)
            )
        failures = {case: reason for part in parts for case, reason in part.failures.items()}
        trial = parts[0] if len(parts) == 1 else Trial.joined(space, parts, {}, 0.0).only(cases)
        if len(trial) and task.role is Role.COARSE:
            is_outlived = self._is_outlived(trial)
            failures |= dict.fromkeys(trial.cases[is_outlived].tolist(), _OUTLIVED)
            trial = trial.take(~is_outlived)
        if len(trial) and task.role is Role.REPORTED:  # a power balance that does not close shows an early stop
            imbalance = np.abs(trial.values["power"].sum(axis=1)) / (power_scale(trial.values, self.wanted) + 1e-300)
            np.maximum(trial.iteration_error, imbalance, out=trial.iteration_error)
        return Trial.joined(space, [trial], failures, self.workspace.work_on(space, work) / len(cases))

    def solve_once(self, cases: Indices, space: Space, starts: Array, gradient_terms: int) -> Trial:
        """Solve cases whose error is known from their neighbours, from good `starts`."""
        return self._solve_alike(cases, space, starts, self.tolerance, min(gradient_terms, space.terms))

    def _solve_alike(
        self,
        cases: Indices,
        space: Space,
        starts: Array,
        tolerance: float,
        gradient_terms: int,
        is_cold: bool = False,
        last: Trial | None = None,
    ) -> Trial:
        """Solve for the states, and for the results of `Group.GRADIENTS` with terms of their own.

        If those are fewer, the results are taken from the `last` trial where it has them, and are otherwise solved for.
        """
        gradients = self.wanted.gradients
        if gradient_terms == space.terms or self.is_smooth or not gradients:
            return self.solve_on(space, cases, starts, tolerance, gradients, is_cold)
        trial = self.solve_on(space, cases, starts, tolerance, "", is_cold)
        if not len(trial):
            return trial
        failures = trial.failures
        source = last.only(trial.cases) if last else None
        if source is None or not _has_gradients(source, trial, gradient_terms):
            fewer = space.with_terms(gradient_terms)
            source = self.solve_on(
                fewer, trial.cases, fewer.adopt_states(space, trial.states[:, 0]), tolerance, gradients
            )
            failures = failures | source.failures
        trial = trial.only(source.cases)
        if len(trial):
            extra = trial.extra | {"gradient_terms": np.full(len(trial), gradient_terms)}
            trial = replace(trial, values=_with_transport(trial.values, source.values), extra=extra)
        return Trial.joined(space, [trial], failures, 0.0)

    def solve_on(
        self, space: Space, cases: Indices, starts: Array, tolerance: float, gradients: str, is_cold: bool = False
    ) -> Trial:
        """Solve cases that are alike in `strong_attachment`, with the response to these `gradients`."""
        attaches = bool(self.strong_attachment[cases[0]])
        tolerance = max(tolerance * _ATTACHMENT_MARGIN if attaches else tolerance, _ROUNDING)
        if self.is_smooth:
            tolerance = _ROUNDING
        solver = SteadySolver(
            self.workspace, space, tolerance, gradients, attaches and self.conditions.growth != "spatial"
        )
        parts, failures = [], dict[int, str]()
        for rows in self._batches(space, len(cases)):
            batch = cases[rows]
            steady = solver.solve(self.conditions.take(batch), starts[rows], is_cold)
            failures |= {int(batch[row]): reason for row, reason in steady.failures.items()}
            if steady.options_failed:
                self._options_failed.update(batch[list(steady.failures)].tolist())
            if len(steady.states):
                solved = batch[steady.solved] if steady.failures else batch
                parts.append(self._trial_of(solved, space, steady, tolerance, failures))
        return Trial.joined(space, parts, failures, 0.0)

    def _batches(self, space: Space, count: int) -> list[slice]:
        if suits_dense(self.workspace, space, self.conditions):
            return even_slices(count, cases_in_batch(space))
        return self.workspace.batches(space, count)

    def _trial_of(
        self, cases: Indices, space: Space, steady: SteadyStates, tolerance: float, failures: dict[int, str]
    ) -> Trial:
        extra = {"gradient_terms": np.array([space.terms] * len(cases))}
        return Trial(cases, space, steady.states[:, None], steady.values, steady.error, extra)

    def _starts(self, cases: Indices, space: Space, trials: Sequence[Trial]) -> tuple[Array, Mask]:
        """Each case's state in the first of `trials` that has it, or else an estimate; and which are estimates."""
        starts = np.empty((len(cases), space.size))
        is_cold = np.ones(len(cases), dtype=bool)
        for trial in trials:
            if len(found := trial.only(cases[is_cold])):
                rows = found.has(cases)
                starts[rows] = self._moved(found.states[:, 0], found.space, space)
                is_cold[rows] = False
            if not is_cold.any():
                return starts, is_cold
        starts[is_cold] = isotropic_states(space, *self._guess(cases[is_cold]))
        return starts, is_cold

    def _guess(self, cases: Indices) -> tuple[Array, Array]:
        """ln F_0 and the net ionization rate from which these cases start. Each of the `guesses` serves once."""
        if all(case in self.guesses for case in cases.tolist()):
            log_f, growth = zip(*(self.guesses.pop(case) for case in cases.tolist()), strict=True)
            return np.array(log_f), np.array(growth)
        with EVENTS["estimate"]:
            estimate = self.estimator(self.conditions.take(cases))
        is_hot = self.strong_attachment[cases]
        return np.where(is_hot[:, None], _HOT_START, estimate.log_f), np.where(is_hot, 0.0, estimate.growth)

    def _moved(self, states: Array, old: Space, new: Space) -> Array:
        """Where the equation is linear, the first Newton step finds all other harmonics from f_00."""
        if new.grid is old.grid or new.structure.coulomb or self.conditions.growth == "spatial":
            return new.adopt_states(old, states)
        return _with_isotropic(new, new.grid.adopt(old.grid, CUBIC, states[:, old.isotropic]), states[:, GROWTH])

    def _is_outlived(self, trial: Trial) -> Mask:
        """The cases that decay faster than some hotter electrons are removed.

        Where attachment removes cold electrons faster than hotter ones cool, the cold root is positive for all that a
        grid can tell. Yet the hot one is what remains in the end.
        """
        if not len(self.collisions.attachment) or self.conditions.growth == "spatial":
            return np.zeros(len(trial), dtype=bool)
        decay = -RATE * trial.states[:, 0, GROWTH]
        is_outlived = (decay > 0) & ~self.strong_attachment[trial.cases]
        if is_outlived.any():
            conditions = self.conditions.take(trial.cases)
            is_outlived &= decay > self.estimator.least_removal(conditions, trial.values["mean_energy"])
        return is_outlived

    def compare(self, trials: list[Trial]) -> Comparison:
        best, other = trials[:2]
        scale = scales(best.values, self.wanted)
        comparison = in_units_of(scale, [one.values for one in trials], self.wanted.compared, self.wanted)
        if best.space.terms != other.space.terms:
            return replace(comparison, hidden=self._hidden_by_terms(best))
        space = best.space
        watched = self.watched.of_cases(best.cases)
        rates = plain_rates(space, best.states[:, 0])
        coarse = space.grid.adopt(other.space.grid, CUBIC, other.states[:, 0, other.space.isotropic])
        uncancelled = error.uncancelled_rates(best.states[:, 0, space.isotropic], coarse, RATE * space.radial.rates)
        hidden = relative_to_rates(uncancelled, rates, watched)
        cuts: Array | float = 0.0
        if (at_peaks := self._hidden_at_peaks(other)) is not None and at_peaks.knots.any():
            hidden = np.maximum(hidden, resonances.hidden_error(at_peaks.knots, self.collisions, rates, watched))
            cuts = resonances.peak_cuts(at_peaks.knots, other.space, rates, watched, self.tolerance)
        rate_errors = np.abs(best.values["rates"] - other.values["rates"]) / scale["rates"]
        comparison = replace(comparison, hidden=hidden, rate_errors=rate_errors, peak_cuts=cuts)
        if (deepest := deepest_share(self.conditions.rate_floor)) == np.inf:
            return comparison
        fine = best.states[:, 0, space.isotropic]
        weights = tuning.TAIL_ERROR_WEIGHT * (self.tail(best).share > deepest) / (np.abs(fine) + 1e-300)
        return comparison.extended([fine * weights, coarse * weights], Group.MAIN)

    def _hidden_by_terms(self, trial: Trial) -> Array:
        watched = self.watched.of_cases(trial.cases)
        hidden = np.zeros((len(trial), len(Group)))
        if (at_peaks := self._hidden_at_peaks(trial)) is not None:
            rates = plain_rates(trial.space, trial.states[:, 0])
            hidden = resonances.hidden_error(at_peaks.terms, self.collisions, rates, watched)
        if any(
            self.collisions.all[index].kind in ("excitation", "attachment") for index in watched.involved.nonzero()[0]
        ):
            floor = error.of_strong_anisotropy(
                trial.values["drift_vector"], trial.values["mean_energy"], trial.space.terms
            )
            hidden[:, Group.MAIN] = np.maximum(hidden[:, Group.MAIN], floor)
        return hidden

    def _hidden_at_peaks(self, coarse: Trial) -> resonances.HiddenRates | None:
        if not self.collisions.is_resonant[self.watched.involved].any():
            return None
        conditions = self.conditions.take(coarse.cases)
        shielding = resonances.has_shielding(conditions)
        return resonances.hidden_rates(coarse.space, conditions, coarse.states[:, 0], conditions["field"], shielding)

    def watched_rates(self, trial: Trial) -> Array:
        return self.watched.of_cases(trial.cases)(plain_rates(trial.space, trial.states[:, 0]))

    def tail(self, trial: Trial) -> Tail:
        cutoff = tail_cutoff(self.watched_rates(trial), self.tolerance, self.conditions.rate_floor)
        reach = superelastic_reach(self.collisions, self.conditions.take(trial.cases), cutoff)
        return read_tail(trial.space, trial.states[:, 0], cutoff, reach)

    def anticipate(self, trial: Trial, density: KnotDensity, is_cut_off: bool) -> KnotDensity:
        """Under strong attachment a few electrons feed all, and no local measure of the error holds. So bisect all."""
        attaches = self.strong_attachment[trial.cases]
        if is_cut_off or not attaches.any():
            return density
        knots = trial.space.grid.knots
        bisected = KnotDensity.of_knots(knots, knots[-1:])
        cells = np.where(attaches[:, None], bisected.cells, density.cells)
        return KnotDensity(cells, np.where(attaches, bisected.end, density.end))

    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> KnotDensity | str:
        """Try a finer grid. Under strong attachment, first try a hot start on knots that suit it."""
        estimate = self.estimator(self.conditions.take([case]))
        attaches = reason == _OUTLIVED or estimate.growth[0] < -_STRONG_ATTACHMENT * estimate.relaxation[0]
        is_hopeless = case in self._options_failed or failures > _MOST_FAILURES or 2 * len(knots) > MOST_CELLS
        if attaches and not self.strong_attachment[case] and case not in self._options_failed:
            self.strong_attachment[case] = True
            return KnotDensity.of_knots(_ATTACHMENT_KNOTS, _ATTACHMENT_KNOTS[-1:])
        if not is_hopeless:
            return KnotDensity.of_knots(knots, knots[-1:], 2.0)
        if self.workspace.options.tunes(*ALGEBRAIC):
            cause = "options"
        elif self.conditions.growth == "spatial":
            cause = "spatial"
        else:
            cause = "attached" if attaches else "unknown"
        return f"{reason}. {_NO_SOLUTION[cause]}"


def _has_gradients(source: Trial, trial: Trial, terms: int) -> bool:
    """Whether `source` has the gradients of all the cases of `trial`, on its grid and with so many terms."""
    is_alike = len(source) == len(trial) and source.space.grid is trial.space.grid
    return is_alike and "gradient_terms" in source.extra and bool((source.extra["gradient_terms"] == terms).all())


def _with_transport(values: Coefficients, source: Coefficients) -> Coefficients:
    """`values` with the results of `source` that need gradients. The bulk drift keeps its excess over the flux."""
    added = {name: value for name, value in source.items() if QUANTITIES[name].gradients}
    if "bulk_drift_velocity" in added:
        added["bulk_drift_velocity"] = values["drift_velocity"] + (
            source["bulk_drift_velocity"] - source["drift_velocity"]
        )
    return values | added
