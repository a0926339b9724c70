"""The outputs that BOLSIG+ defines as integrals of F_0, and that a result does not hold in that form.

They serve a solved distribution and a Maxwellian alike. The symbols are those of BOLSIG+'s manual: Q is the total cross
section for momentum transfer, to which temporal growth adds (ν/N)/(γ√ε); and q = (ω/N)/(γ√ε) is the equivalent one of
the frequency. The solver's own two-term integrals have neither that growth nor the energy flux, and need its splines.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..basis.quadrature import gauss
from ..constants import CHARGE, COULOMB_AREA, ELECTRON_MASS, GAMMA, KELVIN, PERMITTIVITY, Array, coulomb_logarithm
from .batches import Batch
from .collisions import ATTACHMENT, IONIZATION
from .gas import Contents, MomentumTransfer

_INTERVALS_A_DECADE = 30  # at least; that integrates a Maxwellian's tail to 1e-5 where it is down by 1e-10
_GAUSS_POINTS = 3
_LOWEST = 1e-5  # of the mean energy: the end of the first interval, which holds 1e-7 of the electrons
_STEP = 1e-4  # relative step of the central difference that gives the slope


class Integrals:
    """Integrals over the distributions of a batch. Arrays have a row for each run.

    Args:
        distribution: gives F_0 in eV^-3/2 at energies in eV.
        mean_energy: of each run, in eV.
        knots: the energies between which F_0 is smooth. It is negligible past the last.
    """

    def __init__(self, batch: Batch, distribution: Callable[[Array], Array], mean_energy: Array, knots: Array) -> None:
        self.batch = batch
        self.mean_energy = mean_energy
        self._collisions = batch.shared.collisions
        self.energies, self._weights = self._quadrature(_LOWEST * np.fmin.reduce(mean_energy, initial=knots[-1]), knots)
        self.values = distribution(self.energies)
        step = _STEP * self.energies
        self.slopes = (distribution(self.energies + step) - distribution(self.energies - step)) / (2 * step)
        self._fractions = batch["fractions"]
        self._species = np.array([one.species for one in self._collisions.all])
        self._kinds = np.array([one.kind for one in self._collisions.all])
        self._elastic = np.array([one.is_elastic for one in self._collisions.all])
        contents = Contents.of(batch.shared)
        self._with_growth = contents.with_growth
        self._acts = (self._kinds != ATTACHMENT) | contents.with_growth
        self._total_by_species, self._elastic_by_species = MomentumTransfer(contents)(self.energies)
        self._lower = np.array(batch.shared.populations.lower)
        self._upper = np.array(batch.shared.populations.upper)
        self._forward, self._inverse = self._collisions.sampled(self.energies)

    def _quadrature(self, lowest: float, knots: Array) -> tuple[Array, Array]:
        """Rising energies, and weights for dε. The rule is Gauss's in √ε, and breaks at knots and kinks."""
        end = knots[-1]
        samples = np.geomspace(lowest, end, 2 + int(_INTERVALS_A_DECADE * np.log10(end / lowest)))
        breaks = np.unique(np.concatenate([[0.0], knots, samples, self._collisions.kinks]).clip(0, end))
        speeds, weights = (part.T.ravel() for part in gauss(np.unique(np.sqrt(breaks)), _GAUSS_POINTS))
        return speeds**2, 2 * speeds * weights

    def _integral(self, integrand: Array) -> Array:
        return integrand @ self._weights

    def _rates(self, sigma: Array) -> Array:
        """γ ∫ ε σ F_0 dε for each row of `sigma`. Rounding in a far tail must not make one negative."""
        return (GAMMA * (self.values * self.energies * self._weights) @ sigma.T).clip(0)

    def _of_mixture(self, values: Array, chosen: Array) -> Array:
        """The sum of the `chosen` collisions' values, each times the fraction of its species."""
        return (values * self._fractions[:, self._species])[:, chosen].sum(axis=1)

    @cached_property
    def rates(self) -> Array:
        """The rate coefficient of each collision, in m³/s."""
        return self._rates(self._forward)

    @cached_property
    def inverse_rates(self) -> Array:
        return self._rates(self._inverse)

    @cached_property
    def energy_losses(self) -> Array:
        """The net energy loss coefficient of each collision in eV m³/s, with the populations of its states."""
        thresholds = np.array([one.energy_loss for one in self._collisions.all])
        losses = thresholds * (self._lower * self.rates - self._upper * self.inverse_rates)
        attaching = self._kinds == ATTACHMENT
        losses[:, attaching] = self._rates(self.energies * self._forward[attaching])
        recoil = self._collisions.mass_ratios * (self._recoil @ (self._weights * self._elastic_by_species).T)
        losses[:, self._elastic] = recoil[:, self._species[self._elastic]]
        return losses

    @cached_property
    def _recoil(self) -> Array:
        """2γ ε² (F_0 + kT ∂F_0/∂ε): the integrand of the elastic loss, short of its factor σ m/M."""
        thermal = KELVIN * self.batch["gas_temperature"][:, None]
        return 2 * GAMMA * self.energies**2 * (self.values + thermal * self.slopes)

    @cached_property
    def coulomb_logarithm(self) -> Array:
        """lnΛ, or where the model asks for it lnΛ*, with Λ* = (Λ + a)/(1 + a) and a = √(3/2) ν/ω_p.

        ν is the total frequency of collisions with neutrals, and ω_p the plasma frequency. This form gives the
        logarithms that BOLSIG+ 11/2019 prints.
        """
        batch = self.batch
        if not batch.shared.coulomb:
            return np.zeros(len(batch.runs))
        standard = coulomb_logarithm(self.mean_energy, batch.electron_density)
        frequency = self._collision_frequency * batch.electron_density / batch["ionization_degree"]
        plasma_frequency = CHARGE * np.sqrt(batch.electron_density / (PERMITTIVITY * ELECTRON_MASS))
        collisionality = np.sqrt(3 / 2) * frequency / plasma_frequency
        modified = np.log1p(np.expm1(standard) / (1 + collisionality))
        return np.where(batch["modified_logarithm"], modified, standard)

    @cached_property
    def _collision_frequency(self) -> Array:
        """ν/N of all collisions with neutrals, in m³/s."""
        return (self._fractions * self._rates(self._total_by_species)).sum(axis=1)

    @cached_property
    def _ion_cross_section(self) -> Array:
        """For momentum transfer, times the ions' share of N."""
        return (self.batch.ions * self.coulomb_logarithm)[:, None] * COULOMB_AREA / self.energies**2

    @cached_property
    def totals(self) -> dict[str, Array]:
        """The frequencies and power losses of the mixture, by their names in a file."""
        return {
            "collision_frequency": self._collision_frequency,
            "ionization_rate": self._of_mixture(self.rates, (self._kinds == IONIZATION) & self._with_growth),
            "attachment_rate": self._of_mixture(self.rates, (self._kinds == ATTACHMENT) & self._with_growth),
            "power:elastic": self._of_mixture(self.energy_losses, self._elastic),
            "power:inelastic": self._of_mixture(self.energy_losses, self._acts & ~self._elastic),
            "power:ions": self.batch.ion_mass_ratio * self._integral(self._recoil * self._ion_cross_section),
        }

    @property
    def growth_rate(self) -> Array:
        """ν/N of the net production of electrons, in m³/s."""
        return self.totals["ionization_rate"] - self.totals["attachment_rate"]

    @cached_property
    def _momentum_transfer(self) -> Array:
        """Q, without the term of temporal growth."""
        return self._neutral_cross_section + self._ion_cross_section

    @cached_property
    def _neutral_cross_section(self) -> Array:
        return self._fractions @ self._total_by_species

    @cached_property
    def _momentum_transfer_with_growth(self) -> Array:
        """Q. Where nothing collides, as below every threshold of a lone excited state, no flux is counted."""
        total = self._momentum_transfer + self.growth_rate[:, None] / (GAMMA * np.sqrt(self.energies))
        return np.where(total == 0, np.inf, total)

    @cached_property
    def constant_field_anisotropy(self) -> Array:
        """F_1 over E/N, with two terms in a constant field: −(∂F_0/∂ε)/Q."""
        return -self.slopes / self._momentum_transfer_with_growth

    def _mobility(self, anisotropy: Array) -> Array:
        """(γ/3) ∫ ε a dε. That is μN where a is F_1 over E/N, and N·D where a is F_0/Q."""
        return GAMMA / 3 * self._integral(self.energies * anisotropy)

    def two_term_transport(self) -> dict[str, Array]:
        """The coefficients for a constant field, or along a magnetic one."""
        relative_energy = self.energies / self.mean_energy[:, None]
        diffusing = self.values / self._momentum_transfer_with_growth
        return {
            "mobility": self._mobility(self.constant_field_anisotropy),
            "transverse_diffusion": self._mobility(diffusing),
            "energy_mobility": self._mobility(relative_energy * self.constant_field_anisotropy),
            "energy_diffusion": self._mobility(relative_energy * diffusing),
        }

    @cached_property
    def _crossed_anisotropy(self) -> Array:
        """The complex F_1 over E/N, in an oscillating field or across a magnetic one: −(∂F_0/∂ε)/(Q + iq)."""
        gyration = self.batch["angular_frequency"][:, None] / (GAMMA * np.sqrt(self.energies))
        return -self.slopes / (self._momentum_transfer_with_growth + 1j * gyration)

    def anisotropy_along_field(self) -> Array:
        """The part of F_1 along E, over E/N. In an oscillating field that is the part in phase with it."""
        if not self.batch.shared.magnetized:
            return self.constant_field_anisotropy
        along_b = self.batch["cosine"][:, None] ** 2
        return along_b * self.constant_field_anisotropy + (1 - along_b) * self._crossed_anisotropy.real

    def crossed_mobility(self) -> Array:
        """The complex mobility in an oscillating field; or that across a magnetic field, plus i times Hall's."""
        return self._mobility(self._crossed_anisotropy)

    def shifted_frequency(self) -> Array:
        """The momentum frequency over N of a Maxwellian that drifts as a whole: γ ∫ ε² Q F_0 dε / ⟨ε⟩."""
        return GAMMA * self._integral(self.energies**2 * self._momentum_transfer * self.values) / self.mean_energy

    def ion_frequency(self, total: Array, anisotropy: Array) -> Array:
        """The ions' part of the `total` momentum frequency over N, for an F_1 of this shape.

        The smaller part comes from its integral and the larger is the rest, so that neither is a small difference.
        """
        flux = self.energies * anisotropy
        ions, neutrals = (
            GAMMA * self._integral(np.sqrt(self.energies) * sigma * flux) / self._integral(flux)
            for sigma in (self._ion_cross_section, self._neutral_cross_section)
        )
        return np.where(ions > neutrals, total - neutrals - self.growth_rate, ions)

    def by_title(self, values: Array, populations: Array | None = None) -> Array:
        """A column for each title. Rotations that share one are summed, each times its share of `populations`."""
        numbers = np.array(self._collisions.numbers)
        members = numbers[:, None] == np.arange(len(self._collisions.titles))
        if populations is not None:
            values = values * np.where(self._collisions.grouped, populations, 1.0)
        return values @ members
