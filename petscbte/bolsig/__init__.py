"""Runs the scripts of BOLSIG+'s console program.

`script` reads one into checked *runs*, which are BOLSIG+'s word for cases, and outputs. `solve` answers the runs, and
`layouts` writes the files. `execute` does all three for the command and for `run_bolsig`.

The physics is the solver's. This package holds only what BOLSIG+'s model makes different: which states a temperature
fills (`collisions`), its Coulomb models (`coulomb`), and the outputs that it defines in its own way (`integrals`).
`gas` turns the first two into a `Gas` for the solver.
"""
