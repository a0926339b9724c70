"""What a table returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..errors import suggest
from ..results.quantities import QUANTITIES, Quantities


class Lookup(Quantities):
    """Coefficients from a table, as attributes with the names, units and shapes that a steady result has.

    Attributes:
        error: the relative error of each cell: that of the fit, plus that of its solves.
        converged: whether that is within the tolerance. A cell outside the table, or where solves failed, is not, and
            has NaN for its values.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    if not TYPE_CHECKING:  # so that a type checker rejects a misspelt name

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(f"this lookup has no '{name}'.{suggest(name, vars(self))}")

    @property
    def units(self) -> dict[str, str]:
        """The unit of each quantity."""
        return {name: QUANTITIES[name].unit for name in vars(self)}

    def __repr__(self) -> str:
        return f"<Lookup of {', '.join(vars(self))}>"
