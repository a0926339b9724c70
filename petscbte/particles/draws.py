"""Random numbers. Each particle has its own SplitMix64 stream, so no result depends on threads or ranks.

Every function takes a stream's state, and returns the next state first.
"""

import math
from typing import Any

import numpy as np

from .inline import inline

Stream = Any  # a 64-bit state
# The constants of SplitMix64.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
_LOW_21_BITS = np.uint64(2**21 - 1)


@inline
def bits(stream: Stream) -> tuple[Stream, Any]:
    stream = stream + _INCREMENT
    mixed = (stream ^ (stream >> np.uint64(30))) * _FIRST_MULTIPLIER
    mixed = (mixed ^ (mixed >> np.uint64(27))) * _SECOND_MULTIPLIER
    return stream, mixed ^ (mixed >> np.uint64(31))


@inline
def uniform(stream: Stream) -> tuple[Stream, float]:
    """Between 0 and 1, and never either."""
    stream, drawn = bits(stream)
    return stream, (float(np.int64(drawn >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def exponential(stream: Stream) -> tuple[Stream, float]:
    stream, drawn = uniform(stream)
    return stream, -math.log(drawn)


@inline
def in_cube(stream: Stream) -> tuple[Stream, float, float, float]:
    """Three numbers between −1 and 1, of 21 bits each."""
    stream, drawn = bits(stream)
    a = np.int64(drawn & _LOW_21_BITS)
    b = np.int64((drawn >> np.uint64(21)) & _LOW_21_BITS)
    c = np.int64((drawn >> np.uint64(42)) & _LOW_21_BITS)
    unit = 2.0**-20
    start = 2.0**-21 - 1  # the middle of the lowest interval
    return stream, start + unit * int(a), start + unit * int(b), start + unit * int(c)


@inline
def in_disc(stream: Stream) -> tuple[Stream, float, float, float]:
    """A point of the unit disc, and its squared radius."""
    while True:
        stream, a, b, _ = in_cube(stream)
        squared = a * a + b * b
        if squared < 1.0:
            return stream, a, b, squared


@inline
def direction(stream: Stream) -> tuple[Stream, float, float, float]:
    """A point of the unit sphere, by Marsaglia's method."""
    stream, a, b, squared = in_disc(stream)
    factor = 2 * math.sqrt(1 - squared)
    return stream, a * factor, b * factor, 1 - 2 * squared
