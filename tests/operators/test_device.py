"""The array code that CUDA shares: here on a strict array-API namespace, and on a GPU where there is one."""

import array_api_strict
import numpy as np
import pytest

import petscbte as bte
from petscbte.operators.device import Cuda, Device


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
