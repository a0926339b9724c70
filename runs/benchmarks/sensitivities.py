"""What all the sensitivities of air cost, and how that grows with the processes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import petscbte as bte

from .bench import Bench
from .measure import against, cpu_time
from .sweeps import gas_of

_COPIES = 10


def tenfold(gas: bte.Gas) -> bte.Gas:
    """The same physics from ten times the processes: each species becomes ten, with a tenth of its fraction."""
    processes = [
        replace(one, target=f"{one.target}{'abcdefghij'[copy]}") for copy in range(_COPIES) for one in gas.processes
    ]
    shares = {f"{name}{letter}": share / _COPIES for name, share in gas.fractions.items() for letter in "abcdefghij"}
    return bte.Gas(processes, shares)


def timed(folder: str, given: dict[str, Any], is_tenfold: bool = False) -> float:
    air = gas_of(folder, "air")
    gas = tenfold(air) if is_tenfold else air
    return cpu_time(lambda: bte.steady(gas, **given), 1)[0]


def run(bench: Bench) -> None:
    folder = str(bench.folder)
    sweep = np.geomspace(30, 500, bench.size(12, 3)).tolist()
    for label, field in (("100 Td", 100), (f"{len(sweep)} fields from 30 to 500 Td", sweep)):
        for terms in (2, "auto"):
            plain = {"field": field, "terms": terms}
            given = plain | {"sensitivities": True}
            ours = bench.no_slower(f"{label}, terms {terms}", timed, given)
            if bench.is_quick:
                continue
            print(f"  over the plain solve: {ours / bench.least(partial(timed, folder, plain))[0]:.3g}")
            if np.ndim(field) == 0:
                growth = bench.least(partial(timed, folder, given, True))[0] / ours
                print(f"  ten times the processes, over one time: {against(growth, 12, at_most=True)}")
