"""A rate over a narrow resonance needs many terms. A build names it first, and spares the other results those terms."""

import numpy as np
import pytest

import petscbte as bte
from petscbte.algebra.steady.solver import SteadySolver
from petscbte.tables import forecast, patch
from petscbte.tables.solves import PatchSolver, Terms


@pytest.fixture(scope="module")
def resonant():
    peak = ([0.2, 0.39, 0.4, 0.41, 100], [0, 0, 5e-21, 0, 0])
    ramp = ([4, 10, 1e4], [0, 2e-20, 2e-20])
    processes = [bte.Excitation(0.2, peak, target="X", product="X(v)"), bte.Excitation(4, ramp, target="X")]
    return bte.Gas([bte.Elastic(1e-4, 6e-20, target="X"), *processes])


def test_a_slow_build_names_the_result_that_holds_it_up(resonant, monkeypatch):
    monkeypatch.setattr(forecast, "typical_solves", lambda _: 1e9)
    monkeypatch.setattr(forecast, "_TIMED_POINTS", 1)
    named = r"held up by 'X -> X\(v\)': at field = [.\d]+ Td they need \d+ terms.* Leave them out"
    with pytest.raises(RuntimeWarning, match=named):
        bte.Table(resonant, field=(20, 30)).build()
    with pytest.raises(RuntimeWarning, match=r"what they need\.$"):
        bte.Table(resonant, field=(20, 30), quantities=["mobility"]).build()


def test_diffusion_is_solved_with_only_the_terms_that_it_needs(resonant, monkeypatch):
    table = bte.Table(resonant, field=(20, 30))
    solver = PatchSolver(resonant, table._box, table._columns)
    site = np.log([[25.0]])
    terms, _ = patch.terms_needed(solver, solver.solve(site, patch.PILOT_SHARE))
    assert 0 < 2 * terms.gradients <= terms.distribution
    with_all_terms = solver.solve(site, patch.GRID_SHARE, Terms(terms.distribution))

    solve = SteadySolver.solve
    terms_of_gradients = set()

    def noting(self, *arguments):
        if self.gradients:
            terms_of_gradients.add(self.space.terms)
        return solve(self, *arguments)

    monkeypatch.setattr(SteadySolver, "solve", noting)
    assert with_all_terms.distance(solver.solve(site, patch.GRID_SHARE, terms)) < patch.PILOT_SHARE * table.tolerance
    assert terms_of_gradients == {terms.gradients}
