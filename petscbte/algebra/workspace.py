"""What every solve of one call shares."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

from ..operators.device import HOST, Device
from ..operators.space import Space
from .options import Options

_FAR_SHARE = 0.3  # of the splines, that an inelastic collision spans in a typical gas
_ADJOINT_ENTRIES = 8  # that an adjoint solve and its products work on, for each unknown
_COULOMB_ENTRIES = 300  # that the Coulomb term works on, for each spline and harmonic


@dataclass(frozen=True)
class Workspace:
    """The options and the device. `work` counts factorisations, linear solves and time steps, case by case."""

    options: Options
    device: Device = HOST
    work: Counter[str] = field(default_factory=Counter)

    def without_user(self) -> Workspace:
        return replace(self, options=self.options.without_user())

    def batches(self, space: Space, count: int, adjoints: int = 0, dense: bool = True) -> list[slice]:
        """Cut `count` cases, each with so many `adjoints`, into even batches of the size that suits the device.

        Unless `dense`, only the band of their factors counts.
        """
        splines, superelastic = space.grid.size, (space.radial.collisions.energy_loss < 0).any()
        far_share = _FAR_SHARE * (2 if superelastic else 1) * dense
        entries = splines * space.block * (7 * space.block + far_share * splines)
        entries += _COULOMB_ENTRIES * space.unknowns * space.structure.coulomb
        entries += _ADJOINT_ENTRIES * adjoints * space.size
        parts = -(-count // int(min(max(self.device.batch_entries / entries, 1), self.device.batch_cases)))
        return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
