"""The command line: options in, tables out. Private."""

import os

# OpenBLAS starts a thread for each core as NumPy is imported, and each spins for a while before it sleeps.
# This cuts that to 2⁴ cycles. Their number stays, as the last digit of a few constants depends on it.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
