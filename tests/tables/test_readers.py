"""The C, C++ and Fortran readers give what Python gives, and refuse a file that is not whole."""

import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest

import petscbte as bte

HERE = Path(__file__).parent
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
WANTED = ["mobility", "townsend_attachment", "Ar -> Ar+", "power:growth", "drift_vector:z"]
OK, FAILED, OUTSIDE, CANNOT_READ, NOT_A_TABLE, NEWER, DAMAGED = 0, 2, 3, 5, 6, 7, 8


def compile_in(folder, compiler, *words):
    path = shutil.which(compiler) or pytest.skip(f"{compiler} is not installed; ./install.sh --extras test gets it")
    done = subprocess.run([path, "-I.", *map(str, words)], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def folder(table, tmp_path_factory):
    table.export(path := tmp_path_factory.mktemp("export"), "c")
    return path


@pytest.fixture(scope="module")
def c_host(folder):
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    compile_in(folder, "gcc", "-std=c99", *STRICT, *sanitizers, HERE / "host.c", "petscbte_table.c", "-lm", "-o", "c")
    return folder / "c"


@pytest.fixture(scope="module")
def cpp_host(folder):
    compile_in(folder, "g++", "-xc++", *STRICT, HERE / "host.c", "petscbte_table.c", "-o", "cpp")
    return folder / "cpp"


@pytest.fixture(scope="module")
def fortran_host(folder):
    compile_in(folder, "gcc", "-c", "petscbte_table.c")
    sources = ["petscbte_tables.f90", HERE / "host.f90", "petscbte_table.o"]
    compile_in(folder, "gfortran", "-std=f2008", *STRICT, "-fcheck=all", *sources, "-o", "fortran")
    return folder / "fortran"


def look_up(host, data, points, wanted):
    """For each cell: its status, its error, its values and their derivatives."""
    text = "\n".join([str(len(points)), *(" ".join(map(repr, point)) for point in points.tolist())]) + "\n"
    done = subprocess.run([host, data, *wanted], input=text, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return np.array([line.split() for line in done.stdout.splitlines()], dtype=float)


def pick(of):
    rates, power, drift = of("rates"), of("power"), of("drift_vector")
    return np.column_stack([of(WANTED[0]), of(WANTED[1]), rates[WANTED[2]], power["growth"], drift[:, 2]])


@pytest.mark.parametrize("host", ["c_host", "cpp_host", "fortran_host"])
def test_hosts_agree_with_python_to_rounding(host, request, folder, table):
    generator = np.random.default_rng(3)
    points = np.column_stack([5 * 20 ** generator.random(1500), 0.02 * generator.random(1500) ** 4])
    points[:5] = [[5, 0], [100 * (1 + 1e-7), 0.02], [101, 0], [50, -1e-3], [np.nan, 0]]
    found = look_up(request.getfixturevalue(host), folder / "table.dat", points, WANTED)
    cells = {"field": points[:, 0], "fractions": {"Q": points[:, 1]}, "check": False}
    local = table(**cells)
    values = pick(lambda name: getattr(local, name))
    assert found[:, 0].tolist() == [OK] * 2 + [OUTSIDE] * 3 + [OK] * 1495
    inside = found[:, 0] == OK
    np.testing.assert_allclose(found[inside, 1], local.error[inside], rtol=1e-12)
    assert np.array_equal(found[~inside, 1], local.error[~inside], equal_nan=True)
    sizes = np.abs(values) + np.outer(local.power["field"], [0, 0, 0, 1, 0])
    assert np.array_equal(np.isnan(found[:, 2:7]), np.isnan(values))
    assert np.isnan(values[~inside]).all()
    assert (np.abs(found[:, 2:7] - values) <= 1e-12 * sizes)[inside].all()
    for index, (axis, step) in enumerate((("field", points[:, :1]), ("fractions:Q", points[:, 1:] + 2e-5))):
        slopes = pick(lambda name, axis=axis: table.derivative(name, axis, **cells))
        assert np.array_equal(np.isnan(found[:, 7 + index :: 2]), np.isnan(slopes))
        assert (np.abs(found[:, 7 + index :: 2] - slopes) <= 1e-10 * (sizes / step + np.abs(slopes)))[inside].all()


def test_the_first_format_still_loads_and_flags_its_failed_corner(c_host):
    points = np.array([[0.037], [0.06]])
    found = look_up(c_host, HERE / "data" / "table-1.dat", points, ["field"])
    assert found[:, 0].tolist() == [FAILED, OK] and np.isnan(found[0, 2])
    assert found[1, 2] == pytest.approx(bte.Table.load(HERE / "data" / "table-1.h5")(mean_energy=0.06).field, rel=1e-12)


def statuses(host, contents, tmp_path):
    """Of loading each. What loads is also evaluated all over its box, under the sanitizers."""
    for index, content in enumerate(contents):
        (tmp_path / str(index)).write_bytes(content)
    done = subprocess.run([host, "-", *map(str, range(len(contents)))], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return list(map(int, done.stdout.split()))


def sealed(content):
    return bytes(content) + struct.pack("<I", zlib.crc32(content))


def test_truncated_and_damaged_files_are_refused(c_host, folder, tmp_path):
    whole = (folder / "table.dat").read_bytes()
    places = [*range(16, 80), *range(80, len(whole), len(whole) // 100), len(whole) - 1]
    flipped = [whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :] for at in places]
    damaged = [*(whole[:at] for at in places), *flipped, whole + b"\0"]
    assert statuses(c_host, [whole, *damaged], tmp_path) == [OK] + [DAMAGED] * len(damaged)
    newer = sealed(whole[:16] + struct.pack("<i", 2) + whole[20:-4])
    assert statuses(c_host, [b"", b"\x89HDF" * 50, newer], tmp_path) == [NOT_A_TABLE, NOT_A_TABLE, NEWER]
    missing = subprocess.run([c_host, "-", tmp_path / "none", tmp_path], capture_output=True, text=True)
    assert missing.stdout.split() == [str(CANNOT_READ)] * 2


def test_damage_under_a_right_checksum_never_reads_out_of_bounds(c_host, tmp_path):
    body = (HERE / "data" / "table-1.dat").read_bytes()[:-4]
    changed = [
        sealed(body[:at] + struct.pack("<i", value) + body[at + 4 :])
        for at in range(20, len(body) - 4, 4)
        for value in (-3, 33, 2**31 - 1)
    ]
    assert set(statuses(c_host, changed, tmp_path)) == {OK, DAMAGED}
    shortened = [sealed(body[:at]) for at in range(52, len(body), 7)]
    assert set(statuses(c_host, shortened, tmp_path)) == {DAMAGED}


def test_threads_share_one_table(folder):
    compile_in(folder, "gcc", "-pthread", HERE / "threads.c", "petscbte_table.c", "-lm", "-o", "threads")
    assert subprocess.run([folder / "threads", folder / "table.dat"]).returncode == 0


def test_an_export_replaces_only_its_own_files(table, tmp_path):
    for _ in range(2):
        table.export(tmp_path, "c")
    index = (tmp_path / "table.txt").read_text()
    assert "fractions:Q from 0 to 0.02" in index and "Ar -> Ar+  [m3/s]" in index and "gas_density = 1e+25" in index
    assert "gas_temperature = 300 K" in index and "growth = temporal" in index
    (tmp_path / "table.txt").write_text("mine")
    with pytest.raises(bte.InputError, match="will not replace"):
        table.export(tmp_path, "c")
    assert (tmp_path / "table.txt").read_text() == "mine"
