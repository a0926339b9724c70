"""The one list of the conditions. It serves the type checker, `help`, the command line and the checks alike."""

import inspect
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, TypeVar, get_type_hints

from numpy.typing import ArrayLike

from .. import limits

_Documented = TypeVar("_Documented", bound=Callable[..., Any])
Numbers = ArrayLike | None


@dataclass(frozen=True)
class Number:
    """A numeric condition: its unit, its meaning, its default (NaN for none) and its range."""

    unit: str
    meaning: str
    default: float = math.nan
    low: float = 0.0
    high: float = math.inf
    whole: bool = False


@dataclass(frozen=True)
class Choice:
    """A condition that is no number. Where it has `options`, the first is the default."""

    meaning: str
    options: tuple[str, ...] = ()


class Keywords(TypedDict, total=False):
    """The conditions that every solver takes by keyword. None stands for the default."""

    gas_temperature: Annotated[Numbers, Number("K", "temperature of the gas", 300.0, high=1e7)]
    gas_density: Annotated[Numbers, Number("1/m3", "number density N of the gas", 3.22e22, low=1e6, high=1e30)]
    pressure: Annotated[Numbers, Number("Pa", "pressure, in place of the gas density", low=1e-12, high=1e12)]
    ionization_degree: Annotated[
        Numbers, Number("", "n_e/N; above 0 it turns on electron-electron collisions", 0.0, high=1.0)
    ]
    electron_density: Annotated[Numbers, Number("1/m3", "n_e, in place of the ionization degree", high=1e30)]
    ion_charge: Annotated[
        Numbers, Number("", "charge of the ions; above 0 it adds electron-ion collisions", 0.0, high=120.0)
    ]
    magnetic_field: Annotated[Numbers, Number("Hx", "reduced magnetic field B/N", 0.0, high=1e9)]
    field_angle: Annotated[Numbers, Number("deg", "angle between E and B", 90.0, high=180.0)]
    excitation_temperature: Annotated[
        Numbers, Number("K", "populates upper states and adds superelastic collisions; or gas", high=1e7)
    ]
    vibrational_temperature: Annotated[
        Numbers, Number("K", "populates vibrational levels, in place of excitation_temperature; or gas", high=1e7)
    ]
    terms: Annotated[Numbers, Number("", "how many values of l, or auto", low=2, high=limits.TERMS, whole=True)]
    tolerance: Annotated[Numbers, Number("", "relative error to reach", 1e-3, low=1e-10, high=0.5)]
    rate_floor: Annotated[
        Numbers, Number("m3/s", "rates above it are under the error control; by default 1e-22", low=1e-60, high=1e-16)
    ]
    splines: Annotated[
        Numbers, Number("", "fix the number of splines of l = 0", low=6, high=limits.SPLINES, whole=True)
    ]
    max_energy: Annotated[Numbers, Number("eV", "fix the end of the energy grid", low=1e-9, high=1e6)]
    growth: Annotated[str | None, Choice("how the electrons multiply", ("temporal", "spatial"))]
    sharing: Annotated[
        str | None, Choice("of the energy left by an ionization", ("equal", "uniform", "one-takes-all", "opal"))
    ]
    opal_width: Annotated[
        float | None, Number("eV", "w of the opal sharing; by default each ionization energy", low=1e-6, high=1e6)
    ]
    scattering: Annotated[Any, Choice("of elastic collisions: isotropic, screened-coulomb, or Legendre moments")]
    fractions: Annotated[Mapping[str, ArrayLike] | None, Choice("species -> fractions, in place of the gas's own")]
    densities: Annotated[
        Mapping[str, ArrayLike] | None, Choice("species -> 1/m3, in place of fractions and the gas density; in Python")
    ]
    quantities: Annotated[
        str | Sequence[str] | None,
        Choice("results or keys of rates to compute, beside mean_energy; by default all"),
    ]


class KeywordsInTime(Keywords, total=False):
    """Those of a run in time."""

    frequency: Annotated[Numbers, Number("Hz", "the field is field*cos(2 pi f t)", low=1e-3, high=1e16)]


class KeywordsWithField(Keywords, total=False):
    """Those of `Points`, which keeps a field too."""

    field: Annotated[Numbers, Number("Td", "reduced electric field E/N; the amplitude where it oscillates", high=1e6)]


def _described(keywords: type) -> dict[str, Number | Choice]:
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(keywords, include_extras=True).items()}


def _in_order() -> dict[str, Number | Choice]:
    """Every condition. Lists on the command line vary in this order, and a checkpoint's name depends on it."""
    described = _described(KeywordsWithField) | _described(KeywordsInTime)
    names = ["field", *_described(Keywords)]
    names.insert(names.index("field_angle") + 1, "frequency")
    return {name: described[name] for name in names}


DESCRIBED = _in_order()
NAMES = tuple(DESCRIBED)
NUMBERS = {name: one for name, one in DESCRIBED.items() if isinstance(one, Number)}
OPAL_WIDTH = NUMBERS.pop("opal_width")  # one for all the cases
CHOICES = {name: one.options for name, one in DESCRIBED.items() if isinstance(one, Choice) and one.options}
STATE_TEMPERATURES = ("excitation_temperature", "vibrational_temperature")  # "gas" makes one follow gas_temperature
RESOLUTION = ("terms", "splines", "max_energy")  # asked for here; a result reports what was used
ACCURACY = (*RESOLUTION, "tolerance", "rate_floor")  # cases that are solved together must share these


def explain(name: str) -> str:
    """A condition's meaning, with its unit and default."""
    one = DESCRIBED[name]
    if isinstance(one, Choice):
        return one.meaning + (f": {', '.join(one.options)} (default {one.options[0]})" if one.options else "")
    return one.meaning + f", in {one.unit}" * bool(one.unit) + f" (default {one.default:g})" * (one.default >= 0)


def lists_conditions(keywords: type = Keywords) -> Callable[[_Documented], _Documented]:
    """A decorator that ends a docstring with these keywords, so that `help` explains them."""

    def extend(documented: _Documented) -> _Documented:
        lines = "\n".join(f"{name}: {explain(name)}." for name in _described(keywords))
        heading = "Conditions, whose numbers may be arrays that broadcast:"
        documented.__doc__ = f"{inspect.getdoc(documented)}\n\n{heading}\n{textwrap.indent(lines, '    ')}"
        return documented

    return extend
