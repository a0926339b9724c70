"""The phases of a period, from 0 to 2π, at which a periodic state is reported and averaged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import limits
from ...basis.quadrature import gauss
from ...constants import Array
from ...inputs.waveform import Waveform

_OF_COSINE = 64  # phases in half a period
_CROWDING = 0.45  # under 1/2, at which the nodes of a cosine would meet
# Any other waveform is cut into panels, each with a Gauss rule. With these, that is right to about 1e-5 for a rate that
# rises by e^20 along a ramp, and for an exponential decay of any length.
_NODES_IN_PANEL = 4
_PANELS_IN_PERIOD = 64
_PANELS_IN_RAMP = 16  # from zero to the peak
_PANEL_RATIO = 3.0  # by which they shrink towards a kink
_SHORTEST_SHARE = 0.1  # of the stretch before a kink, down to which they shrink; what is faster has followed the field
_FASTEST_RATE = 1e-12  # m³/s: no electron collides more often, so after a jump they shrink to that time
_JUMP = 1e-3  # of the peak


@dataclass(frozen=True)
class Phases:
    """Those that are `shown`, and the `nodes` and `weights` of the means.

    A cosine `mirrors`: after half a period the field and the odd harmonics have changed their signs, and nothing else.
    Its phases then cover that half alone.
    """

    shown: Array
    nodes: Array
    weights: Array
    mirrors: bool

    @property
    def span(self) -> float:
        return np.pi if self.mirrors else 2 * np.pi

    @cached_property
    def all(self) -> Array:
        """The order of a solution's samples."""
        return np.concatenate([self.shown, self.nodes])

    def at_shown(self, values: Array) -> Array:
        """Of `values` with the axes (cases, `all`, …)."""
        return values[:, : len(self.shown)]

    def mean(self, values: Array, weights: Array | float = 1.0) -> Array:
        """Likewise their mean over the `span`, with a factor at each of the `nodes`."""
        return np.tensordot(values[:, len(self.shown) :], self.weights * weights, axes=(1, 0))

    @staticmethod
    def of_cosine() -> Phases:
        """The nodes crowd where the field passes zero, as the distribution changes fastest there."""
        shown = np.pi * np.arange(_OF_COSINE) / _OF_COSINE
        middles = shown + np.pi / (2 * _OF_COSINE)
        weights = (1 + 2 * _CROWDING * np.cos(2 * middles)) / _OF_COSINE
        return Phases(shown, middles + _CROWDING * np.sin(2 * middles), weights, mirrors=True)

    @staticmethod
    def of_waveform(waveform: Waveform, period: float, gas_density: float) -> Phases:
        """The start of each panel is shown, and so is every kink."""
        edges = np.concatenate([[0.0], waveform.breaks, [period]])
        lengths = np.diff(edges)
        stretches = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        first, last = np.array([[*map(waveform.within(*ends), ends)] for ends in stretches]).T / waveform.peak
        jumps = np.abs(first - np.roll(last, 1)) > _JUMP
        shortest = np.where(jumps, 1 / (_FASTEST_RATE * gas_density), _SHORTEST_SHARE * np.roll(lengths, 1))
        counts = np.ceil(np.maximum(_PANELS_IN_PERIOD * lengths / period, _PANELS_IN_RAMP * np.abs(last - first)))
        starts = []
        for start, length, count, least in zip(edges, lengths, counts, shortest, strict=False):
            is_kink = start == 0 or waveform.has_kink(start)
            shrinkings = np.log(length / count / least) / np.log(_PANEL_RATIO) if is_kink else 0
            shares = np.concatenate([[0.0], _PANEL_RATIO ** -np.arange(int(shrinkings), 0, -1), np.arange(1, count)])
            starts.append(start + length / count * shares)
        shown = np.unique(np.concatenate(starts)) * (2 * np.pi / period)
        limits.check("times in a period (give the waveform fewer rows)", len(shown) * _NODES_IN_PANEL, limits.CASES)
        nodes, weights = gauss(np.append(shown, 2 * np.pi), _NODES_IN_PANEL)
        return Phases(shown, nodes.T.ravel(), weights.T.ravel() / (2 * np.pi), mirrors=False)
