"""From cross sections to the collisions that the solvers see. Private: use the names in `petscbte`.

The data flow one way, and each step imports only earlier ones:

1. `readers` split a file into *blocks*, as it states them. `naming` and `selection` choose those of each species.
2. `meaning` turns a block into a *process* (`processes`), and `loading` does so for a whole gas.
3. `entries` gives each process its key in `rates`. `composition` holds them, with the species.
4. For one run's conditions, `vibration` and `rotation` find the levels, and `listing` gives each process the
   *population* that it acts on, and its reverse. Each of these is a *collision*.
5. `collisions` holds them as arrays for the solvers. `rates`, `slopes` and `estimate` compute with those.
6. `mixture` has the public `Gas`, which stands on all of this.
"""
