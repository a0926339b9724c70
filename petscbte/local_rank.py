"""This process's number among those of its node, which chooses its GPU."""

from __future__ import annotations

import os

# Where Open MPI, MVAPICH, MPICH and Intel MPI, Cray's PALS, and Slurm number the tasks of one node. Slurm is last, as
# the others may run inside its job.
_VARIABLES = (
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "MV2_COMM_WORLD_LOCAL_RANK",
    "MPI_LOCALRANKID",
    "PALS_LOCAL_RANKID",
    "SLURM_LOCALID",
)


def announced_local_rank() -> int | None:
    """As the launcher tells it; None without one."""
    return next((int(os.environ[name]) for name in _VARIABLES if os.environ.get(name, "").isdecimal()), None)
