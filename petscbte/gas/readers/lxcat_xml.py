"""LXCat's XML, in both of its layouts: that under the root `lxcat`, and ZCross's under `zcross`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from ... import limits
from ...errors import InputError
from .block import Contents, FieldsBlock, OtherKind, clean
from .loki import read_brackets
from .reactions import is_of_an_ion, keyword_of, split_particles

_PARAMETERS = {"mm": "mass_ratio", "e": "energy_loss", "g1g0": "weight_ratio"}
_INELASTIC = {"excitation_ele": "EXCITATION", "excitation_vib": "VIBRATIONAL", "excitation_rot": "ROTATIONAL"}
_ELEMENTS = 50 * limits.BLOCKS  # a process has about twenty


@dataclass(slots=True)
class _Element:
    """An element, whose name is in lower case and has no prefix."""

    name: str
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    children: list[_Element] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find(self, *names: str) -> Iterator[_Element]:
        """The outermost elements of these names within this one."""
        for child in self.children:
            if child.name in names:
                yield child
            else:
                yield from child.find(*names)


def read_xml(path: str, text: str) -> Contents:
    """The blocks of a download."""
    contents = Contents(path)
    is_html = re.match(r"\s*<(!DOCTYPE\s+)?html", text, re.IGNORECASE)
    root = _Element("", {}, 1) if is_html else _parse(path, text)
    for download in root.find("lxcat", "zcross"):
        for reference in download.find("reference"):
            contents.cite("", clean(reference.text).removeprefix("- "))
        for database in download.find("database"):
            title = next((child.text for child in database.children if child.name == "name"), "")
            name = clean(database.attributes.get("name") or title or database.attributes.get("id", ""))
            for element in database.find("howtoreference"):
                contents.cite(name, clean(element.text))
            _add_processes(contents, name, database)
    if not contents.blocks:
        raise OtherKind(
            f"{path}, line 1: this is XML or HTML without cross sections of electrons; "
            "download them from LXCat as TXT, XML or JSON"
        )
    # Where several processes share a line, a line cannot name one of them.
    if len({block.line for block in contents.blocks}) < len(contents.blocks):
        for number, block in enumerate(contents.blocks, 1):
            block.line = number
            block.counted_in = "process"
    return contents


def _parse(path: str, text: str) -> _Element:
    """The tree of elements. A document type is refused, and with it every entity that it could declare."""
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    limits.check(f"tags in {path}", body.count("<"), 2 * _ELEMENTS)
    parser = expat.ParserCreate("utf-8")  # the text is decoded already, whatever it declares
    opened = [_Element("", {}, 1)]

    def start(name: str, attributes: dict[str, str]) -> None:
        limits.check(f"levels of nesting in {path}", len(opened), limits.NESTING)
        element = _Element(name.rpartition(":")[2].lower(), attributes, parser.CurrentLineNumber + skipped)
        opened[-1].children.append(element)
        opened.append(element)

    def refuse(*_: object) -> None:
        place = f"{path}, line {parser.CurrentLineNumber + skipped}"
        raise InputError(f"{place}: a DOCTYPE can declare XML entities, which are refused. LXCat's files have none.")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: opened.pop()
    parser.CharacterDataHandler = lambda piece: opened[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(body.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno + skipped}: this XML is damaged or cut short "
            f"({expat.ErrorString(error.code)}). Download it again."
        ) from None
    return opened[0]


def _add_processes(contents: Contents, database: str, within: _Element) -> None:
    for process in (child for group in within.find("processes") for child in group.children):
        electrons, targets = _side(process, "reactant")
        is_swarm = "swarm" in process.attributes.get("class", "").lower()
        if is_swarm or is_of_an_ion(electrons, targets):
            continue
        block = FieldsBlock(contents.path, process.line, "", database, targets[-1] if targets else None)
        _take_kind(block, process.attributes)
        electrons_after, products = _side(process, "product")
        block.product = "" if block.transfers_momentum else " + ".join(products)
        block.freed = max(electrons_after - electrons, 1)
        block.reversible = any("<->" in formula.text for formula in process.find("reaction"))
        block.comments = [clean(comment.text) for comment in process.find("comment")]
        read_brackets(block)
        _take_numbers(block, process)
        if (electrons, len(targets)) != (1, 1):
            block.flaw = "is no collision of one electron with one target."
        contents.add(block)


def _take_kind(block: FieldsBlock, attributes: dict[str, str]) -> None:
    kind = attributes.get("inelasticType") or attributes.get("collisionType") or attributes.get("type", "")
    order = attributes.get("momentOrder")  # 0 for an integral cross section, 1 for momentum transfer
    block.keyword = "EFFECTIVE" if (kind, order) == ("total", "1") else _INELASTIC.get(kind) or keyword_of(kind)
    if not block.keyword:
        block.unused = f"its kind ({clean(kind)[:40] or 'none'}) is none that can be used"
    elif attributes.get("tableType", "integral") != "integral":
        block.unused = "it is not integrated over the angles"
    elif block.transfers_momentum and order not in (None, "1"):
        block.unused = "it is not the cross section of momentum transfer"
    elif not block.transfers_momentum and order not in (None, "0"):
        block.unused = "it is not the integral cross section of an inelastic process"


def _side(process: _Element, role: str) -> tuple[int, list[str]]:
    """The electrons and the other particles among the reactants or the products."""
    names = [clean(element.text) for element in process.find(role)]
    for particle in (child for side in process.find(role + "s") for child in side.children if child.name != role):
        names.append("e" if particle.name == "electron" else _name(particle))
    return split_particles(filter(None, names))


def _name(molecule: _Element) -> str:
    """A particle's name with its charge and state, such as N2^+(B)."""
    state = molecule.attributes.get("state", "")
    charge = molecule.attributes.get("charge", "0")
    sign = "^-" if charge.startswith("-") else "^+"
    count = charge.lstrip("+-")
    ion = {"0": "", "1": sign}.get(count, sign[0] + count + sign[1])
    return clean(f"{molecule.text}{ion}({state})" if state else f"{molecule.text}{ion}")


def _take_numbers(block: FieldsBlock, process: _Element) -> None:
    columns = [list(process.find(f"data{axis}", f"data_{axis}")) for axis in "xy"]
    if [len(found) for found in columns] != [1, 1]:
        block.flaw = "does not have one list of energies and one of values."
        return
    energies = columns[0][0]
    values = columns[1][0]
    block.energies = energies.text.split()
    block.values = values.text.split()
    block.units = energies.attributes.get("units", "no unit"), values.attributes.get("units", "no unit")
    sizes = [element.text for element in process.find("size")] + [energies.attributes.get("size", "")]
    if any(size.strip() not in ("", str(len(block.energies))) for size in sizes):
        block.flaw = f"has {len(block.energies)} energies, which is not the size that it states."
    for parameter in (child for group in process.find("parameters") for child in group.children):
        label = parameter.attributes.get("name", parameter.name)
        name = _PARAMETERS.get(re.sub(r"\W|_", "", label.lower()))
        if name is None:
            if parameter.text != "complete set":
                block.unknown.append(label)
        elif name in block.parameters or (name == "energy_loss" and parameter.attributes.get("units", "eV") != "eV"):
            block.flaw = f"gives its {name} twice, or in another unit than eV."
        else:
            block.parameters[name] = parameter.text
