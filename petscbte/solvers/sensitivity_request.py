"""Which sensitivities a call asks for: of what, to what, and with which uncertainties."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..basis.harmonics import Symmetry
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
from ..results.wanted import Wanted, is_defined

_DEVIATION = Number("", "", high=1.0)  # a larger one is surely meant in per cent
_MISLEADING = 0.3  # a relative spread at which a normal law and a log-normal one part by 5% of the value
_SAMPLES = np.geomspace(1e-10, 1.0, 1500)  # of a cross section's range, between which it is taken as linear
_BESIDE = 1e-12  # the relative distance from a node at which a cross section is sampled, as it may jump there
_COMPONENTS = {1: list("xyz"), 2: [a + b for a in "xyz" for b in "xyz"]}  # of a vector, and of a tensor


@dataclass(frozen=True)
class Request:
    """The sensitivities d ln(quantity) / d ln(parameter) to find. A parameter is a process or a condition.

    Attributes:
        quantities: names of results, keys of rates, or components like "drift_vector:x".
        processes: those whose cross sections are parameters. A reverse collision counts with its forward process.
        held: the quantity that the field was found for, if any: mean_energy, or `BALANCE`.
        deviations: the relative standard deviation of each process's cross section, if they were given.
    """

    collisions: Collisions
    quantities: list[str]
    processes: list[str]
    conditions: list[str]
    held: str | None
    deviations: Array | None

    @staticmethod
    def of(collisions: Collisions, conditions: Conditions, held: str | None, uncertainty: Any) -> Request:
        processes = [one.name for one in collisions.all if not one.is_reverse]
        quantities = list(_quantities(Wanted.of(conditions, collisions, "steady"), conditions))
        if held:  # the field is then a result
            quantities.insert(0, "field")
        deviations = None if uncertainty is None else _deviations(uncertainty, processes)
        return Request(collisions, quantities, processes, list(_conditions(conditions)), held, deviations)

    @property
    def rows(self) -> list[str]:
        """The quantities that need an adjoint solve: those to report, and last the one that is held."""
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
        """The parameters that a result lists. At breakdown the field is none; a held mean energy takes its column."""
        return [name for name in self.parameters if name != "field" or self.held != BALANCE]

    def pick(self, values: Coefficients, name: str) -> Array:
        """One of the `rows`, from arrays with the shapes of the coefficients.

        The field and `BALANCE` are no coefficients, and give 1. A coefficient that was not computed gives 0.
        """
        if name in self.collisions.names:
            return values["rates"][:, self.collisions.names.index(name)]
        if name in ("field", BALANCE):
            return np.ones(len(values["mean_energy"]))
        name, _, component = name.partition(":")
        if name not in values:
            return np.zeros(len(values["mean_energy"]))
        return values[name][:, *map("xyz".index, component)]

    def collect(self, findings: Findings) -> Sensitivities:
        """Gather the sensitivities from the `findings`, and add a warning to those where first order misleads."""
        names = [self.held if name == "field" and self.held else name for name in self.reported]
        max_energy = max((one.knots[-1] ** 2 for one in findings.influences), default=1.0)
        kinetics = list(_kinetics(self.collisions, max_energy))
        found = Sensitivities(
            findings.count, self.quantities, self.processes, names, findings.influences, kinetics, self.deviations
        )
        if self.deviations is not None:
            _warn_of_wide_spread(findings, found.uncertainty())
        return found


def _warn_of_wide_spread(findings: Findings, uncertainty: Mapping[str, Array]) -> None:
    spreads = {name: np.fmax.reduce(value, initial=0.0) for name, value in uncertainty.items()}
    wide = [name for name, spread in spreads.items() if spread > _MISLEADING]
    if wide:
        others = f", one of {len(wide)} results over {_MISLEADING:.0%}" if len(wide) > 1 else ""
        message = f"first order misleads: the uncertainty of {wide[0]} reaches {spreads[wide[0]]:.0%}{others}."
        findings.doubt("uncertainty", 1.0, f"{message} Read it as a factor, or sample gases with scale.")


def _quantities(wanted: Wanted, conditions: Conditions) -> Iterator[str]:
    """The wanted results, each one number in a case, and then the wanted keys of rates."""
    # Without a magnetic field, the components of a vector or a tensor only repeat other coefficients.
    has_components = conditions["magnetic_field"].any() or conditions.quantities
    # Spatial growth defines diffusion only in a distribution that is symmetric about the field.
    is_symmetric = Symmetry.of(conditions["magnetic_field"], conditions["field_angle"]) <= Symmetry.PARALLEL
    has_diffusion = conditions.growth != "spatial" or is_symmetric.any()
    for name, quantity in QUANTITIES.items():
        if name not in wanted.names or name in KEYED or not is_defined(name, conditions.growth):
            continue
        if quantity.gradients and not has_diffusion:
            continue
        if quantity.rank == 0:
            yield name
        elif has_components:
            yield from (f"{name}:{component}" for component in _COMPONENTS[quantity.rank])
    yield from compress(wanted.collisions.names, wanted.rates)


def _conditions(conditions: Conditions) -> Iterator[str]:
    """The conditions that are parameters. `SensitivityProblem` must find a derivative by each."""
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
    """Each process's relative standard deviation, from one number for all or from a mapping by name."""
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


def _sample_energies(nodes: Array, threshold: float, max_energy: float) -> Array:
    """Energies from a `threshold` on, at which to tabulate a cross section with these `nodes`."""
    nodes = nodes[(nodes > threshold * (1 + 2 * _BESIDE)) & (nodes < max_energy)]
    throughout = threshold * (1 + _BESIDE) + max_energy * _SAMPLES
    return np.unique(np.concatenate([nodes * (1 - _BESIDE), nodes * (1 + _BESIDE), throughout]))


def _kinetics(collisions: Collisions, max_energy: float) -> Iterator[Kinetics]:
    """What a result must keep of each collision, so that it can evaluate the sensitivities' densities in energy."""
    all_energies = _sample_energies(collisions.nodes, 0.0, max_energy)
    all_sigma, _ = collisions.cross_sections(all_energies)
    _, process_of = np.unique(collisions.forward_of, return_inverse=True)
    laws = anisotropic_laws(collisions)
    counts, shares = electrons_at_one_speed(collisions)
    for index, one in enumerate(collisions.all):
        if one.kind == "elastic":  # an effective cross section depends on all the others
            energies = all_energies
            sigma = all_sigma[index]
        else:
            energies = _sample_energies(one.cross_section.nodes, max(one.energy_loss, 0.0), max_energy)
            sigma = one.above_threshold(energies)
        sharing = collisions.sharing if one.kind == "ionization" else ""
        yield Kinetics(
            process=int(process_of[index]),
            law=int(laws[index]),
            loss=one.energy_loss,
            mass_ratio=one.mass_ratio,
            count=float(counts[index]),
            share=float(shares[index]),
            at_rest=sharing == "one-takes-all",
            width=width_of(sharing, one.opal_width),
            shift=-one.energy_loss if one.is_reverse else 0.0,
            table=np.stack([energies, sigma / AREA]),
        )
