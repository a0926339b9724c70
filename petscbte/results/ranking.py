"""Which sensitivities are worth showing: those of the main quantities, to the processes that matter most."""

from __future__ import annotations

import numpy as np

from ..constants import Array, Indices
from .result import Record
from .sensitivities import Sensitivities

_MAIN = ("field", "mean_energy", "mobility", "transverse_diffusion", "ionization_rate", "attachment_rate")
_NEGLIGIBLE = 5e-4  # a sensitivity that three decimals show as zero


def main_quantities(record: Record) -> list[str]:
    """The usual ones, or those that `quantities` chose. One that is held or has no sensitivity anywhere is left out."""
    found = record.sensitivities
    if found is None:
        return []
    names = found.quantities if is_chosen(record) else [name for name in _MAIN if name in found.quantities]
    held = {"mean_energy"} & set(found.parameters)
    return [name for name in names if name not in held and leading_processes(found, name, 1)]


def is_chosen(record: Record) -> bool:
    """Whether `quantities` chose the results, so that each of them is worth showing."""
    usual = {"rates", "ionization_rate" if record.kind == "dsmc" else "power"}  # particles give no power
    return not usual <= record.values.keys()


def peak(values: Array) -> float:
    """The value that is largest in size; 0 if there is none."""
    return float(max(values[np.isfinite(values)], key=abs, default=0.0))


def leading_processes(found: Sensitivities, quantity: str, most: int, cases: Indices | None = None) -> list[str]:
    """The processes to which the quantity is most sensitive in any of the cases, the first the most."""
    values = found.of(quantity)
    table = np.abs([values[name] if cases is None else values[name][cases] for name in found.processes])
    sizes = np.fmax.reduce(table, axis=1, initial=0.0)
    return [found.processes[index] for index in np.argsort(-sizes, kind="stable")[:most] if sizes[index] > _NEGLIGIBLE]
