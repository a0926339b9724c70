"""An invented mixture, and the error of a lookup as the solver itself measures errors."""

import numpy as np

import petscbte as bte
from petscbte.adapt.norms import in_units_of, scales
from petscbte.constants import RATE_FLOOR
from petscbte.gas.collisions import prepare
from petscbte.results.wanted import Wanted

BOX = {"field": (5, 100), "fractions": {"Q": (0, 0.02)}, "gas_density": 1e25, "terms": 2}


def mixture():
    """Argon with Q, which vibrates and attaches in three-body collisions."""
    return bte.Gas(
        [
            *bte.Gas.builtin("Ar").processes,
            bte.Elastic(2e-5, 8e-20, target="Q"),
            bte.Excitation(0.3, lambda e: 2e-21 * (e - 0.3) / e**2, target="Q", product="Q*"),
            bte.Attachment(lambda e: 1e-42 / (1 + e), three_body=True, target="Q", product="Q-"),
        ],
        {"Ar": 0.99, "Q": 0.01},
    )


def _arrays(result, names):
    values = {name: getattr(result, name) for name in names}
    return {name: np.column_stack(list(one.values())) if isinstance(one, dict) else one for name, one in values.items()}


def true_errors(local, gas, **conditions):
    """Of each cell, against solves that are twenty times better than the default tolerance."""
    exact = bte.steady(gas, **{"tolerance": 5e-5} | conditions)
    names = local.units.keys() - {"error", "converged"}
    ours, theirs = _arrays(local, names), _arrays(exact, names)
    assert np.isfinite([ours["rates"], theirs["rates"]]).all()
    assert not ((ours["rates"] > 1.01 * RATE_FLOOR) & (theirs["rates"] < RATE_FLOOR)).any()
    wanted = Wanted.of(*prepare(gas, {"field": 1.0}), "steady")
    first, second = in_units_of(scales(theirs, wanted), [ours, theirs], names, wanted).values
    return np.abs(first - second).max(axis=1)
