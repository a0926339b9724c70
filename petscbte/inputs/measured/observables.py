"""What swarm experiments measure, and which of the solver's results corresponds to each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...constants import TOWNSEND, Array


@dataclass(frozen=True)
class Observable:
    """A measured coefficient, as a formula in the solver's results.

    Attributes:
        words: name it in a table or on an axis, with its `symbol`.
        result, less, over, field_power: it is (result − less) / over, times this power of E/N.
        growth: is that of the experiment.
        bulk: it is a transport coefficient of the swarm's centre and width, which is what drift tubes observe.
    """

    words: str
    symbol: str
    unit: str
    result: str
    less: str = ""
    over: str = ""
    field_power: int = 0
    growth: str = "temporal"
    bulk: bool = False

    @property
    def needs(self) -> list[str]:
        """The names of the results that it is made of."""
        return [self._source(name) for name in (self.result, self.less, self.over) if name]

    @property
    def is_transport(self) -> bool:
        """Whether it has a bulk and a flux value."""
        return self.result.endswith(("_velocity", "_diffusion"))

    @property
    def taken_as(self) -> str:
        """Which of the solver's definitions it is compared with."""
        if not self.is_transport:
            return self.growth
        return f"bulk, {self.growth}" if self.bulk else f"flux, {self.growth}"

    def as_flux(self) -> Observable:
        return replace(self, bulk=False)

    def of(self, results: Mapping[str, Array], field: Array) -> Array:
        """Its values from the solver's `results` at these fields in Td."""
        values = results[self._source(self.result)]
        if self.less:
            values = values - results[self.less]
        if self.over:
            values = values / results[self._source(self.over)]
        return values * (TOWNSEND * field) ** self.field_power

    def _source(self, name: str) -> str:
        """The name of the solver's result that serves for this one."""
        return f"bulk_{name}" if self.bulk else name


def _energy(symbol: str, diffusion: str) -> Observable:
    """D/μ = (N·D)(E/N) / W."""
    return Observable("characteristic energy", symbol, "eV", diffusion, over="drift_velocity", field_power=1, bulk=True)


def _townsend(words: str, symbol: str, result: str, less: str = "") -> Observable:
    """Townsend's coefficients are defined by a steady current that grows along the gap."""
    return Observable(words, symbol, "m2", result, less, growth="spatial")


OBSERVABLES = {
    "drift_velocity": Observable("drift velocity", "W", "m/s", "drift_velocity", bulk=True),
    "mobility": Observable("mobility", "μN", "1/(V m s)", "drift_velocity", field_power=-1, bulk=True),
    "transverse_diffusion": Observable("diffusion", "N·D_T", "1/(m s)", "transverse_diffusion", bulk=True),
    "longitudinal_diffusion": Observable("diffusion", "N·D_L", "1/(m s)", "longitudinal_diffusion", bulk=True),
    "characteristic_energy": _energy("D_T/μ", "transverse_diffusion"),
    "longitudinal_characteristic_energy": _energy("D_L/μ", "longitudinal_diffusion"),
    "townsend_ionization": _townsend("ionization", "α/N", "townsend_ionization"),
    "townsend_attachment": _townsend("attachment", "η/N", "townsend_attachment"),
    "townsend_effective": _townsend("effective", "(α−η)/N", "townsend_ionization", "townsend_attachment"),
    "ionization_rate": Observable("ionization rate", "k_ion", "m3/s", "ionization_rate"),
    "attachment_rate": Observable("attachment rate", "k_att", "m3/s", "attachment_rate"),
    "effective_rate": Observable("effective rate", "k_eff", "m3/s", "ionization_rate", "attachment_rate"),
    "mean_energy": Observable("mean energy", "⟨ε⟩", "eV", "mean_energy"),
}
