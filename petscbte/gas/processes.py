"""The kinds of collision between an electron and a neutral, as a user or a file states them."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..errors import InputError
from .cross_section import LARGEST, as_cross_section

_BELOW_ZERO = -1e-300  # as an open lower bound, it admits zero


@dataclass(frozen=True)
class Origin:
    """Where a file has a process, and what else it says of it. A process made in Python has the defaults.

    Attributes:
        path, line: its file, and its line or number there.
        place, title: how a message names that place, and how one about the process starts.
        upper: the product's name in a comment's brackets, which a user may give in its place.
        reversible, vibrational: whether those brackets, or the keyword, call it so.
        from_lowest_level: whether it acts only on molecules with v = 0.
        states_weight: whether the file or the user has given its ratio of statistical weights.
        levels: the labels J of a rotation's two levels, if the file names them and gives no energies.
        is_total: whether an ionization is called the total one.
        excluded: whether the user has left it out by its place.
        doubts: the reader's warnings about it.
        states: for elastic data, the species that the file makes excited states of this target.
    """

    path: str = ""
    line: int = 0
    place: str = ""
    title: str = ""
    upper: str = ""
    reversible: bool = False
    vibrational: bool = False
    from_lowest_level: bool = False
    states_weight: bool = False
    levels: tuple[str, str] | None = None
    is_total: bool = False
    excluded: bool = False
    doubts: tuple[str, ...] = ()
    states: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Process:
    """What all processes share.

    Each takes a `cross_section` in m²: a function of the energy in eV, a pair (energies, values), or a constant.
    `target` names the species that is hit, and `product` what it becomes.
    """

    _: KW_ONLY
    target: str = "gas"
    product: str = ""
    origin: Origin = field(default=Origin(), repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.target, str) and self.target and isinstance(self.product, str)):
            raise InputError(f"target and product must be names, not {self.target!r:.40} and {self.product!r:.40}")
        object.__setattr__(self, "cross_section", as_cross_section(self.cross_section))  # type: ignore[attr-defined]

    def _require(self, name: str, low: float, high: float, what: str) -> None:
        """Make the field `name` a float, or refuse it unless it lies strictly between `low` and `high`."""
        value = getattr(self, name)
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not (low < number < high and abs(number) <= LARGEST):
            raise InputError(f"{name} of {type(self).__name__} must be {what}, not {value!r:.60}")
        object.__setattr__(self, name, number)

    def _label(self, kind: str) -> str:
        return f"{self.target} -> {self.product}" if self.product else f"{self.target} {kind}"

    @property
    def title(self) -> str:
        """How a message about this process starts."""
        return self.origin.title or self.name

    @property
    def name(self) -> str:
        """The key of this process in a result's `rates`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Elastic(Process):
    """Elastic collisions, in which an electron of energy ε loses 2 (m/M) ε (1 − cos θ) to the recoil of its target.

    Args:
        mass_ratio: m/M, the electron's mass over the target's.
        cross_section: that of momentum transfer, in m². It is a function of the energy in eV, a constant, or a pair
            (energies, values). A pair is linear between its points, and falls as ln ε / ε past the last.
        target: the name of the species.
        effective: whether the cross section includes the target's other processes, which are then subtracted.

    Examples:
        >>> Elastic(1.36e-4, ([0, 10, 1000], [5e-20, 4.7e-20, 1e-22]), target="He").name
        'He elastic'
    """

    mass_ratio: float
    cross_section: Any
    _: KW_ONLY
    effective: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("mass_ratio", _BELOW_ZERO, 0.1, "the electron's mass over the target's, from 0 to below 0.1")

    @property
    def name(self) -> str:
        return f"{self.target} elastic"


@dataclass(frozen=True, eq=False)
class Excitation(Process):
    """Collisions in which an electron loses a fixed energy, and scatters isotropically.

    Args:
        energy_loss: in eV. It is negative for a superelastic collision.
        cross_section: in m², in the forms that `Elastic` takes. It counts as zero below the energy loss.
        target: the name of the species that is hit.
        product: the name of the state that it becomes, which may be a species too.
        reversible: whether to add the reverse by detailed balance, where the product is a species.
        weight_ratio: the statistical weight of the product over that of the target.

    Examples:
        >>> Excitation(19.8, lambda energy: 1e-22 * (energy - 19.8), target="He", product="He*").name
        'He -> He*'
    """

    energy_loss: float
    cross_section: Any
    _: KW_ONLY
    reversible: bool = False
    weight_ratio: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("energy_loss", -math.inf, math.inf, "a finite number of eV")
        self._require("weight_ratio", 0, math.inf, "positive")

    @property
    def name(self) -> str:
        return self._label(f"excitation ({self.energy_loss:g} eV)")

    @property
    def reverse_name(self) -> str:
        """The key of its reverse."""
        if self.product:
            return f"{self.product} -> {self.target}"
        return f"{self.target} de-excitation ({self.energy_loss:g} eV)"

    @property
    def product_names(self) -> list[str]:
        """The names under which the product may be a species."""
        return [name for name in (self.product, self.origin.upper) if name]

    @property
    def states_weight(self) -> bool:
        """Whether `weight_ratio` was given, and is not merely its default."""
        return self.origin.states_weight or self.weight_ratio != 1


@dataclass(frozen=True, eq=False)
class Rotation(Excitation):
    """A transition between two levels that the gas temperature fills. Only files give these.

    `lower_energy` in eV and `lower_weight` place its lower level among the others.
    """

    _: KW_ONLY
    lower_energy: float = 0.0
    lower_weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("energy_loss", 0, math.inf, "a positive number of eV")
        self._require("lower_energy", _BELOW_ZERO, math.inf, "a number of eV, not negative")
        self._require("lower_weight", 0, math.inf, "positive")


@dataclass(frozen=True, eq=False)
class Ionization(Process):
    """Collisions that free a second electron. The condition `sharing` says how the two divide the energy that is left.

    Args:
        energy_loss: the ionization energy, in eV.
        cross_section: in m², in the forms that `Elastic` takes. It counts as zero below the energy loss.
        target: the name of the species that is hit.
        product: the name of the ion, which only serves in the key in `rates`.
        opal_width: w in eV, for `sharing="opal"`, under which the slower electron's energy has a density
            ∝ 1/(1 + (ε/w)²). By default it is the energy loss.

    Examples:
        >>> Ionization(24.6, ([24.6, 100, 1000], [0, 3.6e-21, 1.4e-21]), target="He").name
        'He ionization (24.6 eV)'
    """

    energy_loss: float
    cross_section: Any
    _: KW_ONLY
    opal_width: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("energy_loss", 0, math.inf, "a positive number of eV")
        if self.opal_width is not None:
            self._require("opal_width", 0, math.inf, "a positive number of eV")

    @property
    def name(self) -> str:
        return self._label(f"ionization ({self.energy_loss:g} eV)")


@dataclass(frozen=True, eq=False)
class Attachment(Process):
    """Collisions that remove the electron.

    Args:
        cross_section: in m², in the forms that `Elastic` takes.
        target: the name of the species that is hit.
        product: the name of the negative ion, which only serves in the key in `rates`.
        three_body: whether the cross section is to be multiplied by the target's density in cm⁻³.

    Examples:
        >>> Attachment(([4, 6.5, 9], [0, 1.4e-22, 0]), target="O2", product="O-").name
        'O2 -> O-'
    """

    cross_section: Any
    _: KW_ONLY
    three_body: bool = False

    @property
    def name(self) -> str:
        return self._label("attachment")
