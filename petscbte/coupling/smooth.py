"""Steady states that a stiff integrator can differentiate: `Points(smooth=True)`.

Each cell keeps one grid and one number of terms, on which Newton's method runs nearly to rounding. The error control
still watches every call. When it asks for more, the cell is *regridded*: to its knots and terms are added those of the
fields around the present one. Nothing is taken away, so a cell that has seen one pulse keeps its grid in the next.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..adapt.knots import MOST_CELLS, merged
from ..adapt.problem import Resolution, alike_cases
from ..basis.harmonics import sector
from ..constants import Indices
from ..inputs.conditions import Conditions
from ..operators.space import Structure
from ..results.assembly import Findings
from ..solvers.sweep import FAINT_FIELD, Sweep, Warm
from .recent import Recent

# A new grid serves these multiples of the field. A pulse from 0.01 to 300 Td then takes about five grids.
_FIELD_FACTORS = 2.0 ** np.arange(-3, 4)
_HIGHEST_FIELD = 2000.0  # Td: no field is anticipated past this, as electrons begin to run away
_MARGIN = 0.5  # on the tolerance of those fields, so that the fields between them pass too
_MOST_CELLS = MOST_CELLS // 2  # of a grown grid, which leaves the error control room to refine it
_MOST_GROWTHS = 3  # of a cell's grid in one call; then it starts afresh with what the present conditions need


class _Kept(NamedTuple):
    """What decides a cell's unknowns."""

    resolution: Resolution
    structure: Structure


class SmoothCells:
    """The resolution that each of `count` cells keeps, and the solves on it."""

    def __init__(self, count: int) -> None:
        self._kept: list[_Kept | None] = [None] * count
        self._recent = Recent()

    def solve(self, sweep: Sweep, conditions: Conditions, warm: Warm) -> Findings:
        """Like `Sweep.solve`. The values include `regridded`."""
        for name in ("splines", "max_energy"):
            conditions.refuse(name, "cannot be fixed with smooth=True, which holds each cell's grid itself")
        if (findings := self._recent.recall(conditions, warm)) is not None:
            findings.values["regridded"] = np.zeros(len(conditions), dtype=bool)
            return findings
        cells = warm.members.tolist()
        before = [self._kept[cell] for cell in cells]
        findings = self._solve(sweep, conditions, warm._replace(is_smooth=True), growths=0)
        has_changed = [self._kept[cell] != old for cell, old in zip(cells, before, strict=True)]
        findings.values["regridded"] = np.array(has_changed, dtype=bool)
        if any(has_changed):
            self._recent.forget()
        self._recent.add(conditions, warm, findings)
        return findings

    def _solve(self, sweep: Sweep, conditions: Conditions, warm: Warm, growths: int) -> Findings:
        """Solve on the kept grids. The cells that the error control has moved are regridded, and solved again."""
        cells = warm.members
        self._move_to_kept(sweep, warm)
        findings = sweep.solve(conditions, warm=warm._replace(is_near=np.ones(len(cells), dtype=bool)))
        needed: dict[int, _Kept] = {}
        for structure, rows in alike_cases(conditions):
            for row in filter(sweep.resolutions.__contains__, rows.tolist()):
                used = _Kept(sweep.resolutions[row], structure)
                kept = self._kept[cells[row]]
                if growths > _MOST_GROWTHS or (kept is not None and kept.resolution == used.resolution):
                    self._kept[cells[row]] = used
                else:
                    needed[row] = used
        if not needed:
            return findings
        self._regrid(sweep, conditions, cells, needed, growths)
        moved = np.array(sorted(needed))
        stayed = np.setdiff1d(np.arange(len(cells)), moved)
        joined = Findings(len(cells))
        joined.absorb(stayed, findings.take(stayed))
        joined.absorb(
            moved, self._solve(sweep, conditions.take(moved), warm._replace(members=cells[moved]), growths + 1)
        )
        return joined

    def _move_to_kept(self, sweep: Sweep, warm: Warm) -> None:
        """Put each cell's state on the grid and the harmonics that it keeps."""
        for rows, held in list(warm.states.get(warm.members)):
            cells = warm.members[rows]
            kept_by_cell = [self._kept[cell] for cell in cells.tolist()]
            for kept in filter(None, dict.fromkeys(kept_by_cell)):
                grids, terms, _ = kept.resolution
                if held.grid is grids.fine.grid and held.terms == terms:
                    continue
                alike = np.array([one == kept for one in kept_by_cell])
                sweep.grids.adopt(grids)
                moved = held.take(alike).on(grids.fine.grid, sector(terms, kept.structure.symmetry))
                warm.states.put(cells[alike], moved)
                if warm.checks is not None:
                    warm.checks.table[cells[alike]] = np.nan

    def _regrid(
        self, sweep: Sweep, conditions: Conditions, cells: Indices, needed: dict[int, _Kept], growths: int
    ) -> None:
        """Add to what some rows keep what they have `needed`. Cells with like fields and grids share the outcome."""
        octaves = np.round(np.log2(np.abs(conditions["field"]).clip(FAINT_FIELD)))
        groups: dict[tuple[_Kept | None, Structure, float], list[int]] = {}
        for row, used in needed.items():
            groups.setdefault((self._kept[cells[row]], used.structure, octaves[row]), []).append(row)
        for (kept, structure, octave), rows in groups.items():
            wanted = [needed[row].resolution for row in rows]
            if kept is not None and kept.resolution.terms <= structure.most_terms:
                wanted.append(kept.resolution)
            if growths == 0:
                wanted += _anticipated(sweep, conditions.take(rows[:1]), 2.0**octave)
            grown = _Kept(_serving_all(sweep, wanted), structure)
            starts_afresh = growths == _MOST_GROWTHS or grown.resolution.grids.cells > _MOST_CELLS
            for row in rows:
                self._kept[cells[row]] = needed[row] if starts_afresh else grown


def _anticipated(sweep: Sweep, conditions: Conditions, field: float) -> list[Resolution]:
    """The resolutions that one case needs in the fields around this one."""
    fields = field * _FIELD_FACTORS
    fields = fields[(fields <= max(field, _HIGHEST_FIELD)) & (fields >= FAINT_FIELD)]
    others = conditions.take([0] * len(fields)).with_field(fields)
    others = replace(others, numbers=others.numbers | {"tolerance": _MARGIN * others["tolerance"]})
    failed = sweep.solve(others).failures
    return [resolution for case, resolution in sweep.resolutions.items() if case not in failed]


def _serving_all(sweep: Sweep, resolutions: list[Resolution]) -> Resolution:
    pairs = dict.fromkeys(one.grids for one in resolutions)
    knots = merged([pair.coarse.knots for pair in pairs], MOST_CELLS)
    return Resolution(sweep.grids.add(knots), max(one.terms for one in resolutions))
