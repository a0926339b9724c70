"""Which sensitivities are worth showing: those of the main quantities, to the processes that matter most."""

from __future__ import annotations

import numpy as np

from ..constants import Indices
from .describe import has_chosen_quantities
from .record import Record
from .sensitivities import Sensitivities

_MAIN = ("field", "mean_energy", "mobility", "transverse_diffusion", "ionization_rate", "attachment_rate")
_NEGLIGIBLE = 5e-4  # a sensitivity that three decimals show as zero


def main_quantities(record: Record) -> list[str]:
    """The usual quantities, or those that the user chose, where some process has an effect on them."""
    sensitivities = record.sensitivities
    if sensitivities is None:
        return []
    names = sensitivities.quantities
    if not has_chosen_quantities(record):
        names = [name for name in _MAIN if name in names]
    if "mean_energy" in sensitivities.parameters:  # it was given, so it is no result
        names = [name for name in names if name != "mean_energy"]
    return [name for name in names if leading_processes(sensitivities, name, 1)]


def leading_processes(
    sensitivities: Sensitivities, quantity: str, count: int, cases: Indices | slice = slice(None)
) -> list[str]:
    """Up to `count` processes, in falling order of the quantity's largest sensitivity to them in any of the cases."""
    by_parameter = sensitivities.of(quantity)
    sizes = np.abs([by_parameter[name][cases] for name in sensitivities.processes])
    largest = np.fmax.reduce(sizes, axis=1, initial=0.0)
    leading = np.argsort(-largest, kind="stable")[:count]
    return [sensitivities.processes[index] for index in leading if largest[index] > _NEGLIGIBLE]
