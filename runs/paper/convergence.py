"""Self-convergence of the two-term solution in splines, and its order."""

import itertools

import numpy as np
from common import (
    COLD,
    DEGREES,
    FIELDS,
    HEADS,
    Experiment,
    degree_label,
    distance,
    experiment,
    gaps,
    order,
    panels,
    table,
)

import petscbte as bte

SPLINES = np.array([32, 64, 128])
FINEST = 256
CELLS = SPLINES - 3
DRAWN = ((1.0, 0.0), (20.0, 1e-3), (100.0, 1e-1))  # field and ionization degree
TIGHT = {"snes_stol": 1e-10}  # so that the error of Newton's method stays below that of the grid


def main(run: Experiment) -> None:
    figure, axes = panels(1, 2, 4.2, 3.3)
    differences, orders = [], []
    for degree, field in [case[::-1] for case in DRAWN] if run.quick else itertools.product(DEGREES, FIELDS):
        *coarse, finest = (
            bte.steady(run.gas, field, ionization_degree=degree, terms=2, splines=count, petsc_options=TIGHT, **COLD)
            for count in (*SPLINES, FINEST)
        )
        errors = np.array([[distance(result, finest, l) for result in coarse] for l in (0, 1)])
        case = [f"{field:g}", f"{degree:g}"]
        differences.append([*case, *gaps(coarse[-1], finest), *errors[:, -1]])
        orders.append([*case, *errors[0], *(f"{order(CELLS, row):.1f}" for row in errors)])
        if (field, degree) in DRAWN:
            for panel, row in zip(axes, errors, strict=True):
                panel.loglog(SPLINES, row, "o-", label=f"{field:g} Td, {degree_label(degree)}")

    for l, panel in enumerate(axes):
        lowest = min(line.get_ydata()[0] for line in panel.lines)
        panel.loglog(SPLINES, lowest / 3 * (CELLS[0] / CELLS) ** (4 - l), "--", color="0.4", label=f"order {4 - l}")
        panel.set(xlabel="Splines", ylabel=f"Relative $L^2$ error of $F_{l}$")
        panel.set_xticks(SPLINES, map(str, SPLINES))
        panel.set_xticks([], minor=True)
        panel.legend(handles=panel.lines[-1:] if l else panel.lines, fontsize=8, loc="lower left")
    run.write(
        figure,
        table(
            f"Relative difference between {SPLINES[-1]} and {FINEST} splines.",
            ["E/N (Td)", "n_e/N", *HEADS, "F_0", "F_1"],
            differences,
        ),
        table(
            f"Error of F_0 against {FINEST} splines, and the orders in the number of cells.",
            ["E/N (Td)", "n_e/N", *(f"{count} splines" for count in SPLINES), "Order of F_0", "Order of F_1"],
            orders,
        ),
    )


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
