"""The weak forms of the Boltzmann equation, and their assembly into PETSc matrices. Private.

Speed is x = √(ε/eV) and time is τ = Nγt·AREA, so that operators are cross sections in units of AREA.
"""
