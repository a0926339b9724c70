"""With the public matrices, a user's own SLEPc and TS give what our solvers do."""

import json

import numpy as np
import pytest
from petsc4py import PETSc
from slepc4py import SLEPc

import petscbte as bte
from petscbte.cli.main import main


def operator(ops):
    return ops.collisions + ops.electric + ops.magnetic


def eigenvalue_near(matrix, mass, target):
    eps = SLEPc.EPS().create(PETSc.COMM_SELF)
    eps.setOperators(matrix, mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    eps.getST().setType("sinvert")
    eps.setTarget(target)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setTolerances(1e-12)
    eps.solve()
    return eps.getEigenvalue(0).real


@pytest.mark.parametrize("given", [{"terms": 6}, {"terms": 4, "magnetic_field": 300, "field_angle": 60}])
def test_the_dispersion_relation_gives_growth_bulk_drift_and_diffusion(argon, given):
    """A density that goes as exp(k z) grows at the rate ν − W k + D k²."""
    expected = bte.steady(argon, 300, **given)
    density = expected.gas_density
    growth = density * expected.ionization_rate
    k = 0.01 * expected.bulk_drift_velocity * density / expected.bulk_longitudinal_diffusion
    with bte.Operators(argon, 300, **given) as ops:
        matrices = [operator(ops) - one * ops.velocity("z") for one in (-k, 0.0, k)]
        before, middle, after = (eigenvalue_near(matrix, ops.mass, 2 * growth) for matrix in matrices)
    assert middle == pytest.approx(growth, rel=2e-3)
    assert (before - after) / (2 * k) == pytest.approx(expected.bulk_drift_velocity, rel=2e-3)
    diffusion = (before - 2 * middle + after) / (2 * k**2)
    assert density * diffusion == pytest.approx(expected.bulk_longitudinal_diffusion, rel=2e-3)


def test_a_users_ts_agrees_with_transient(argon):
    def start(energy):
        return np.exp(-((energy / 5) ** 2))

    expected = bte.transient(argon, 200, [1e-9], initial=start, terms=4)
    with bte.Operators(argon, 200, terms=4) as ops:
        whole = operator(ops)

        def residual(ts, time, state, rate, result):
            (ops.mass * rate - whole * state).copy(result)

        def jacobian(ts, time, state, rate, shift, matrix, _):
            (shift * ops.mass - whole).copy(matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)

        state = ops.vector(start)
        ts = PETSc.TS().create(PETSc.COMM_SELF)
        ts.setType("cn")
        ts.setIFunction(residual, state.duplicate())
        ts.setIJacobian(jacobian, ops.mass - whole)
        ts.getSNES().setType("ksponly")
        ts.getSNES().getKSP().getPC().setType("lu")
        ts.setTimeStep(5e-12)
        ts.setMaxTime(1e-9)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        ts.solve(state)
        found = ops.result(state)
    for name in ("mean_energy", "drift_velocity", "ionization_rate", "density_ratio"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name)[0], rel=2e-3)


def test_the_state_has_the_results_of_steady_and_no_padding(argon):
    given = {"terms": 4, "ionization_degree": 1e-3, "ion_charge": 1}
    expected = bte.steady(argon, 50, **given)
    with bte.Operators(argon, 50, **given) as ops:
        state = ops.state
        assert ops.number.dot(state) == pytest.approx(1)
        assert ops.energy.dot(state) == pytest.approx(expected.mean_energy, rel=1e-3)
        for name, rate in expected.rates.items():
            assert ops.rates[name].dot(state) == pytest.approx(rate, rel=1e-3, abs=0)
        assert ops.mass.getDiagonal().array.min() > 0
        assert sorted(np.concatenate([one.array for one in ops.harmonics.values()])) == list(range(state.size))
        assert list(ops.harmonics) == [(0, 0), (1, 0), (2, 0), (3, 0)]
        growth = expected.gas_density * ops.result(state).ionization_rate
        coulomb = ops.coulomb_term(state)
        assert (operator(ops) * state + coulomb - growth * (ops.mass * state)).norm() < 1e-7 * coulomb.norm()
        again = ops.result(ops.vector(expected))
        assert again.drift_velocity == pytest.approx(expected.drift_velocity, rel=1e-6)
        assert again.distribution(5.0) == pytest.approx(expected.distribution(5.0), rel=1e-6)


def test_the_coulomb_shell_is_the_jacobian_of_the_term(argon):
    with bte.Operators(argon, 50, terms=3, ionization_degree=1e-3, ion_charge=1) as ops:
        step = 1e-4 * (ops.vector(lambda energy: np.exp(-energy)) - 0.3 * ops.state)
        difference = (ops.coulomb_term(ops.state + step) - ops.coulomb_term(ops.state - step)) / 2
        assert (ops.coulomb_term(3 * ops.state) - 3 * ops.coulomb_term(ops.state)).norm() < 1e-3 * difference.norm()
        assert (ops.coulomb(ops.state) * step - difference).norm() < 1e-5 * difference.norm()


def test_what_is_not_defined_is_refused(argon):
    with pytest.raises(bte.InputError, match="growth=spatial"):
        bte.Operators(argon, 100, growth="spatial")
    with pytest.raises(bte.InputError, match="one case"):
        bte.Operators(argon, [10, 100])
    with bte.Operators(argon, 100, terms=2) as ops:
        with pytest.raises(bte.InputError, match="leaves out"):
            ops.velocity("x")
        with pytest.raises(bte.InputError, match="a state is a PETSc"):
            ops.result(np.ones(3))
        with pytest.raises(bte.InputError, match="-1 electrons"):
            ops.result(-1 * ops.state)
    with pytest.raises(bte.InputError, match="closed"):
        ops.velocity("z")


def test_a_distribution_that_passes_the_grid_earns_a_warning(argon):
    with bte.Operators(argon, 100, terms=2) as ops, pytest.warns(bte.PhysicsWarning, match="past the grid's end"):
        ops.vector(lambda energy: np.exp(-energy / 100))


def test_an_object_outlives_operators_that_were_not_closed(argon):
    assert bte.Operators(argon, 100, terms=2).state.norm() > 0


def test_options_choose_the_types(argon):
    with bte.Operators(argon, 100, terms=2, petsc_options={"mat_type": "seqdense", "vec_type": "mpi"}) as ops:
        assert (ops.collisions.getType(), ops.velocity("z").getType()) == ("seqdense", "seqdense")
        assert ops.state.getType() == "mpi"


def test_petsc_loads_the_files_of_the_command(argon, tmp_path):
    folder = tmp_path / "argon"
    assert main(["operators", "--gas", "Ar", "--field", "100", "--terms", "4", "-o", str(folder)]) == 0
    index = json.loads((folder / "operators.json").read_text())
    assert sorted(file.name for file in folder.iterdir()) == sorted([*index["files"], "operators.json"])

    def load(kind, name, count=1):
        viewer = PETSc.Viewer().createBinary(str(folder / f"{name}.bin"), "r", comm=PETSc.COMM_SELF)
        return [kind().load(viewer) for _ in range(count)]

    (mass,), (collisions,), (electric,) = (load(PETSc.Mat, name) for name in ("mass", "collisions", "electric"))
    (state,) = load(PETSc.Vec, "state")
    rates = dict(zip(index["rates"], load(PETSc.Vec, "rates", len(index["rates"])), strict=True))
    expected = bte.steady(argon, 100, terms=4)
    growth = expected.gas_density * expected.ionization_rate
    assert eigenvalue_near(collisions + electric, mass, 2 * growth) == pytest.approx(growth, rel=1e-4)
    for name, rate in rates.items():
        assert rate.dot(state) == pytest.approx(expected.rates[name], rel=1e-4, abs=0)
