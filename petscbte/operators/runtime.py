"""PETSc itself: its start and its end inside any MPI host, and logging to it.

Importing this module starts MPI and PETSc, unless the host has. Some of a host's ranks may never import it, so nothing
here, and nothing that it leaves to run at exit, waits for another rank.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import functools
import gc
import importlib.util
import os
import sys
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..local_rank import announced_local_rank

_MPI_VARIABLES = (b"OMPI_", b"OPAL_", b"ORTE_", b"PMI", b"PRTE_")  # how their names start
_CLASSIC_SIGNALS = range(1, 32)  # the real-time signals above these belong to the threads of C and to drivers
_SIGACTION_BYTES = 512  # more than any system's `struct sigaction`
SLEPc: Any  # comes from `__getattr__`


@contextlib.contextmanager
def _needed() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(f"petscbte needs petsc4py, slepc4py and mpi4py ({error}). Run `petscbte doctor`.") from None


def check_running() -> None:
    """Refuse to go on once the host has ended MPI or PETSc, as any call of theirs would abort the process."""
    mpi, petsc = sys.modules.get("mpi4py.MPI"), sys.modules.get("petsc4py.PETSc")
    if (mpi and mpi.Is_finalized()) or (petsc and petsc.Sys.isFinalized()):
        raise InputError("MPI or PETSc has been finalized, and cannot start again; solve before that call")


def _mpi_variables() -> dict[bytes, bytes]:
    """MPI's part of the environment that a child inherits. `os.environ` does not see what C code has set."""
    entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    found = {}
    for entry in entries:
        if entry is None:
            break
        name, _, value = entry.partition(b"=")
        if name.startswith(_MPI_VARIABLES):
            found[name] = value
    return found


@contextlib.contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """Put back how the host handles each signal. PETSc takes over a dozen as it starts, and MPI some more.

    Python's `signal` would not do: it knows only its own handlers, and sets them only from the main thread.
    """
    sigaction = ctypes.CDLL(None).sigaction
    actions = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in _CLASSIC_SIGNALS}
    saved = [number for number, action in actions.items() if sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in saved:
            sigaction(number, actions[number], None)


def _start_mpi() -> Any:
    """mpi4py's `MPI`, running.

    Started without a launcher, Open MPI writes its job into the environment. A child `mpiexec` would take itself for
    a part of that job and exit, so the variables are put back.
    """
    before = _mpi_variables()
    from mpi4py import MPI

    if not MPI.Is_initialized():  # the host has told mpi4py not to
        MPI.Init()
        atexit.register(lambda: MPI.Is_finalized() or MPI.Finalize())
    if MPI.COMM_WORLD.Get_size() == 1:
        for name in _mpi_variables().keys() - before.keys():
            os.unsetenv(name)
        for name, value in before.items():
            os.putenv(name, value)
    return MPI


def _start_alone() -> None:
    """Start PETSc on this rank alone, and have it end so: at exit, or as the host calls `MPI.Finalize`.

    In between, PETSc's world is that of MPI, as a host expects that imports petsc4py after us.
    """
    MPI = _start_mpi()

    def set_world(comm: Any) -> None:
        ctypes.memmove(_library.PETSC_COMM_WORLD, MPI._addressof(comm), MPI._sizeof(comm))

    def end(*_: object) -> None:
        _destroy_our_objects()
        set_world(MPI.COMM_SELF)
        PETSc._finalize()

    # MPI_Finalize first deletes the attributes of COMM_SELF, the oldest last, while MPI still works.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=end), None)
    PETSc._initialize(_choice_of_gpu(), MPI.COMM_SELF)
    set_world(MPI.COMM_WORLD)
    _attach_petsc4py()
    atexit.register(set_world, MPI.COMM_SELF)


def _choice_of_gpu() -> list[str] | None:
    """Arguments for PETSc that give each rank of a node its own GPU. Started alone, it would take the first on all."""
    local_rank = announced_local_rank()
    if not local_rank or "device_select" in os.environ.get("PETSC_OPTIONS", "") or not importlib.util.find_spec("cupy"):
        return None
    try:
        count = importlib.import_module("cupy").cuda.runtime.getDeviceCount()
    except (ImportError, RuntimeError):  # reported if device=cuda is asked for
        return None
    return ["petscbte", "-device_select_cuda", str(local_rank % count)] if count else None


def _attach_petsc4py() -> None:
    """Have petsc4py take note of a running PETSc and its world, without the collective call that it leaves for exit."""
    PETSc._initialize()
    atexit.unregister(PETSc._pre_finalize)


def _destroy_our_objects() -> None:
    """Run now the `weakref.finalize` of whatever of ours is still open. After PETSc's end they would abort."""
    package = __name__.partition(".")[0]
    for finalizer in [one for one in gc.get_objects() if type(one) is weakref.finalize]:
        pending = finalizer.peek()
        if pending is not None and type(pending[0]).__module__.partition(".")[0] == package:
            finalizer()


class _Lookout:
    """Lives on an object that PETSc destroys as it ends, and so learns of an end that the host calls for."""

    def __del__(self) -> None:
        _destroy_our_objects()

    @classmethod
    def post(cls) -> None:
        holder = PETSc.IS().createStride(0, comm=PETSc.COMM_SELF)
        holder.setAttr("petscbte", cls())
        holder.incRef()
        _library.PetscObjectRegisterDestroy(ctypes.c_void_p(holder.handle))


@functools.cache
def _slepc() -> Any:
    """`from slepc4py import SLEPc` would start petsc4py once more, and add a collective call at exit."""
    with _needed():
        import slepc4py.lib

        module = sys.modules.get("slepc4py.SLEPc") or slepc4py.lib.ImportSLEPc()
    module._initialize()
    return module


def __getattr__(name: str) -> Any:
    """`SLEPc` starts when it is first imported from here."""
    if name != "SLEPc":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return _slepc()


check_running()
_host_has_petsc4py = "petsc4py.PETSc" in sys.modules
with _needed(), _signal_handlers_kept():
    import petsc4py.lib

    PETSc: Any = sys.modules["petsc4py.PETSc"] if _host_has_petsc4py else petsc4py.lib.ImportPETSc()  # starts nothing
    _library = ctypes.CDLL(PETSc.__file__)  # its symbols include PETSc's own
    if not PETSc.Sys.isInitialized():
        _start_alone()
    elif not _host_has_petsc4py:  # a host in C or Fortran
        _attach_petsc4py()
if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError("petscbte needs a PETSc with real, double-precision scalars. Run `petscbte doctor`.")
_Lookout.post()

STAGES = {name: PETSc.Log.Stage(name) for name in ("BTE solve", "BTE transport", "BTE output")}
_EVENT_NAMES = ("estimate", "assembly", "residual", "jacobian", "factor", "product", "coulomb", "coefficients", "step")
EVENTS = {name: PETSc.Log.Event(f"BTE{name.capitalize()}") for name in _EVENT_NAMES}
