"""What all the sensitivities of air cost, and how that grows with the processes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import petscbte as bte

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


def run(folder: Path) -> None:
    air = gas_of(folder, "air")
    larger = tenfold(air)

    def seconds(gas: bte.Gas, **given: Any) -> float:
        return cpu_time(lambda: bte.steady(gas, **given), 3)[0]

    for label, field in (("100 Td", 100), ("12 fields from 30 to 500 Td", np.geomspace(30, 500, 12))):
        for terms in (2, "auto"):
            plain, ours = (seconds(air, field=field, terms=terms, sensitivities=one) for one in (False, True))
            print(
                f"{label}, terms {terms}: {ours:.3f} s; over the plain solve {against(ours / plain, 4, at_most=True)}"
            )
            if np.ndim(field) == 0:
                growth = seconds(larger, field=field, terms=terms, sensitivities=True) / ours
                print(f"  ten times the processes, over that: {against(growth, 12, at_most=True)}")
