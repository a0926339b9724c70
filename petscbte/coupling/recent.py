"""The last steady states of smooth cells, so that conditions that come again get the very same numbers.

An integrator finds its Jacobian by differences, and moves a species that is absent by as little as 1e-25 of the gas.
It then takes any change of the results for a slope. Two solves differ by rounding, as they start from different states,
and that alone stalls SciPy's BDF.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basis.distributions import Distributions
from ..constants import LARGEST_RATE, Array, Indices
from ..inputs.conditions import Conditions
from ..results.assembly import Findings
from ..solvers.sweep import Warm

_ROUNDING = 1e-14  # relative: conditions that differ by less are the same
_UNFELT = 1e-9  # of the floor of the rates: so are fractions whose difference can change no rate by more
_MOST_CALLS = 64  # that are remembered. Those of one Jacobian must not push out the first of them
_MOST_CELLS = 2048  # in all those calls, which bounds the memory


class _Call(NamedTuple):
    findings: Findings
    states: list[tuple[Indices, Distributions]]


class Recent:
    """Calls that differ only in the numbers of their conditions, from the oldest on."""

    def __init__(self) -> None:
        self._choices: object = None
        self._calls: list[_Call] = []
        self._numbers: list[Array] = []

    def forget(self) -> None:
        self._calls, self._numbers = [], []

    def recall(self, conditions: Conditions, warm: Warm) -> Findings | None:
        """The findings for these conditions, if they are known. The cells then get back the states that they had."""
        choices = conditions.growth, conditions.quantities, conditions.given, warm.members.tobytes()
        if choices != self._choices:
            self._choices = choices
            self.forget()
        if not self._calls:
            return None
        numbers = _numbers_of(conditions)
        allowed = _ROUNDING * np.abs(numbers)
        allowed[: conditions.fractions.size] += _UNFELT * conditions.rate_floor / LARGEST_RATE
        is_same = (np.abs(np.array(self._numbers) - numbers) <= allowed).all(axis=1)
        if not is_same.any():
            return None
        call = self._calls[is_same.argmax()]
        for rows, held in call.states:
            warm.states.put(warm.members[rows], held)
        return _copy(call.findings)

    def add(self, conditions: Conditions, warm: Warm, findings: Findings) -> None:
        """Remember the call that `recall` did not know."""
        if findings.failures or not findings.count:
            return
        self._calls.append(_Call(_copy(findings), list(warm.states.get(warm.members))))
        self._numbers.append(_numbers_of(conditions))
        if len(self._calls) > min(_MOST_CALLS, max(_MOST_CELLS // findings.count, 1)):
            del self._calls[0], self._numbers[0]


def _numbers_of(conditions: Conditions) -> Array:
    """The fractions and then all other numbers, with -1 for those that are left open."""
    numbers = np.concatenate([conditions.fractions.ravel(), *conditions.numbers.values()])
    return np.where(np.isnan(numbers), -1.0, numbers)


def _copy(findings: Findings) -> Findings:
    return findings.take(np.arange(findings.count))
