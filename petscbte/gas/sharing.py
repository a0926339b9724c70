"""How an ionization's two electrons share the energy that is left.

Under `opal` the slower electron's energy e, from 0 to half of what is left, has a density ∝ 1/(1 + (e/w)²).
`uniform` is its limit of a large width w. The last two functions take arrays or numbers, and compile under Numba.
"""

from typing import Any

import numpy as np

_UNIFORM_WIDTH = 1e15  # eV


def width_of(sharing: str, opal_width: float) -> float:
    """The width w in eV of a law that spreads the energy; 0 for one that fixes each electron's share."""
    return {"opal": opal_width, "uniform": _UNIFORM_WIDTH}.get(sharing, 0.0)


def slower_share(energy: Any, left: Any, width: Any) -> Any:
    """The probability that the slower electron has less than `energy`, out of `left` eV."""
    return np.arctan(energy / width) / np.arctan(0.5 * left / width)


def slower_energy(share: Any, left: Any, width: Any) -> Any:
    """The inverse of `slower_share`."""
    return width * np.tan(share * np.arctan(0.5 * left / width))
