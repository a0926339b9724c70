"""The species and fractions of a gas that is read from a Cantera phase."""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..inputs.species import by_known_names
from .composition import checked_fractions
from .flaws import some
from .readers.block import Contents

_NOTABLE_SHARE = 0.01  # of the phase may lack cross sections with no warning


def phase_fractions(solution: Any, contents: Contents, given: Any, warnings: list[str]) -> dict[str, float]:
    """The fraction of every species of the phase that has data: the `given` ones, or else the phase's own."""
    with_data = {name for block in contents.blocks for name in (block.target, *block.states)}
    species = [name for name in solution.species_names if name in with_data]
    if not any(block.transfers_momentum for block in contents.blocks):
        raise InputError(
            f"{contents.path} has no elastic data. Add a reaction such as `{species[0]} + e => {species[0]} + e`, "
            "or take the cross sections from another file."
        )
    if given is not None:
        fractions = checked_fractions({given: 1.0} if isinstance(given, str) else given, species)
        return dict.fromkeys(species, 0.0) | by_known_names(fractions, species)
    heavy = solution.mole_fraction_dict()
    heavy.pop(solution.electron_species_name, None)
    others = sorted(heavy.keys() - species, key=lambda name: -heavy[name])
    total = sum(heavy.get(name, 0.0) for name in species)
    if total == 0:
        raise InputError(
            f"the phase now holds only {some(others) or 'electrons'}, for which {contents.path} has no cross sections. "
            f"Set its mole fractions, or give fractions. There are data for: {', '.join(species)}"
        )
    if (share := 1 - total / sum(heavy.values())) > _NOTABLE_SHARE:
        warnings.append(
            f"{contents.path} has no cross sections for {some(others)}, {share:.1%} of the phase. "
            "The other species' fractions are scaled to a sum of 1, as in Cantera's own solver."
        )
    return {name: heavy.get(name, 0.0) / total for name in species}


def nominal_fractions(solution: Any, contents: Contents) -> dict[str, float]:
    """The phase's own fractions, with no warning. If it now holds no target, the targets get equal shares."""
    targets = {block.target for block in contents.blocks if block.transfers_momentum}
    if not targets or targets & solution.mole_fraction_dict().keys():
        return phase_fractions(solution, contents, None, [])
    return phase_fractions(solution, contents, dict.fromkeys(targets, 1 / len(targets)), [])
