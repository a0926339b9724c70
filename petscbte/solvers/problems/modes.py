"""One case's relaxation modes as a problem for the error control.

A mode may live where the steady state has no electrons, as above the vibrational barrier of N2. So the grid covers
every energy at which electrons linger for as long as the modes last.

A discrete mode becomes smooth on a fine enough grid. One of the continuous spectrum stays *rough*: it varies from knot
to knot, or lies in the highest harmonics, however many there are. With fixed terms a mode may also be *truncated*:
right for that equation, but gone from one with more terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...adapt import first_grid, terms, tuning
from ...adapt.control import Control
from ...adapt.error import Comparison, Group
from ...adapt.grids import Grids
from ...adapt.knots import KnotDensity
from ...adapt.problem import ONLY_CASE, Problem, Resolution, Settings, Task, Trial, Verdict
from ...adapt.tails import Tail, read_tail
from ...algebra.steady.eigenmodes import Pencil, normalised
from ...algebra.steady.pencil_matrices import EigenFailure
from ...basis.distributions import Distributions
from ...basis.splines import CUBIC, Grid
from ...constants import Array, Mask
from ...gas.estimate import ENERGIES
from ...gas.maxwellian import maxwellian
from ...operators.space import Space
from ...results.quantities import MODE_STATUS
from .steady import SteadyProblem, as_start

UNRESOLVED, CONVERGED, CONTINUOUS, TRUNCATED = range(len(MODE_STATUS))
_MOST_UNKNOWNS = 30_000
_MOST_COULOMB_TERMS = 12  # automatic ones. A mode that still moves then lies in high l, and each term costs much
_SAME_MODE = 0.1  # a mode whose eigenvalue moves by a larger share with two more terms is not found there again
_CANDIDATES = 3  # times `count`: the modes among which those that a perturbation excites most are sought
_SPARE = 2  # more modes are found than are judged, as the last may swap places with the next
_LINGERING = 3.0  # electrons that are removed up to so many times faster than a mode decays may still carry it
_BARRIER = 1.5  # by which the losses must be higher at some lower energy
_COLDEST = 1e-3  # eV
_ROUGH = 0.05  # the share of a mode's norm that every other knot, or all but its last two terms, cannot hold
_STATE_TOLERANCE = 1e-6  # of the steady state about which the equation is linearised
_MOST_FIRST_TERMS = 8  # the steady state may have more for its rates, which the modes do not feel
_MODE_CUTOFF = 1e-3  # of the tolerance: the tail share of a mode at which the grid may end
_FAR_END = 10.0  # times the highest of its `energies`
_WARM_CUTOFF = 1e-3  # the tail share down to which the Maxwellians of a longer grid are resolved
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


class Spectrum(NamedTuple):
    """The modes that were found, the `MODE_STATUS` of those that were judged, and the error of `Modes.time`."""

    modes: Modes
    status: Array
    time_error: float


class ModesProblem(Problem):
    """Finds `count` modes of the one case of `steady`, whose distribution is `state`.

    With a `degree`, they are those that a perturbation of this l excites.
    """

    def __init__(self, steady: SteadyProblem, state: Distributions, count: int, degree: int | None) -> None:
        structure = steady.structure._replace(continuous=True)  # broken functions would add eigenvalues of their own
        least_terms = 2 if degree is None else max(degree + 1, 2)
        conditions = steady.conditions
        if conditions.fixed("splines"):  # the modes get the same grid as the state
            end = np.array([state.grid.max_energy])
            conditions = replace(conditions, numbers=conditions.numbers | {"max_energy": end})
        settings = Settings(least_terms=least_terms, most_unknowns=_MOST_UNKNOWNS)
        if structure.coulomb:
            settings = settings._replace(most_terms=max(_MOST_COULOMB_TERMS, 2 * least_terms))
        super().__init__(conditions, structure, settings)
        self.steady = steady
        self.state = state
        self.degree = degree
        self.judged = count if degree is None else _CANDIDATES * count + 2
        self.has_automatic_terms = self.conditions.fixed("terms") is None
        self._rate = float(steady.estimator(self.conditions).relaxation[0] * self.conditions["gas_density"][0])

    def run(self, grids: Grids, resolution: Resolution) -> Spectrum | str:
        """The spectrum, or why there is none, from the `resolution` of the steady state.

        Modes that are found but miss the tolerance are unresolved, and no failure.
        """
        grids = Grids(grids.store)  # the modes share no grid with the state, for the reason below
        control = Control(self, grids)
        number = resolution.terms
        if self.has_automatic_terms:
            number = terms.first_terms(self.settings.least_terms, self.structure, min(number, _MOST_FIRST_TERMS))
        knots = resolution.grids.coarse.knots
        # The equation is far from normal, so rounding moves its eigenvalues more, the further the grid outreaches them.
        space = resolution.grids.fine.space(2, self.steady.structure)
        tail = self.steady.tail(as_start(ONLY_CASE, space, space.adopt(self.state)))
        end = np.minimum(knots[-1:], tuning.HEADROOM * tail.end)
        end = np.maximum(end, tuning.HEADROOM * self._lingering(self._rate))
        control.submit(ONLY_CASE, self._with_warm_knots(KnotDensity.of_knots(knots, end)), number)
        verdict = next(control.run(), None)
        return control.failures[0] if verdict is None else self._judge(verdict)

    def _lingering(self, rate: float) -> float:
        """The highest speed, behind a barrier of losses, at which electrons stay as long as a mode of this rate."""
        estimator, density = self.steady.estimator, self.conditions["gas_density"][0]
        removal = estimator.removal(self.conditions)[0] * density
        behind_barrier = _BARRIER * removal < np.maximum.accumulate(removal * (ENERGIES > _COLDEST))
        return float(np.sqrt(ENERGIES[behind_barrier & (removal < _LINGERING * rate)].max(initial=0.0)))

    def anticipate(self, trial: Trial, density: KnotDensity, is_cut_off: bool) -> KnotDensity:
        return self._with_warm_knots(density) if is_cut_off else density

    def _with_warm_knots(self, density: KnotDensity) -> KnotDensity:
        """A longer grid gets the knots of warm Maxwellians, which follow the cross sections."""
        mean_energies = (density.end * np.array([[0.25], [0.5]])) ** 2
        log_f = np.log(maxwellian(ENERGIES, mean_energies) + 1e-200)
        warm = first_grid.for_distributions(self.steady.estimator, self.conditions, log_f, np.full(2, _WARM_CUTOFF))
        return density.at_least(warm.union().cells)

    def _pencil(self, space: Space) -> tuple[Pencil, Array]:
        """The linearised equation, and the steady state about which it is taken."""
        trial = self.steady.solve_on(space, ONLY_CASE, space.adopt(self.state), _STATE_TOLERANCE, gradients="")
        if trial.failures:
            raise EigenFailure(trial.failures[0])
        state = trial.states[0, 0]
        return Pencil(space, self.conditions, state, self.steady.workspace, self._rate), state

    def _modes(self, space: Space) -> Modes:
        pencil, state = self._pencil(space)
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

    def solve(self, task: Task) -> Trial:
        """The samples of the trial are the real parts of the modes that are judged."""
        try:
            modes = self._modes(task.space)
        except EigenFailure as failure:
            return Trial.joined(task.space, [], {0: str(failure)}, 0.0)
        is_rough = ~modes.are_smooth(self.has_automatic_terms)[: self.judged]
        extra = {"modes": np.array([modes]), "is_rough": is_rough[None]}
        return Trial(task.cases, task.space, modes.vectors[None, : self.judged].real, {}, np.zeros(1), extra)

    def _matched(self, trials: list[Trial]) -> list[Array]:
        """The first trial's eigenvalues and the nearest of each other's, over the first's sizes; then the lifetime."""
        found = [one.extra["modes"][0] for one in trials]
        judged = found[0].eigenvalues[: self.judged]
        matched = []
        for modes in found:
            nearest = modes.eigenvalues[np.abs(judged[:, None] - modes.eigenvalues).argmin(axis=1)]
            matched.append(np.append(nearest / np.abs(judged), modes.time / found[0].time)[None])
        return matched

    def compare(self, trials: list[Trial]) -> Comparison:
        """A rough mode has no error to compare. It gets a few finer grids, on which a discrete one turns smooth."""
        is_rough = trials[0].extra["is_rough"]
        values = [one[:, np.append(~is_rough, True)] for one in self._matched(trials)]
        return Comparison(values, np.full(values[0].shape[1], Group.MAIN), is_rough=is_rough.any(axis=1))

    def tail(self, trial: Trial) -> Tail:
        """A mode's tail is that of its magnitude. Only the smooth ones count, and where they linger."""
        space, modes, is_rough = trial.space, trial.extra["modes"][0], trial.extra["is_rough"][0]
        sizes = np.abs(modes.vectors[: self.judged])
        sizes /= (sizes[:, space.isotropic] @ space.radial.number + 1e-3)[:, None]  # a mode may have no part in l = 0
        count = len(sizes)
        tail = read_tail(space, sizes, np.full(count, _MODE_CUTOFF * self.tolerance), np.zeros(count))
        fastest = np.abs(modes.eigenvalues[: self.judged].real[~is_rough]).max(initial=self._rate)
        lingering = self._lingering(fastest)
        top = space.grid.knots[-1]
        reaches_end = _FAR_END * modes.energies()[: self.judged, 1] > top**2  # what lies further out is noise
        is_cut_off = (tail.is_cut_off & ~is_rough & reaches_end) | (lingering > top)
        return Tail(
            np.full(count, max(top, lingering)), is_cut_off, np.zeros(count, dtype=bool), tail.share, tail.cutoff
        )

    def after_failure(self, case: int, reason: str, knots: Array, failures: int) -> str:
        return f"{reason}. Lower count, or see -eps_monitor."

    def _judge(self, verdict: Verdict) -> Spectrum:
        trial = verdict.reported
        errors = verdict.errors_of(self._matched([trial, *verdict.companions]))[0]
        is_right = errors[:-1] <= self.tolerance
        status = np.where(is_right, CONVERGED, UNRESOLVED)
        is_rough = trial.extra["is_rough"][0]
        if not verdict.is_fixed:  # on the user's grid, a mode may be rough for lack of knots
            status[is_rough] = CONTINUOUS if verdict.was_rough[0] else UNRESOLVED
        modes = trial.extra["modes"][0]
        if not self.has_automatic_terms and modes.space.terms > 2:  # with two, the highest l is every mode's own flux
            status[self._are_truncated(modes, status == CONVERGED)] = TRUNCATED
        return Spectrum(modes, status, float(errors[-1]))

    def _are_truncated(self, modes: Modes, among: Mask) -> Mask:
        """Which modes exist only as the user's terms end: they lean on the highest l, and two more terms lose them."""
        space = modes.space
        suspects = among & (modes.shares()[: len(among), -1] > _ROUGH)
        if not suspects.any() or space.terms + 2 > self.structure.most_terms:
            return suspects
        try:
            pencil = self._pencil(Space(space.radial, space.terms + 2, self.structure))[0]
            others = pencil.eigenpairs(2 * len(modes.eigenvalues))[0]
        except EigenFailure:
            return suspects
        own = modes.eigenvalues[: len(among)]
        return suspects & (np.abs(own[:, None] - others).min(axis=1) > _SAME_MODE * np.abs(own))
