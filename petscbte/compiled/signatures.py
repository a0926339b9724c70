"""The types of a kernel's arguments, as its annotations give them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

LANES = 8  # doubles in a vector of AVX-512, and in a line of the cache


class ArrayOf(NamedTuple):
    """A writable, aligned, C-contiguous array."""

    dtype: str
    dimensions: int


class TupleOf(NamedTuple):
    """An instance of the `NamedTuple` class `cls`."""

    cls: type
    fields: dict[str, Kind]


Kind = ArrayOf | TupleOf | type  # the last is int, float or bool


@functools.cache
def kind_of(hint: Any) -> Kind:
    """Read an annotation."""
    if hint in (int, float, bool):
        return hint
    if isinstance(getattr(hint, "__metadata__", [None])[0], ArrayOf):
        return hint.__metadata__[0]
    if hasattr(hint, "_fields"):
        hints = get_type_hints(hint, include_extras=True)
        return TupleOf(hint, {name: kind_of(hints[name]) for name in hint._fields})
    raise TypeError(f"a kernel takes int, float, bool, arrays such as Reals1, and NamedTuples of those, not {hint}")


@functools.cache
def parameters_of(function: Callable[..., Any]) -> dict[str, Kind]:
    """The kind of each parameter, in their order."""
    hints = get_type_hints(function, include_extras=True)
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return {name: kind_of(hints[name]) for name in names}


def classes_in(kinds: dict[str, Kind]) -> list[type]:
    """The `NamedTuple` classes among these kinds, however deeply nested."""
    tuples = [kind for kind in kinds.values() if isinstance(kind, TupleOf)]
    return [cls for kind in tuples for cls in (kind.cls, *classes_in(kind.fields))]
