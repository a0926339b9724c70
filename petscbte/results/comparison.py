"""Measured swarm data beside the solver's values, and how far they lie apart."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import Array, Mask
from ..files import shortened
from ..inputs.measured.sets import MeasuredSet
from .display import Table

_LONGEST_NAME = 40  # characters of a set's name in the table


@dataclass(frozen=True, eq=False)
class Comparison:
    """A measured set, and the same coefficient from solves at its `gas_temperature`.

    Attributes:
        inside: marks the measured points that lie within the run's range of fields. Only those are compared.
        fields: rising, in Td. They hold the field of each of those points, so that nothing is interpolated.
        curve: the solver's values at `fields`; NaN where it failed.
    """

    measured: MeasuredSet
    gas_temperature: float
    inside: Mask
    fields: Array
    curve: Array

    @property
    def field(self) -> Array:
        return self.measured.field[self.inside]

    @property
    def values(self) -> Array:
        return self.measured.values[self.inside]

    @property
    def computed(self) -> Array:
        return self.curve[np.searchsorted(self.fields, self.field)]

    @property
    def deviations(self) -> Array:
        """(computed − measured) / |measured|. It is NaN where the solve failed or the measured value is zero."""
        return (self.computed - self.values) / np.where(self.values == 0, np.nan, np.abs(self.values))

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
            figures["largest_at"] = float(self.field[kept][worst])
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
            "field": self.field[kept].tolist(),
            "measured": self.values[kept].tolist(),
            "computed": self.computed[kept].tolist(),
        }


def _row(summary: dict[str, Any]) -> list[str]:
    cells = [
        shortened(summary["name"], _LONGEST_NAME),
        summary["quantity"],
        summary["taken_as"],
        f"{summary['gas_temperature']:g}" + "*" * (not summary["gas_temperature_stated"]),
        f"{len(summary['field'])}/{summary['points']}",
    ]
    if summary["mean"] is None:
        return cells + ["-"] * 4
    mean, rms, largest = (100 * summary[name] for name in ("mean", "rms", "largest"))
    return [*cells, f"{mean:+.1f}", f"{rms:.1f}", f"{largest:+.1f}", f"{summary['largest_at']:.3g}"]


def comparison_table(comparisons: list[Comparison]) -> Table:
    """A row for each set."""
    headings = [("set", ""), ("of", ""), ("taken as", ""), ("T", "K"), ("points", "used")]
    headings += [("mean", "%"), ("rms", "%"), ("largest", "%"), ("at", "Td")]
    remarks = ["Each point was solved at its own field and gas temperature, with temporal or spatial growth as listed."]
    if any(one.measured.gas_temperature is None for one in comparisons):
        remarks.append("* The set states no gas temperature, so the run's was taken.")
    left_out = {
        "outside the run's range of fields": sum((~one.inside).sum() for one in comparisons),
        "where the solve failed": sum(np.isnan(one.computed).sum() for one in comparisons),
        "whose measured value is zero": sum((one.values == 0).sum() for one in comparisons),
    }
    remarks += [f"Left out: {count} point{'s' * int(count > 1)} {why}." for why, count in left_out.items() if count]
    title = "Deviation from measured data: (computed - measured) / measured"
    return Table(title, headings, [_row(one.summary()) for one in comparisons], remarks)
