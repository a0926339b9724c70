"""Direct simulation Monte Carlo. It shares no numerics with the Galerkin solver, so it checks it. Private."""
