"""Starts PETSc and MPI for a command, and holds the user to the PETSc options typed."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from ..errors import InputError
from ..ranks import Ranks
from . import job, terminal

# Alone, Open MPI needs no daemon and no network, and probing for them takes most of a second.
_ALONE = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_orte_create_session_dirs": "0",  # commands that run side by side would delete each other's
    "HWLOC_COMPONENTS": "-linuxio,-pci,-x86",  # nor does it need a survey of the devices
    "HWLOC_PLUGINS_PATH": "",
}
_SET_BY_START = ("-no_signal_handler", "-use_gpu_aware_mpi")  # not every build of PETSc reads them
_READ_AT_EXIT = re.compile(r"-(help$|options_|log_|malloc_|memory_|objects_dump|citations|mpidump|get_total_flops|nox)")


def check_files(words: Sequence[str], inputs: Sequence[str]) -> None:
    """PETSc reads `-snes_monitor air.txt` as an order to overwrite that file, and aborts at a missing options file."""
    for option, value in itertools.pairwise(words):
        if option == "-options_file" and not os.path.isfile(value):
            raise InputError(f"-options_file: there is no file {value}")
        for part in filter(os.path.isfile, value.split(":")):
            if option != "-options_file" and any(os.path.exists(one) and os.path.samefile(part, one) for one in inputs):
                raise InputError(f"PETSc would overwrite the input file {part}, as it follows {option}")


def start(words: Sequence[str], cuda: bool = False) -> Any:
    """Initialise PETSc with its options, and return the world's communicator."""
    if "petsc4py.PETSc" not in sys.modules:
        if job.launcher_rank() is None:
            for name, value in _ALONE.items():
                os.environ.setdefault(name, value)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        with contextlib.suppress(ImportError):  # reported below
            import petsc4py

            try:
                # No GPU memory passes between ranks. Unless told so, PETSc aborts where MPI could not carry it.
                plain_mpi = ["-use_gpu_aware_mpi", "0"] if cuda else []
                petsc4py.init(["petscbte", *plain_mpi, *words, "-no_signal_handler"])
            except RuntimeError:
                raise InputError(f"PETSc did not start with the options {' '.join(words)}") from None
    elif words:
        raise InputError("PETSc is already running, so it takes no options from this command line")
    from ..operators.runtime import PETSc

    terminal.speaks = PETSc.COMM_WORLD.getRank() == 0
    _warn_of_lone_tasks(PETSc.COMM_WORLD.getSize())
    return PETSc.COMM_WORLD


def _warn_of_lone_tasks(world: int) -> None:
    """A launcher that does not belong to PETSc's MPI starts tasks that know nothing of each other."""
    variable, tasks = job.launcher_size() or ("", 1)
    if tasks > world == 1:
        terminal.say(
            "warning",
            f"{variable} says {tasks} tasks, but MPI's world has 1, so this task solves everything alone. Unless "
            "each task has its own input and output, use the launcher of PETSc's MPI, which `petscbte doctor` names.",
        )


def untyped(words: Sequence[str]) -> list[str]:
    """The options that PETSc has from elsewhere than these words: from an options file, or from PETSC_OPTIONS."""
    from ..operators.runtime import PETSc

    known = {word.lower() for word in (*words, *_SET_BY_START)}
    return [f"-{name}" for name in PETSc.Options().getAll() if f"-{name}".lower() not in known]


def unused(words: Sequence[str], ranks: Ranks) -> list[str]:
    """Those options among `words` that no rank has read."""
    from ..algebra.options import option_was_used

    options = [word for word in words if re.match(r"-[A-Za-z]", word) and not _READ_AT_EXIT.match(word)]
    here = {option for option in options if not option_was_used(option[1:])}
    return sorted(set.intersection(*ranks.gather(here)))


def check_options_were_read(typed: Sequence[str], untyped: Sequence[str], ranks: Ranks) -> None:
    """An options file or PETSC_OPTIONS may serve other programs too, so what they leave unread is no error."""
    if "-options_left" in typed:
        return
    if unread := unused(untyped, ranks):
        source = "from an options file or PETSC_OPTIONS"
        terminal.say("warning", f"nothing read the PETSc option {', '.join(unread)} {source}, so it had no effect.")
    if unread := unused(typed, ranks):
        raise InputError(f"nothing read the PETSc option {', '.join(unread)}, so it had no effect; check it")


def reserve_stdout() -> TextIO:
    """Send all that PETSc prints, now and at exit, to standard error; return a stream on the true standard output."""
    sys.stdout.flush()
    stream = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    return stream


@contextlib.contextmanager
def output_stage() -> Iterator[None]:
    """Count the block as output in PETSc's `-log_view`."""
    from ..operators.runtime import STAGES

    with STAGES["BTE output"]:
        yield
