"""Linear systems with the Jacobian: its factors, the preconditioner, and KSP. Private."""
