"""The command line: options in, tables out. Private."""

import os

# A solve uses one BLAS thread. OpenBLAS starts the others as NumPy is imported, and each then spins for a while.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
