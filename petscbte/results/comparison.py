"""Measured swarm data beside the solver's values, and how far they lie apart."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import Array, Mask
from ..files import shortened
from ..inputs.measured.observables import Observable
from ..inputs.measured.sets import MeasuredSet
from .sensitivities import Sensitivities
from .text_table import MISSING, TextTable, counted

_LONGEST_NAME = 40  # characters of a set's name in the table
_STEP = 1e-6  # in standard deviations: so small that a measured coefficient changes linearly


@dataclass(frozen=True, eq=False)
class Comparison:
    """A measured set, and the same coefficient from solves at its `gas_temperature`.

    Attributes:
        inside: marks the measured points that lie within the run's range of fields. Only those are compared.
        fields: rising, in Td. They hold the field of each of those points, so that nothing is interpolated.
        curve: the solver's values at `fields`; NaN where it failed.
        band: the values (2, fields) one standard deviation below and above the `curve`, if `uncertainty` was given.
    """

    measured: MeasuredSet
    gas_temperature: float
    inside: Mask
    fields: Array
    curve: Array
    band: Array | None = None

    @property
    def measured_fields(self) -> Array:
        return self.measured.field[self.inside]

    @property
    def measured_values(self) -> Array:
        return self.measured.values[self.inside]

    @property
    def computed_values(self) -> Array:
        return self._at_measured_fields(self.curve)

    @property
    def deviations(self) -> Array:
        return self.deviations_of(self.curve)

    def deviations_of(self, curve: Array) -> Array:
        """(computed − measured) / |measured| at each point, for a curve or the edges of a band.

        It is NaN where the solve failed or the measured value is zero.
        """
        measured = self.measured_values
        return (self._at_measured_fields(curve) - measured) / np.where(measured == 0, np.nan, np.abs(measured))

    def _at_measured_fields(self, curve: Array) -> Array:
        return curve[..., np.searchsorted(self.fields, self.measured_fields)]

    def summary(self) -> dict[str, Any]:
        """What was compared and what came out, as plain values. A figure that no point gave is None."""
        measured = self.measured
        kept = np.isfinite(self.deviations)
        deviations = self.deviations[kept]
        figures: dict[str, float | None] = dict.fromkeys(("mean", "rms", "largest", "largest_at"))
        if kept.any():
            worst = np.abs(deviations).argmax()
            figures["mean"] = float(deviations.mean())
            figures["rms"] = math.sqrt(np.mean(deviations**2))
            figures["largest"] = float(deviations[worst])
            figures["largest_at"] = float(self.measured_fields[kept][worst])
        return {
            "name": measured.name,
            "file": measured.path,
            "line": measured.lines[0],
            "quantity": measured.observable.symbol,
            "unit": measured.observable.unit,
            "taken_as": measured.observable.taken_as,
            "gas_temperature": self.gas_temperature,
            "gas_temperature_stated": measured.gas_temperature is not None,
            "points": len(measured.field),
            **figures,
            "field": self.measured_fields[kept].tolist(),
            "measured": self.measured_values[kept].tolist(),
            "computed": self.computed_values[kept].tolist(),
        }


def uncertainty_band(
    observable: Observable, results: Mapping[str, Array], fields: Array, sensitivities: Sensitivities
) -> Array:
    """The values (2, fields) one standard deviation below and above a measured coefficient, to first order.

    The coefficient may combine several `results`, as D/μ does, whose errors partly cancel. So each process moves all of
    them at once, and the changes that the processes make in the coefficient add in quadrature.
    """
    value = observable.of(results, fields)
    moved = {
        name: results[name] * (1 + _STEP * np.nan_to_num(sensitivities.effects(name))) for name in observable.needs
    }
    deviation = np.linalg.norm(observable.of(moved, fields) - value, axis=0) / _STEP
    deviation[deviation == 0] = np.nan  # as for a rate under the floor, which has no sensitivities
    if observable.less:  # a difference may change its sign
        return value + np.outer([-1, 1], deviation)
    return value * np.exp(np.outer([-1, 1], deviation / value))


def _row(summary: dict[str, Any]) -> list[str]:
    star = "" if summary["gas_temperature_stated"] else "*"
    cells = [
        shortened(summary["name"], _LONGEST_NAME),
        summary["quantity"],
        summary["taken_as"],
        f"{summary['gas_temperature']:g}{star}",
        f"{len(summary['field'])}/{summary['points']}",
    ]
    if summary["mean"] is None:
        return cells + [MISSING] * 4
    return [
        *cells,
        f"{100 * summary['mean']:+.1f}",
        f"{100 * summary['rms']:.1f}",
        f"{100 * summary['largest']:+.1f}",
        f"{summary['largest_at']:.3g}",
    ]


def comparison_table(comparisons: list[Comparison]) -> TextTable:
    """A row for each set."""
    headings = [("set", ""), ("of", ""), ("taken as", ""), ("T", "K"), ("points", "used")]
    headings += [("mean", "%"), ("rms", "%"), ("largest", "%"), ("at", "Td")]
    remarks = ["Each point was solved at its own field and gas temperature, with temporal or spatial growth as listed."]
    if any(one.measured.gas_temperature is None for one in comparisons):
        remarks.append("* The set states no gas temperature, so the run's was taken.")
    left_out = {
        "outside the run's range of fields": sum((~one.inside).sum() for one in comparisons),
        "where the solve failed": sum(np.isnan(one.computed_values).sum() for one in comparisons),
        "whose measured value is zero": sum((one.measured_values == 0).sum() for one in comparisons),
    }
    remarks += [f"Left out: {counted(count, 'point')} {why}." for why, count in left_out.items() if count]
    title = "Deviation from measured data: (computed - measured) / measured"
    return TextTable(title, headings, [_row(one.summary()) for one in comparisons], remarks)
