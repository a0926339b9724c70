"""The numbers that a table holds for each point, and the factors that they are known to have."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import InputError, suggest
from ..gas.collisions import Collisions, prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions, check_steady
from ..results.quantities import POWERS, QUANTITIES
from ..results.wanted import Wanted
from .box import Box

_DIRECTIONS = "xyz"
_POWERS_OF_FIELD = {
    "drift_velocity": 1,
    "bulk_drift_velocity": 1,
    "drift_vector": 1,
    "power:field": 2,
    "townsend_ionization": -1,
    "townsend_attachment": -1,
}
_TRACES = np.array([1e-9, 1e-10])  # fractions between which a weight shows the power with which it vanishes


@dataclass(frozen=True)
class Column:
    """One number: a `quantity`, or the `part` of it that is a key or a component.

    It is a smooth function times whole `powers` of each axis's value and, last, of the rest of the gas.
    """

    quantity: str
    part: str
    powers: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.part if self.quantity == "rates" else ":".join(filter(None, (self.quantity, self.part)))

    @property
    def result(self) -> str:
        """The name by which `quantities` asks for it: that of its quantity, or its key in `rates`."""
        return self.part if self.quantity == "rates" else self.quantity

    @property
    def unit(self) -> str:
        return QUANTITIES[self.quantity].unit


def conditions_at(gas: Gas, box: Box, points: Array) -> tuple[Conditions, Collisions]:
    """The solver's cases at points (axes, cases). Where the mean energy is given, the field is a stand-in."""
    keywords = box.keywords(points)
    if keywords.pop("mean_energy", None) is not None:
        keywords["field"] = 1.0
    conditions, collisions = prepare(gas, keywords, shape=(points.shape[1],))
    check_steady(conditions)
    return conditions, collisions


def parts_of(quantity: str, collisions: Collisions) -> Sequence[str]:
    """The keys or components of a quantity, in the solver's order. A scalar has one, which is empty."""
    if quantity in ("rates", "power"):
        return collisions.names if quantity == "rates" else POWERS
    rank = QUANTITIES[quantity].rank
    return ["".join(_DIRECTIONS[one] for one in index) for index in np.ndindex((len(_DIRECTIONS),) * rank)]


def make_columns(gas: Gas, box: Box) -> list[Column]:
    """A column for each number that `steady` gives under the box's conditions."""
    middle = box.values(box.bounds.mean(axis=1, keepdims=True))
    conditions, collisions = conditions_at(gas, box, middle)
    wanted = Wanted.of(conditions, collisions, "steady")
    if "process_power" in (conditions.quantities or ()):
        raise InputError("a table holds no process_power; it holds rates and power")
    names = [name for name in QUANTITIES if name in wanted.names - {"process_power"}]
    if conditions.growth == "spatial":
        names = [name for name in names if QUANTITIES[name].gradients in ("", "x")]
    if "mean_energy" in box.keywords(middle):
        names = ["field", *names]
    unwanted = {name for name, is_wanted in zip(collisions.names, wanted.rates, strict=True) if not is_wanted}
    orders = [_vanishing(gas, box, middle, index) for index in range(len(box.axes) + 1)]
    columns = []
    for quantity in names:
        for part in (part for part in parts_of(quantity, collisions) if part not in unwanted):
            name = Column(quantity, part, ()).name
            powers = [by_name.get(name, 0) for by_name in orders]
            if "field" in box.names:
                powers[box.names.index("field")] = _POWERS_OF_FIELD.get(name, _POWERS_OF_FIELD.get(quantity, 0))
            columns.append(Column(quantity, part, tuple(powers)))
    return columns


def _vanishing(gas: Gas, box: Box, middle: Array, index: int) -> dict[str, int]:
    """By column name, the power n with which a three-body rate or a total vanishes as x^n.

    x is the fraction on the axis `index`. The index past the last axis stands for the rest of the gas.
    """
    shares = [axis.species is not None for axis in box.axes]
    points = np.repeat(middle, len(_TRACES), axis=1)
    highs = np.array([axis.high for axis in box.axes])[shares, None]
    if index < len(shares) and shares[index]:
        points[index] = _TRACES
    elif index == len(shares) and any(shares) and not gas._minor:
        points[shares] = highs / highs.sum() * (box.unheld - _TRACES)
    else:
        return {}
    conditions, collisions = conditions_at(gas, box, points)
    found = dict(zip(collisions.names, _orders(collisions.rate_factors(conditions)), strict=True))
    weights = collisions.weights(conditions)[:, collisions.channel_of]
    for kind in ("ionization", "attachment"):
        members = weights[:, getattr(collisions, kind)]
        found[f"{kind}_rate"] = found[f"townsend_{kind}"] = min(_orders(members[:, members.all(axis=0)]), default=0)
    return found


def _orders(values: Array) -> list[int]:
    """ln(y₁/y₂)/ln(x₁/x₂) for each column of values y at the two `_TRACES` x; 0 where y vanishes whatever x is."""
    ratios = np.divide(values[0], values[1], out=np.ones(values.shape[1]), where=values.all(axis=0))
    return np.rint(np.log(ratios) / np.log(_TRACES[0] / _TRACES[1])).astype(int).tolist()


def known_factors(box: Box, columns: Sequence[Column], points: Array) -> Array:
    """The product of the `Column.powers` at points (axes, cases), as an array (cases, columns)."""
    variables = np.vstack([points, box.rest(points)]).T
    return np.prod(variables[:, None, :] ** np.array([column.powers for column in columns]), axis=2)


def choose(columns: Sequence[Column], names: Any) -> list[int]:
    """The columns that make up these results or keys of `rates`."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    known = dict.fromkeys(one.quantity for one in columns)
    keys = [one.part for one in columns if one.quantity == "rates"]
    for name in listed or [names]:
        if not isinstance(name, str) or (name not in known and name not in keys):
            hint = suggest(str(name), [*known, *keys])
            raise InputError(f"the table holds no {name!r:.60}.{hint} It has: {', '.join(known)}")
    return [
        index
        for index, one in enumerate(columns)
        if one.quantity in listed or (one.quantity == "rates" and one.part in listed)
    ]


def by_quantity(columns: Sequence[Column], rows: Array, shape: tuple[int, ...]) -> Mapping[str, Any]:
    """Rows (columns, cells) in the form of a result's attributes, without a copy."""
    found: dict[str, Any] = {}
    for index, column in enumerate(columns):
        if rank := QUANTITIES[column.quantity].rank:
            if column.quantity not in found:
                components = rows[index : index + len(_DIRECTIONS) ** rank]
                found[column.quantity] = components.T.reshape(shape + (len(_DIRECTIONS),) * rank)
        elif column.part:
            found.setdefault(column.quantity, {})[column.part] = shaped(rows[index], shape)
        else:
            found[column.quantity] = shaped(rows[index], shape)
    return found


def shaped(row: Array, shape: tuple[int, ...]) -> Any:
    """A value for each cell in the shape of the call's arguments; a plain number if they were numbers."""
    return row.reshape(shape) if shape else row.item()
