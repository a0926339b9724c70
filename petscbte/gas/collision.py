"""One collision as the solvers see it."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..constants import Array
from ..errors import InputError
from .cross_section import CrossSection
from .populations import Population
from .scattering import Scattering


@dataclass(frozen=True)
class Collision:
    """A process, or its reverse, on one population. It gives one entry of a result's `rates`.

    Attributes:
        name: its key there.
        kind: elastic, excitation (superelastic if the loss is negative), ionization or attachment.
        scale: the user's factor on the cross section.
        in_effective: the weight with which its gas's EFFECTIVE cross section includes it.
        is_reverse: whether detailed balance has made it from the collision before it.
        excluded: whether it only counts within an EFFECTIVE cross section.
    """

    name: str
    kind: str
    cross_section: CrossSection
    population: Population
    energy_loss: float = 0.0
    mass_ratio: float = 0.0
    opal_width: float = 0.0
    scattering: Scattering = field(default_factory=Scattering)
    scale: float = 1.0
    in_effective: float = 0.0
    is_reverse: bool = False
    excluded: bool = False

    def unscaled(self, energies: Array) -> Array:
        """σ in m² as the data give it."""
        try:
            return self.cross_section(energies)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def above_threshold(self, energies: Array) -> Array:
        """σ in m², times `scale`. EFFECTIVE is not yet reduced: see `Collisions.cross_sections`."""
        return self.scale * self.unscaled(energies)
