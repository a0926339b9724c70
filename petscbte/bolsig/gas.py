"""A script's collisions as a `Gas`, with the populations of its states folded into the cross sections."""

from __future__ import annotations

import numpy as np

from ..constants import COULOMB_AREA, Array
from ..gas.cross_section import CrossSection, Formula, Table
from ..gas.mixture import Gas
from ..gas.processes import Attachment, Elastic, Excitation, Ionization, Process
from .collisions import ATTACHMENT, EFFECTIVE, IONIZATION, CollisionSet, Populations

# The solver's ions do not recoil, and BOLSIG+'s do. Recoil goes as the fraction times m/M times σ, and the loss of
# momentum as the fraction times σ. So a trace of a very light neutral takes the ions' energy, and next to no momentum.
RECOIL = "recoiling ions"
RECOIL_FRACTION = 1e-7  # at most; within what the sum of the fractions may miss
_RECOIL_MASS_RATIO = 0.09  # about the largest that a process takes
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


def solver_gas(
    collisions: CollisionSet, populations: Populations, total: float, with_growth: bool, recoil: float = 0.0
) -> Gas:
    """The gas that BOLSIG+ would solve for. Each case gives its own fractions.

    An EFFECTIVE cross section stays the total momentum transfer, superelastic collisions included.

    Args:
        total: the sum of the script's fractions, where those of the solver must sum to 1.
        with_growth: if false, ionization is an excitation and there is no attachment.
        recoil: if above 0, add the species `RECOIL`. At `RECOIL_FRACTION` it takes as much energy as ions with this
            product of n_i Z²/N, lnΛ and m/M.
    """
    processes: list[Process] = []
    for one, lower, upper in zip(collisions.all, populations.lower, populations.upper, strict=True):
        target = collisions.species[one.species]
        sigma = _scaled(one.cross_section, total * lower)
        if one.is_elastic:
            mass_ratio = collisions.mass_ratios[one.species]
            processes.append(Elastic(mass_ratio, sigma, target=target, effective=one.kind == EFFECTIVE))
        elif one.kind == ATTACHMENT:
            processes += [Attachment(sigma, target=target)] if with_growth else []
        elif one.kind == IONIZATION and with_growth:
            processes.append(Ionization(one.energy_loss, sigma, target=target))
        else:
            processes.append(Excitation(one.energy_loss, sigma, target=target))
        if upper and one.inverse:
            processes.append(Excitation(-one.energy_loss, _scaled(one.inverse, total * upper), target=target))
    for target, has_elastic in zip(collisions.species, collisions.has_elastic, strict=True):
        if not has_elastic:  # the solver would lend it that of its parent, and BOLSIG+ does not
            processes.append(Elastic(0.0, Table([0, 1], [0, 0]), target=target))
    species = list(collisions.species)
    if recoil:
        area = recoil * COULOMB_AREA / (RECOIL_FRACTION * _RECOIL_MASS_RATIO)
        sigma = Formula(lambda energies: area / (energies + _SCREENING) ** 2, _SLOW_NODES)
        processes.append(Elastic(_RECOIL_MASS_RATIO, sigma, target=RECOIL))
        species.append(RECOIL)
    return Gas(processes, dict.fromkeys(species, 1 / len(species)))
