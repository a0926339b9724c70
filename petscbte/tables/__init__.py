"""Steady coefficients fitted over a box of conditions. Only `solves`, and what builds with it, imports the solver.

The words of this package:

    box      The ranges of the conditions that vary, each along an *axis* (`box`).
    region   A part of the box that is still to be solved. It becomes a *patch*, or is *cut* in two (`tree`, `patch`).
    column   One number that the table holds, such as the mobility or one rate (`columns`).
    site     A point at which a region is solved (`sites`, `solves`). The polynomials are fitted there (`fit`).
    cell     A point at which the table is looked up, as for a cell of the host's mesh (`cells`, `kernel`).
    terms    Those of the solver's expansion in angle. A fit has *basis functions*.
"""

from ..files import PathLike
from ..results.hdf5 import reading

TABLE = "petscbte table"  # the format of its files


def is_table(path: PathLike) -> bool:
    """Whether an HDF5 file holds a table, and not a result."""
    with reading(path) as file:
        return str(file.attrs.get("format")) == TABLE
