"""Each solver as a `Problem` for the error control: how to solve it on a given space, and what to compare. Private."""
