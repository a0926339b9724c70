"""Error control: which knots, terms and time steps a case needs. Private.

It has three parts, of which the first two are pure functions:

    what the error is         `error`, with `norms`, `resonances`, `tails` and `neighbours`
    what to refine            `refinement`, with `terms`, `knots` and `first_grid`
    in which order to solve   `control`, with `grids` and `fixed_grid`

A solver plugs in by stating a `problem.Problem`. Every tuned constant stands in `tuning`.

Words: a *case* is one set of conditions. A *grid* cuts the speeds √(ε/eV) into *cells* at its *knots*. *Terms* is the
number of values of l. A *space* is a grid with a number of terms. A *trial* is a solution on one space.
"""
