"""The steady, transient, periodic and spectrum solvers, their error control, and many points over ranks. Private."""
