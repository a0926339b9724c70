"""The energies and statistical weights of levels, from the transitions that join them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """A transition between two labelled levels: its loss in eV, and the upper weight over the lower if known."""

    lower: str
    upper: str
    loss: float
    ratio: float | None


def labels_of(steps: Iterable[Step]) -> list[str]:
    """The levels that the steps join, in the order in which they appear."""
    return list(dict.fromkeys(label for step in steps for label in (step.lower, step.upper)))


def energies_from(known: Mapping[str, float], steps: Sequence[Step]) -> dict[str, float]:
    """The energy of every level that steps join to a `known` one."""
    return _spread(known, steps, lambda energy, step, sign: energy + sign * step.loss)


def weights_from(known: Mapping[str, float], steps: Sequence[Step]) -> dict[str, float]:
    """The weight of every level that steps with a ratio join to a `known` one."""
    stated = [step for step in steps if step.ratio]
    return _spread(known, stated, lambda weight, step, sign: weight * (step.ratio or 1.0) ** sign)


def first_of_each_group(labels: Iterable[str], steps: Sequence[Step]) -> list[str]:
    """One of `labels` for each group of them that the steps join."""
    neighbours = _neighbours(steps)
    firsts = []
    seen: set[str] = set()
    for label in labels:
        if label not in seen:
            firsts.append(label)
            seen.update(_walk({label: 0.0}, neighbours, lambda *_: 0.0))
    return firsts


_Neighbours = dict[str, list[tuple[str, Step, int]]]
_Rule = Callable[[float, Step, int], float]  # the value after a step, which goes up for the sign 1 and down for -1


def _neighbours(steps: Sequence[Step]) -> _Neighbours:
    neighbours: _Neighbours = {}
    for step in steps:
        neighbours.setdefault(step.lower, []).append((step.upper, step, 1))
        neighbours.setdefault(step.upper, []).append((step.lower, step, -1))
    return neighbours


def _spread(known: Mapping[str, float], steps: Sequence[Step], rule: _Rule) -> dict[str, float]:
    return _walk(known, _neighbours(steps), rule)


def _walk(known: Mapping[str, float], neighbours: _Neighbours, rule: _Rule) -> dict[str, float]:
    """Breadth first, so that each level is reached by the fewest steps, whose rounding adds up least."""
    found = dict(known)
    queue = list(found)
    for label in queue:
        for other, step, sign in neighbours.get(label, ()):
            if other not in found:
                found[other] = rule(found[label], step, sign)
                queue.append(other)
    return found
