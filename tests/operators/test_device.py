"""The array code that CUDA shares: here on a strict array-API namespace, and on a GPU where there is one."""

import importlib.machinery
import sys
import types

import array_api_strict
import numpy as np
import pytest

import petscbte as bte
from petscbte.algebra.linear.preconditioner import Inverse
from petscbte.algebra.steady.dense import DenseNewton
from petscbte.operators import runtime
from petscbte.operators.device import Cuda, Device
from petscbte.operators.matrices import Assembled


class Strict(Device):
    """Arrays that allow only the standard, and do not mix with those of NumPy."""

    xp, shares_matrix_memory = array_api_strict, False

    def array(self, values):
        return self.xp.asarray(np.array(values))

    def host(self, values):
        return np.from_dlpack(values).copy()

    def read(self, vec, shape):
        return self.array(vec.array_r.reshape(shape))

    def write(self, vec, values):
        vec.array_w[:] = self.host(values).reshape(-1)


def has_gpu():
    try:
        Cuda()
    except bte.InputError:
        return False
    return True


DEVICES = [Strict(), pytest.param("cuda", marks=pytest.mark.skipif(not has_gpu(), reason="no GPU"))]
GIVEN = {"field": [20, 200], "terms": 3, "ionization_degree": 1e-3, "ion_charge": 1, "tolerance": 1e-2}


@pytest.mark.parametrize("device", DEVICES, ids=["strict", "cuda"])
def test_a_device_gives_the_hosts_results(argon, device):
    def solve(device):
        with bte.Points(argon, 2, device=device, **GIVEN) as cells:
            steady, stepped = cells.steady(), cells.advance(1e-10, [30, 100])
        driven = bte.transient(argon, times=[1e-10], initial=4.0, frequency=1e9, device=device, **GIVEN)
        return [*steady.bulk_longitudinal_diffusion, *stepped.drift_velocity, *driven.drift_velocity[:, 0]]

    assert solve(device) == pytest.approx(solve("cpu"), rel=1e-4)


WARM = {
    "two terms": {"terms": 2},
    "four terms": {"terms": 4},
    "Coulomb": {"terms": 4, "ionization_degree": [1e-5, 1e-3, 1e-1], "ion_charge": 1},
}


def attaching_gas():
    processes = [
        bte.Elastic(1e-4, 1e-19),
        bte.Excitation(2.0, 1e-20),
        bte.Attachment(1e-23),
        bte.Ionization(12.0, 1e-20),
    ]
    return bte.Gas(processes)


@pytest.mark.parametrize("device", DEVICES, ids=["strict", "cuda"])
@pytest.mark.parametrize("given", WARM.values(), ids=WARM)
def test_warm_cells_stay_on_the_device_and_agree_with_the_host(given, device, monkeypatch):
    fields = np.array([20.0, 60.0, 200.0])

    def warm(device):
        with bte.Points(attaching_gas(), 3, device=device, gas_temperature=[300, 600, 900], **given) as cells:
            cells.steady(fields)
            if device != "cpu":  # from here on, nothing may be assembled or factored on the host
                monkeypatch.setattr(Assembled, "__init__", None)
                monkeypatch.setattr(Inverse, "factor", None)
            return cells.steady(1.02 * fields)

    expected, found = warm("cpu"), warm(device)
    for name, unit in expected.units.items():
        if unit and name not in ("fractions", "power", "process_power", "rates"):
            assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=2e-4, abs=1e-26), name
    assert any("a GPU cannot gain on fewer" in note for note in found.notes)


def test_a_cell_that_fails_on_the_device_is_solved_by_snes(argon, monkeypatch):
    solve = DenseNewton.solve

    def failing(newton, start, tolerance):
        states, solved = solve(newton, start, tolerance)
        states[0, :] = 2 * states[0, :]
        return states, solved & (np.arange(len(solved)) > 0)

    monkeypatch.setattr(DenseNewton, "solve", failing)
    found, expected = (bte.steady(argon, [50, 51], terms=2, device=device) for device in (Strict(), "cpu"))
    assert found.mobility == pytest.approx(expected.mobility, rel=1e-5)


def test_each_rank_of_a_node_asks_petsc_for_its_own_gpu(monkeypatch):
    cupy = types.ModuleType("cupy")
    cupy.__spec__ = importlib.machinery.ModuleSpec("cupy", None)
    cupy.cuda = types.SimpleNamespace(runtime=types.SimpleNamespace(getDeviceCount=lambda: 4))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setenv("OMPI_COMM_WORLD_LOCAL_RANK", "6")
    assert runtime._choice_of_gpu()[1:] == ["-device_select_cuda", "2"]
    monkeypatch.setenv("PETSC_OPTIONS", "-device_select 1")
    assert runtime._choice_of_gpu() is None


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
@pytest.mark.parametrize("solver", ["steady", "dsmc"])
def test_cuda_without_a_gpu_is_refused(argon, solver):
    with pytest.raises(bte.InputError, match="device=cuda needs"):
        getattr(bte, solver)(argon, 10, device="cuda")


class Counting(Strict):
    """Counts what crosses between the host and the device."""

    batch_entries, batch_cases = Cuda.batch_entries, Cuda.batch_cases
    transfers = matrices = 0

    def host(self, values):
        self.transfers += 1
        return super().host(values)

    def vec(self, *arguments):
        self.matrices += 1  # each uploaded matrix makes two
        return super().vec(*arguments)


def test_transfers_do_not_grow_with_the_cells(argon):
    def counts(cells):
        device = Counting()
        bte.steady(argon, np.linspace(99, 101, cells), terms=2, device=device)
        return device.transfers, device.matrices

    assert counts(300) == counts(3)
