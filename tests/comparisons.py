"""Defaults under which the usual comparisons can fail. conftest.py installs them for every test."""

from functools import partial

import numpy as np
import pytest

DEFAULT_RELATIVE_TOLERANCE = 1e-6  # pytest's own
_pytest_approx = pytest.approx


def approx(expected, rel=None, abs=None, nan_ok=False):
    """`pytest.approx`, with no absolute tolerance unless one is given.

    Its default of 1e-12 accepts any rate coefficient or cross section in SI units, even one of the wrong sign.
    """
    if abs is None:
        abs = 0
        # Given `abs` alone, pytest would drop its relative tolerance.
        rel = DEFAULT_RELATIVE_TOLERANCE if rel is None else rel
    return _pytest_approx(expected, rel=rel, abs=abs, nan_ok=nan_ok)


def install(patch: pytest.MonkeyPatch):
    """Make tiny values count, and let NaN match NaN only where a test asks for it."""
    patch.setattr(pytest, "approx", approx)
    patch.setattr(np.testing, "assert_allclose", partial(np.testing.assert_allclose, equal_nan=False))
