"""One time step of many cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adapt.control import Resolution, Role, Trial
from ..adapt.grids import HEADROOM, Discretisation, Grids, structures
from ..adapt.knots import Needs, needs_of
from ..adapt.terms import automatic_terms, fewer_terms
from ..algebra.petsc_stepper import BY_HAND_OPTIONS
from ..algebra.stepping import Interval
from ..algebra.workspace import Workspace
from ..basis.distributions import Distributions
from ..basis.splines import Grid
from ..constants import RATE, TOWNSEND, Array, Indices
from ..gas.estimate import ENERGIES
from ..gas.maxwellian import maxwellian
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients
from ..operators.equation import FIELD_WEIGHT
from ..results.assembly import Findings
from ..results.wanted import Wanted
from ..solvers.evolution import LEAST_FIELD, Evolution, Memory
from ..solvers.reporting import blank_series, check_data, check_sign, profiles_of, reported_series, resolution_of
from ..solvers.series import doubt_integrals, peaks_of, series_values

_AT_ONCE = 1000  # cells
_MAXWELLIAN_END = 30.0  # mean energies
_MAXWELLIAN_CELLS = 160
_MAXWELLIAN_CUTOFF = 1e-9
_EMPTY_GRID = 2.0  # a cell whose grid reaches so many times as far as its tail, in speed, moves to a shorter one
_PASSING_ZERO = 10.0
_PATIENCE = 6  # see `Goal`
_MOST_STEPS = 5000  # of one run of one cell


class Cells(Memory):
    """Attributes:
    terms: that each cell is to go on with; 0 for those of its distribution.
    end: the speed at which its next grid may end, or NaN if the last one serves.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.terms = np.zeros(count, dtype=np.int16)
        self.end = np.full(count, np.nan, dtype=np.float32)

    def replaced(self, cells: Indices, error: Array | float = 0.0) -> None:
        """These cells have new distributions, with this error."""
        self.restart(cells, error)
        self.terms[cells] = self.optional_rounds[cells] = 0
        self.end[cells] = self.steps[:, cells] = np.nan


def advance(
    grids: Grids,
    workspace: Workspace,
    conditions: Conditions,
    members: Indices,
    cells: Cells,
    seconds: float,
    energies: Array,
) -> Findings:
    """Step the `members`, whose `conditions` these are. One with no state starts from a Maxwellian of its mean energy."""
    for name in BY_HAND_OPTIONS:
        workspace.options.refuse(name, "advance chooses its steps to meet the tolerance")
    wanted, findings = Wanted.of(conditions, grids.collisions, "time"), Findings(len(conditions))
    blank_series(findings, wanted, conditions)
    store, names = cells.stores[Role.REPORTED], set(findings.values)
    for structure, alike in structures(conditions):
        ordered = alike[np.searchsorted(members[alike], store.in_order(members[alike]))]
        for own in np.array_split(ordered, -(-len(ordered) // _AT_ONCE)):
            step = _Step(
                grids, conditions.take(own), structure, workspace, wanted, Interval(0.0, seconds), cells, members[own]
            )
            step.start(energies[own])
            step.control.run()
            step.findings.values = {name: value for name, value in step.findings.values.items() if name in names}
            findings.absorb(own, step.findings)
    return findings


class _Step(Evolution):
    patience = _PATIENCE
    most_steps = _MOST_STEPS
    memory: Cells

    def start(self, energies: Array) -> None:
        """Queue every cell on its grid, and note its coefficients, against which those after the step count too."""
        store, control, count = self.memory.stores[Role.REPORTED], self.control, len(self.conditions)
        self.findings, before = Findings(count), Findings(count)
        self._start_maxwellians(np.flatnonzero(~store.has(self.members)), energies)
        for cases, held in store.get(self.members):
            conditions, pair = self.conditions.take(cases), self.grids.pair_of(held.grid)
            if pair is None:  # a Maxwellian's
                log_f = np.log(maxwellian(ENERGIES, energies[cases, None]) + 1e-200)
                cutoff = np.full(len(cases), _MAXWELLIAN_CUTOFF)
                control.submit(cases, self.grids.needs_on_the_way(conditions, log_f, cutoff, self.tolerance))
            space = (pair.fine if pair else Discretisation(held.grid.knots, self.grids.collisions)).space(
                2, self.structure
            )
            values = series_values(space, conditions, space.adopt(held)[:, None], conditions["field"][:, None])
            before.store(cases, peaks_of(values))
            if pair is None:
                continue
            terms, end = self.memory.terms[self.members[cases]], self.memory.end[self.members[cases]].astype(float)
            for number in np.unique(terms).tolist():
                chosen = control.first_terms
                if control.automatic:
                    chosen = automatic_terms(0, self.structure, number or held.harmonics[0][0] + 1)
                stays, moves = (terms == number) & np.isnan(end), (terms == number) & ~np.isnan(end)
                control.submit_at(cases[stays], Resolution(pair, chosen))
                control.submit(cases[moves], needs_of(pair.coarse.knots, end[moves]), chosen)
        self.floors = before.values

    def _start_maxwellians(self, cases: Indices, energies: Array) -> None:
        ends = 2 ** np.ceil(np.log2(np.sqrt(_MAXWELLIAN_END * energies[cases])))
        for end in np.unique(ends).tolist():
            own, grid = cases[ends == end], Grid(np.linspace(0, end, _MAXWELLIAN_CELLS + 1))
            values = maxwellian(grid.points.ravel() ** 2, energies[own, None])
            self.memory.stores[Role.REPORTED].put(self.members[own], Distributions.isotropic_from(grid, values))

    def peaks(self, trial: Trial) -> Coefficients:
        """A drift on its way through zero counts against what the field would drive, up to some times itself."""
        peaks = super().peaks(trial)
        drift = peaks["drift_vector"].max(axis=-1, keepdims=True)
        driven = (peaks["mobility"] * TOWNSEND * peaks["field"])[..., None]
        return peaks | {"drift_vector": np.maximum(drift, np.minimum(driven, _PASSING_ZERO * drift))}

    def revise(self, trial: Trial, needs: Needs, outgrown: bool) -> Needs:
        """A case that outgrew its grid is given one that the field cannot fill within the interval."""
        if not outgrown:
            return super().revise(trial, needs, outgrown)
        conditions = self.conditions.take(trial.cases)
        conditions = conditions.with_field(np.maximum(np.abs(conditions["field"]), LEAST_FIELD))
        estimate = self.grids.estimator(conditions)
        rates = self.wanted.watched(conditions)(estimate.plain_rates)
        steady = self.grids.needs(estimate, conditions, rates, self.tolerance)
        gain = (
            FIELD_WEIGHT
            * conditions["field"]
            * RATE
            * conditions["gas_density"]
            * (self.interval.end - self.interval.start)
        )
        return needs | Needs(steady.cells, np.minimum(steady.end, needs.end + gain))

    def next_step(self, trial: Trial) -> Array:
        """The field changes as each call starts, so the first step is like the last call's first; longer if it may be."""
        return 2 * trial.extra["first_step"]

    def keep(self, trial: Trial, error: Array, unsettled: Array, fixed: str) -> None:
        cases, space, findings, own = trial.cases, trial.space, self.findings, self.members[trial.cases]
        conditions, states = self.conditions.take(cases), trial.states[:, -1]
        values = {name: value[:, 0] for name, value in reported_series(trial.values).items()}
        findings.store(cases, values | resolution_of(space, len(cases)) | {"error": error})
        findings.profiles.append(profiles_of(self.memory.stores[Role.REPORTED].last, cases))
        check_data(space, conditions, states, findings)
        check_sign(space, conditions, states, findings)
        if unsettled.any():
            doubt_integrals(findings, unsettled.max(), conditions.describe(int(unsettled.argmax())))
        end = self.tail(replace(trial, states=trial.states[:, -1:])).end
        cooled = (_EMPTY_GRID * end < space.grid.knots[-1]) & (values["power"].sum(axis=1) <= 0)
        self.memory.end[own] = np.where(cooled, HEADROOM * end, np.nan)
        self.memory.terms[own] = space.terms
        if self.control.automatic and space.terms > self.control.first_terms and len(self.has_spare_terms) == len(own):
            self.memory.terms[own[self.has_spare_terms]] = fewer_terms(space.terms, self.structure)[0]

    def fail(self, cases: Indices, reason: str) -> None:
        self.findings.failures |= dict.fromkeys(cases.tolist(), reason)
