"""How finely a cell takes one call of `advance`, at each step level of the error control.

Only the end of a call is reported, and an L-stable step forgets most of its error by then. So a cell gets there in a
few exponential steps, whose degree and number rise with the level. Where it cannot, and at the highest levels, it takes
at least 2^level equal steps of Rodas5P, which share their factors. Their own error estimates only guard against a
violent change.
"""

from __future__ import annotations

from dataclasses import replace

from ..algebra.time.exponential import ExponentialSteps
from ..algebra.time.step_error import Goal

STEP_LEVELS = 9
FIRST_LEVEL = 1
# The degree and the count of the exponential steps at each level. Violent heating launches waves that low degrees miss
# alike, so it has a list of its own.
_GENTLE_STEPS = ((6, 1), (12, 1), (24, 1), (24, 2), (96, 1), (192, 1), (192, 2))
_VIOLENT_STEPS = ((96, 1), (192, 1), (192, 2), (192, 4), (192, 8), (192, 16))
_GENTLE = 0.5  # the most by which a gentle call raises ln(mean energy)
_ITERATION_SHARE = 0.03  # of the tolerance, that the iterations of a step may leave; mostly they leave a tenth of that
_MOST_STEPS = 5000  # of one run of one cell
_GUARD = 100.0  # the tolerance of a step of Rodas5P at the first level, over that of the results
_GUARD_RATIO = 5.0  # by which it falls with each level


def at_level(goal: Goal, level: int, seconds: float, tolerance: float) -> Goal:
    """The `goal` of a call of so many `seconds`, with the steps of this level."""
    accuracy = _ITERATION_SHARE * tolerance
    gentle = [ExponentialSteps(*one, accuracy, _GENTLE) for one in _GENTLE_STEPS[level : level + 1]]
    violent = [ExponentialSteps(*one, accuracy) for one in _VIOLENT_STEPS[level : level + 1]]
    return replace(
        goal,
        tolerance=_GUARD * tolerance / _GUARD_RATIO**level,
        exponential_steps=(*gentle, *violent),
        most_steps=_MOST_STEPS,
        longest_step=seconds / 2**level,
    )
