"""HDF5's file locks: a locked file is named as such, and no lock is needed where there are none."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import petscbte as bte
from petscbte.results import hdf5

SAVED = Path(__file__).with_name("data") / "steady.h5"
NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"


@pytest.fixture(autouse=True)
def default_locking():
    if "HDF5_USE_FILE_LOCKING" in os.environ:
        pytest.skip("HDF5_USE_FILE_LOCKING overrides what is tested")


def test_a_locked_file_is_not_called_damaged(tmp_path):
    path = shutil.copy(SAVED, tmp_path)
    with open(path, "rb") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)  # as HDF5 does for a file that is open for writing
        with pytest.raises(bte.InputError, match="is locked, as another program has it open"):
            bte.load(path)
    assert bte.load(path).kind == "steady"


def test_a_draft_is_not_locked(tmp_path):
    with hdf5.created(tmp_path / "a.h5", hdf5.RESULT) as file, open(file.filename, "rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
def test_results_are_saved_and_loaded_where_every_lock_fails(tmp_path):
    library = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=NO_LOCKS, text=True, check=True)
    code = f"""
import h5py, pytest, petscbte as bte
pytest.raises(OSError, h5py.File, {str(SAVED)!r})
bte.load({str(SAVED)!r}).save("copy.h5")
print(bte.load("copy.h5").kind)"""
    environment = os.environ | {"LD_PRELOAD": str(library)}
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout == "steady\n", run.stderr
