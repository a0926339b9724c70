"""Runs the scripts of BOLSIG+'s console program.

`script` reads one into checked runs and outputs, `solve` answers the runs, and `layouts` writes the files.
`execute` does all three for the command and for `run_bolsig`.
"""
