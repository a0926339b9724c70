"""A reactor whose electrons are at every moment in the steady state of the field and the gas.

The steady state is solved for inside the right side of the chemistry, so CVODES controls the error of the coupling.
A change of the grid moves a rate by less than the tolerance, which a step of CVODES hardly feels. Only its Jacobian by
differences would, and that reuses one solve. So the cell need not be smooth, which would take twice the time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ..constants import LARGEST_RATE, Array
from ..coupling.points import Points
from ..inputs.waveform import Waveform
from ..results.result import Result
from ..warning import warn
from .columns import Row, row_of
from .phase import Phase, hand_over
from .reactor import Reactor, segments

_SAME_GAS = 1e-2  # of the tolerance: a smaller relative change of the densities is not passed on to the electrons
_RECOIL = 1e-5  # 2m/M, about. The inelastic collisions of a trace with this fraction rival all the elastic ones
_SAME_FIELD = 1e-9  # relative, and in Td: a smaller change of the field needs no new solve
_LAGGING_SHARE = 0.02  # of the energy that the electrons pass on: if they store more, their lag matters


class QuasiSteady:
    """One run, with the `cell` of one electron distribution. `last` is its last steady state."""

    last: Result

    def __init__(self, phase: Phase, cell: Points, coulomb: bool) -> None:
        self.phase = phase
        self.cell = cell
        self.coulomb = coulomb
        self._handover = phase.new_handover()
        self._field = np.nan
        self._densities: Array | None = None  # those that the cell holds
        self._visited: dict[float, tuple[float, float, float]] = {}  # time → electrons, mean energy, and power in eV/s

    def rows(self, waveform: Waveform, times: Array) -> Iterator[Row]:
        """Run, and yield at each of `times`, when the phase has that state."""
        reactor = Reactor(self.phase)
        if times[0] == 0:
            yield row_of(self._solve(waveform.at, 0.0), 0, 0.0, waveform.at(0.0))
        for start, end, longest_step in segments(waveform, 0.0, times[-1]) if times[-1] > 0 else ():
            field = waveform.within(start, end)
            reactor.supply = partial(self._supply, field)
            reactor.restart(start, longest_step=longest_step)
            for time in times[(times > start) & (times <= end)].tolist():
                reactor.advance(time)
                yield row_of(self._solve(field, time), 0, time, field(time))
            reactor.advance(end)
        self._warn_of_lag()

    def _supply(self, field: Callable[[float], float], time: float) -> None:
        self._solve(field, time)

    def _solve(self, field: Callable[[float], float], time: float) -> Result:
        """The steady state at this time, which the phase is given. A Jacobian's differences reuse the last one."""
        densities, now = self.phase.densities(), field(time)
        is_same_gas = self._is_same_gas(densities)
        if not (is_same_gas and abs(now - self._field) <= _SAME_FIELD * max(abs(now), 1.0)):
            self.last = self.cell.steady(now, **({} if is_same_gas else self.phase.conditions(densities, self.coulomb)))
            self._field = now
            self._densities = self._densities if is_same_gas else densities
            hand_over(self._handover, self.last)
        power = self.last.power
        losses = abs(power["elastic"][0] + power["inelastic"][0]) * self.last.gas_density[0]
        self._visited[time] = densities[-1], self.last.mean_energy[0], losses
        return self.last

    def _is_same_gas(self, densities: Array) -> bool:
        """Whether the densities are those that the cell holds, for all that the electrons can tell."""
        if self._densities is None:
            return False
        allowed = _SAME_GAS * self.phase.tolerance
        changes, total = np.abs(densities - self._densities), densities[:-1].sum()
        if self.coulomb and changes[-1] > allowed * abs(densities[-1]):
            return False
        scales = densities[:-1] + total * self._least_felt
        return bool(changes[:-1].sum() <= allowed * total and (changes[:-1] <= allowed * scales).all())

    @cached_property
    def _least_felt(self) -> Array:
        """For each heavy species, the fraction from which it may set the mean energy or a rate, as in an afterglow."""
        fractions = np.ones(len(self.phase.heavy))
        for name, index in self.phase.targets(self.last).items():
            process = self.last._record.processes[name]
            if process["energy_loss"] < 0:
                fractions[index] = self.phase.rate_floor / LARGEST_RATE
            elif process["kind"] != "elastic":
                fractions[index] = min(fractions[index], _RECOIL)
        return fractions

    def _warn_of_lag(self) -> None:
        """Compare ∫ n_e |d⟨ε⟩|, which a steady state takes for granted, with the energy ∫ n_e P dt that the gas gets.

        Their ratio is the relaxation time over that in which the field changes, weighted as the chemistry feels it.
        """
        times = np.array(sorted(self._visited))
        if len(times) < 2:
            return
        electrons, energy, power = np.array([self._visited[time] for time in times.tolist()]).T
        stored = np.abs(np.diff(energy)) * (electrons[1:] + electrons[:-1]) / 2
        flow = electrons * power
        passed_on = np.sum(np.diff(times) * (flow[1:] + flow[:-1]) / 2)
        held = np.max(electrons * energy) * self.phase.tolerance  # what rounding and new grids may move
        if stored.sum() > _LAGGING_SHARE * passed_on + held:
            warn(
                "the conditions change within the relaxation time of the electrons, so they are not quasi-steady: "
                f"their own energy changes by {stored.sum() / (passed_on + held):.0%} of what they pass on to the gas, "
                f"mostly near t = {times[1:][stored.argmax()]:.3g} s. Use quasi_steady=False."
            )
