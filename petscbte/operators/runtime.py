"""PETSc itself: importing it, and logging to it.

Importing this module initialises PETSc and MPI.
"""

from __future__ import annotations

import numpy as np

try:
    from petsc4py import PETSc
    from slepc4py import SLEPc as SLEPc  # on every rank, as its start and its end are collective
except ImportError as error:
    raise ImportError(f"petscbte needs petsc4py and slepc4py ({error}). Run `petscbte doctor`.") from None
if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError("petscbte needs a PETSc with real, double-precision scalars. Run `petscbte doctor`.")

STAGES = {name: PETSc.Log.Stage(name) for name in ("BTE solve", "BTE transport", "BTE output")}
EVENTS = {
    name: PETSc.Log.Event(f"BTE{name.capitalize()}")
    for name in ("estimate", "assembly", "residual", "jacobian", "product", "coulomb", "coefficients")
}
