"""Steady coefficients fitted over a box of conditions. Only `solves`, and what builds with it, imports the solver."""

from ..files import PathLike
from ..results.hdf5 import reading

TABLE = "petscbte table"  # the format of its files


def is_table(path: PathLike) -> bool:
    with reading(path) as file:
        return str(file.attrs.get("format")) == TABLE
