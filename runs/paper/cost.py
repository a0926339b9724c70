"""The cost of a steady solve with Coulomb terms, split by PETSc's log.

What is counted is one whole call of `steady`. With `splines` given, that call solves on the automatic grid, then on
the grid asked for, and then on its bisection to measure the error. It also finds the diffusion coefficients on each.
"""

import time

import numpy as np
from common import COLD, Experiment, experiment, panels, table
from petsc4py import PETSc

import petscbte as bte

CASE = {"field": 1.8, "ionization_degree": 1e-4, "terms": 2} | COLD
STAGES = ("BTE solve", "BTE transport")
# None of these events runs inside another. The last two are the linear solve.
PARTS = {
    "Assembly": "BTEAssembly",
    "Residual": "BTEResidual",
    "Jacobian": "BTEJacobian",
    "Preconditioner": "BTEFactor",
    "GMRES": "KSPSolve",
}
WITHIN = {"Coulomb": "BTECoulomb"}


def logged() -> np.ndarray:
    """The calls and the seconds so far of each event."""
    events = [PETSc.Log.Event(name) for name in (PARTS | WITHIN).values()]
    entries = [[event.getPerfInfo(PETSc.Log.Stage(stage).id) for stage in STAGES] for event in events]
    return np.array([[sum(entry[key] for entry in row) for row in entries] for key in ("count", "time")])


def measure(gas: bte.Gas, splines: int | None) -> tuple[float, np.ndarray, bte.Result]:
    """The seconds of one solve, what it adds to the log, and its result."""
    before, start = logged(), time.perf_counter()
    result = bte.steady(gas, splines=splines, **CASE)
    return time.perf_counter() - start, logged() - before, result


def main(run: Experiment) -> None:
    repeats = 2 if run.quick else 15
    PETSc.Log.begin()
    bte.steady(run.gas, **CASE)  # loads the modules, and registers the events
    names, bars, totals, calls = [], [], [], []
    for splines in (None, 64, 128, 256):
        seconds, (counts, times), result = min((measure(run.gas, splines) for _ in range(repeats)), key=lambda m: m[0])
        parts, within = np.split(1e3 * times, [len(PARTS)])
        names.append(str(splines or f"automatic ({result.splines})"))
        bars.append([*parts, 1e3 * seconds - parts.sum()])
        totals.append([names[-1], result.error, *(f"{ms:.1f}" for ms in (1e3 * seconds, *bars[-1], *within))])
        calls.append([names[-1], *(f"{n:.0f} × {1e3 * t / n:.3f}" for n, t in zip(counts, times, strict=True))])

    figure, axes = panels(1, 1, 7, 2.5)
    for part, widths, ends in zip([*PARTS, "Other"], np.transpose(bars), np.cumsum(bars, axis=1).T, strict=True):
        axes.barh(
            names, widths, 0.6, left=ends - widths, label=part, zorder=2, color="0.7" if part == "Other" else None
        )
    axes.set(xlabel="Time of one call (ms)", ylabel="Splines")
    axes.invert_yaxis()
    figure.legend(fontsize=8, ncols=6, columnspacing=1, loc="outside upper right", frameon=False)
    run.write(
        figure,
        table(
            f"Milliseconds in the fastest of {repeats} calls. Coulomb is a share of the other columns.",
            ["Splines", "Error", "Total", *PARTS, "Other", *WITHIN],
            totals,
        ),
        table("Events × milliseconds for each, over all the grids of that call.", ["Splines", *PARTS, *WITHIN], calls),
    )


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
