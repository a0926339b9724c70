"""The collision code that the CPU and CUDA share."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba import cuda

import petscbte as bte
from petscbte.particles.cpu import _cached_if_possible
from petscbte.particles.island import collide_pair

RUN = {"field": 500, "times": [4e-11], "initial": 12.0, "particles": 64, "seed": 2, "tolerance": 0.5}
OPTIONS = [{"sharing": "opal", "magnetic_field": 500}, {"ionization_degree": 1e-2, "ion_charge": 1}]
NAMES = ("mean_energy", "drift_velocity", "ionization_rate")
pytestmark = pytest.mark.filterwarnings("ignore::petscbte.PhysicsWarning")


def test_coulomb_pairs_conserve_momentum_and_energy():
    generator = np.random.default_rng(0)
    before = generator.normal(size=(200, 3))
    islands = SimpleNamespace(
        particles=before.copy(), order=np.arange(200), streams=generator.integers(0, 2**64, 200, np.uint64)
    )
    with np.errstate(over="ignore"):
        for slot in range(0, 200, 2):
            collide_pair(SimpleNamespace(ion_charge=0.0), islands, slot, 0.1)
    pairs, after = before.reshape(-1, 2, 3), islands.particles.reshape(-1, 2, 3)
    assert after.sum(axis=1) == pytest.approx(pairs.sum(axis=1), abs=1e-14)
    assert (after**2).sum(axis=(1, 2)) == pytest.approx((pairs**2).sum(axis=(1, 2)), rel=1e-14)
    assert np.abs(after - pairs).mean() > 0.05


def doubled(number):
    return 2 * number


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_does_not_stop_a_kernel(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert _cached_if_possible(doubled)(2) == 4
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:-20])
    assert _cached_if_possible(doubled)(3) == 6


def on_cpu(argon):
    return [[getattr(bte.dsmc(argon, **RUN, **one), name)[0] for name in NAMES] for one in OPTIONS]


def test_cuda_kernels_in_the_simulator_follow_the_cpus(argon):
    code = f"""
import json, petscbte as bte
results = [bte.dsmc(bte.Gas.builtin("Ar"), device="cuda", **{RUN}, **one) for one in {OPTIONS}]
print(json.dumps([[getattr(result, name)[0] for name in {NAMES}] for result in results]))"""
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert np.array(json.loads(run.stdout)) == pytest.approx(np.array(on_cpu(argon)), rel=1e-6, abs=0)


@pytest.mark.skipif(not cuda.is_available(), reason="no GPU")
def test_cuda_kernels_on_a_gpu_follow_the_cpus(argon):
    found = [[getattr(bte.dsmc(argon, device="cuda", **RUN, **one), name)[0] for name in NAMES] for one in OPTIONS]
    assert np.array(found) == pytest.approx(np.array(on_cpu(argon)), rel=1e-6, abs=0)
