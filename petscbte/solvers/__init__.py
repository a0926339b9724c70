"""The steady, transient, periodic and spectrum solvers, and their problems for the error control. Private."""
