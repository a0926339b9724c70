"""The comparisons that the other tests rely on can fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

RATE = 7.9e-17  # m³/s, as for ionization of argon at 100 Td


@pytest.mark.parametrize("tolerance", [{}, {"rel": 1e-3}], ids=str)
@pytest.mark.parametrize("wrong", [-RATE, 0.0, 1.01 * RATE, np.nan])
def test_a_wrong_rate_is_not_approximately_right(wrong, tolerance):
    assert wrong != pytest.approx(RATE, **tolerance)
    assert np.array([wrong]) != pytest.approx(np.array([RATE]), **tolerance)
    assert {"ionization": wrong} != pytest.approx({"ionization": RATE}, **tolerance)


def test_the_default_relative_tolerance_stays():
    assert pytest.approx(RATE) == RATE * (1 + 5e-7)
    assert pytest.approx(RATE) != RATE * (1 + 2e-6)


def test_an_absolute_tolerance_counts_only_when_given():
    assert pytest.approx(0) != RATE
    assert pytest.approx(0, abs=2 * RATE) == RATE


def test_nan_matches_nan_only_on_request():
    with pytest.raises(AssertionError):
        assert_allclose([np.nan], [np.nan])
    assert_allclose([np.nan], [np.nan], equal_nan=True)
