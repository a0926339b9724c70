"""Which sensitivities a call asks for: of what, to what, and with which uncertainties."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import AREA, Array
from ..errors import InputError, suggest
from ..gas.collisions import Collisions
from ..gas.sharing import width_of
from ..inputs.conditions import Conditions, check_scalar
from ..inputs.keywords import STATE_TEMPERATURES, Number
from ..operators.by_collision import anisotropic_laws
from ..operators.coefficients import Coefficients
from ..operators.inelastic import electrons_at_one_speed
from ..operators.seeds import BALANCE
from ..results.assembly import Findings
from ..results.quantities import KEYED, QUANTITIES
from ..results.sensitivities import Kinetics, Sensitivities
from ..results.wanted import Wanted

_DEVIATION = Number("", "", high=1.0)  # a larger one is surely meant in per cent
_MISLEADING = 0.3  # a relative spread at which a normal law and a log-normal one part by 5% of the value
_SAMPLES = np.geomspace(1e-10, 1.0, 1500)  # of a cross section's range, between which it is taken as linear
_COMPONENTS = {1: list("xyz"), 2: [a + b for a in "xyz" for b in "xyz"]}


@dataclass(frozen=True)
class Request:
    """`held` is the quantity that the field is found for, if any: mean_energy, or `BALANCE`."""

    collisions: Collisions
    quantities: list[str]
    processes: list[str]
    conditions: list[str]
    held: str | None
    deviations: Array | None

    @staticmethod
    def of(collisions: Collisions, conditions: Conditions, held: str | None, uncertainty: Any) -> Request:
        processes = [one.name for one in collisions.all if not one.is_reverse]
        quantities = [*["field"] * bool(held), *_quantities(Wanted.of(conditions, collisions, "steady"), conditions)]
        deviations = None if uncertainty is None else _deviations(uncertainty, processes)
        return Request(collisions, quantities, processes, list(_conditions(conditions)), held, deviations)

    @property
    def rows(self) -> list[str]:
        """The quantities that are solved for."""
        return [*self.quantities, self.held] if self.held else self.quantities

    @property
    def needed(self) -> set[str]:
        """The results that the held quantity is made of."""
        return {"ionization_rate", "attachment_rate"} if self.held == BALANCE else set()

    @property
    def parameters(self) -> list[str]:
        return self.processes + self.conditions

    @property
    def reported(self) -> list[str]:
        """The parameters that remain. The field's place is taken by a mean energy that is held."""
        return [name for name in self.parameters if name != "field" or self.held != BALANCE]

    def pick(self, values: Coefficients, name: str) -> Array:
        """One of the `rows`, from arrays with the shapes of the coefficients; 1 for what is no coefficient."""
        if name in self.collisions.names:
            return values["rates"][:, self.collisions.names.index(name)]
        if name in ("field", BALANCE):
            return np.ones(len(values["mean_energy"]))
        name, _, component = name.partition(":")
        if name not in values:
            return np.zeros(len(values["mean_energy"]))
        return values[name][:, *map("xyz".index, component)]

    def collect(self, findings: Findings) -> Sensitivities:
        """Gather them from the `findings`, and add a doubt where first order misleads."""
        names = [self.held if name == "field" and self.held else name for name in self.reported]
        top = max((one.knots[-1] ** 2 for one in findings.influences), default=1.0)
        kinetics = list(_kinetics(self.collisions, top))
        found = Sensitivities(
            findings.count, self.quantities, self.processes, names, findings.influences, kinetics, self.deviations
        )
        if self.deviations is not None:
            spreads = {name: np.fmax.reduce(value, initial=0.0) for name, value in found.uncertainty().items()}
            if wide := [name for name, spread in spreads.items() if spread > _MISLEADING]:
                others = f", one of {len(wide)} results over {_MISLEADING:.0%}" * (len(wide) > 1)
                message = f"first order misleads: the uncertainty of {wide[0]} reaches {spreads[wide[0]]:.0%}{others}."
                findings.doubt("uncertainty", 1.0, f"{message} Read it as a factor, or sample gases with scale.")
        return found


def _quantities(wanted: Wanted, conditions: Conditions) -> Iterator[str]:
    magnetic, spatial = conditions["magnetic_field"].any(), conditions.growth == "spatial"
    for name, quantity in QUANTITIES.items():
        if name not in wanted.names or name in KEYED or (spatial and quantity.gradients not in ("", "x")):
            continue
        if not quantity.rank:
            yield name
        elif magnetic or conditions.quantities:  # otherwise the components repeat other coefficients
            yield from (f"{name}:{component}" for component in _COMPONENTS[quantity.rank])
    yield from (key for key, own in zip(wanted.collisions.names, wanted.rates, strict=True) if own)


def _conditions(conditions: Conditions) -> Iterator[str]:
    yield from ("field", "gas_temperature", "pressure" if "pressure" in conditions.given else "gas_density")
    yield "ionization_degree"
    if conditions["ionization_degree"].any():
        yield "ion_charge"
    if conditions["magnetic_field"].any():
        yield from ("magnetic_field", "field_angle")
    yield from (name for name in STATE_TEMPERATURES if name in conditions.given - set(conditions.following))
    if len(conditions.species) > 1:
        yield from (f"fractions:{name}" for name in conditions.species)


def _deviations(uncertainty: Any, processes: list[str]) -> Array:
    if not isinstance(uncertainty, Mapping):
        return np.full(len(processes), check_scalar("uncertainty", uncertainty, _DEVIATION))
    for name in uncertainty:
        if name not in processes:
            raise InputError(
                f"uncertainty names {name!r}, which is no process of this gas.{suggest(str(name), processes)}"
            )
    return np.array(
        [check_scalar(f"the uncertainty of {name}", uncertainty.get(name, 0.0), _DEVIATION) for name in processes]
    )


def _kinetics(collisions: Collisions, top: float) -> Iterator[Kinetics]:
    """With the cross sections up to the energy `top`, on both sides of each node, where they may jump."""

    def sampled(nodes: Array, start: float) -> Array:
        nodes = nodes[(nodes > start * (1 + 2e-12)) & (nodes < top)]
        return np.unique(np.r_[nodes * (1 - 1e-12), nodes * (1 + 1e-12), start * (1 + 1e-12) + top * _SAMPLES])

    everywhere = sampled(collisions.nodes, 0.0)
    elastic = dict(zip(collisions.elastic, collisions.cross_sections(everywhere)[0][collisions.elastic], strict=True))
    numbers = np.unique(collisions.forward_of, return_inverse=True)[1]
    columns = collisions.all, numbers, anisotropic_laws(collisions), *electrons_at_one_speed(collisions)
    for index, (one, number, law, count, share) in enumerate(zip(*columns, strict=True)):
        threshold, sharing = max(one.energy_loss, 0.0), collisions.sharing if one.kind == "ionization" else ""
        energies = everywhere if index in elastic else sampled(one.cross_section.nodes, threshold)
        sigma = elastic[index] if index in elastic else one.above_threshold(energies)
        yield Kinetics(
            int(number),
            int(law),
            one.energy_loss,
            one.mass_ratio,
            float(count),
            float(share),
            at_rest=sharing == "one-takes-all",
            width=width_of(sharing, one.opal_width),
            shift=-one.energy_loss * one.is_reverse,
            table=np.stack([energies, sigma / AREA]),
        )
