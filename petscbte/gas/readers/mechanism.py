"""The electron collisions of a Cantera phase: its reactions of that type, and its file's `electron-collisions`.

The data mean here what they mean to Cantera 3.2:

- The two lists are independent. Every reaction and every entry counts, duplicates too.
- A reaction that changes nothing is elastic momentum transfer. Cantera calls it `effective`, but subtracts nothing.
- The mass ratio follows from the target's molecular weight.
- With no `threshold`, or one of 0, the energy loss is the table's first energy above 0.
- A table holds its last value past its end.
- The reverse of a reversible reaction takes both states to have one statistical weight.

One thing differs. An entry of the kind `effective` is a total, as Cantera's manual says, so the target's other
processes are subtracted from it. Cantera's own solver leaves them in.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ...constants import AVOGADRO, CHARGE, ELECTRON_AMU
from ...errors import InputError
from ...files import decode, read_bytes
from ...inputs.species import stem_of
from .block import Contents, FieldsBlock, Numbers, OtherKind, clean
from .reactions import keyword_of

if TYPE_CHECKING:
    from ..composition import Composition

_ENTRIES = "electron-collisions"
_ENTRY_KEYS = ("target", "product", "kind", "threshold", "energy-levels", "cross-sections", "note", "description")
_STANDARD_TEMPERATURE = 298.15  # K: where enthalpies of formation are given, and the electron's counts as zero
_ENTHALPY_SLACK = 0.1  # a table's onset and the thermochemistry come from different sources, and differ by this much


def import_cantera() -> ModuleType:
    """Cantera, or an `InputError` that says how to get it."""
    try:
        import cantera
    except ImportError as error:
        raise InputError(
            f'this needs Cantera 3.2 or later ({error}). Run pip install ".[cantera]" in a clone of petscbte, '
            "or pip install cantera."
        ) from None
    return cantera


@dataclass
class CanteraBlock(FieldsBlock):
    """A reaction, or an entry of `electron-collisions`. The reactions are counted first, from 1.

    Attributes:
        equation: the reaction's; empty for an entry.
        enthalpy: what the reaction's products hold above its target, in eV.
        fragments: whether the target breaks up, so that the pieces may carry energy away.
    """

    equation: str = ""
    enthalpy: float = 0.0
    fragments: bool = False

    holds_last_value = True
    threshold_syntax = "threshold: {:g}"
    three_body_remedy = "So it is in Cantera. If that is not meant, multiply the table by the density in cm⁻³."

    @property
    def title(self) -> str:
        if self.equation:
            return f"{self.place}: the reaction `{self.equation}` of {self.target}"
        return f"{self.place}: the entry `{self.product or self.keyword.lower()}` of {self.target} in {_ENTRIES}"

    def numbers(self, warnings: list[str]) -> Numbers:
        numbers = super().numbers(warnings)
        if self.keyword not in ("EXCITATION", "IONIZATION") or not (numbers.energies > 0).any():
            return numbers
        if not numbers.energy_loss:
            numbers.energy_loss = float(numbers.energies[numbers.energies > 0][0])
            if warning := self._onset_warning(numbers.energy_loss):
                warnings.append(f"{self.title} {warning}")
        if self.equation and numbers.energy_loss > 0 and numbers.values[0] > 0:
            warnings.append(
                f"{self.title} has a table that starts above zero. It is zero here below {numbers.energy_loss:g} eV, "
                "but Cantera's rate holds its first value down to 0 eV. Start the table with a zero."
            )
        if self.reversible and not np.isclose(numbers.energies[0], numbers.energy_loss):
            warnings.append(
                f"{self.title} is reversible. Its reverse gives back {numbers.energy_loss:g} eV here, but Cantera's "
                f"rate takes the table's first energy, {numbers.energies[0]:g} eV. Start the table at the threshold."
            )
        return numbers

    def _onset_warning(self, onset: float) -> str:
        """What to say where the table's onset stands in for the threshold; nothing if the enthalpy bears it out."""
        start = f"states no threshold, so it costs {onset:g} eV, where its table starts"
        if not self.equation:
            return f"{start}. In Cantera's own solver it costs nothing. State its threshold."
        is_too_low = onset < (1 - _ENTHALPY_SLACK) * self.enthalpy
        is_too_high = onset > (1 + _ENTHALPY_SLACK) * self.enthalpy and not self.fragments
        if not (is_too_low or is_too_high):
            return ""
        return f"{start}, as in Cantera. But its enthalpy is {self.enthalpy:.3g} eV: state its threshold."


def read_mechanism(path: str, text: str) -> Contents:
    """The blocks of the first plasma phase in a YAML file."""
    try:
        cantera = import_cantera()
    except InputError as error:
        raise OtherKind(f"{path} is YAML, as Cantera's input is, and {error}") from None
    document = _parse_yaml(path, text)
    phases = document.get("phases")
    phases = [phase for phase in phases if isinstance(phase, dict)] if isinstance(phases, list) else []
    names = [str(phase.get("name", "")) for phase in phases if phase.get("thermo") == "plasma"]
    if not names:
        raise OtherKind(
            f"{path} holds no cross sections that can be read: it is YAML, as Cantera's input is, "
            "but has no phase with `thermo: plasma`"
        )
    contents = _contents(path, _load_phase(cantera, path, text, names[0]), document.get(_ENTRIES, []))
    if len(names) > 1:
        contents.notes.append(f"{path} has several plasma phases; the first, {clean(names[0])}, is read.")
    return contents


def read_solution(solution: Any) -> tuple[Contents, list[str]]:
    """The blocks of a Cantera plasma phase, and warnings about it as a whole."""
    cantera = import_cantera()
    if not isinstance(solution, cantera.Solution):
        raise InputError(f"expected a cantera.Solution, not {solution!r:.60}")
    if solution.thermo_model != "plasma":
        raise InputError(f"the phase {solution.name} is {solution.thermo_model}; it needs `thermo: plasma`")
    if source := _source_file(solution):
        path, content = source
        text = decode(content, path)
        entries = _parse_yaml(path, text).get(_ENTRIES, []) if _ENTRIES in text else []
        contents = _contents(solution.source, solution, entries)
        contents.sha256 = hashlib.sha256(content).hexdigest()
        return contents, []
    # Cantera gives Python no access to these entries, nor tells whether there are any.
    unknown = f"the file of the phase {solution.name} is unknown, so its {_ENTRIES} cannot be read"
    remedy = "Load the phase from a file, as in cantera.Solution('mechanism.yaml')."
    contents = Contents(f"phase {solution.name}")
    _add_reactions(contents, solution)
    if not any(block.transfers_momentum for block in contents.blocks):
        raise InputError(f"{unknown}, and its reactions hold no elastic data. {remedy}")
    _add_states(contents, solution)
    return contents, [f"{unknown}. If it has any, they are missing here. {remedy}"]


def reaction_keys(solution: Any, gas: Composition) -> dict[int, str]:
    """For the index of each electron-collision reaction, its key in the `rates` of `Gas.from_cantera(solution)`.

    That is the forward rate. A reaction that the gas excludes is left out.
    """
    key_of_block = {entry.process.origin.line: entry.key for entry in gas._entries if not entry.excluded}
    numbered = enumerate(_collision_reactions(solution), start=1)
    return {index: key_of_block[number] for number, index in numbered if number in key_of_block}


def find_data_file(name: str) -> str | None:
    """The file that Cantera would open under this name, which may lie among its own data."""
    folders = import_cantera().get_data_directories()
    paths = (os.path.join(folder, os.path.expanduser(name)) for folder in folders)
    return next(filter(os.path.isfile, paths), None)


def _source_file(solution: Any) -> tuple[str, bytes] | None:
    """The path and content of the phase's file, if that is known and still defines a phase of this name."""
    path = find_data_file(solution.source)
    if path is None:
        return None
    content = read_bytes(path)
    return (path, content) if solution.name.encode() in content else None


def _parse_yaml(path: str, text: str) -> dict[str, Any]:
    from ruamel.yaml import YAML, YAMLError  # it comes with Cantera

    try:
        document = YAML(typ="safe", pure=True).load(text)
    except (YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: this YAML cannot be read: {clean(getattr(error, 'problem', error))}") from None
    return document if isinstance(document, dict) else {}


def _load_phase(cantera: ModuleType, path: str, text: str, name: str) -> Any:
    """By its path, Cantera finds the files that a mechanism names. The text serves for a zip or another encoding."""
    found = find_data_file(path)
    sources = [{"infile": os.path.abspath(found)}] if found else []
    reasons = []
    for source in [*sources, {"yaml": text}]:
        try:
            return cantera.Solution(name=name, transport_model=None, **source)
        except (cantera.CanteraError, UnicodeError) as error:
            reasons.append(str(error))
    # Cantera frames its message with stars, and quotes the file in lines that start with | or >.
    lines = [line for line in reasons[0].splitlines() if not re.match(r"[*|>]|\s*\^|\w+ thrown by", line)]
    raise InputError(f"Cantera cannot read {path}: {clean(' '.join(lines))}")


def _contents(path: str, solution: Any, entries: Any) -> Contents:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path}: {_ENTRIES} must be a list of entries, each with a target and a table")
    contents = Contents(path)
    _add_reactions(contents, solution)
    for entry in entries:
        _add_entry(contents, solution, entry)
    if not contents.blocks:
        raise OtherKind(
            f"{path} holds no cross sections: its phase has no electron-collision-plasma reactions and no {_ENTRIES}"
        )
    if any(block.keyword == "EFFECTIVE" for block in contents.blocks):
        contents.notes.append(
            f"an effective cross section among {_ENTRIES} is a total, so its target's other processes are subtracted. "
            "Cantera 3.2's own solver subtracts nothing; `kind: elastic` does the same here."
        )
    _add_states(contents, solution)
    return contents


def _collision_reactions(solution: Any) -> dict[int, Any]:
    reactions = solution.reactions() if solution.kinetics_model != "none" else []
    return {index: one for index, one in enumerate(reactions) if one.rate.type == "electron-collision-plasma"}


def _new_block(contents: Contents, solution: Any, keyword: str, target: str, data: Mapping[str, Any]) -> CanteraBlock:
    """Add a block with the table and the threshold of `data`."""
    block = CanteraBlock(contents.path, len(contents.blocks) + 1, keyword, "", target, counted_in="process")
    block.energies = data.get("energy-levels")
    block.values = data.get("cross-sections")
    if block.transfers_momentum:
        block.parameters["mass_ratio"] = ELECTRON_AMU / solution.species(target).molecular_weight
    elif "threshold" in data:
        block.parameters["energy_loss"] = data["threshold"]
    contents.add(block)
    return block


def _add_reactions(contents: Contents, solution: Any) -> None:
    electron = solution.electron_species_name
    for reaction in _collision_reactions(solution).values():
        data = reaction.input_data
        reactants = _by_phase_names(solution, reaction.reactants)
        products = _by_phase_names(solution, reaction.products)
        target = next(name for name in reactants if name != electron)
        electrons_after = products.pop(electron, 0)
        is_unchanged = products == {target: 1}
        if is_unchanged and data.get("kind") in ("effective", "elastic"):
            keyword = "ELASTIC"
        else:
            keyword = {0: "ATTACHMENT", 1: "EXCITATION"}.get(round(electrons_after), "IONIZATION")
        block = _new_block(contents, solution, keyword, target, data)
        block.equation = clean(reaction.equation)
        block.freed = max(round(electrons_after) - 1, 1)
        block.reversible = reaction.reversible and not is_unchanged
        block.fragments = sum(products.values()) > 1
        block.enthalpy = _enthalpy(solution, products) - _enthalpy(solution, {target: 1})
        if not is_unchanged:
            block.product = " + ".join(name if count == 1 else f"{count:g} {name}" for name, count in products.items())
        if electrons_after != round(electrons_after) or reactants[target] != 1:
            block.flaw = "is no collision of one electron with one particle that leaves whole electrons."
        elif keyword != "ELASTIC" and _entry_keyword(data.get("kind", keyword)) != keyword:
            block.warning = (
                f"is read as {keyword.lower()} by its electrons, but Cantera calls it {clean(data['kind'])}."
            )


def _add_entry(contents: Contents, solution: Any, entry: Mapping[str, Any]) -> None:
    target = _phase_name(solution, clean(entry.get("target", "")))
    if target not in solution.species_names:
        raise InputError(f"{contents.path}: the target '{target}' among {_ENTRIES} is no species of the phase")
    keyword = _entry_keyword(entry.get("kind", ""))
    block = _new_block(contents, solution, keyword, target, entry)
    block.unknown = [str(key) for key in entry if key not in _ENTRY_KEYS]
    if not block.transfers_momentum:
        block.product = _phase_name(solution, clean(entry.get("product") or ""))
    if not keyword:
        block.flaw = "needs a kind: elastic, effective, excitation, ionization or attachment."


def _entry_keyword(kind: object) -> str:
    """To Cantera, a rotation or a vibration is an excitation like any other."""
    keyword = keyword_of(str(kind))
    return "EXCITATION" if keyword in ("ROTATION", "ROTATIONAL", "VIBRATIONAL") else keyword


def _add_states(contents: Contents, solution: Any) -> None:
    """Name each species that has no elastic data as a state of the one of its composition that has."""
    elastic = {block.target or "": block for block in contents.blocks if block.transfers_momentum}
    compositions = {species.name: species.composition for species in solution.species()}
    for name, composition in compositions.items():
        parents = [parent for parent in elastic if compositions[parent] == composition]
        if name not in elastic and parents:
            parent = stem_of(name) if stem_of(name) in parents else min(parents, key=len)
            elastic[parent].states += (name,)


def _phase_name(solution: Any, name: str) -> str:
    """The phase's own spelling, as Cantera takes a name in any letter case. A name that is no species stays."""
    names = solution.species_names
    alike = [known for known in names if known.lower() == name.lower()]
    return alike[0] if name not in names and len(alike) == 1 else name


def _by_phase_names(solution: Any, counts: Mapping[str, float]) -> dict[str, float]:
    return {_phase_name(solution, name): count for name, count in counts.items()}


def _enthalpy(solution: Any, counts: Mapping[str, float]) -> float:
    """That of these particles in eV. Cantera's is in J/kmol."""
    total = sum(count * solution.species(name).thermo.h(_STANDARD_TEMPERATURE) for name, count in counts.items())
    return total / (1e3 * AVOGADRO * CHARGE)
