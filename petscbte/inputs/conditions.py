"""The conditions of a run: checked once at the boundary, plain arrays inside."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .. import limits
from ..constants import BOLTZMANN, RATE_FLOOR, Array, Indices
from ..errors import InputError, suggest
from .densities import Composition, composition_of, without_rounding
from .keywords import CHOICES, NAMES, NUMBERS, OPAL_WIDTH, RESOLUTION, STATE_TEMPERATURES, Number
from .species import by_known_names

_ALTERNATIVES = (
    ("field", "mean_energy", "breakdown", "waveform"),
    ("gas_density", "pressure"),
    ("ionization_degree", "electron_density"),
)
_WITHIN_DENSITIES = ("fractions", "gas_density", "pressure")  # what `densities` stands in for
_SIGNED_DENSITY = Number("1/m3", "", low=-1e30, high=1e30)


@dataclass(frozen=True)
class Conditions:
    """Flat arrays with one entry for each case, and the choices that all cases share.

    An optional number that was not given is NaN. `fractions` has a column for each of `species`.
    """

    numbers: dict[str, Array]
    fractions: Array
    species: tuple[str, ...]
    shape: tuple[int, ...]
    growth: str = "temporal"
    sharing: str = "equal"
    opal_width: float | None = None
    scattering: Any = "isotropic"
    given: frozenset[str] = field(default_factory=frozenset)
    quantities: tuple[str, ...] | None = None
    following: tuple[str, ...] = ()  # the temperatures that were given as "gas"
    unknown_species: tuple[str, ...] = ()  # of the `densities`. They have what the fractions lack of 1

    @cached_property
    def derived(self) -> dict[Any, Array]:
        """What other modules have worked out, with a row for each case. None of it may depend on the field."""
        return {}

    def __len__(self) -> int:
        return len(self.fractions)

    def __getitem__(self, name: str) -> Array:
        return self.numbers[name]

    @cached_property
    def rate_floor(self) -> float:
        """In m³/s, for cases that share it: smaller rate coefficients are left out of `error`."""
        return (self.fixed("rate_floor") if len(self) else None) or RATE_FLOOR

    def take(self, cases: Indices | slice | list[int]) -> Conditions:
        """Some of the cases."""
        if isinstance(cases, np.ndarray) and len(self.shape) == 1 and is_identity(cases, len(self)):
            return self
        fractions = self.fractions[cases]
        taken = self._with(
            {name: values[cases] for name, values in self.numbers.items()}, fractions, fractions.shape[:1]
        )
        taken.derived.update({key: rows[cases] for key, rows in self.derived.items()})
        return taken

    def with_field(self, values: Array | float) -> Conditions:
        """The same cases at other fields."""
        changed = self._with(
            self.numbers | {"field": np.full(len(self), values, dtype=float)}, self.fractions, self.shape
        )
        changed.__dict__["derived"] = self.derived
        return changed

    def at_times(self, times: Array, fields: Array) -> Conditions:
        """One case at several times of a run, with its field at each."""
        each = self.take([0] * len(times))
        return each._with(each.numbers | {"field": fields, "time": times}, each.fractions, each.shape)

    def _with(self, numbers: dict[str, Array], fractions: Array, shape: tuple[int, ...]) -> Conditions:
        choices = self.growth, self.sharing, self.opal_width, self.scattering
        shared = self.given, self.quantities, self.following, self.unknown_species
        return Conditions(numbers, fractions, self.species, shape, *choices, *shared)

    def groups(self, *columns: Array) -> Iterator[Indices]:
        """The cases split so that each of `columns` is constant within a part. NaN counts as one value."""
        if len(self) > 1:
            table = np.fmax(np.array(columns, dtype=float), -1.0).T
        if len(self) <= 1 or (table == table[0]).all():
            yield from [np.arange(len(self))] if len(self) else []
            return
        labels = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(labels, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

    def fixed(self, name: str) -> float | None:
        """The value that all the cases share, or None if it was left open."""
        value = float(self.numbers[name][0])
        return None if math.isnan(value) else value

    def describe(self, case: int) -> str:
        """One case in words, for a message."""
        varies = [name for name in NUMBERS if name in self.given and name in self.numbers and name != "tolerance"]
        known = [name for name in varies if not math.isnan(self[name][case])]
        parts = [f"{name} = {self[name][case]:g} {NUMBERS[name].unit}".rstrip() for name in known]
        if "time" in self.numbers:
            parts.insert(0, f"t = {self['time'][case]:.3g} s")
        return ", ".join(parts) or "the defaults"

    def refuse(self, name: str, reason: str) -> None:
        """Refuse an option that has no meaning for the calling solver."""
        used = self.growth == "spatial" if name == "growth" else name in self.given and not np.isnan(self[name]).all()
        if used:
            raise InputError(f"{'growth=spatial' if name == 'growth' else name} {reason}")


def is_identity(cases: Indices, count: int) -> bool:
    """Whether these indices choose all of `count` cases, in their order."""
    return len(cases) == count and cases.tobytes() == _identity(count)


@lru_cache(maxsize=8)
def _identity(count: int) -> bytes:
    return np.arange(count).tobytes()


def overridden(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """`old` settings with `new` ones laid over them. A new pressure also replaces an old density, and the like."""
    dropped = {name for group in _ALTERNATIVES if new.keys() & group for name in group}
    if new.get("densities") is not None:
        dropped.update(_WITHIN_DENSITIES)
    return {name: value for name, value in old.items() if name not in dropped} | dict(new)


def refuse_function(name: str, given: Any) -> None:
    """Refuse a function, most likely one of time, where numbers belong."""
    if callable(given):
        raise InputError(
            f"{name} cannot be a function here. Only field may be a function of time, in transient, periodic and dsmc. "
            "To change any condition in time, give its new value at each step of Points.advance."
        )


def check_number(name: str, given: Any, number: Number) -> Array:
    """`given` as an array of floats within the range of `number`."""
    refuse_function(name, given)
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iufO":
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of numbers, not {given!r:.60}") from None
    bad = ~((values >= number.low) & (values <= number.high) & np.isfinite(values))
    if number.whole:
        bad |= values != np.round(values)
    if bad.any():
        first = int(np.flatnonzero(bad)[0])
        place = f" (entry {first})" if values.size > 1 else ""
        span = f"from {number.low:g} to {number.high:g}" if number.high < math.inf else f"of {number.low:g} or more"
        kind = "a whole number" if number.whole else "a number"
        raise InputError(f"{name} must be {kind} {f'{span} {number.unit}'.rstrip()}, not {values.flat[first]:g}{place}")
    return values


def check_scalar(name: str, given: Any, number: Number) -> float:
    """`given` as one float within the range of `number`."""
    values = check_number(name, given, number)
    if values.size != 1:
        raise InputError(f"{name} must be one number")
    return float(values.flat[0])


def check_conditions(
    given: Mapping[str, Any],
    fractions: Mapping[str, float],
    *,
    shape: tuple[int, ...] | None = None,
    most: int = limits.CASES,
) -> Conditions:
    """Check a solver's keywords and broadcast them, to `shape` if that is given. `fractions` are the gas's own."""
    for name in given:
        if name not in NAMES:
            raise InputError(f"unknown condition '{name}'.{suggest(name, NAMES)}")
    automatic = [name for name in RESOLUTION if isinstance(given.get(name), str) and given[name] == "auto"]
    given = {name: value for name, value in given.items() if value is not None and name not in automatic}
    gas_temperature = given.get("gas_temperature", NUMBERS["gas_temperature"].default)
    following = tuple(name for name in STATE_TEMPERATURES if _follows_gas(name, given.get(name)))
    given |= dict.fromkeys(following, gas_temperature)
    composition = _composition(given, fractions) if "densities" in given else None
    if composition is not None:
        given["gas_density"] = composition.gas_density
    numbers = {
        name: _number_or_auto(name, given[name], number) if name in given else np.array(number.default)
        for name, number in NUMBERS.items()
    }
    if composition is None:
        shares = _shares(given.get("fractions", {}), fractions)
    else:
        shares = {f"the density of {name}": share for name, share in composition.fractions.items()}
    arrays = {name: values for name, values in (numbers | shares).items() if values.ndim}
    try:
        common = np.broadcast_shapes(
            *(values.shape for values in arrays.values()), *([shape] if shape is not None else [])
        )
        if shape is not None and common != shape:
            raise ValueError
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
        raise InputError(f"the shapes do not broadcast{'' if shape is None else f' to {shape}'}: {shapes}") from None
    limits.check("cases", math.prod(common), most)
    if shape is None and math.prod(common) == 0:
        raise InputError("there is no case to solve: a condition is an empty array")
    numbers = {name: _flat(values, common) for name, values in numbers.items()}
    table = np.array([_flat(values, common) for values in shares.values()]).T.copy()
    if composition is None:
        _check_sums(table)
    _density_from_pressure(numbers, given)
    _degree_from_electron_density(numbers, given)
    has_electrons = numbers["ionization_degree"].any() or "electron_density" in given  # a host's may pass through 0
    if numbers["ion_charge"].any() and not has_electrons:
        raise InputError("ion_charge needs an ionization_degree above 0, which sets the density of the ions")
    growth, sharing = (_choice(name, given) for name in CHOICES)
    width = check_scalar("opal_width", given["opal_width"], OPAL_WIDTH) if "opal_width" in given else None
    if width is not None and sharing != "opal":
        raise InputError("opal_width needs sharing=opal")
    scattering = given.get("scattering", "isotropic")
    quantities = _quantities(given["quantities"]) if "quantities" in given else None
    choices = growth, sharing, width, scattering
    names = {*given, "ionization_degree"} if "electron_density" in given else given
    unknown = () if composition is None else composition.unknown
    return Conditions(
        numbers, table, tuple(fractions), common, *choices, frozenset(names), quantities, following, unknown
    )


def _check_sums(fractions: Array) -> None:
    sums = fractions.sum(axis=1)
    if (is_wrong := np.abs(sums - 1) > 1e-6).any():
        case = is_wrong.argmax()
        place = f" (entry {case})" if len(sums) > 1 else ""
        raise InputError(f"the fractions sum to {sums[case]:.9g}, not 1{place}")


def _composition(given: Mapping[str, Any], species: Collection[str]) -> Composition:
    densities = given["densities"]
    if other := next((name for name in _WITHIN_DENSITIES if name in given), None):
        raise InputError(f"give densities or {other}, not both. In Points, densities=None drops those that it keeps.")
    refuse_function("densities", densities)
    if not isinstance(densities, Mapping) or not densities:
        raise InputError("densities must map species to numbers or arrays, in 1/m3")
    try:  # a mechanism has many species, so they are checked one by one only if this fails
        table = check_number("", list(densities.values()), _SIGNED_DENSITY)
    except InputError:
        checked = [check_number(f"the density of {name}", one, _SIGNED_DENSITY) for name, one in densities.items()]
        try:
            table = np.array(np.broadcast_arrays(*checked))
        except ValueError:
            shapes = ", ".join(f"{name} {one.shape}" for name, one in zip(densities, checked, strict=True) if one.ndim)
            raise InputError(f"the shapes of the densities do not broadcast: {shapes}") from None
    return composition_of(dict(zip(densities, table, strict=True)), species)


def _degree_from_electron_density(numbers: dict[str, Array], given: Mapping[str, Any]) -> None:
    density = numbers.pop("electron_density")
    if "electron_density" not in given:
        return
    if "ionization_degree" in given:
        raise InputError("give ionization_degree or electron_density, not both")
    degree = without_rounding("electron_density", density, numbers["gas_density"]) / numbers["gas_density"]
    label = "electron_density over the gas density"
    numbers["ionization_degree"] = check_number(label, degree, NUMBERS["ionization_degree"])


def _flat(values: Array, shape: tuple[int, ...]) -> Array:
    """`values` broadcast to `shape`, with one axis."""
    if values.size == math.prod(shape):
        return values.reshape(-1)
    return np.broadcast_to(values, shape).reshape(-1)


def check_steady(conditions: Conditions) -> None:
    """Refuse the conditions that have no steady state."""
    conditions.refuse("frequency", "has no steady state; use periodic")
    if conditions["field"].all():
        return
    heated = np.any([conditions[name] > 0 for name in STATE_TEMPERATURES], axis=0)
    unheated = (conditions["field"] == 0) & (conditions["gas_temperature"] == 0) & ~heated
    if unheated.any():
        raise InputError(
            "there is no steady state at zero field and 0 K: the electrons cool for ever. Raise one of them."
        )
    if conditions.growth == "spatial":
        raise InputError("growth=spatial needs a field above zero")


def _follows_gas(name: str, given: Any) -> bool:
    if isinstance(given, str) and given != "gas":
        raise InputError(f"{name} must be a number, an array of numbers or 'gas', not {given!r:.60}")
    return isinstance(given, str)


def _number_or_auto(name: str, given: Any, number: Number) -> Array:
    """In a list of resolutions, "auto" becomes NaN."""
    if name == "electron_density":  # its sign is checked against the gas density
        return check_number(name, given, _SIGNED_DENSITY)
    if name not in RESOLUTION or np.isscalar(given) or getattr(given, "dtype", np.dtype(object)).kind != "O":
        return check_number(name, given, number)
    entries = np.array(given, dtype=object)
    automatic = entries == "auto"
    return np.where(automatic, np.nan, check_number(name, np.where(automatic, number.low, entries), number))


def _quantities(given: Any) -> tuple[str, ...]:
    """Only the form is checked here. Which names exist depends on the solver and the gas: see `results.wanted`."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"quantities must be one or more names, such as ['mobility'], not {given!r:.60}")
    return tuple(dict.fromkeys(map(str, names)))


def _shares(given: Any, own: Mapping[str, float]) -> dict[str, Array]:
    refuse_function("fractions", given)
    if not isinstance(given, Mapping):
        raise InputError("fractions must map species to numbers or arrays")
    given = by_known_names(given, own)
    for name in given:
        if name not in own:
            raise InputError(
                f"fractions names '{name}', which the gas lacks.{suggest(str(name), own)} It has: {', '.join(own)}"
            )
    share = Number("", "", high=1 + 1e-6)
    labels = {name: f"the fraction of {name}" for name in own}
    return {labels[name]: check_number(labels[name], given.get(name, own[name]), share) for name in own}


def _density_from_pressure(numbers: dict[str, Array], given: Mapping[str, Any]) -> None:
    pressure = numbers.pop("pressure")
    if "pressure" not in given:
        return
    if "gas_density" in given:
        raise InputError("give gas_density or pressure, not both")
    if (numbers["gas_temperature"] == 0).any():
        raise InputError("a pressure gives no density at 0 K; give gas_density instead")
    numbers["gas_density"] = pressure / (BOLTZMANN * numbers["gas_temperature"])


def _choice(name: str, given: Mapping[str, Any]) -> str:
    options = CHOICES[name]
    value = given.get(name, options[0])
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} must be one of {', '.join(options)}, not {value!r:.60}.{suggest(str(value), options)}"
        )
    return value
