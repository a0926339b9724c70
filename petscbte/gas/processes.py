"""The kinds of collision between an electron and a neutral, as a user or a file states them."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from .cross_section import LARGEST, Table, as_cross_section

_PROBES = np.array([5.0, 10.0, 20.0, 50.0, 100.0])  # eV: below these, polar molecules do reach 1e-17 m²


@dataclass(frozen=True)
class Origin:
    """Where a file has a process, and what else it says of it. A process made in Python has the defaults.

    Attributes:
        upper: the product's name in a comment's brackets, which a user may give in its place.
        reversible, vibrational: whether those brackets, or the keyword, call it so.
        from_lowest_level: whether it acts only on molecules with v = 0.
        levels: the labels J of a rotation's two levels, if the file names them and gives no energies.
        is_total: whether an ionization is called the total one.
        excluded: whether the user has left it out by its place.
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
    """Elastic momentum transfer. With `effective`, the cross section includes the target's other processes."""

    mass_ratio: float
    cross_section: Any
    _: KW_ONLY
    effective: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("mass_ratio", -1e-300, 0.1, "the electron's mass over the target's, from 0 to below 0.1")

    @property
    def name(self) -> str:
        return f"{self.target} elastic"


@dataclass(frozen=True, eq=False)
class Excitation(Process):
    """A fixed loss of energy in eV; a negative loss is a superelastic collision.

    `reversible` adds the inverse process where the product is a species of the gas.
    `weight_ratio` is the statistical weight of the upper state over that of the lower.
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
        return self.origin.states_weight or self.weight_ratio != 1


@dataclass(frozen=True, eq=False)
class Rotation(Excitation):
    """A transition within a set of levels that the gas temperature populates; the lower level is given."""

    _: KW_ONLY
    lower_energy: float = 0.0
    lower_weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("energy_loss", 0, math.inf, "a positive number of eV")
        self._require("lower_energy", -1e-300, math.inf, "a number of eV, not negative")
        self._require("lower_weight", 0, math.inf, "positive")


@dataclass(frozen=True, eq=False)
class Ionization(Process):
    """Ionization at a cost of `energy_loss` eV. `opal_width` is w of the `opal` sharing; by default the loss."""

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
    """Loss of the electron. With `three_body`, the cross section is multiplied by the target's density in cm⁻³."""

    cross_section: Any
    _: KW_ONLY
    three_body: bool = False

    @property
    def name(self) -> str:
        return self._label("attachment")


def unit_doubt(process: Process) -> str:
    """What to say of a cross section that is too large to be in m²; else nothing."""
    sigma = process.cross_section  # type: ignore[attr-defined]
    if isinstance(sigma, Table):
        probed = np.interp(_PROBES, sigma.nodes, sigma.values, right=0)
        fast = np.concatenate([probed, sigma.values[sigma.nodes.searchsorted(_PROBES[0]) :]])
        peak = sigma.values.max()
    else:
        try:
            fast = sigma(_PROBES + max(getattr(process, "energy_loss", 0.0), 0.0))
        except InputError:  # the solver says so if electrons get there
            return ""
        peak = fast.max()
    if fast.max() <= (1e-17 if isinstance(process, Elastic) else 2e-18) and peak <= 1e-12:
        return ""
    unit = "Å² (1e-20 m²)" if peak > 1e-9 else "cm²"
    return f"reaches {peak:.3g}, which looks like {unit}. It is read as m²: convert it if so."
