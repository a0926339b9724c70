"""What every reader gives: a file's blocks, as it states them. What they mean is decided in `gas.meaning`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ... import limits
from ...constants import Array
from ...errors import InputError
from ...files import printable
from ...inputs.units import unit_size

MOMENTUM_KEYWORDS = ("ELASTIC", "EFFECTIVE", "MOMENTUM")
ROTATION_KEYWORDS = ("ROTATION", "ROTATIONAL")
KEYWORDS = (*MOMENTUM_KEYWORDS, "EXCITATION", "IONIZATION", "ATTACHMENT", *ROTATION_KEYWORDS, "VIBRATIONAL")
LONGEST_LINE = 500  # characters of a name or a comment that are looked at


class OtherKind(InputError):
    """The file is not damaged, but holds something else than cross sections."""


@dataclass(frozen=True)
class Reaction:
    """The full names of the states before and after a collision, such as N2(X,v=1), and the keyword of its kind."""

    lower: str
    upper: str
    keyword: str
    reversible: bool


@dataclass
class Numbers:
    """A block's table in eV and m², and its parameters; None for those that it does not state.

    `levels` has the energy and weight of the lower and of the upper state. `lines` and `rows` place each row in a text.
    """

    energies: Array
    values: Array
    mass_ratio: float | None = None
    energy_loss: float | None = None
    weight_ratio: float | None = None
    levels: tuple[Sequence[float], Sequence[float]] | None = None
    lines: Sequence[int] = ()
    rows: Sequence[str] = ()


@dataclass
class Block:
    """One process as a file has it. Its numbers are read only when its gas is chosen, so a flaw stops no other gas.

    Attributes:
        line: where it starts; or, if `counted_in` is "process", its number in a file whose lines tell nothing.
        keyword: one of `KEYWORDS`, or empty if the kind is unknown.
        target: None where a damaged block does not tell whose it is; its `flaw` then stops every gas of the file.
        reaction: the states that a comment or a table of states names, where they say more than target and product.
        flaw: why the block is refused if its gas is chosen. It completes a sentence that starts with `title`.
        unused: why the block is left out with a warning, if it is.
        warning: what to warn of if it is used.
        freed: how many electrons an ionization adds.
        filed_under: the target on the block's own line, where its comment has given it another.
        excluded: whether the user has left it out by its place.
        states: for elastic data, the species that the file makes excited states of this target.
    """

    path: str
    line: int
    keyword: str
    database: str
    target: str | None = None
    product: str = ""
    reversible: bool = False
    reaction: Reaction | None = None
    comments: list[str] = field(default_factory=list)
    freed: int = 1
    flaw: str = ""
    unused: str = ""
    warning: str = ""
    filed_under: str = ""
    excluded: bool = False
    last_line: int = 0
    counted_in: str = "line"
    states: tuple[str, ...] = ()

    # What differs from format to format.
    holds_last_value: ClassVar[bool] = False  # past the table's end
    threshold_syntax: ClassVar[str] = "PARAM.: E = {:g} eV"
    three_body_remedy: ClassVar[str] = "Add the line 'COMMENT: 3-body' to have it multiplied by the density."

    def numbers(self, warnings: list[str]) -> Numbers:
        """The table and the parameters, or an `InputError` that names the place."""
        raise NotImplementedError

    @property
    def source(self) -> str:
        """The file that makes this block part of a set."""
        return self.path

    @property
    def place(self) -> str:
        return f"{self.path}, {self.counted_in} {self.line}"

    @property
    def title(self) -> str:
        """How a message about this block starts."""
        kind = f"{self.keyword} block" if self.keyword else "block"
        return f"{self.place}: the {kind} of {self.target}" if self.target else f"{self.place}: the {kind}"

    @property
    def product_names(self) -> list[str]:
        """The names under which the product may be a species."""
        return [name for name in (self.product, self.reaction.upper if self.reaction else "") if name]

    @property
    def transfers_momentum(self) -> bool:
        return self.keyword in MOMENTUM_KEYWORDS and not self.unused


@dataclass
class FieldsBlock(Block):
    """A block of JSON, XML or YAML, whose fields are set apart already but are not yet known to be numbers."""

    energies: object = ()
    values: object = ()
    units: tuple[str, str] = ("eV", "m2")
    parameters: dict[str, object] = field(default_factory=dict)  # by their names in `Numbers`
    unknown: list[str] = field(default_factory=list)  # parameters that nothing here reads

    def numbers(self, warnings: list[str]) -> Numbers:
        area = self.units[1].replace("^", "").replace("²", "2")
        if self.units[0] != "eV" or area not in ("m2", "cm2"):
            units = printable(" and ".join(self.units)[:60])
            raise InputError(f"{self.title} is in {units}, but only eV and m2 or cm2 are read.")
        energies = self._floats("its table", self.energies)
        values = self._floats("its table", self.values)
        if len(energies) != len(values):
            raise InputError(f"{self.title} has {len(energies)} energies but {len(values)} values. Download it again.")
        if self.unknown:
            warnings.append(f"{self.title} has the parameter {printable(self.unknown[0][:60])}, which is not used.")
        numbers = Numbers(energies, values * unit_size(area, "m2"))
        for name, value in self.parameters.items():
            setattr(numbers, name, float(self._floats(f"its {name}", [value])[0]))
        return numbers

    def _floats(self, what: str, given: object) -> Array:
        try:
            if not isinstance(given, list) or not {type(value) for value in given} <= {str, int, float}:
                raise ValueError
            return np.array(given, dtype=float)
        except (ValueError, OverflowError):
            raise InputError(f"{self.title} has something else than a number in {what}. Download it again.") from None


@dataclass
class Contents:
    """A file's blocks, and the citations that it asks for, by database or gas ("" for the whole file)."""

    path: str
    blocks: list[Block] = field(default_factory=list)
    citations: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sha256: str = ""

    def add(self, block: Block) -> None:
        self.blocks.append(block)
        limits.check(f"processes in {self.path}", len(self.blocks), limits.BLOCKS)

    def cite(self, owner: str, text: str) -> None:
        if text.strip():
            self.citations.setdefault(owner, []).append(printable(" ".join(text.split())))

    def sort_citations(self) -> None:
        """File each of the header's citations under the database that it names, so that only those used are cited."""
        databases = {block.database for block in self.blocks}
        for text in reversed(self.citations.pop("", [])):
            name = text.partition(",")[0]
            self.citations.setdefault(name if name in databases else "", []).insert(0, text)

    def cited_for(self, blocks: Sequence[Block]) -> list[str]:
        """The citations that the use of these blocks calls for."""
        if not blocks:
            return []
        owners = dict.fromkeys(["", *(block.database for block in blocks), *(block.target or "" for block in blocks)])
        return list(dict.fromkeys(text for owner in owners for text in self.citations.get(owner, [])))


def clean(text: object) -> str:
    """A name or comment of a file as one short line that is safe to print."""
    return printable(" ".join(str(text)[:LONGEST_LINE].split()))
