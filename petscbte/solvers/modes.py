"""One case's relaxation modes as a problem for the error control.

A mode may live where the steady state has no electrons, as above the vibrational barrier of N2. So the grid covers
every energy at which electrons linger for as long as the modes last.

A discrete mode becomes smooth on a fine enough grid. One of the continuous spectrum stays *rough*: it varies from knot
to knot, or lies in the highest harmonics, however many there are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..adapt import policy
from ..adapt.control import Control
from ..adapt.grids import HEADROOM, Discretisation
from ..adapt.knots import Needs, bisect, needs_of
from ..adapt.problem import Problem
from ..adapt.tails import Tail, read_tail
from ..adapt.terms import automatic_terms, more_terms
from ..adapt.trials import ONLY_CASE, Role, Trial, Verdict
from ..algebra.steady.eigenmodes import EigenFailure, Pencil, normalised
from ..basis.distributions import Distributions
from ..basis.splines import CUBIC, Grid
from ..constants import Array, Indices, Mask
from ..gas.estimate import ENERGIES
from ..gas.maxwellian import maxwellian
from ..operators.space import Space
from ..results.quantities import MODE_STATUS
from .by_hand import is_by_hand
from .steady_problem import SteadyProblem

UNRESOLVED, CONVERGED, CONTINUOUS = map(MODE_STATUS.index, ("unresolved", "converged", "continuous"))
_MOST_DENSE = 5000  # unknowns, with Coulomb collisions
_MOST_SPARSE = 30_000
_CANDIDATES = 3  # times `count`: the modes among which those that a perturbation excites most are sought
_SPARE = 2  # more modes are found than are judged, as the last may swap places with the next
_LINGERING = 3.0  # electrons that are removed up to so many times faster than a mode decays may still carry it
_BARRIER = 1.5  # by which the losses must be higher at some lower energy
_COLDEST = 1e-3  # eV
_ROUGH = 0.05  # the share of a mode's norm that every other knot, or all but its last two terms, cannot hold
_ROUGH_ERROR = 12.0  # tolerances; so the policy spends two rounds on a rough mode, and then gives it up
_MODE_CUTOFF = 1e-3  # of the tolerance: the tail level of a mode at which the grid may end
_FAR_END = 10.0  # times the highest of its `energies`
_PASSING_CUTOFF = 1e-3
_HELD_SHARE = 0.9  # of a mode, that its energies hold


@dataclass(frozen=True)
class Modes:
    """Eigenvalues in 1/s with their vectors as rows; and a perturbation with its lifetime, if one was asked for."""

    space: Space
    pencil: Pencil
    eigenvalues: Array
    vectors: Array
    perturbation: Array | None
    time: float

    def shapes(self) -> Distributions:
        return self.space.distributions(self.vectors)

    def shares(self) -> Array:
        """Each mode's squared norm, by l."""
        norms = (self.vectors.conj() * self.pencil.mass(self.vectors)).real[:, : self.space.unknowns]
        return norms @ (self.space.degrees[self.space.harmonic_of, None] == np.arange(self.space.terms))

    def are_smooth(self, automatic: bool) -> Mask:
        space, knots = self.space, self.space.grid.knots
        coarser, defects = Grid(np.union1d(knots[::2], knots[-1])), 0.0
        for part in (self.vectors.real, self.vectors.imag):
            defect = part - space.nearest(space.distributions(part).on(coarser, space.harmonics))
            defects = defects + np.sum(defect * self.pencil.mass(defect), axis=1)
        highest = self.shares()[:, -2:].sum(axis=1) * automatic
        return ~(np.maximum(np.sqrt(np.abs(defects)), highest) > _ROUGH)

    def energies(self) -> Array:
        """For each mode, the range in eV that holds most of the electrons that it moves."""
        shapes, grid = self.shapes(), self.space.grid
        sizes = np.linalg.norm(shapes.coefficients, axis=1) * self.space.radial.number * grid.one
        below = np.cumsum(sizes, axis=1) - sizes / 2
        bounds = np.array([1 - _HELD_SHARE, 1 + _HELD_SHARE]) / 2
        return np.array([np.interp(bounds * own[-1], own, grid.centres) ** 2 for own in below]).reshape(-1, 2)

    def excitations(self) -> Array:
        """Each mode's amplitude in the perturbation, from the left eigenvectors."""
        values, left = self.pencil.eigenpairs(len(self.eigenvalues), left=True)
        gaps = np.abs(self.eigenvalues[:, None] - values)
        weighted = self.pencil.mass(left[gaps.argmin(axis=1)])
        amplitudes = np.abs(weighted @ self.perturbation / np.sum(weighted * self.vectors, axis=1))
        return np.where(gaps.min(axis=1) < 1e-4 * np.abs(self.eigenvalues), amplitudes, np.nan)


class ModesProblem(Problem):
    """Finds `count` modes of the one case that `steady` has solved; with a `degree`, those that this l excites.

    Attributes:
        modes, status, time_error: the outcome, unless there is a `failure`.
    """

    def __init__(self, steady: SteadyProblem, count: int, degree: int | None) -> None:
        structure = replace(steady.structure, continuous=True)  # broken functions would add eigenvalues of their own
        self.least_terms = 2 if degree is None else max(degree + 1, 2)
        self.most_unknowns = _MOST_DENSE // 2 if structure.coulomb else _MOST_SPARSE
        super().__init__(steady.conditions, structure)
        self.control = Control(self, steady.grids)
        self.steady = steady
        self.degree = degree
        self.judged = count if degree is None else _CANDIDATES * count + 2
        self.failure = ""
        self.modes: Modes | None = None
        self._rate = float(steady.grids.estimator(self.conditions).relaxation[0] * self.conditions["gas_density"][0])
        self._found: dict[Space, tuple[Modes, Array]] = {}

    def run(self, held: Distributions) -> None:
        """From the steady distribution."""
        self._held, knots, terms = held, held.grid.knots, held.harmonics[0][0] + 1
        if self.control.automatic:
            terms = automatic_terms(self.least_terms, self.structure, min(terms, 8))
        if is_by_hand(self.conditions):
            self._by_hand(knots, terms)
            return
        end = np.maximum(knots[-1:], HEADROOM * self._lingering(self._rate))
        self.control.submit(ONLY_CASE, self._with_warm_knots(needs_of(knots[::2], end)), terms)
        self.control.run()

    def _lingering(self, rate: float) -> float:
        """The highest speed, behind a barrier of losses, at which electrons stay as long as a mode of this rate."""
        estimator, density = self.steady.grids.estimator, self.conditions["gas_density"][0]
        removal = estimator.removal(self.conditions)[0] * density
        behind_barrier = _BARRIER * removal < np.maximum.accumulate(removal * (ENERGIES > _COLDEST))
        return float(np.sqrt(ENERGIES[behind_barrier & (removal < _LINGERING * rate)].max(initial=0.0)))

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        return self._with_warm_knots(needs) if outgrown else needs

    def _with_warm_knots(self, needs: Needs) -> Needs:
        """A longer grid gets the knots of warm Maxwellians, which follow the cross sections."""
        log_f = np.log(maxwellian(ENERGIES, (needs.end[:, None] * [0.25, 0.5]).T ** 2) + 1e-200)
        warm = self.steady.grids.needs_on_the_way(self.conditions, log_f, np.full(2, _PASSING_CUTOFF), self.tolerance)
        return needs | Needs(warm.together().cells, needs.end)

    def _modes(self, space: Space) -> Modes:
        if space.structure.coulomb:
            limits.check(
                "unknowns in a spectrum with Coulomb collisions (fix terms or splines)", space.size, _MOST_DENSE
            )
        self.steady.starts.put(ONLY_CASE, self._held)
        trial, reasons = self.steady.trial(ONLY_CASE, space, 1e-6, gradients="")
        if reasons:
            raise EigenFailure(reasons[0])
        state = trial.states[0, 0]
        pencil = Pencil(space, self.conditions, state, self.steady.workspace, self._rate)
        eigenvalues, vectors = pencil.eigenpairs(min(self.judged + _SPARE, space.unknowns // 2))
        found = space, pencil, eigenvalues, normalised(vectors, pencil)
        if self.degree is None:
            return Modes(*found, None, 1.0)
        # f_00 placed in the harmonic; for l = 0, the change of shape that heating gives, at constant number.
        grid, isotropic, perturbation = space.grid, state[space.isotropic], np.zeros(space.size)
        shape = grid.design(CUBIC, grid.points.ravel()) @ isotropic
        if self.degree == 0:
            shape = shape * (grid.points.ravel() ** 2 / (isotropic @ space.radial.energy) - 1)
        perturbation[space.where((self.degree, 0))] = grid.project(self.degree % 2, shape)
        perturbation[space.idle] = 0.0
        perturbation /= np.sqrt(perturbation @ pencil.mass(perturbation[None])[0])
        return Modes(*found, perturbation, float(pencil.mass(perturbation[None])[0] @ pencil.integral(perturbation)))

    def solve(self, cases: Indices, space: Space, level: int, role: Role) -> Trial:
        try:
            modes = self._modes(space)
        except EigenFailure as failure:
            if role <= Role.COARSE:
                self.fail(cases, f"{failure}. Lower count, or see -eps_monitor.")
            return Trial.empty(space)
        self._found = dict(list(self._found.items())[-len(Role) :])
        self._found[space] = modes, ~modes.are_smooth(self.control.automatic)[: self.judged]
        vectors = modes.vectors[: self.judged]
        return Trial(cases, space, np.vstack([vectors.real, vectors.imag])[None], {}, np.zeros(1))

    def _matched(self, trials: list[Trial]) -> list[Array]:
        """The first trial's eigenvalues and the nearest of each other's, over the first's sizes; then the lifetime."""
        found = [self._found[one.space][0] for one in trials]
        own = found[0].eigenvalues[: self.judged]
        nearest = [one.eigenvalues[np.abs(own[:, None] - one.eigenvalues).argmin(axis=1)] for one in found]
        return [
            np.append(values / np.abs(own), one.time / found[0].time)[None]
            for values, one in zip(nearest, found, strict=True)
        ]

    def scaled(self, trials: list[Trial]) -> tuple[list[Array], int]:
        rough = np.append(self._found[trials[0].space][1], False)
        of_grids = trials[0].space.terms == trials[1].space.terms
        mark = rough.any() * of_grids * _ROUGH_ERROR * self.tolerance / policy.SHARE
        return [
            np.append(own[:, ~rough], [[mark * (index == 0)]], axis=1)
            for index, own in enumerate(self._matched(trials))
        ], 1

    def tail(self, trial: Trial) -> Tail:
        """A mode's tail is that of its magnitude. Only the smooth ones count, and where they linger."""
        space, (modes, rough) = trial.space, self._found[trial.space]
        sizes = np.abs(modes.vectors[: self.judged])
        sizes /= (sizes[:, space.isotropic] @ space.radial.number + 1e-3)[:, None]
        tail = read_tail(space, sizes, np.full(len(sizes), _MODE_CUTOFF * self.tolerance), np.zeros(len(sizes)))
        fastest = np.abs(modes.eigenvalues[: self.judged].real[~rough]).max(initial=self._rate)
        lingering, top = self._lingering(fastest), space.grid.knots[-1]
        reaches = _FAR_END * modes.energies()[: self.judged, 1] > top**2  # what lies further out is noise
        short = (tail.short & ~rough & reaches) | (lingering > top)
        parts = np.full(len(short), max(top, lingering)), short, short & False, tail.level, tail.cutoff
        return Tail(*(np.concatenate([one, one]) for one in parts))

    def fields(self, trial: Trial) -> list[Distributions]:
        """Real and imaginary parts are each measured against their own size, so the imaginary ones are left out."""
        states = trial.states[0]
        return [trial.space.distributions(np.tile(states[: len(states) // 2], (2, 1)))]

    def accept(self, verdict: Verdict) -> None:
        errors = policy.refinement_error(*self._matched([verdict.reported, verdict.companions[0]]))
        if len(trials := [one for one in verdict.companions if len(one)]) > 1:
            errors += policy.terms_error(
                self._matched([verdict.reported, *trials])[1:], [one.space.terms for one in trials]
            )
        self._judge(*self._found[verdict.reported.space], errors[0], self.control.optional_rounds[0] > 0)

    def _judge(self, modes: Modes, rough: Array, errors: Array, was_refined: bool) -> None:
        self.modes = modes
        self.time_error = float(errors[-1])
        self.status = np.where(errors[:-1] <= self.tolerance, CONVERGED, UNRESOLVED)
        self.status[rough] = CONTINUOUS if was_refined else UNRESOLVED

    def _by_hand(self, knots: Array, terms: int) -> None:
        """The user's grid gives the modes, and a finer and longer one judges them."""
        finer = np.r_[bisect(knots), knots[-1] * np.linspace(1, 1.15, 7)[1:]]
        more = more_terms(terms, self.structure) if self.control.automatic else terms
        spaces = [
            Discretisation(own, self.steady.grids.collisions).space(number, self.structure)
            for own, number in ((knots, terms), (finer, more))
        ]
        trials = [self.solve(ONLY_CASE, space, 0, Role.COARSE) for space in spaces]
        if not self.failure:
            errors = 1.25 * np.abs(np.subtract(*self._matched(trials)))[0]
            modes, rough = self._found[spaces[0]]
            self._judge(modes, rough & (errors[:-1] > self.tolerance), errors, False)

    def fail(self, cases: Indices, reason: str) -> None:
        """Modes that were found but miss the tolerance are `unresolved`, and no failure."""
        if self.modes is None:
            self.failure = reason
