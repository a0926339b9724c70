"""Numbers as BOLSIG+ writes them, in the fixed columns of Fortran's G format."""

from __future__ import annotations

import math

from ..results.export.bolsig_format import SMALLEST


def exponential(value: float, digits: int) -> str:
    """Fortran's E format, with room for a sign and a space before it.

    >>> exponential(-0.0123, 4)
    ' -0.1230E-01'
    """
    if not math.isfinite(value):
        return "NaN".rjust(digits + 8)
    if abs(value) < SMALLEST:
        return f"  0.{'0' * digits}E+00"
    mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
    sign = "-" if value < 0 else " "
    return f" {sign}0.{mantissa.replace('.', '')}E{int(exponent) + 1:+03d}"


def general(value: float, digits: int) -> str:
    """Fortran's G format: fixed notation where that shows just the `digits`, and else `exponential`.

    >>> general(300, 4), general(999.96, 4), general(0, 4), general(1e18, 4)
    ('   300.0    ', '   1000.    ', '   0.000    ', '  0.1000E+19')
    """
    text = exponential(value, digits)
    if not math.isfinite(value):
        return text
    rounded = float(text)
    whole_digits = int(text.partition("E")[2]) if rounded else 1
    if not 0 <= whole_digits <= digits:
        return text
    return f"{rounded:#{digits + 4}.{digits - whole_digits}f}    "
