"""The discrete Coulomb term and the Jacobian."""

import numpy as np
import pytest
from models import two_gases
from scipy import special

from codegen import coulomb as generator
from petscbte.adapt.grids import Discretisation
from petscbte.basis import harmonics as sphere
from petscbte.basis.distributions import Distributions
from petscbte.basis.harmonics import Symmetry
from petscbte.gas.collisions import prepare
from petscbte.operators.coulomb import CoulombTerm
from petscbte.operators.device import HOST
from petscbte.operators.equation import Closure, Equation
from petscbte.operators.matrices import Shell
from petscbte.operators.space import GROWTH, Structure

GIVEN = {"field": [30, 300], "ionization_degree": 1e-2, "ion_charge": 1, "magnetic_field": 200, "field_angle": 50}
CONDITIONS, COLLISIONS = prepare(two_gases(), GIVEN)


def space_of(terms, symmetry=Symmetry.AXIAL, cells=14, ions=False):
    return Discretisation(6 * np.linspace(0, 1, cells + 1) ** 1.2, COLLISIONS).space(
        terms, Structure(symmetry, True, ions)
    )


def collide(space, states):
    term = CoulombTerm.of(space, HOST)
    return term.evaluate(term.values(states), np.zeros(len(states)))


def by_spline(space, states):
    return states[:, :GROWTH].reshape(len(states), len(space.harmonics), -1).swapaxes(1, 2)


def random_states(space, seed=1):
    maxwellians = np.exp(-(space.grid.points.ravel() ** 2) / np.array([[3.0], [5.0]]))
    states = space.adopt(Distributions.isotropic_from(space.grid, maxwellians))
    noise = np.random.default_rng(seed).normal(size=(2, space.unknowns))
    states[:, :GROWTH] += 0.3 * noise * states[:, space.isotropic][:, space.spline_of]
    states[:, :GROWTH][:, space.spline_of >= space.grid.size - 2] = 0.0  # no electron is at the end of the grid
    states[:, space.idle] = 0.0
    return states


def test_the_generated_kernel_is_fresh():
    assert generator.TARGET.read_text(encoding="utf-8") == generator.source(), "run `make kernel`"


@pytest.mark.parametrize(
    ("terms", "symmetry"), [*((terms, Symmetry.AXIAL) for terms in (*range(2, 9), 20)), (4, Symmetry.OBLIQUE)]
)
def test_number_momentum_and_energy_are_conserved(terms, symmetry):
    space = space_of(terms, symmetry, cells=64)
    grid, change = space.grid, collide(space, random_states(space))
    speed = grid.project(1, grid.points.ravel())
    tests = [((0, 0), grid.one), ((0, 0), grid.energy)]
    for harmonic, test in tests + [(one, speed) for one in sphere.DIPOLES if one in space.harmonics]:
        own = change[:, space.where(harmonic)]
        assert np.abs(own @ test).max() < 1e-13 * (np.abs(own) @ np.abs(test)).min()


def drifting_maxwellian(space, stretch=1.0):
    """exp(−|x − 0.2 z|²), by harmonics."""
    x, degrees = space.grid.points.ravel(), space.degrees
    shapes = [np.sqrt(2 * l + 1) * np.exp(-(x**2)) * special.spherical_in(l, 0.4 * x) * stretch**l for l in degrees]
    parts = [
        space.grid.project(l % 2, shape) * space.grid.scale[l % 2] for l, shape in zip(degrees, shapes, strict=True)
    ]
    return space.adopt(Distributions(space.grid, space.harmonics, np.array(parts)[None], np.zeros(1)))


def test_a_drifting_maxwellian_is_stationary():
    def change(cells, stretch=1.0):
        space = space_of(8, cells=cells)
        rows = by_spline(space, collide(space, drifting_maxwellian(space, stretch)))[0]
        return np.abs(np.cumsum(rows / np.maximum(space.grid.scale[space.degrees % 2].T, 1e-300), axis=0)).max()

    assert change(96) < change(48) / 3 < change(24) / 9
    assert change(96) < 1e-3 * change(96, stretch=1.5)


def rotated(space, states, turn):
    """The states of the distribution turned by the matrix `turn`."""
    directions = np.random.default_rng(2).normal(size=(3, 200))
    directions /= np.linalg.norm(directions, axis=0)
    before, after = (
        sphere.evaluate(space.harmonics, n[2], np.arctan2(n[1], n[0])) for n in (directions, turn.T @ directions)
    )
    result = states.copy()
    result[:, :GROWTH] = (
        (by_spline(space, states) @ after @ np.linalg.pinv(before)).swapaxes(1, 2).reshape(len(states), -1)
    )
    return result


def test_rotating_both_fields_rotates_every_term():
    """Collisions commute with any rotation, and the angular factors of E and of B turn as vectors."""
    from scipy.spatial.transform import Rotation

    space = space_of(4, Symmetry.OBLIQUE)
    states, turn = random_states(space), Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    change = collide(space, states)
    assert collide(space, rotated(space, states, turn)) == pytest.approx(
        rotated(space, change, turn), abs=1e-11 * np.abs(change).max()
    )
    harmonics, count = space.harmonics, len(space.harmonics)
    basis = np.zeros((count, space.size))
    basis[:, space.layout[:, 0]] = np.eye(count)
    wigner = rotated(space, basis, turn)[:, space.layout[:, 0]].T
    for factor in (
        lambda axis: sphere.direction(harmonics, harmonics, axis),
        lambda axis: sphere.rotation(harmonics, axis),
    ):
        vector = np.array([factor(axis) for axis in range(3)])
        assert wigner @ vector @ wigner.T == pytest.approx(np.tensordot(turn.T, vector, axes=1), abs=1e-10)


@pytest.mark.parametrize(("evolves", "spatial"), [(False, False), (False, True), (True, False)])
def test_the_shell_jacobian_equals_finite_differences(evolves, spatial):
    space = space_of(3, Symmetry.OBLIQUE, ions=True)
    equation = Equation(space, CONDITIONS, closure=Closure.NORMALISED if evolves else Closure.STEADY, spatial=spatial)
    states, shift = random_states(space), 0.7 * evolves
    states[:, GROWTH] = 0.01
    steps = np.random.default_rng(3).normal(size=states.shape)
    ahead, behind = (equation.residual(one, shift * one) for one in (states + 1e-6 * steps, states - 1e-6 * steps))
    equation.linearise(equation.background(states), shift)
    jacobian = Shell(equation.apply, equation.shape, HOST).mat()
    x, y = jacobian.createVecs()
    x.array[:] = steps.ravel()
    jacobian.mult(x, y)
    assert y.array == pytest.approx((ahead - behind).ravel() / 2e-6, abs=1e-7 * np.abs(y.array).max())
    jacobian.destroy()
