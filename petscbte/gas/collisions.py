"""A gas as the solvers see it: every collision, forward and reverse, with the population that it acts on."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..constants import Array, Indices, Mask
from ..errors import InputError
from ..inputs.conditions import Conditions, check_conditions
from ..inputs.keywords import STATE_TEMPERATURES
from ..inputs.slips import slips
from .composition import Composition
from .cross_section import Reverse, Tabulated
from .entries import numbered
from .flaws import some
from .listing import Listing
from .peaks import Peaks, peaks_of
from .populations import Ladder, Population
from .processes import Elastic
from .run_warnings import empty_state_notes, listing_warnings, states_without_reverse

_KEPT_CHOICES = 2  # sets of choices, for which a gas keeps its collisions
_PROBES = np.geomspace(1e-6, 1e3, 1000)  # eV above its threshold, at which a function is watched for changes


class Collisions:
    """The collisions of a gas under one run's choices.

    Collisions that act on the same population form a *channel*: they share one weight in each case, so their
    operators are summed once.

    Attributes:
        all, names: the collisions and their keys in `rates`. Every array by collision has this order.
        channels, channel_of: the population of each channel, and the index of each collision's channel.
        elastic, ionization, attachment: the indices of the collisions of each kind.
        species: those of the gas, in the order of `elastic`; any that has no elastic data comes last.
        forward_of: for each reverse the index of the collision that it was made from, and for any other its index.
        cache: what other modules make once for these collisions.
    """

    def __init__(self, gas: Composition, conditions: Conditions) -> None:
        listing = Listing(gas, conditions.take(slice(0, 0)))
        self.gas = gas
        self.sharing = conditions.sharing
        self.species = sorted(gas.fractions, key=lambda name: name in gas._minor)
        self.notes = [*gas._notes, *listing.notes, *empty_state_notes(listing)]
        kept = [one for one in listing.collisions if not one.excluded]
        self.names = numbered(one.name for one in kept)  # keys repeat only where both directions are stated twice
        self.all = [
            one if one.name == name else replace(one, name=name) for one, name in zip(kept, self.names, strict=True)
        ]
        self.energy_loss = np.array([collision.energy_loss for collision in self.all])
        self.forward_of = np.array([index - one.is_reverse for index, one in enumerate(self.all)])
        self.channels = list(dict.fromkeys(collision.population for collision in self.all))
        position = {population: index for index, population in enumerate(self.channels)}
        self.channel_of = np.array([position[collision.population] for collision in self.all])
        self.elastic = self._of_kind("elastic")
        self.ionization = self._of_kind("ionization")
        self.attachment = self._of_kind("attachment")
        self.mass_ratios = np.array([self.all[index].mass_ratio for index in self.elastic])
        self.conserves_electrons = len(self.ionization) + len(self.attachment) == 0
        self.has_superelastic = bool((self.energy_loss < 0).any())
        self.cache: dict[Any, Any] = {}
        self.three_body = np.array([collision.population.three_body for collision in self.all])
        self._column = {name: column for column, name in enumerate(gas.fractions)}
        self._effective = {one.target for one in gas.processes if isinstance(one, Elastic) and one.effective}
        # An excluded collision is still subtracted from an EFFECTIVE cross section, so it is evaluated too.
        hidden = [one for one in listing.collisions if one.excluded and one.population.species in self._effective]
        self._evaluated = [*self.all, *hidden]
        self._scales = np.array([one.scale for one in self.all])
        self._warnings = list(listing_warnings(listing))
        self._without_reverse = states_without_reverse(listing, self.all)

    def _of_kind(self, kind: str) -> Indices:
        return np.flatnonzero([collision.kind == kind for collision in self.all])

    def check(self, conditions: Conditions) -> None:
        """Refuse the cases that this gas cannot describe."""
        if self.gas._minor:
            self.gas._check_minor(conditions.fractions[:, [self._column[name] for name in self.gas._minor]])

    def doubts(self, conditions: Conditions) -> Iterator[str]:
        """The warnings that depend on the conditions."""
        yield from slips(conditions)
        yield from self._warnings
        if "field_angle" in conditions.given and "magnetic_field" not in conditions.given:
            yield "field_angle has no effect without a magnetic_field."
        if minor := self._present(self.gas._minor, conditions):
            yield f"there are no elastic data for {some(minor)}: electrons meet only the other processes there."
        if states := self._present(self._without_reverse, conditions):
            yield (
                f"no superelastic collision gives back the energy of {some(states)}, though that has a fraction: "
                "rates of high threshold can be far too low. Give --superelastic (superelastic=True in Python)."
            )

    def _present(self, species: list[str], conditions: Conditions) -> list[str]:
        """Those of `species` that have a fraction in any case."""
        return [name for name in species if conditions.fractions[:, self._column[name]].any()]

    @cached_property
    def nodes(self) -> Array:
        """Every energy at which some cross section has a kink."""
        starts = [[max(one.energy_loss, 0.0), one.cross_section.support[0]] for one in self._evaluated]
        return np.unique(np.concatenate([*starts, *(one.cross_section.nodes for one in self._evaluated)]))

    @cached_property
    def peaks(self) -> Peaks:
        """The narrow resonances."""
        return peaks_of(self.all)

    @cached_property
    def at_peaks(self) -> Array:
        """Every collision's σ at the energies of the `peaks`."""
        return self.cross_sections(self.peaks.energy)[0]

    @cached_property
    def owners_of_peaks(self) -> Array:
        """A matrix (peaks, collisions), which sums over the peaks of each collision."""
        return (self.peaks.collision[:, None] == np.arange(len(self.all))).astype(float)

    @cached_property
    def overlapping_peaks(self) -> Array:
        """A matrix (peaks, peaks), which sums over the peaks that lie within the width of each."""
        return (np.abs(self.peaks.energy - self.peaks.energy[:, None]) < self.peaks.width).astype(float)

    @cached_property
    def is_resonant(self) -> Mask:
        """Which collisions have any of the `peaks`."""
        return self.owners_of_peaks.any(axis=0)

    @cached_property
    def feels_resonances(self) -> Mask:
        """Those that `is_resonant` marks, and three-body attachment, which takes electrons from within the peaks."""
        return self.is_resonant | (self.three_body & self.is_resonant.any())

    def fingerprint(self) -> int:
        """A checksum of the cross sections as they are now. Their tables and functions belong to the user."""
        checksum = 0
        for collision in self._evaluated:
            sigma = collision.cross_section
            if isinstance(sigma, Reverse):
                sigma = sigma.forward
            if isinstance(sigma, Tabulated):
                checksum = zlib.crc32(sigma.nodes.tobytes(), checksum)
                checksum = zlib.crc32(sigma.values.tobytes(), checksum)
            else:
                checksum = zlib.crc32(collision.unscaled(max(collision.energy_loss, 0.0) + _PROBES).tobytes(), checksum)
        return checksum

    @cached_property
    def _included(self) -> Array:
        """For each elastic collision, the weight with which its table includes each other collision."""
        weights = np.array([one.in_effective for one in self._evaluated])
        species = np.array([one.population.species for one in self._evaluated])
        owners = [self.gas._elastic_of[self.all[index].population.species] for index in self.elastic]
        return np.array([weights * (species == owner) * (owner in self._effective) for owner in owners])

    def cross_sections(self, energies: Array) -> tuple[Array, Array]:
        """σ in m² of every collision at rising energies, and what was added to each EFFECTIVE to clip it at zero.

        An EFFECTIVE is reduced by the processes as the data give them, so `scale` and `exclude` leave it alone.
        """
        values = np.zeros((len(self._evaluated), len(energies)))
        thresholds = [max(collision.energy_loss, 0.0) for collision in self._evaluated]
        firsts = np.searchsorted(energies, thresholds, side="right").tolist()
        for row, collision, first in zip(values, self._evaluated, firsts, strict=True):
            if first < len(energies):
                row[first:] = collision.unscaled(energies[first:])
        elastic = values[self.elastic] - self._included @ values
        values[self.elastic] = elastic.clip(0)
        values = values[: len(self.all)]
        scaled = self._scales != 1
        values[scaled] *= self._scales[scaled, None]
        return values, (-elastic).clip(0) * self._scales[self.elastic, None]

    def by_channel(self, rows: Array) -> Array:
        """Sum the rows of the collisions, on the first axis, within each channel."""
        members = np.arange(len(self.channels))[:, None] == self.channel_of
        return (members.astype(float) @ rows.reshape(len(rows), -1)).reshape(len(members), *rows.shape[1:])

    def rate_factors(self, conditions: Conditions) -> Array:
        """The factor on each collision's rate coefficient: a density in cm⁻³ if it is three-body, else 1."""
        key = self, "rate factors"
        if key not in conditions.derived:
            factors = np.ones((len(conditions), len(self.all)))
            for index in self.three_body.nonzero()[0]:
                factors[:, index] = self._density(self.all[index].population, conditions)
            conditions.derived[key] = factors
        return conditions.derived[key]

    def weights(self, conditions: Conditions) -> Array:
        """The share of the gas that each channel acts on, with the shape (cases, channels). It is read-only."""
        if self not in conditions.derived:
            conditions.derived[self] = self._weights(conditions)
        return conditions.derived[self]

    def weights_by_collision(self, conditions: Conditions) -> Array:
        """The weight of each collision's channel, with shape (cases, collisions)."""
        key = self, "by collision"
        if key not in conditions.derived:
            conditions.derived[key] = self.weights(conditions).take(self.channel_of, axis=1)
        return conditions.derived[key]

    def _weights(self, conditions: Conditions) -> Array:
        weights = np.empty((len(conditions), len(self.channels)))
        shares: dict[Ladder, Array] = {}
        for column, population in zip(weights.T, self.channels, strict=True):
            column[:] = 0.0 if population.empty else self._fraction(population, conditions)
            if population.three_body:
                column *= self._density(population, conditions)
            for ladder, levels in population.levels:
                if ladder not in shares:
                    shares[ladder] = ladder.shares(conditions[ladder.temperature])
                column *= shares[ladder][:, levels].sum(axis=1)
        weights.flags.writeable = False
        return weights

    def _fraction(self, population: Population, conditions: Conditions) -> Array:
        fraction = conditions.fractions[:, self._column[population.species]]
        for name in population.also:
            fraction = fraction + conditions.fractions[:, self._column[name]]
        return fraction

    def _density(self, population: Population, conditions: Conditions) -> Array:
        """That of the population's species, in cm⁻³."""
        return self._fraction(population, conditions) * conditions["gas_density"] * 1e-6


def choices_of(conditions: Conditions) -> Hashable:
    """Everything in the conditions that changes the list of collisions."""
    temperatures = tuple(name for name in STATE_TEMPERATURES if name in conditions.given)
    return conditions.sharing, conditions.opal_width, repr(conditions.scattering), temperatures


def collisions_of(gas: Composition, conditions: Conditions) -> Collisions:
    """The collisions under these choices. The gas keeps the last few, and with them all that is in their `cache`.

    Those that it kept serve only if its fractions and its cross sections are still the same. A law of scattering that
    is not named may be a function, which may have changed unseen, so with one nothing is kept.
    """
    if not isinstance(conditions.scattering, str):
        return Collisions(gas, conditions)
    key = choices_of(conditions), tuple(gas.fractions.items())
    collisions, fingerprint = gas._kept.pop(key, (None, None))
    if collisions is not None and collisions.fingerprint() != fingerprint:
        gas._kept.clear()
        vars(gas).pop("_digest", None)
        collisions = None
    if collisions is None:
        collisions = Collisions(gas, conditions)
        fingerprint = collisions.fingerprint()
    gas._kept[key] = collisions, fingerprint
    for oldest in list(gas._kept)[:-_KEPT_CHOICES]:
        gas._kept.pop(oldest, None)
    return collisions


def prepare(gas: Composition, given: Mapping[str, Any], **how: Any) -> tuple[Conditions, Collisions]:
    """Check a solver's gas and conditions, and return those with the collisions. `how` goes to `check_conditions`."""
    if not isinstance(gas, Composition):
        raise InputError(f"expected a Gas, such as Gas.builtin('Ar'), not {gas!r:.60}")
    conditions = check_conditions(given, gas.fractions, **how)
    if "field" not in conditions.given:
        raise InputError("field (E/N in Td) is required")
    collisions = collisions_of(gas, conditions)
    collisions.check(conditions)
    return conditions, collisions
