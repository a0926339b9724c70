"""Kernels check their arguments and start without Numba. Their cache is never stale, and never stops a solve."""

import gc
import importlib
import os
import pickle
import pty
import subprocess
import sys
import weakref
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from petscbte.compiled import KERNELS, Integers1, Reals1, Reals2, ahead, cache, fingerprint, kernel, loading, native

FILES = {
    "toy_constants.py": "GAIN = 2.0\nOFFSET = 1.0\n",
    "toy_helpers.py": """
import toy_constants
from petscbte.compiled import helper

@helper
def shifted(x):
    return x + toy_constants.OFFSET
""",
    "toy.py": """
from petscbte.compiled import kernel
from toy_constants import GAIN
from toy_helpers import shifted

@kernel
def line(x: float) -> float:
    return GAIN * shifted(x)

@kernel
def other(x: float) -> float:
    return -x
""",
}
needs_tested_numba = pytest.mark.skipif(not native.is_tested(), reason="this version of Numba keeps its own cache")


class Inner(NamedTuple):
    matrix: Reals2
    factor: float


class Outer(NamedTuple):
    inner: Inner
    rows: Integers1


@kernel
def _scaled_rows(outer: Outer, vector: Reals1, first: int, is_negated: bool):
    if first < 0:
        raise ValueError("negative")
    scaled = np.empty(len(outer.rows))
    for index, row in enumerate(outer.rows):
        scaled[index] = outer.inner.matrix[row, 1] * outer.inner.factor * (-1 if is_negated else 1)
    return scaled, vector[first:], len(vector)


def arguments(matrix=None, rows=None, first=1):
    matrix = np.arange(6.0).reshape(3, 2) if matrix is None else matrix
    return Outer(Inner(matrix, 2), np.array([2, 0]) if rows is None else rows), np.arange(3.0), first, np.True_


def test_a_kernel_takes_nested_tuples_and_returns_arrays():
    for given in (arguments(), pickle.loads(pickle.dumps(arguments()))):  # the second has its own dtype objects
        scaled, rest, count = _scaled_rows(*given)
        assert (scaled.tolist(), rest.tolist(), count) == ([-10, -2], [1, 2], 3)
    with pytest.raises(ValueError, match="negative"):
        _scaled_rows(*arguments(first=-1))


def test_a_returned_view_keeps_its_argument_alive_and_no_longer():
    given = arguments()
    vector = weakref.ref(given[1])
    rest = _scaled_rows(*given)[1]
    del given
    gc.collect()
    assert vector() is not None
    del rest
    assert vector() is None


@needs_tested_numba
@pytest.mark.parametrize(
    ("given", "place"),
    [
        (arguments(np.ones((3, 2), dtype=int)), "outer.inner.matrix"),
        (arguments(np.ones((3, 2), dtype=">f8")), "outer.inner.matrix"),
        (arguments(np.ones((3, 2), order="F")), "outer.inner.matrix"),
        (arguments(np.ones((3, 4))[:, ::2]), "outer.inner.matrix"),
        (arguments(np.ones(6)), "outer.inner.matrix"),
        (arguments(np.frombuffer(bytes(48)).reshape(3, 2)), "outer.inner.matrix"),
        (arguments([[1.0, 2.0]]), "outer.inner.matrix"),
        (arguments(rows=np.zeros(2, dtype=np.int32)), "outer.rows"),
        (arguments(first=1.5), "first"),
        (arguments(first=np.array([1])), "first"),
        ((tuple(arguments()[0]), *arguments()[1:]), "outer"),
        (arguments()[:3], "the arguments"),
    ],
)
def test_a_kernel_refuses_what_it_would_misread(given, place):
    with pytest.raises(TypeError, match=f"_scaled_rows: {place} must be"):
        _scaled_rows(*given)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A function that writes a small package with one change, and imports it afresh. It has a cache of its own."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "installed", tmp_path / "home"])

    def forget():
        for name in FILES:
            sys.modules.pop(name.removesuffix(".py"), None)

    def load(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy")

    yield load
    forget()


@pytest.fixture
def compilations(monkeypatch):
    """The names of the kernels that get compiled."""
    names = []
    compile_kernel = native.compile_kernel

    def record(function, options):
        names.append(function.__name__)
        return compile_kernel(function, options)

    monkeypatch.setattr(native, "compile_kernel", record)
    return names


@needs_tested_numba
@pytest.mark.parametrize(
    ("old", "new", "value"),
    [("GAIN = 2.0", "GAIN = 3.0", 6), ("OFFSET = 1.0", "OFFSET = 2.0", 6), ("x + toy", "x - toy", 0)],
)
def test_a_change_in_another_file_recompiles_only_the_kernels_that_use_it(toy, compilations, old, new, value):
    before = toy()
    assert (before.line(1), before.other(1)) == (4, -1)
    after = toy(old, new)
    assert (after.line(1), after.other(1)) == (value, -1)
    assert toy("@helper", "# a comment\n@helper").line(1) == 4
    assert compilations == ["line", "other", "line"]


def test_each_processor_and_version_has_its_own_files(monkeypatch):
    digests = {fingerprint.of_platform.__wrapped__()}
    features = fingerprint.binding.FeatureMap(unheard_of=True)
    for owner, name, value in [
        (fingerprint.binding, "get_host_cpu_name", lambda: "other"),
        (fingerprint.binding, "get_host_cpu_features", lambda: features),
        (fingerprint.llvmlite, "__version__", "0"),
        (native, "numba_version", lambda: "0"),
        (os, "environ", {"NUMBA_BOUNDSCHECK": "1"}),
    ]:
        monkeypatch.setattr(owner, name, value)
        digests.add(fingerprint.of_platform.__wrapped__())
    assert len(digests) == 6


@needs_tested_numba
@pytest.mark.parametrize("damage", [lambda _: b"", lambda good: good[:-100], lambda good: good[:-9] + b"123456789"])
def test_a_damaged_file_is_replaced(toy, compilations, tmp_path, damage):
    toy().line(1)
    (file,) = (tmp_path / "installed").glob("toy.line*")
    file.write_bytes(damage(file.read_bytes()))
    assert [toy().line(1), toy().line(1)] == [4, 4]
    assert compilations == ["line", "line"]


@needs_tested_numba
def test_a_full_disk_stops_nothing(toy, tmp_path, monkeypatch):
    def fill(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert toy().line(1) == 4
    assert cache.check() is None
    assert not list(tmp_path.glob("*/*.part"))


@needs_tested_numba
def test_a_read_only_install_is_read_and_the_rest_goes_to_the_home(toy, compilations, tmp_path, monkeypatch):
    toy().line(1)
    monkeypatch.setattr(os, "access", lambda path, _: path.name != "installed")  # root may write anywhere
    for _ in range(2):
        module = toy()
        assert (module.line(1), module.other(1)) == (4, -1)
    assert compilations == ["line", "other"]
    assert len(list(tmp_path.glob("home/toy.other*"))) == 1


def test_a_temporary_folder_that_others_can_write_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    temporary = cache.folders()[-1]
    monkeypatch.setattr(cache, "folders", lambda: [temporary])
    cache.write("some.1", b"code")
    assert cache.read("some.1") == b"code"
    temporary.chmod(0o777)
    assert cache.read("some.1") is None


def test_an_untested_numba_still_runs_kernels(toy, compilations, tmp_path, monkeypatch):
    monkeypatch.setattr(native, "numba_version", lambda: "9.0.0")
    assert toy().line(1) == 4
    assert toy("GAIN = 2.0", "GAIN = 3.0").line(1) == 6
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert toy().line(1) == 4
    assert not compilations


@needs_tested_numba
def test_processes_that_share_a_cache_compile_once_and_say_so_on_a_terminal(toy, tmp_path):
    toy()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", "import sys, toy; print(toy.line(1), 'numba' in sys.modules)"]
    screen, terminal = pty.openpty()
    how = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "stderr": terminal, "text": True}
    processes = [subprocess.Popen(command, **how) for _ in range(2)]
    assert sorted(process.communicate()[0] for process in processes) == ["4.0 False\n", "4.0 True\n"]
    shown = os.read(screen, 10_000).decode()
    os.close(screen)
    os.close(terminal)
    assert "petscbte is compiling its loops" in shown
    assert shown.count("compiling loop 1: toy.line") == 1


@needs_tested_numba
def test_every_kernel_of_the_package_loads_without_numba():
    ahead.import_kernels()
    ours = {function: load for function, load in KERNELS.items() if function.__module__.startswith("petscbte.")}
    assert len(ours) > 10
    for function, load in ours.items():
        assert type(load()) is type(len), function
        assert cache.read(loading.file_of(function)), function
