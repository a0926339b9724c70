"""A small table, built once."""

import warnings

import numpy as np
import pytest
from tables.samples import BOX, mixture

import petscbte as bte


@pytest.fixture(scope="session")
def gas():
    return mixture()


@pytest.fixture(scope="session")
def table(gas):
    """Finished. Its fraction starts at zero, and its rates fall through the floor."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bte.PhysicsWarning)
        built = bte.Table(gas, **BOX)
        built.build()
    return built


@pytest.fixture(scope="session")
def cells():
    """Random points of that table; every fourth is close to a fraction of zero."""
    generator = np.random.default_rng(0)
    low, high = BOX["field"]
    share = BOX["fractions"]["Q"][1] * generator.random(120) ** np.resize([1, 1, 1, 12], 120)
    return {"field": low * (high / low) ** generator.random(120), "fractions": {"Q": share, "Ar": 1 - share}}
