"""The box of conditions that a table covers: its axes, and what is held."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..constants import RATE_FLOOR, Array
from ..errors import InputError, suggest
from ..gas.composition import FRACTION_SLACK
from ..inputs.conditions import check_conditions, check_number, refuse_function
from ..inputs.keywords import NAMES, NUMBERS, STATE_TEMPERATURES, Number
from ..inputs.species import by_known_names, is_state

FRACTION = "fractions:"  # with a species, the name of its axis
MOST_AXES = 8  # the C reader has the same limit
ROUNDING = 2e-7  # relative; a host in single precision misses an edge by up to this
_FAINT = 1e-6  # of the offset: solves keep this far from zero, so that a factor which vanishes there can be divided out
_NARROWEST = 1e-5  # relative width of an axis, which must be well above its rounding
_RANGES = NUMBERS | {"mean_energy": Number("eV", "", low=1e-6, high=1e4), FRACTION: Number("", "", high=1.0)}


class Scale(NamedTuple):
    """How results vary along an axis, whose coordinate is ln(value + offset).

    Attributes:
        span: of the coordinate, that a patch has before any solve has asked for less.
        offset: as a share of the upper end, for an axis that starts at zero. Results should be about linear below it.
        most_offset: in the axis's unit.
    """

    span: float
    offset: float
    most_offset: float = math.inf


# With these spans, few patches of air or argon have to be cut at the default tolerance.
SCALES = {
    "field": Scale(1.0, 1e-2, 3e-3),  # a few mTd heat the electrons of a noble gas
    "mean_energy": Scale(0.7, 1.0),
    "gas_temperature": Scale(2.5, 0.1),
    "excitation_temperature": Scale(1.5, 0.1),
    "vibrational_temperature": Scale(1.5, 0.1),
    "gas_density": Scale(5.0, 1.0),
    "pressure": Scale(5.0, 1.0),
    "ionization_degree": Scale(4.0, 1e-2, 1e-8),  # Coulomb collisions shape a slow swarm from about 1e-8
    "ion_charge": Scale(3.0, 0.1),
    "magnetic_field": Scale(2.0, 3e-2),
    "field_angle": Scale(0.25, 2.0),  # so large an offset makes the coordinate about linear
    FRACTION: Scale(4.0, 1e-3),  # a trace of a molecule can rule a noble gas
}
_STATE_OFFSET = 1e-10  # at most, for an excited state: so little of it lifts rates of high threshold to the floor


def kind_of(name: str) -> str:
    """The key of an axis in `SCALES`, where all fractions share one."""
    return FRACTION if name.startswith(FRACTION) else name


@dataclass(frozen=True)
class Axis:
    """A condition that varies from `low` to `high`."""

    name: str
    low: float
    high: float
    offset: float

    @property
    def species(self) -> str | None:
        return self.name.removeprefix(FRACTION) if self.name.startswith(FRACTION) else None

    @property
    def unit(self) -> str:
        return _RANGES[kind_of(self.name)].unit

    @property
    def span(self) -> float:
        return SCALES[kind_of(self.name)].span

    @property
    def accepted(self) -> tuple[float, float]:
        """The ends, with room for rounding."""
        return self.low - ROUNDING * (self.low + self.offset), self.high * (1 + ROUNDING)

    @property
    def faintest(self) -> float:
        """The least value at which it is solved."""
        return max(self.low, _FAINT * self.offset)

    def coordinate(self, values: Array) -> Array:
        """ln(value + offset), in which the patches are polynomials."""
        return np.log(values + self.offset)

    def value(self, coordinates: Array) -> Array:
        """Where to solve for these coordinates."""
        return np.clip(np.exp(coordinates) - self.offset, self.faintest, self.high)

    def __str__(self) -> str:
        return f"{self.name} from {self.low:g} to {self.high:g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Box:
    """The `axes`, and the keywords of the solver that are `held`.

    The species that are no axis have `held_fractions`, or else share the rest of the gas in their `proportions`.
    """

    axes: tuple[Axis, ...]
    held: dict[str, Any]
    held_fractions: dict[str, float]
    proportions: dict[str, float]

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def bounds(self) -> Array:
        """The coordinates of the ends, as an array (axes, 2)."""
        return np.array([axis.coordinate(np.array([axis.low, axis.high])) for axis in self.axes])

    @property
    def tolerance(self) -> float:
        return self.held.get("tolerance", NUMBERS["tolerance"].default)

    @property
    def rate_floor(self) -> float:
        return self.held.get("rate_floor", RATE_FLOOR)

    @property
    def unheld(self) -> float:
        """The share of the gas that the axes and the rest divide."""
        return 1 - sum(self.held_fractions.values())

    @property
    def species(self) -> list[str]:
        return [*(axis.species for axis in self.axes if axis.species), *self.held_fractions, *self.proportions]

    def values(self, coordinates: Array) -> Array:
        """Points (axes, cases) at which to solve, from their coordinates. The rest too never quite vanishes."""
        points = np.array([axis.value(along) for axis, along in zip(self.axes, coordinates, strict=True)])
        shares = [axis.species is not None for axis in self.axes]
        points[shares] *= np.where(self.rest(points) < _FAINT**2, 1 - _FAINT**2, 1.0)
        return points

    def rest(self, points: Array) -> Array:
        """The share of the species that fill the gas."""
        return np.maximum(self.unheld - points[[axis.species is not None for axis in self.axes]].sum(axis=0), 0.0)

    def fractions(self, points: Array) -> dict[str, Any]:
        rest = self.rest(points)
        varied = {axis.species: along for axis, along in zip(self.axes, points, strict=True) if axis.species}
        return varied | self.held_fractions | {name: share * rest for name, share in self.proportions.items()}

    def keywords(self, points: Array) -> dict[str, Any]:
        """The keywords of `steady` for points (axes, cases)."""
        varied = {axis.name: along for axis, along in zip(self.axes, points, strict=True) if not axis.species}
        return self.held | varied | {"fractions": self.fractions(points)}

    def describe(self, point: Array) -> str:
        parts = (f"{axis.name} = {value:g} {axis.unit}" for axis, value in zip(self.axes, point, strict=True))
        return ", ".join(map(str.rstrip, parts))


def make_box(given: Mapping[str, Any], gas_fractions: Mapping[str, float]) -> Box:
    """The box for the keywords of a table, in which a pair is an axis. The solver itself checks what is held."""
    for name in given:
        if name not in (*NAMES, "mean_energy"):
            raise InputError(f"unknown condition '{name}'.{suggest(name, NAMES)}")
    given = {name: value for name, value in given.items() if value is not None}
    if ("field" in given) == ("mean_energy" in given):
        raise InputError("give either field (E/N in Td) or mean_energy (eV), as a pair (low, high) or a number")
    for name in ("splines", "max_energy"):
        if name in given and not is_word(given.pop(name), "auto"):
            raise InputError(f"a table chooses its own grids to meet its tolerance, so it takes no {name}")
    for name, instead in (("densities", "fractions and gas_density"), ("electron_density", "ionization_degree")):
        if name in given:
            raise InputError(f"a table takes no {name}; give {instead}")
    fractions = known_fractions(given.pop("fractions", {}), list(gas_fractions))
    if is_word(given.get("terms"), "auto"):
        del given["terms"]
    if "quantities" in given:  # in one form and order, so that equal tables compare as equal
        given["quantities"] = sorted(
            check_conditions({"quantities": given["quantities"]}, gas_fractions).quantities or ()
        )
    entries = {name: given[name] for name in (*SCALES, *NUMBERS) if name in given}
    entries |= {FRACTION + name: fractions[name] for name in gas_fractions if name in fractions}
    checked = {name: _axis_or_number(name, value) for name, value in entries.items()}
    axes = tuple(one for one in checked.values() if isinstance(one, Axis))
    if not 1 <= len(axes) <= MOST_AXES:
        raise InputError(f"a table needs from 1 to {MOST_AXES} axes, such as field=(1, 1000), not {len(axes)}")
    held: dict[str, Any] = {name: value for name, value in (given | checked).items() if not isinstance(value, Axis)}
    held_fractions = {name: held.pop(FRACTION + name) for name in gas_fractions if FRACTION + name in held}
    rest = {name: share for name, share in gas_fractions.items() if name not in fractions}
    return Box(axes, held, held_fractions, _proportions(rest, axes, held_fractions))


def is_word(given: Any, word: str) -> bool:
    """Whether `given`, which may be an array, is this string."""
    return isinstance(given, str) and given == word


def known_fractions(given: Any, species: list[str]) -> dict[str, Any]:
    """The keyword `fractions`, with each species spelt as the gas spells it."""
    refuse_function("fractions", given)
    if not isinstance(given, Mapping):
        raise InputError(f"fractions must be a mapping by species, not {given!r:.60}")
    found = by_known_names(given, species)
    for name in found:
        if name not in species:
            known = f"{suggest(str(name), species)} It has: {', '.join(species)}"
            raise InputError(f"fractions names '{name}', which the gas lacks.{known}")
    return found


def _axis_or_number(name: str, given: Any) -> Axis | float | str:
    if name in STATE_TEMPERATURES and is_word(given, "gas"):
        return "gas"
    values = check_number(name, given, _RANGES[kind_of(name)])
    if values.ndim == 0:
        return float(values)
    if kind_of(name) not in SCALES:
        raise InputError(f"{name} must be one number for the whole table")
    if values.shape != (2,):
        raise InputError(f"{name} must be a number, or a pair (low, high) for an axis, not {values.size} values")
    low, high = values.tolist()
    if not high > low * (1 + _NARROWEST):
        raise InputError(f"the axis {name} must rise, not go from {low:g} to {high:g}; give one number to hold it")
    scale = SCALES[kind_of(name)]
    most = _STATE_OFFSET if is_state(name.partition(FRACTION)[2]) else scale.most_offset
    return Axis(name, low, high, 0.0 if low else min(scale.offset * high, most))


def _proportions(rest: dict[str, float], axes: tuple[Axis, ...], held: dict[str, float]) -> dict[str, float]:
    """The shares, which sum to 1, in which the species of the `rest` fill what the axes and the held ones leave."""
    varied = [axis.high for axis in axes if axis.species]
    taken = sum(varied) + sum(held.values())
    total = sum(rest.values())
    if taken > 1 + FRACTION_SLACK:
        raise InputError(f"the fractions reach a sum of {taken:g}, above 1; narrow their ranges")
    if total > 0:
        return {name: share / total for name, share in rest.items()}
    if len(rest) == 1:
        return dict.fromkeys(rest, 1.0)
    if varied or taken < 1 - FRACTION_SLACK:
        raise InputError("no species fills the rest of the gas: leave one that the gas holds out of fractions")
    return rest
