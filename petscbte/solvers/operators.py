"""`Operators`: the discretised equation of one case, as PETSc's own objects."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..adapt.grids import Discretisation
from ..adapt.problem import ONLY_CASE
from ..algebra.time.interval import growth_of
from ..constants import GAMMA, RATE, Array, Indices
from ..errors import ConvergenceError, InputError
from ..gas.collisions import prepare
from ..gas.mixture import Gas
from ..initial import Start, starts
from ..inputs.conditions import check_steady
from ..inputs.keywords import Keywords, lists_conditions
from ..operators import forms
from ..operators.coefficients import instant_coefficients
from ..operators.couplings import Couplings
from ..operators.device import HOST
from ..operators.equation import Equation
from ..operators.forms import Term
from ..operators.matrices import Shell, aij
from ..operators.runtime import PETSc, check_running
from ..operators.space import GROWTH, LOG_DENSITY
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from ..results.wanted import Wanted
from ..warning import warn
from .calls import Call
from .reporting import blank_series, report, reported_series
from .survey import state_of
from .sweep import Sweep, Warm

AXES = ("x", "y", "z")
_STATE_TOLERANCE = 1e-9  # of `state`, which is then an eigenvector nearly to rounding


@lists_conditions()
class Operators:
    """The discretised equation of one case as PETSc objects, on the grid and with the terms that `steady` chooses.

    With the time in s, the coefficients c of a distribution follow

        mass dc/dt + Σ velocity(i) ∂c/∂x_i = (collisions + electric + magnetic) c + coulomb_term(c)

    In a positive field the electrons drift along z. The unknowns run from slow to fast, so an LU needs no reordering.
    Every object lives on `COMM_SELF`. `close`, or the end of a `with` block, destroys the attributes and the
    velocities; otherwise each lives for as long as it is held. What the other methods return belongs to the caller.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td. It and the other conditions are single numbers.
        device: "cpu" or "cuda", which chooses the types of the matrices and vectors.
        petsc_options: as for `steady`. `mat_type` and `vec_type` choose other types.
        options_prefix: as for `steady`.

    Attributes:
        mass: a `Mat`, without unit.
        collisions, electric, magnetic: `Mat`s in 1/s, at the density and the fields of the case.
        state: a `Vec`: the steady state, with one electron.
        number, energy: `Vec`s, whose dot products with a state give its electrons, and their energy in eV.
        rates: for each key of a result's `rates`, the like for its rate coefficient in m³/s.
        harmonics: for each (l, m), the `IS` of its unknowns.

    Example:
        >>> with Operators(Gas.builtin("Ar"), field=100, terms=2) as ops:
        ...     round(ops.energy.dot(ops.state), 2)
        6.82
    """

    def __init__(
        self,
        gas: Gas,
        field: ArrayLike | None = None,
        *,
        device: str = "cpu",
        petsc_options: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        **conditions: Unpack[Keywords],
    ) -> None:
        check_running()
        self._owned: list[Any] = []
        self._is_closed = False
        self._conditions, self._collisions = prepare(gas, {**conditions, "field": field})
        if len(self._conditions) != 1:
            raise InputError(f"Operators describes one case, and these conditions make {len(self._conditions)}")
        self._conditions.refuse("growth", "has no operators of its own; build them from velocity('z')")
        check_steady(self._conditions)
        call = Call(None)
        call.configure(petsc_options, options_prefix, device)
        self._device = call.device
        options = call.options
        with options.applied():
            self._mat_type = options.value("mat_type")
            self._vec_type = options.value("vec_type")
            state = self._solve(Sweep(self._collisions, options, HOST))
            with options.refusals():
                self._assemble(state)
        options.warn_unused()

    def _solve(self, sweep: Sweep) -> Array:
        """Choose the space as `steady` does, and return the steady state on it."""
        warm = Warm.none(1)
        findings = sweep.solve(self._conditions, warm=warm)
        self._warned: set[str] = set()
        record = build_record("steady", self._collisions, self._conditions, findings)
        self._steady = deliver(record, check=True, warned=self._warned)
        found = next(warm.states.get(ONLY_CASE))[1]
        problem = sweep.last_run.problem
        self._space = Discretisation(found.grid.knots, self._collisions).space(found.terms, problem.structure)
        trial = problem.solve_on(self._space, ONLY_CASE, self._space.adopt(found), _STATE_TOLERANCE, gradients="")
        if trial.failures:
            raise ConvergenceError(f"the solve failed: {trial.failures[0]}", self._steady)
        return trial.states[0, 0]

    def _assemble(self, state: Array) -> None:
        space = self._space
        self._equation = equation = Equation(space, self._conditions)
        self._system = equation.terms.system(equation.weights)
        self._order: Indices = self._system.by_speed()
        self._per_second = RATE * float(self._conditions["gas_density"][0])  # the equation's unit of rate

        def part(*terms: Term) -> PETSc.Mat:
            """Some terms of L. The equation has the weights of −L."""
            weights = equation.weights * np.isin(np.arange(len(Term)), terms)
            return self._mat(-self._per_second * equation.terms.system(weights).matrix(self._order))

        def row(of_isotropic: Array) -> PETSc.Vec:
            whole = np.zeros(space.size)
            whole[space.isotropic] = of_isotropic
            return self._own(self._vec(whole))

        self.mass = self._mat(self._matrix_of(equation.terms.alone(Term.MASS)))
        self.collisions = part(Term.COLLISIONS)
        self.electric = part(Term.FIELD)
        self.magnetic = part(Term.ROTATION_Y, Term.ROTATION_Z)
        self._velocities: dict[str, PETSc.Mat] = {}
        self.state = self._own(self._vec(state))
        self.number = row(space.radial.number)
        self.energy = row(space.radial.energy)
        rates = RATE * self._collisions.rate_factors(self._conditions).T * space.radial.rates
        self.rates = {name: row(rate) for name, rate in zip(self._collisions.names, rates, strict=True)}
        self.mass.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        for name in ("mass", "collisions", "electric", "magnetic", "state", "number", "energy"):
            getattr(self, name).setName(name)
        harmonic_of = space.harmonic_of[self._order]
        self.harmonics = {
            harmonic: self._own(PETSc.IS().createGeneral(_indices(harmonic_of == index), comm=PETSc.COMM_SELF))
            for index, harmonic in reversed(list(enumerate(space.harmonics)))
        }

    def velocity(self, axis: str) -> PETSc.Mat:
        """The `Mat` in m/s of the velocity along "x", "y" or "z", which multiplies a gradient along that axis."""
        self._check_open()
        if not isinstance(axis, str) or axis not in AXES:
            raise InputError(f"axis must be 'x', 'y' or 'z', not {axis!r:.40}")
        space = self._space
        if axis not in self._axes():
            raise InputError(
                f"a gradient along {axis} excites harmonics that the symmetry of this case leaves out. "
                "A magnetic_field, however weak, at a field_angle other than 0, 90 or 180 keeps them all."
            )
        if axis not in self._velocities:
            form = forms.velocity(space.harmonics, space.harmonics, AXES.index(axis))
            couplings = Couplings.of(form.links, form.angular[None], space.radial.tables(space.structure.odd_family))
            self._velocities[axis] = self._mat(GAMMA * self._matrix_of(couplings))
        return self._velocities[axis]

    def coulomb_term(self, state: PETSc.Vec) -> PETSc.Vec:
        """The Coulomb term in 1/s, with that of the ions. It is zero without them.

        For a `state` of one electron it is Γ Q(c, c). For one of n electrons it is n times that of c/n, as the
        ionization degree stays what it was given, like in `transient`.
        """
        states, number = self._one_electron(state)
        if self._equation.coulomb is None:
            return self._vec(np.zeros(self._space.size))
        return self._vec(number * self._per_second * self._equation.coulomb_term(states)[0])

    def coulomb(self, state: PETSc.Vec) -> PETSc.Mat:
        """The Jacobian of `coulomb_term` at `state`, with the change of lnΛ, as a shell `Mat` that has only `mult`."""
        states, _ = self._one_electron(state)
        space, order, per_second = self._space, self._order, self._per_second
        equation = Equation(space, self._conditions)
        equation.linearise(equation.background(states))
        term = None if equation.coulomb is None else equation.coulomb_term(states)

        def product(steps: Array) -> Array:
            if term is None:
                return np.zeros(steps.shape)
            whole = np.zeros(equation.shape)
            whole[:, order] = steps
            added = whole[0, space.isotropic] @ space.radial.number  # electrons, which only scale the term
            return per_second * (equation.coulomb_product(whole - added * states) + added * term)[:, order]

        return Shell(product, (1, len(order)), HOST, self._vec_type or self._device.vec_type).mat()

    def vector(self, f0: Callable[[Any], Any] | Result) -> PETSc.Vec:
        """The state of one electron that is nearest to a function F_0 of the energy in eV, or to a `Result`.

        A result brings its anisotropy too. What lies past the end of the grid is left out, with a warning.
        """
        self._check_open()
        if not (callable(f0) or isinstance(f0, Result)):
            raise InputError(f"vector takes a function of the energy in eV or a Result, not {f0!r:.60}")
        try:
            start = starts(f0, self._conditions)(0)
            assert start is not None
            with np.errstate(all="ignore"):
                state = state_of(self._space, start)[0]
                beyond = _share_of_energy_beyond(start, self._space.grid.max_energy)
        except InputError as error:
            raise InputError(str(error).replace("the initial", "the given")) from None
        end = f"the grid's end at {self._space.grid.max_energy:.3g} eV"
        if not np.isfinite(state).all():
            raise InputError(f"the distribution has no electrons below {end}")
        if beyond > self._conditions["tolerance"][0]:
            warn(f"{beyond:.1%} of the distribution's energy lies past {end}, and is left out. Raise max_energy.")
        return self._vec(state)

    def result(self, state: PETSc.Vec) -> Result:
        """The coefficients and the distribution of any `state`, as `Points.advance` reports them.

        `density_ratio` is its number of electrons. Its `error` is NaN, as nothing is known of how it was found.
        """
        space, conditions = self._space, self._conditions
        states, number = self._one_electron(state)
        states[:, LOG_DENSITY] = np.log(number)
        states[:, GROWTH] = growth_of(space, conditions, states)
        conditions = replace(conditions, quantities=None)
        findings = Findings(1, notes=["this is a state that was given to Operators.result, so its error is not known."])
        blank_series(findings, Wanted.of(conditions, self._collisions, "time"), conditions)
        values = reported_series(instant_coefficients(space, conditions, states, conditions["field"]))
        with np.errstate(all="ignore"):
            report(
                findings,
                ONLY_CASE,
                conditions,
                space,
                states,
                {name: values[name] for name in values.keys() & findings.values},
            )
        return deliver(build_record("state", self._collisions, conditions, findings), check=False, warned=self._warned)

    def __repr__(self) -> str:
        space = self._space
        return f"<Operators at {self._conditions.describe(0)}: {len(self._order)} unknowns, {space.terms} terms>"

    def close(self) -> None:
        """Destroy the matrices and vectors."""
        self._is_closed = True
        while self._owned:
            self._owned.pop().destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _axes(self) -> list[str]:
        """Those along which a gradient excites no other harmonics."""
        return [axis for index, axis in enumerate(AXES) if self._space.side(index) is self._space]

    def _check_open(self) -> None:
        if self._is_closed:
            raise InputError("these Operators are closed")

    def _own(self, created: Any) -> Any:
        self._owned.append(created)
        return created

    def _matrix_of(self, couplings: Couplings) -> Any:
        return self._system._replace(couplings=couplings, isotropic=None).matrix(self._order)

    def _mat(self, matrix: Any) -> PETSc.Mat:
        """With the whole diagonal stored, which PETSc's factorisations and `shift` need."""
        matrix = matrix.tocoo()
        diagonal = np.arange(matrix.shape[0])
        places = np.append(matrix.row, diagonal), np.append(matrix.col, diagonal)
        filled = type(matrix)((np.append(matrix.data, np.zeros(len(diagonal))), places), matrix.shape).tocsr()
        mat = self._own(aij(filled.sorted_indices(), self._device, self._mat_type))
        mat.setOptionsPrefix(None)
        return mat

    def _vec(self, state: Array) -> PETSc.Vec:
        vec = self._device.vec(len(self._order), self._vec_type)
        HOST.write(vec, state[self._order])
        return vec

    def _one_electron(self, state: PETSc.Vec) -> tuple[Array, float]:
        """A user's vector as a batch of one state of the space, scaled to one electron; and how many it had."""
        self._check_open()
        if not isinstance(state, PETSc.Vec) or state.getLocalSize() != len(self._order):
            found = f"one of {state.getLocalSize()}" if isinstance(state, PETSc.Vec) else f"{state!r:.60}"
            raise InputError(f"a state is a PETSc.Vec of {len(self._order)} entries, not {found}")
        states = np.zeros((1, self._space.size))
        states[0, self._order] = state.array_r
        if not np.isfinite(states).all():
            raise InputError("this state has entries that are not finite")
        number = float(states[0, self._space.isotropic] @ self._space.radial.number)
        if number <= 0:
            raise InputError(
                f"this state has {number:g} electrons; scale it so that its product with number is positive"
            )
        return states / number, number


def _share_of_energy_beyond(start: Start, end: float) -> float:
    energies = np.geomspace(1e-6, 1e3, 2000) * end
    by_logarithm = np.abs(start.evaluate(energies, 0, 0)) * energies**2.5
    return float(np.nansum(by_logarithm[energies > end]) / np.nansum(by_logarithm))


def _indices(is_chosen: Array) -> Array:
    return np.flatnonzero(is_chosen).astype(PETSc.IntType)
