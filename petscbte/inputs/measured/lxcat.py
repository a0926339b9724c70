"""What the blocks of a swarm download of LXCat mean: the gas, the coefficient, its unit and the gas temperature."""

from __future__ import annotations

import re
from collections.abc import Collection

from ...errors import InputError
from ...files import printable
from ..species import stem_of
from ..units import quantity
from .lxcat_blocks import SwarmBlock, read_blocks
from .observables import OBSERVABLES, Observable
from .sets import MeasuredSet, checked_temperature, temperatures_in
from .units import measured_unit_size

# How the line PROCESS starts → the observable. The first that fits is taken.
_KINDS = {
    r"drift velocity": "drift_velocity",
    r"(reduced )?mobility": "mobility",
    r"(reduced |transverse |longitudinal )*diffusion": "transverse_diffusion",
    r"(transverse |longitudinal )?characteristic energy": "characteristic_energy",
    r"(reduced |effective )*(townsend |ioni[sz]ation )+coefficient": "townsend_ionization",
    r"(reduced )?(townsend )?attachment coefficient": "townsend_attachment",
    r"(effective )?ioni[sz]ation rate": "ionization_rate",
    r"attachment rate": "attachment_rate",
    r"mean energy": "mean_energy",
}
_ALONG_FIELD = {
    "transverse_diffusion": "longitudinal_diffusion",
    "characteristic_energy": "longitudinal_characteristic_energy",
}
_NET = {"townsend_ionization": "townsend_effective", "ionization_rate": "effective_rate"}
# DL counts beside N or a solidus, or in brackets. Alone it may be an author's initials.
_DIRECTION = r"\b{word}|\bN[ *x.]?D_?{letter}\b|\bD_?{letter}(?:[ *x.]?N\b|\s*/)|\(D_?{letter}\)"
_LONGITUDINAL = re.compile(_DIRECTION.format(word="longitudinal", letter="[Lz]"), re.IGNORECASE)
_TRANSVERSE = re.compile(_DIRECTION.format(word="(?:transvers|radial|lateral)", letter="T"), re.IGNORECASE)
_EFFECTIVE = re.compile(r"\b(effective|net)\b|(alpha;?|α)\s*[-−]\s*(&?eta|η)", re.IGNORECASE)
_ELECTRONS_IN = re.compile(r"e\^?-?\s*/\s*(.+)", re.IGNORECASE)
_UNIT = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)\s*$")
_GAS_TEMPERATURE = re.compile(r"\bT_?(?:gas|g)?\s*=\s*((?:[^,;]|,(?=\d))*)[,;]?", re.IGNORECASE)
_LONGEST = 500  # characters of an entry that are looked at


class _Unusable(Exception):
    """A sound set that cannot be compared. A download often holds such sets beside the wanted ones."""


def read_sets(path: str, text: str, species: Collection[str]) -> tuple[list[MeasuredSet], list[str]]:
    """The sets of the gas that is made of `species`, and a warning for each doubt and each set that is left out."""
    sets = []
    warnings = list[str]()
    gases = {stem_of(name).casefold() for name in species}
    other_gases: dict[str, str] = {}
    for block in read_blocks(path, text):
        block.entries = {label: printable(entry[:_LONGEST]) for label, entry in block.entries.items()}
        if block.entries["COLUMNS"].casefold().startswith("energy"):
            raise InputError(f"{block.place('COLUMNS')}: this is a cross section, not swarm data. Give it with -x.")
        electrons = _ELECTRONS_IN.fullmatch(block.entries["SPECIES"])
        if not electrons or {electrons[1].casefold()} != gases:
            other_gases.setdefault(block.entries["SPECIES"], block.place("SPECIES"))
            continue
        try:
            sets.append(_set_of(block, text, warnings))
        except _Unusable as reason:
            warnings.append(f"{block.place('SPECIES')}: this set is left out, as {reason}")
    remedy = " Give the data of a mixture as a CSV file." if len(gases) > 1 else ""
    for name, place in other_gases.items():
        warnings.append(f"{place}: the sets of '{name}' are left out, as the gas is {' + '.join(species)}.{remedy}")
    return sets, warnings


def _set_of(block: SwarmBlock, text: str, warnings: list[str]) -> MeasuredSet:
    observable = _observable(block)
    headings = block.entries["COLUMNS"].split("|")
    if not re.search(r"field|E/N", headings[0], re.IGNORECASE):
        raise _Unusable("its first column is not the reduced field.")
    if len(headings) < 2:
        raise InputError(f"{block.place('COLUMNS')}: expected two columns, with a | between their names.")
    table = block.table()
    field = table[:, 0] * _size(block, headings[0], "Td")
    values = table[:, 1] * _size(block, headings[1], observable.unit)
    name = block.entries.get("COMMENT", "").rstrip(".") or block.database or block.place("SPECIES")
    temperature = _temperature(block, warnings)
    citation = _citation(block.database, text)
    return MeasuredSet(printable(name), observable, field, values, temperature, block.path, list(block.rows), citation)


def _observable(block: SwarmBlock) -> Observable:
    """LXCat has one name for both directions of diffusion, so the COMMENT tells them apart."""
    process = block.entries["PROCESS"]
    said = f"{process} {block.entries.get('COMMENT', '')}"
    name = next((name for start, name in _KINDS.items() if re.match(start, process, re.IGNORECASE)), None)
    if name is None:
        raise _Unusable(f"'{process}' is no coefficient that can be compared.")
    if name in _ALONG_FIELD:
        along = bool(_LONGITUDINAL.search(said))
        across = bool(_TRANSVERSE.search(said))
        by_convention = name == "characteristic_energy" and not along  # which makes D/μ transverse
        if along == across and not by_convention:
            raise _Unusable("its direction is unclear. Write either (DT) or (DL) in its COMMENT.")
        name = _ALONG_FIELD[name] if along else name
    if name in _NET and _EFFECTIVE.search(said):
        name = _NET[name]
    observable = OBSERVABLES[name]
    if not (observable.is_transport and re.search(r"\bflux\b", said, re.IGNORECASE)):
        return observable
    if re.search(r"\bbulk\b", said, re.IGNORECASE):
        raise _Unusable("it speaks of both bulk and flux. Keep one of these words in its COMMENT.")
    return observable.as_flux()


def _size(block: SwarmBlock, heading: str, wanted: str) -> float:
    if (unit := _UNIT.search(heading)) is None:
        raise InputError(f"{block.place('COLUMNS')}: the column '{heading.strip()}' needs a unit, such as ({wanted}).")
    try:
        return measured_unit_size(unit[1], wanted)
    except InputError as error:
        raise InputError(f"{block.place('COLUMNS')}: {error}") from None


def _temperature(block: SwarmBlock, warnings: list[str]) -> float | None:
    """That of the line PARAM., or else the one that the COMMENT names."""
    parameters = block.entries.get("PARAM", "")
    if others := _GAS_TEMPERATURE.sub("", parameters, count=1).strip(" ,;"):
        warnings.append(f"{block.place('PARAM')}: '{others}' is not used in the comparison.")
    if match := _GAS_TEMPERATURE.search(parameters):
        try:
            stated = quantity(match[1].replace(",", "."), "K")
        except InputError as error:
            raise InputError(f"{block.place('PARAM')}: the gas temperature: {error}") from None
        assert isinstance(stated, float)
        return checked_temperature(stated, block.place("PARAM"))
    named = temperatures_in(block.entries.get("COMMENT", ""))
    if len(named) > 1:
        raise _Unusable("its COMMENT names several temperatures. Add a line such as 'PARAM.: Tgas = 300 K'.")
    return checked_temperature(named.pop(), block.place("COMMENT")) if named else None


def _citation(database: str, text: str) -> str:
    """The reference that the head of the file recommends for this database."""
    if not database:
        return ""
    match = re.search(rf"^- ({re.escape(database.split()[0])} .*)", text, re.MULTILINE)
    return printable(match[1].strip() if match else f"{database}, www.lxcat.net")
