"""HDF5 files. Those in data/ are of format version 1 and must load for ever: add to them, never rewrite them."""

import dataclasses
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import petscbte as bte
from petscbte.results import hdf5

DATA = Path(__file__).parent / "data"


def assert_same(first, second):
    if dataclasses.is_dataclass(first):
        names = [field.name for field in dataclasses.fields(first)]  # without what either has cached since
        assert_same(*({name: getattr(one, name) for name in names} for one in (first, second)))
    elif isinstance(first, dict):
        assert list(first) == list(second)
        assert_same(list(first.values()), list(second.values()))
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(first, second, strict=isinstance(first, np.ndarray))


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copy(DATA / "steady.h5", tmp_path))


def test_every_result_loads_back_whole(any_result, tmp_path):
    any_result.save(tmp_path / "run.h5")
    assert_same(any_result._record, bte.load(tmp_path / "run.h5")._record)


def test_datasets_have_the_shape_of_the_sweep_and_units(example, tmp_path):
    result = example("grid")
    result.save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("petscbte result", 1)
        for name, unit in result.units.items():
            assert file[name].attrs["units"] == unit
        assert file["field"][()].tolist() == [[10, 30, 100]] * 2
        assert file["diffusion_tensor"].shape == (2, 3, 3, 3)
        assert list(file["rates_names"].asstr()) == list(result.rates)
        assert_same(file["rates"][..., 2], result.rates["Ar -> Ar+"])
        assert_same(file["power/elastic"][()], result.power["elastic"])
        assert (file["requested/terms"][()] == 2).all() and np.isnan(file["requested/splines"]).all()


def test_source_and_hash_are_kept(tmp_path):
    source = tmp_path / "gas.txt"
    source.write_text("ELASTIC\nX\n1e-3\n-----\n0 1e-19\n1000 1e-19\n-----\n")
    bte.steady(bte.Gas.from_lxcat(source), 1, terms=2).save(tmp_path / "run.h5")
    assert bte.load(tmp_path / "run.h5").sources == {str(source): hashlib.sha256(source.read_bytes()).hexdigest()}
    with h5py.File(tmp_path / "run.h5") as file:
        assert len(file.attrs["gas_sha256"]) == 64
        assert json.loads(file["about"][()])["processes"]["X elastic"]["kind"] == "elastic"


def test_names_never_become_keys(example, tmp_path):
    keys = {"hostile": [], "scalar": []}
    for name, found in keys.items():
        example(name).save(tmp_path / "run.h5")
        with h5py.File(tmp_path / "run.h5") as file:
            file.visit(found.append)
    assert keys["hostile"] == keys["scalar"]


def test_stored_steady(example):
    result = example("steady")
    assert result.field.tolist() == [10, 100, 500]
    assert result.mean_energy == approx([5.3198, 6.8214, 10.258], rel=1e-4)
    assert result.rates["Ar -> Ar+"][1] / 7.8952e-17 == approx(1, rel=1e-4)
    assert result.distribution(5.0) == approx([0.05339393, 0.04278814, 0.02873], rel=1e-5)
    assert "Petrović" in result.citations[0]


def test_stored_transient(example):
    result = example("transient")
    assert result.time.tolist() == [5e-10, 1e-9, 2e-9, 4e-9]
    assert result.density_ratio[-1] == approx(1.4075, rel=1e-4)
    assert result.distribution(5.0, l=1)[-1] == approx(0.00841652, rel=1e-5)


def test_stored_periodic(example):
    """Its cycle is thinned to eight phases."""
    result = example("periodic")
    assert (result.frequency, result.mean_energy) == approx((13.56e6, 6.4078), rel=1e-4)
    assert result.cycle.time * 13.56e6 == approx(np.arange(8) / 8)
    assert result.cycle.drift_velocity[[0, 4]] == approx([7.856e4, -7.856e4], rel=1e-3)


def test_stored_spectrum(example):
    result = example("spectrum")
    assert (result.perturbed_mode, result.perturbation_time * 1e11) == approx((1, 9.933), rel=1e-3)
    mode = result.modes[0]
    assert mode.converged and mode.eigenvalue == approx(-5.011e8 + 1.349e9j, rel=1e-3)
    assert (mode.excitation, mode.shape(5.0)) == approx((0.860, -0.08770 - 0.02273j), rel=1e-3)


def test_stored_dsmc(example):
    result = example("dsmc")
    assert (result.mean_energy, result.standard_error["mean_energy"]) == approx((10.210, 0.015404), rel=1e-4)
    assert result.standard_error["rates"]["Ar -> Ar*"] / 2.3771e-17 == approx(1, rel=1e-4)
    assert (result.distribution(5.0), result.distribution_error(5.0)) == approx((0.028966, 4.6107e-4), rel=1e-4)
    assert example("dsmc_transient").mean_energy == approx([5.3897, 9.1158, 10.201, 10.204], rel=1e-4)
    with h5py.File(DATA / "dsmc.h5") as file:
        assert file["distribution_errors/0"].attrs["basis"] == "histogram"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "version 2.*upgrade"),
        (lambda file: file.attrs.create("format_version", "one"), "damaged"),
        (lambda file: file.attrs.clear(), "not a petscbte result"),
        (lambda file: file.attrs.create("format", [1, 2]), "not a petscbte result"),
        (lambda file: file.attrs.create("format", hdf5.CHECKPOINT), "but a petscbte checkpoint"),
        (lambda file: file.attrs.create("kind", "other"), "damaged"),
        (lambda file: file.attrs.create("shape", [7]), "damaged"),
        (lambda file: file.pop("mobility"), "damaged"),
        (lambda file: file.pop("distributions/0/knots"), "damaged"),
        (lambda file: file["mean_energy"].write_direct(np.ones(3)), "mean_energy does not match its checksum"),
    ],
)
def test_changed_file_is_refused(copy, change, message):
    with h5py.File(copy, "r+") as file:
        change(file)
    with pytest.raises(bte.InputError, match=message):
        bte.load(copy)


def test_what_is_no_hdf5_file_is_refused(tmp_path):
    (tmp_path / "run.csv").write_text("field\n1\n")
    for name, message in (("run.csv", "not an HDF5 file"), ("absent.h5", "cannot read"), (".", "cannot read")):
        with pytest.raises(bte.InputError, match=message):
            bte.load(tmp_path / name)


def test_truncated_file_is_refused(copy):
    content = copy.read_bytes()
    for size in (0, 8, 100, len(content) // 2, len(content) - 1):
        copy.write_bytes(content[:size])
        with pytest.raises(bte.InputError):
            bte.load(copy)


def test_flipped_bit_never_gives_other_numbers(copy, example):
    content, refused = copy.read_bytes(), 0
    for place in np.random.default_rng(1).integers(len(content), size=80):
        copy.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            record = bte.load(copy)._record
        except bte.InputError:
            refused += 1
            continue
        for part in ("conditions", "values", "profiles"):
            assert_same(getattr(record, part), getattr(example("steady")._record, part))
    assert refused > 20


@pytest.mark.parametrize("suffix", ["h5", "csv", "json", "png"])
def test_failed_write_leaves_the_old_file(example, tmp_path, monkeypatch, suffix):
    def full(_):
        raise OSError(28, "No space left on device")

    path, result = tmp_path / f"run.{suffix}", example("failed")
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(bte.InputError, match="No space left"):
        (result.plot if suffix == "png" else result.save)(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_loading_and_plotting_start_neither_petsc_nor_mpi(tmp_path):
    script = f"""
import sys, matplotlib, petscbte as bte
before = list(dict.items(matplotlib.rcParams))
result = bte.load({str(DATA / "spectrum.h5")!r})
result.plot("run.png"), result.save("run.csv"), repr(result)
assert not {{"petsc4py", "slepc4py", "mpi4py", "matplotlib.pyplot"}} & set(sys.modules)
assert before == list(dict.items(matplotlib.rcParams))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
