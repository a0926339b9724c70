"""Direct simulation Monte Carlo. It shares no numerics with the Galerkin solver, so it checks it. Private.

From the top down: `dsmc` checks the input; `steady` and `transient` sample one `case`; a `swarm` holds its particles,
in *islands* that never meet; `cpu` or `cuda` takes those through *intervals* of time, with the code of `flight`,
`collide` and `island`; and `statistics` turns the islands' tallies into results. `model` gives the units.
"""
