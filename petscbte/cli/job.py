"""Whether this process is a rank of an MPI job, or only a child of one that has inherited the rank's variables.

`mpiexec petscbte ...` is a rank, also through a wrapper script. A command that a rank starts with `system()` is not:
if it tried to join the job under that rank's name, it would abort or hang. What tells them apart is whether an ancestor
below the launcher has loaded MPI.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError

ALONE = "PETSCBTE_ALONE"

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
# mpiexec comes first, as it may run inside a larger job of Slurm.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")
_IDENTITY = (*_RANK_VARIABLES, "PMIX_NAMESPACE", "PMI_FD", "SLURM_STEP_ID")  # which a rank shares with no launcher
# What Open MPI, MPICH and Slurm tell a rank, but for the places where they are installed.
_JOB_VARIABLE = re.compile(r"(OMPI_|ORTE_|PRTE_|PMIX?_|MPI_LOCAL|HYDI_|SLURM_)(?!.*(PREFIX|component_path)$)")
_MPI_LIBRARY = re.compile(rb"/libmpi(ch)?([-_]\w+)?\.so")


def launcher_rank() -> int | None:
    """This process's rank as mpiexec or srun announces it, which needs no MPI call; None without a launcher."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if os.environ.get(name, "").isdecimal()), None)


def launcher_size() -> tuple[str, int] | None:
    """The variable in which mpiexec or srun announces its number of tasks, and that number."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None


def is_first() -> bool:
    """Whether this is the first rank, as far as is known before MPI starts. Slurm's tasks may each be a first."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES if name != "SLURM_PROCID")


def leave_foreign_job() -> None:
    """If this process is not itself a rank, drop the job's variables, so that MPI starts it alone."""
    choice = os.environ.get(ALONE, "")
    if choice not in ("", "0", "1"):
        raise InputError(f"{ALONE} must be 1 to run alone or 0 to join the MPI job, not {choice!r:.40}")
    if launcher_rank() is None or choice == "0" or _has_loaded_mpi(os.getpid()):
        return
    if choice == "1" or _descends_from_a_rank():
        for name in list(filter(_JOB_VARIABLE.match, os.environ)):
            del os.environ[name]


def _descends_from_a_rank() -> bool:
    """Whether an ancestor with this process's rank has loaded MPI."""
    _, tasks = launcher_size() or ("", 1)
    ancestor = os.getppid()
    try:
        while _identity(_first_environment(ancestor)) == _identity(os.environ):
            if _has_loaded_mpi(ancestor):
                return True
            ancestor = _parent(ancestor)
    except OSError:  # the launcher belongs to another user, or the system has no /proc
        return False
    # This is the launcher; or a program that started MPI without one, and then set the variables itself.
    return tasks == 1 and _has_loaded_mpi(ancestor)


def _parent(process: int) -> int:
    """Its parent's id, which is the second field after the bracketed name in /proc/PID/stat."""
    return int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])


def _identity(environment: Mapping[str, str]) -> list[str | None]:
    return [environment.get(name) for name in _IDENTITY]


def _first_environment(process: int) -> dict[str, str]:
    """The variables that a process started with."""
    entries = os.fsdecode(Path(f"/proc/{process}/environ").read_bytes()).split("\0")
    return dict(entry.partition("=")[::2] for entry in entries)


def _has_loaded_mpi(process: int) -> bool:
    try:
        return bool(_MPI_LIBRARY.search(Path(f"/proc/{process}/maps").read_bytes()))
    except OSError:
        return False
