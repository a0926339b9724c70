"""What to tell the user of a gas in one run: data that go unused, and states that are described only in part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..inputs.species import stem_of
from .collision import Collision
from .flaws import data_warnings, fold_alike, some
from .listing import Listing
from .processes import Elastic, Excitation, Rotation


def listing_warnings(listing: Listing) -> Iterator[str]:
    """Warnings about the data that only this run uses, and about files and options that have no effect."""
    gas = listing.gas
    yield from listing.warnings
    of_levels = [entry for entry in listing.used if not entry.excluded and not gas._species_of(entry.process.target)]
    yield from fold_alike(data_warnings(of_levels))
    yield from _unused_files(listing)
    if idle := [entry.key for entry in listing.idle() if entry.scale != 1]:
        yield f"scale has no effect on {some(idle)}, whose target has no population."
    if gas._superelastic and not _superelastic_species(listing.collisions):
        yield "superelastic has no effect: no excitation leads to a species. Give an excited state a fraction."
    if gas._has_weights and not any(collision.energy_loss < 0 for collision in listing.collisions):
        yield "weights has no effect: this run has no superelastic collisions, which are all that it acts on."
    if gas._level_energies and not listing.fills_a_ladder:
        yield "level_energies has no effect: no temperature fills vibrational levels. See vibrational_temperature."


def _unused_files(listing: Listing) -> Iterator[str]:
    used_paths = {entry.process.origin.path for entry in listing.used}
    for source in listing.gas._sources:
        is_used = any(path == source.name or path.startswith(f"{source.name}/") for path in used_paths)  # as in a zip
        if source.sha256 and not is_used:
            has_idle_states = any(entry.process.origin.path.startswith(source.name) for entry in listing.idle())
            hint = " Its states need fractions, or a vibrational_temperature." if has_idle_states else ""
            yield f"{source.name} gives nothing to {some(list(listing.gas.fractions))}, and is not used.{hint}"


def _superelastic_species(collisions: Sequence[Collision]) -> set[str]:
    """The species that give energy to electrons, other than through levels that a temperature fills."""
    return {one.population.species for one in collisions if one.energy_loss < 0 and not one.population.levels}


def empty_state_notes(listing: Listing) -> Iterator[str]:
    """A note on the states of the gas whose processes are not used."""
    used = {entry.process.target for entry in listing.used}
    if idle := [name for name in listing.gas._other_states if name not in used]:
        yield f"these states have no population, so their processes are not used: {some(idle)}."


def states_without_reverse(listing: Listing, collisions: Sequence[Collision]) -> list[str]:
    """The species that are excited states, but have no superelastic collision that gives their energy back."""
    gas = listing.gas
    masses = {process.target: process.mass_ratio for process in gas.processes if isinstance(process, Elastic)}
    excited = {name for name, owner in gas._elastic_of.items() if owner != name}
    for entry in gas._entries:
        process = entry.process
        if not isinstance(process, Excitation) or isinstance(process, Rotation) or process.energy_loss <= 0:
            continue
        for name in filter(None, map(gas._species_of, process.product_names)):
            # A product that has elastic data may be a fragment, such as the O of O2 -> O.
            is_same_gas = stem_of(name) == stem_of(process.target) or masses.get(name) == masses.get(process.target)
            if is_same_gas and name != gas._species_of(process.target):
                excited.add(name)
    without_reverse = excited - _superelastic_species(collisions)
    return [name for name in gas.fractions if name in without_reverse]
