"""Steady states on one space, through SNES, and what follows from their Jacobian. Private."""
