"""What a run stores of the electrons, as the extra columns of a `SolutionArray`, which keeps no distribution."""

from __future__ import annotations

import numpy as np

from ..results.result import Result

Row = dict[str, float]
COEFFICIENTS = ("mean_energy", "drift_velocity", "ionization_rate", "attachment_rate")
QUANTITIES = (*COEFFICIENTS, "rates", "power")  # what the solves of a run compute


def row_of(result: Result, index: int, time: float, field: float) -> Row:
    """From the case or the time `index` of a result. `t` is Cantera's usual name for the time."""
    row = {"t": time, "field": field}
    row |= {name: getattr(result, name)[index] for name in COEFFICIENTS}
    row |= {name: rate[index] for name, rate in result.rates.items()}
    return row | {"error": float(np.max(result.error))}
