"""What is to be said of a gas in one run: data that go unused, and states that are described only in part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..inputs.species import stem_of
from .collision import Collision
from .flaws import doubts_about, fold_alike, some
from .listing import Listing
from .processes import Elastic, Excitation, Rotation


def unused_data(listing: Listing) -> Iterator[str]:
    """Warnings of files and options that have no effect, and of the data that only this run calls on."""
    gas = listing.gas
    yield from listing.warnings
    active = [entry for entry in listing.used if not entry.excluded]
    yield from fold_alike(doubts_about([entry for entry in active if gas._species_of(entry.process.target) is None]))
    read = {entry.process.origin.path for entry in listing.used}
    for source in gas._sources:
        if source.sha256 and not any(path == source.name or path.startswith(f"{source.name}/") for path in read):
            waiting = any(entry.process.origin.path.startswith(source.name) for entry in listing.idle())
            hint = " Its states need fractions, or a vibrational_temperature." * waiting
            yield f"{source.name} gives nothing to {some(list(gas.fractions))}, and is not used.{hint}"
    if idle := [entry.key for entry in listing.idle() if entry.scale != 1]:
        yield f"scale has no effect on {some(idle)}, whose target has no population."
    if gas._superelastic and not any(one.energy_loss < 0 and not one.population.levels for one in listing.collisions):
        yield "superelastic has no effect: no excitation leads to a species. Give an excited state a fraction."
    if gas._has_weights and not any(one.energy_loss < 0 for one in listing.collisions):
        yield "weights has no effect: this run has no superelastic collisions, which are all that it acts on."
    if gas._level_energies and not listing.fills_a_ladder:
        yield "level_energies has no effect: no temperature fills vibrational levels. See vibrational_temperature."


def empty_states(listing: Listing) -> Iterator[str]:
    """A note on the states of the gas whose processes are not used."""
    used = {entry.process.target for entry in listing.used}
    if idle := [name for name in listing.gas._other_states if name not in used]:
        yield f"these states have no population, so their processes are not used: {some(idle)}."


def trapping_states(listing: Listing, collisions: Sequence[Collision]) -> list[str]:
    """The species that are excited states, but have no collision that gives their energy back."""
    gas = listing.gas
    masses = {one.target: one.mass_ratio for one in gas.processes if isinstance(one, Elastic)}
    excited = set()
    for process in (entry.process for entry in gas._entries):
        if isinstance(process, Excitation) and not isinstance(process, Rotation) and process.energy_loss > 0:
            for name in filter(None, map(gas._species_of, process.product_names)):
                # A product with elastic data of its own may be a fragment, such as the O of O2 -> O.
                same_gas = stem_of(name) == stem_of(process.target) or masses.get(name) == masses.get(process.target)
                if name != gas._species_of(process.target) and same_gas:
                    excited.add(name)
    excited |= {name for name, owner in gas._elastic_of.items() if owner != name}
    giving = {one.population.species for one in collisions if one.energy_loss < 0 and not one.population.levels}
    return [name for name in gas.fractions if name in excited - giving]
