"""`Plasma`: the electrons of a Cantera plasma phase."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..coupling.points import Points
from ..errors import InputError, PhysicsWarning, topic_of
from ..gas.mixture import Gas
from ..gas.readers.mechanism import import_cantera
from ..inputs.conditions import check_conditions, check_scalar
from ..inputs.keywords import Keywords
from ..inputs.slips import slips
from ..inputs.waveform import SIGNED_FIELD, Waveform, check_times, steady_or_cosine, varying_field
from ..operators.runtime import PETSc
from ..results.result import Result
from ..warning import warn
from .columns import QUANTITIES, Row
from .in_time import InTime
from .phase import Phase, hand_over
from .quasi_steady import QuasiSteady


class Plasma:
    """The electrons of a Cantera plasma phase. It solves for their distribution, and hands that to the phase.

    Cantera then computes its electron-collision rates and the electron temperature from it. This needs the extra
    `cantera`. Under MPI, each rank has its own.

    Args:
        solution: a `cantera.Solution` with `thermo: plasma`. Its state gives the densities and the gas temperature.
        gas: cross sections for the distribution, in place of the phase's own. Species are matched by name.
        quasi_steady: the default of `run`.
        coulomb: add electron–electron collisions, at the phase's electron density.
        petsc_options: as for `steady`.
        options_prefix: as for `steady`.
        conditions: the other conditions of `steady`, such as `terms` and `tolerance`, each one value.

    Example:
        >>> import cantera, warnings
        >>> phase = cantera.Solution("example_data/air-plasma-Phelps.yaml")
        >>> phase.TPX = 300, 100, "N2:0.79, O2:0.21, Electron:1e-9"
        >>> with warnings.catch_warnings(action="ignore"):  # of a doubtful table in this file
        ...     result = Plasma(phase, terms=2).update(field=100)
        >>> abs(phase.mean_electron_energy / result.mean_energy - 1) < 1e-3
        True
    """

    def __init__(
        self,
        solution: Any,
        gas: Gas | None = None,
        *,
        quasi_steady: bool = True,
        coulomb: bool = False,
        petsc_options: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
        **conditions: Unpack[Keywords],
    ) -> None:
        keywords: dict[str, Any] = {**conditions, "petsc_options": petsc_options, "options_prefix": options_prefix}
        if (quantities := conditions.get("quantities")) is not None:  # Cantera's rates must be right in any case
            names = check_conditions({"quantities": quantities}, {"": 1.0}).quantities or ()
            keywords["quantities"] = [*names, "rates"]
        self._phase = Phase(solution, gas, keywords)
        self._quasi_steady = _check_flag("quasi_steady", quasi_steady)
        self._coulomb = _check_flag("coulomb", coulomb)
        self._cell = self._new_cell(self._coulomb)
        self._handover = self._phase.new_handover()
        self._cells_of_runs: dict[bool, Points] = {}  # with and without Coulomb collisions
        self._last: Result | None = None

    @property
    def gas(self) -> Gas:
        """The cross sections that the distribution is solved with."""
        return self._phase.gas

    def _new_cell(self, coulomb: bool, **settings: Any) -> Points:
        """Its solves will give the state of the phase, which may not be set yet."""
        phase = self._phase
        given: dict[str, Any] = phase.keywords | {"electron_density": 0.0 if coulomb else None} | settings
        return Points(phase.gas, 1, comm=PETSc.COMM_SELF, **given)

    def update(self, field: float) -> Result:
        """Solve for the steady state of the phase as it is now, and hand the phase that distribution.

        Args:
            field: E/N in Td. Cantera's own `reduced_electric_field` is set to it.

        Returns:
            The result of one case, as `steady` gives it.
        """
        phase = self._phase
        field = check_scalar("field", field, SIGNED_FIELD)
        result = self._cell.steady(field, **phase.conditions(phase.densities(), self._coulomb))
        result._record.shape = ()
        hand_over(self._handover, result)
        phase.set_field(field)
        self._last = result
        return result

    def run(
        self,
        field: float | Callable[[float], float] | None = None,
        times: ArrayLike | None = None,
        *,
        waveform: Any = None,
        frequency: float | None = None,
        breakpoints: ArrayLike | None = None,
        quasi_steady: bool | None = None,
        coulomb: bool | None = None,
    ) -> Any:
        """Take the phase from t = 0 through a pulse or a train, in a reactor at constant pressure and temperature.

        The phase is left in its last state, so another run goes on from there.

        Args:
            field: E/N in Td, as for `transient`: a number, or a function of t in s.
            times: rising times in s at which states are wanted.
            waveform: as for `transient`.
            frequency: as for `transient`; it repeats a waveform or a function.
            breakpoints: as for `transient`.
            quasi_steady: if true, the electrons are always in the steady state of the present field. If false they
                follow in time, from the last distribution that the phase was given, or else from a thermal one.
            coulomb: in place of the constructor's.

        Returns:
            A `cantera.SolutionArray` with the extra columns `t` in s, `field`, `mean_energy`, `drift_velocity`,
            `ionization_rate`, `attachment_rate` and `error`, and one for each key of `rates`.
        """
        phase = self._phase
        wanted = check_times(times)
        drive = _drive(field, waveform, frequency, breakpoints, wanted[-1])
        coulomb = self._coulomb if coulomb is None else _check_flag("coulomb", coulomb)
        quasi_steady = self._quasi_steady if quasi_steady is None else _check_flag("quasi_steady", quasi_steady)
        if not phase.densities()[-1] > 0:
            warn(f"the phase has no electrons to start from; give it some, as in X='..., {phase.electron_name}:1e-11'.")
        if quasi_steady and (fixed := phase.keywords.keys() & {"splines", "max_energy"}):
            raise InputError(f"{min(fixed)} cannot be fixed in a quasi-steady run, which holds a grid of its own")
        if quasi_steady and coulomb not in self._cells_of_runs:
            self._cells_of_runs[coulomb] = self._new_cell(coulomb, quantities=QUANTITIES)
        model = (
            QuasiSteady(phase, self._cells_of_runs[coulomb], coulomb)
            if quasi_steady
            else InTime(phase, coulomb, self._last)
        )
        states = _collect(phase, model.rows(drive, wanted))
        self._last = model.last
        phase.set_field(drive.at(float(wanted[-1])))
        return states


def _drive(field: Any, waveform: Any, frequency: Any, breakpoints: ArrayLike | None, end: float) -> Waveform:
    """The field of a run. Its doubts are warned of, and its unit is judged by its peak."""
    drive = varying_field(field, waveform, breakpoints, end, frequency)
    if drive is None and field is None:
        raise InputError("give field (E/N in Td) or waveform")
    conditions = check_conditions({"field": field if drive is None else drive.peak, "frequency": frequency}, {"": 1.0})
    if len(conditions) != 1:
        raise InputError("field and frequency must each be one number, as a phase has one state")
    for doubt in (*slips(conditions), *(drive.doubts if drive else ())):
        warn(doubt)
    return drive or steady_or_cosine(conditions, end)


def _collect(phase: Phase, rows: Iterator[Row]) -> Any:
    """The `SolutionArray` of a run. Of its solves' warnings the first of each kind is passed on, but none on units."""
    states = None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PhysicsWarning)
            for row in rows:
                if states is None:
                    states = import_cantera().SolutionArray(phase.solution, extra=list(row))
                states.append(phase.solution.state, **row)
        return states
    finally:
        _pass_on(caught)


def _pass_on(caught: list[warnings.WarningMessage]) -> None:
    first: dict[str, Any] = {}
    for one in caught:
        first.setdefault(topic_of(str(one.message)), one)
    for one in first.values():
        if not issubclass(one.category, PhysicsWarning):
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
        elif not str(one.message).startswith("field may be in the wrong unit"):
            warn(str(one.message))


def _check_flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {given!r:.40}")
    return bool(given)
