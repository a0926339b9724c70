"""Which results a run is to compute: what `quantities` asks for, checked against the solver and the gas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..constants import Array, Indices, Mask
from ..errors import InputError, suggest
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from .quantities import QUANTITIES

TWO_TERM = ("mobility", "transverse_diffusion")  # in time, these are integrals of the two-term theory
LEAST_SHARE = 0.1  # of a coefficient's companion, against which it is measured where it passes through zero
# What is compared in the place of a result. With `process_power`, every rate is controlled as well.
_IMPLIED = {"density_ratio": "log_density_ratio", "complex_mobility": "drift_velocity", "process_power": "power"}
_TOTALS = {  # a kind of collision, and the results that sum its rates
    "ionization": ("ionization_rate", "townsend_ionization"),
    "attachment": ("attachment_rate", "townsend_attachment"),
}
_OF_BOTH_TOTALS = ("density_ratio", "log_density_ratio", "power", "process_power")  # these hold the net growth


def is_defined(name: str, growth: str) -> bool:
    """Whether a coefficient has a meaning with this growth. Spatial growth leaves only a gradient across the field."""
    return growth != "spatial" or QUANTITIES[name].gradients in ("", "x")


@dataclass(frozen=True)
class Wanted:
    """The results that a run reports, and whose errors it controls.

    Attributes:
        names: of the coefficients.
        rates: for each collision, whether its rate is wanted.
        counted_from: the rate coefficient in m³/s from which a rate counts in the error. That is half the floor, so
            that a rate at the floor counts whichever way its error goes.
    """

    names: frozenset[str]
    rates: Mask
    collisions: Collisions
    in_time: bool
    counted_from: float

    @staticmethod
    def of(conditions: Conditions, collisions: Collisions, kind: str) -> Wanted:
        """What the `conditions` ask of a `kind` of solver: steady, time or periodic. The last answer is cached."""
        choices = conditions.quantities, conditions.growth, conditions.rate_floor
        last_choices, wanted = collisions.cache.get((Wanted, kind), (None, None))
        if last_choices != choices:
            wanted = Wanted.checked(conditions, collisions, kind)
            collisions.cache[Wanted, kind] = choices, wanted
        return wanted

    @staticmethod
    def checked(conditions: Conditions, collisions: Collisions, kind: str, lacking: tuple[str, ...] = ()) -> Wanted:
        """Like `of`, for a solver that is `lacking` some of the results of its kind."""
        kinds = {kind, "time"} if kind == "periodic" else {kind}
        offered = [name for name, quantity in QUANTITIES.items() if kinds & set(quantity.of) and name not in lacking]
        asked = conditions.quantities
        for name in asked or ():
            if name not in offered and name not in collisions.names:
                raise InputError(
                    f"quantities names '{name}', which this solver does not give."
                    f"{suggest(name, offered + collisions.names)} "
                    f"It gives {', '.join(offered)}, and keys of rates such as '{collisions.names[-1]}'."
                )
            if name in offered and not is_defined(name, conditions.growth):
                raise InputError(f"quantities names '{name}', which growth=spatial does not define")
        names = set(offered)
        rates = np.ones(len(collisions.all), dtype=bool)
        if asked is not None:
            names &= {"mean_energy", *asked}
            if names.isdisjoint(("rates", "process_power")):
                rates = np.isin(collisions.names, asked)
            if rates.any():
                names.add("rates")
        return Wanted(
            frozenset(names), rates, collisions, in_time=kind != "steady", counted_from=conditions.rate_floor / 2
        )

    @cached_property
    def compared(self) -> frozenset[str]:
        """The coefficients whose errors stand for those of `names`."""
        return frozenset(_IMPLIED.get(name, name) for name in self.names)

    @cached_property
    def gradients(self) -> str:
        """The responses to a density gradient that these coefficients need, written as in `Quantity.gradients`."""
        return " ".join(QUANTITIES[name].gradients for name in self.names).strip()

    @cached_property
    def _totals(self) -> Array:
        """A matrix (collisions, totals), which sums the ionization and the attachment, if those are wanted."""
        kinds = [kind for kind, names in _TOTALS.items() if not self.names.isdisjoint((*names, *_OF_BOTH_TOTALS))]
        members = np.array([[one.kind == kind for kind in kinds] for one in self.collisions.all], dtype=float)
        return members[:, members.any(axis=0)]

    @cached_property
    def watched_resonant(self) -> Mask:
        """Which of the `watched` rates are single rates over narrow resonances."""
        return np.append(self.collisions.feels_resonances[self.rates], np.zeros(self._totals.shape[1], dtype=bool))

    def watched(self, conditions: Conditions) -> Watched:
        """The rate coefficients whose errors are controlled in these cases."""
        collisions = self.collisions
        return Watched(self, collisions.rate_factors(conditions), collisions.weights_by_collision(conditions))

    def reported(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` without the coefficients that were not asked for. Tables of rates are keyed by name."""
        kept = {name: value for name, value in values.items() if name in self.names or not QUANTITIES[name].of}
        if "rates" in kept:
            is_wanted = dict(zip(kept["rates"], self.rates, strict=True))
            kept["rates"] = {key: rate for key, rate in kept["rates"].items() if is_wanted[key]}
        return kept


class Watched(NamedTuple):
    """A linear map from the plain rates ⟨σv⟩ of all collisions to the *watched* rates.

    Those are the wanted keys of `rates`, and then the wanted totals of ionization and attachment.

    Attributes:
        factors: (cases, collisions), which turn a plain rate into the reported one, as for three-body attachment.
        weights: (cases, collisions), with which a plain rate enters a total.
    """

    wanted: Wanted
    factors: Array
    weights: Array

    @property
    def counted_from(self) -> float:
        return self.wanted.counted_from

    @property
    def involved(self) -> Mask:
        """The collisions that bear on any watched rate."""
        return self.wanted.rates | self.wanted._totals.any(axis=1)

    def of_cases(self, cases: Indices) -> Watched:
        if len(self.factors) == 1:
            return self
        return Watched(self.wanted, self.factors[cases], self.weights[cases])

    def __call__(self, plain: Array) -> Array:
        """The watched rates (cases, watched) from `plain` ones (cases, collisions). One case may serve all the rows."""
        single = (plain * self.factors).compress(self.wanted.rates, axis=1)
        return np.concatenate([single, (plain * self.weights) @ self.wanted._totals], axis=1)
