"""`Lanes`: eight numbers that compiled code adds, subtracts, multiplies or divides in one instruction.

Our loops are short, so the tests and the scalar remainders that a compiler puts around its own vector code cost more
than their work. Here a `count` masks the end of a loop instead. An index runs through the whole of a contiguous array,
whatever its shape, and nothing checks it.
"""

from typing import Any

from .deferred import Intrinsic
from .signatures import LANES

__all__ = ["LANES", "larger", "load", "magnitude", "spread", "store", "total", "totals"]

load: Any = Intrinsic("load")  # (array, at, count): the first `count` numbers from `at` on, and zeros after them
store: Any = Intrinsic("store")  # (array, at, count, lanes): writes the first `count` of the lanes
spread: Any = Intrinsic("spread")  # (value): one number in every lane
total: Any = Intrinsic("total")  # (lanes): the sum over the lanes
totals: Any = Intrinsic("totals")  # (a, b, c, d): the `total` of each in the first four lanes; cheaper than four sums
magnitude: Any = Intrinsic("magnitude")  # (lanes): the absolute values
larger: Any = Intrinsic("larger")  # (first, second): the larger in each lane, or the first where either is NaN
