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
_TOTALS = {
    "ionization": ("ionization_rate", "townsend_ionization"),
    "attachment": ("attachment_rate", "townsend_attachment"),
}


@dataclass(frozen=True)
class Wanted:
    """The coefficients to report, by their `names`, and which of the collisions' `rates`.

    A rate counts in the error from `counted_from` on. That is half the floor, so that a rate at the floor counts
    whichever way its error goes.
    """

    names: frozenset[str]
    rates: Mask
    collisions: Collisions
    in_time: bool
    counted_from: float

    @staticmethod
    def of(conditions: Conditions, collisions: Collisions, kind: str) -> Wanted:
        """`kind` is steady, time or periodic."""
        choices = conditions.quantities, conditions.growth, conditions.rate_floor
        kept = collisions.cache.get((Wanted, kind))
        if kept is None or kept[0] != choices:
            kept = collisions.cache[Wanted, kind] = choices, Wanted.checked(conditions, collisions, kind)
        return kept[1]

    @staticmethod
    def checked(conditions: Conditions, collisions: Collisions, kind: str, lacking: tuple[str, ...] = ()) -> Wanted:
        """Like `of`, for a solver that is `lacking` some of the results of its kind."""
        shared = collisions, kind != "steady", conditions.rate_floor / 2
        kinds = {kind, "time"} if kind == "periodic" else {kind}
        offered = [name for name, quantity in QUANTITIES.items() if kinds & set(quantity.of) and name not in lacking]
        if conditions.quantities is None:
            return Wanted(frozenset(offered), np.ones(len(collisions.all), dtype=bool), *shared)
        for name in conditions.quantities:
            if name not in offered and name not in collisions.names:
                raise InputError(
                    f"quantities names '{name}', which this solver does not give."
                    f"{suggest(name, offered + collisions.names)} "
                    f"It gives {', '.join(offered)}, and keys of rates such as '{collisions.names[-1]}'."
                )
            if conditions.growth == "spatial" and name in offered and QUANTITIES[name].gradients not in ("", "x"):
                raise InputError(f"quantities names '{name}', which growth=spatial does not define")
        rates = np.isin(collisions.names, conditions.quantities) | (
            not {"rates", "process_power"}.isdisjoint(conditions.quantities)
        )
        names = {
            "mean_energy",
            *(name for name in conditions.quantities if name in offered),
            *["rates"] * bool(rates.any()),
        }
        return Wanted(frozenset(names), rates, *shared)

    @cached_property
    def compared(self) -> frozenset[str]:
        """The coefficients whose errors stand for those of `names`."""
        return frozenset(_IMPLIED.get(name, name) for name in self.names)

    @cached_property
    def gradients(self) -> str:
        """What `Quantity.gradients` asks for, joined."""
        return " ".join(QUANTITIES[name].gradients for name in self.names).strip()

    @cached_property
    def _totals(self) -> Array:
        """A matrix (collisions, totals), which sums the ionization and the attachment, if those are wanted."""
        grows = not self.names.isdisjoint(("density_ratio", "log_density_ratio", "power", "process_power"))
        kinds = [kind for kind, names in _TOTALS.items() if grows or not self.names.isdisjoint(names)]
        members = np.array([[one.kind == kind for kind in kinds] for one in self.collisions.all], dtype=float)
        return members[:, members.any(axis=0)]

    @cached_property
    def watched_resonant(self) -> Mask:
        """Which of the `watched` rates are single rates over narrow resonances."""
        return np.append(self.collisions.feels_resonances[self.rates], np.zeros(self._totals.shape[1], dtype=bool))

    def watched(self, conditions: Conditions) -> Watched:
        """The rate coefficients that matter in these cases."""
        collisions = self.collisions
        return Watched(self, collisions.rate_factors(conditions), collisions.weights_by_collision(conditions))

    def reported(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` without the coefficients that were not asked for. Tables of rates are keyed by name."""
        kept = {name: value for name, value in values.items() if name in self.names or not QUANTITIES[name].of}
        if "rates" in kept:
            kept["rates"] = {
                key: rate for (key, rate), own in zip(kept["rates"].items(), self.rates, strict=True) if own
            }
        return kept


class Watched(NamedTuple):
    """A linear map from each collision's plain rate to the wanted rates and totals, with a row for each case."""

    wanted: Wanted
    factors: Array
    weights: Array

    @property
    def counted_from(self) -> float:
        return self.wanted.counted_from

    @property
    def involved(self) -> Mask:
        """The collisions that bear on any of them."""
        return self.wanted.rates | self.wanted._totals.any(axis=1)

    def of_cases(self, cases: Indices) -> Watched:
        if len(self.factors) == 1:
            return self
        return Watched(self.wanted, self.factors[cases], self.weights[cases])

    def __call__(self, plain: Array) -> Array:
        """From (cases, collisions) to (cases, wanted). One case may stand for all the rows."""
        single = (plain * self.factors).compress(self.wanted.rates, axis=1)
        return np.concatenate([single, (plain * self.weights) @ self.wanted._totals], axis=1)
