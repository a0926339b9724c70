"""A script's collisions as a `Gas`, with the populations of its states folded into the cross sections."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..constants import COULOMB_AREA, GAMMA, Array
from ..gas.collisions import collisions_of
from ..gas.cross_section import CrossSection, Formula, Table
from ..gas.mixture import Gas
from ..gas.processes import Attachment, Elastic, Excitation, Ionization, Process
from ..inputs.conditions import check_conditions
from .batches import Batch, Shared
from .collisions import ATTACHMENT, EFFECTIVE, IONIZATION, CollisionSet, Populations
from .runs import NO_GROWTH

# Neutrals that stand for the terms which `coulomb` explains. Their names have blanks, unlike those of a script.
RECOIL = "recoiling ions"  # its strength is n_i Z²/N times lnΛ times m/M
IONS = "scattering ions"  # its strength is n_i Z²/N times lnΛ
GROWTH = "temporal growth"  # its strength is ν/N
_BUFFER = "buffer gas"
_TRACE_FRACTION = 1e-7  # at most; all three are within what the sum of the fractions may miss
# Recoil goes as m/M times σ, and the loss of momentum as σ. So a very light neutral takes energy, and little momentum.
_RECOIL_MASS_RATIO = 0.09  # about the largest that a process takes
# Of Q, that a decay leaves. It would make Q pass through zero among the slowest electrons, where no grid settles.
_LEAST_SHARE = 0.1
_KEPT_GASES = 8  # the solver keeps its operators with a gas, so later scripts gain from the same object
_SCREENING = 1e-5  # eV: far below any electron temperature; it keeps the cross section finite at rest
_SLOW_NODES = np.geomspace(_SCREENING / 10, 1e-3, 25).tolist()  # eV, up to where a formula has nodes of its own


class _Scaled(CrossSection):
    """A cross section times a factor."""

    def __init__(self, sigma: CrossSection, factor: float) -> None:
        self.sigma = sigma
        self.factor = factor
        self.nodes = sigma.nodes
        self.support = sigma.support
        self.end = sigma.end

    def __call__(self, energies: Array) -> Array:
        return self.factor * self.sigma(energies)


def _scaled(sigma: CrossSection, factor: float) -> CrossSection:
    return Table(sigma.nodes, factor * sigma.values) if isinstance(sigma, Table) else _Scaled(sigma, factor)


class Contents(NamedTuple):
    """All that decides the processes of the script's own species.

    Attributes:
        total: the sum of the script's fractions, where those of the solver must sum to 1.
        with_growth: if false, ionization is an excitation and there is no attachment.
    """

    collisions: CollisionSet
    populations: Populations
    total: float
    with_growth: bool

    @classmethod
    def of(cls, shared: Shared) -> Contents:
        return cls(shared.collisions, shared.populations, shared.total, shared.growth != NO_GROWTH)


class MomentumTransfer:
    """The cross sections of each species as the solver has them: with its states filled, and EFFECTIVE reduced."""

    def __init__(self, contents: Contents) -> None:
        gas = _gas(contents, None, (), 0.0)
        self._collisions = collisions_of(gas, check_conditions({}, gas.fractions))
        targets = np.array([one.population.species for one in self._collisions.all])
        self._members = (np.array(contents.collisions.species)[:, None] == targets) / contents.total

    def __call__(self, energies: Array) -> tuple[Array, Array]:
        """In m² at rising `energies`, as arrays (species, energies): that of all collisions, and the elastic one."""
        cross_sections = self._collisions.cross_sections(energies)[0]
        elastic = self._collisions.elastic
        return self._members @ cross_sections, self._members[:, elastic] @ cross_sections[elastic]


@dataclass(frozen=True)
class _Buffer:
    """The gas that dilutes a plasma with these `fractions`, whose electrons have a `growth_rate` ν/N of 0 or less."""

    fractions: tuple[float, ...]
    growth_rate: float


def solver_gas(
    batch: Batch, traces: Mapping[str, Array], growth_rate: float, cutoff: float
) -> tuple[Gas, dict[str, Array]]:
    """The gas that BOLSIG+ would solve for, and the fractions of each run.

    Args:
        traces: the strength in each run of `RECOIL`, `IONS` and `GROWTH`, where they are needed.
        growth_rate: ν/N of a decay that all runs share, or 0. It is part of the buffer gas.
        cutoff: the energy in eV below which the cross section of `IONS` is constant.
    """
    shared = batch.shared
    shares = batch["fractions"] / batch["fractions"].sum(axis=1, keepdims=True)
    fractions = dict(zip(shared.collisions.species, shares.T / shared.dilution, strict=True))
    buffer = None
    if shared.diluted:
        buffer = _Buffer(shared.diluted, growth_rate)
        fractions[_BUFFER] = np.full(len(batch.runs), 1 - 1 / shared.dilution)
    # Strengths are rounded up to a power of ten, so that the next pass over these runs finds the same gas.
    strongest = {name: 10.0 ** np.ceil(np.log10(strengths.max())) for name, strengths in traces.items()}
    for name, strengths in traces.items():
        fractions[name] = _TRACE_FRACTION * strengths / strongest[name]
    return _gas(Contents.of(shared), buffer, tuple(strongest.items()), cutoff), fractions


@lru_cache(maxsize=_KEPT_GASES)
def _gas(contents: Contents, buffer: _Buffer | None, traces: tuple[tuple[str, float], ...], cutoff: float) -> Gas:
    added = [_trace(name, strength, cutoff) for name, strength in traces]
    if buffer:
        added.append(_buffer_gas(contents, buffer))
    species = [*contents.collisions.species, *(one.target for one in added)]
    return Gas([*_processes(contents), *added], dict.fromkeys(species, 1 / len(species)))


def _processes(contents: Contents) -> list[Process]:
    """The script's own processes. An EFFECTIVE cross section stays the total, superelastic collisions included."""
    collisions, populations, total, with_growth = contents
    processes: list[Process] = []
    for one, lower, upper in zip(collisions.all, populations.lower, populations.upper, strict=True):
        target = collisions.species[one.species]
        sigma = _scaled(one.cross_section, total * lower)
        if one.is_elastic:
            mass_ratio = collisions.mass_ratios[one.species]
            processes.append(Elastic(mass_ratio, sigma, target=target, effective=one.kind == EFFECTIVE))
        elif one.kind == ATTACHMENT:
            if with_growth:
                processes.append(Attachment(sigma, target=target))
        elif one.kind == IONIZATION and with_growth:
            processes.append(Ionization(one.energy_loss, sigma, target=target))
        else:
            processes.append(Excitation(one.energy_loss, sigma, target=target))
        if upper and one.inverse:
            processes.append(Excitation(-one.energy_loss, _scaled(one.inverse, total * upper), target=target))
    for target, has_elastic in zip(collisions.species, collisions.has_elastic, strict=True):
        if not has_elastic:  # the solver would lend it that of its parent, and BOLSIG+ does not
            processes.append(Elastic(0.0, Table([0, 1], [0, 0]), target=target))
    return processes


def _trace(name: str, strength: float, cutoff: float) -> Elastic:
    """The neutral that has this `strength` at `_TRACE_FRACTION`."""
    factor = strength / _TRACE_FRACTION
    if name == GROWTH:
        return Elastic(0.0, Formula(lambda energies: factor / _speed(energies), _SLOW_NODES), target=name)
    if name == RECOIL:
        return Elastic(_RECOIL_MASS_RATIO, _rutherford(factor / _RECOIL_MASS_RATIO, 0.0), target=name)
    return Elastic(0.0, _rutherford(factor, cutoff), target=name)


def _rutherford(factor: float, cutoff: float) -> Formula:
    """The ions' cross section for momentum transfer, `factor` × COULOMB_AREA/ε². It is constant below the `cutoff`."""

    def cross_section(energies: Array) -> Array:
        return factor * COULOMB_AREA / np.maximum(energies + _SCREENING, cutoff) ** 2

    return Formula(cross_section, [*_SLOW_NODES, cutoff] if cutoff else _SLOW_NODES)


def _buffer_gas(contents: Contents, buffer: _Buffer) -> Elastic:
    """A neutral that takes no energy, and whose cross section is the Q of the script's mixture."""
    by_species = MomentumTransfer(contents)

    def cross_section(energies: Array) -> Array:
        rising, places = np.unique(np.clip(energies, _SLOW_NODES[0], None), return_inverse=True)
        total = np.array(buffer.fractions) @ by_species(rising)[0]
        with_decay = np.maximum(total + buffer.growth_rate / _speed(rising), _LEAST_SHARE * total)
        return with_decay[places].reshape(np.shape(energies))

    return Elastic(0.0, Formula(cross_section, [*_SLOW_NODES, *contents.collisions.kinks]), target=_BUFFER)


def _speed(energies: Array) -> Array:
    return GAMMA * np.sqrt(energies + _SLOW_NODES[0])
