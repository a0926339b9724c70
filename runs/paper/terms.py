"""Convergence at 100 Td in the number of terms, and of F_2 and F_3 in splines."""

import numpy as np
from common import COLD, COLOURS, HEADS, Experiment, distance, experiment, gaps, panels, table

import petscbte as bte

FIELD = 100.0
TERMS = (2, 4, 6, 8)
MOST_TERMS = 16
DASHES = ("-", "-", "--", ":")


def main(run: Experiment) -> None:
    splines = (32, 64, 128) if run.quick else (32, 64, 128, 256, 512)
    fixed = 64 if run.quick else 256
    reference = bte.steady(run.gas, FIELD, terms=MOST_TERMS, splines=fixed, **COLD)

    def solve(terms: int, count: int) -> bte.Result:
        return bte.steady(run.gas, FIELD, terms=terms, splines=count, max_energy=reference.max_energy, **COLD)

    figure, axes = panels(2, 3)
    by_terms, energies = [], np.linspace(0, 12**0.5, 400) ** 2
    for terms, colour, dashes in zip(TERMS, COLOURS, DASHES, strict=False):
        result = solve(terms, fixed)
        errors = [distance(result, reference, l) if l < terms else np.nan for l in range(4)]
        by_terms.append([terms, *gaps(result, reference), *errors])
        for l, panel in enumerate(axes[:, :2].flat[: min(terms, 4)]):
            panel.plot(energies, result.distribution(energies, l), dashes, color=colour, label=f"{terms} terms")
            panel.set(xlabel="Energy (eV)", ylabel=f"$F_{l}$ (eV$^{{-3/2}}$)", xlim=(-0.2, 12))
    axes[0, 0].legend(fontsize=8)

    finest = solve(4, 2 * splines[-1])
    by_splines, energies = [], np.linspace(0, reference.max_energy, 1000, endpoint=False)
    for count in splines:
        result = solve(4, count)
        by_splines.append([count, distance(result, finest, 2), distance(result, finest, 3)])
        for l, panel in zip((2, 3), axes[:, 2], strict=True):
            error = np.abs(result.distribution(energies, l) - finest.distribution(energies, l))
            bins = energies.reshape(40, -1).mean(axis=1)  # the error changes sign in every cell, so draw its envelope
            panel.semilogy(bins, error.reshape(40, -1).max(axis=1), linewidth=1, label=f"{count}")
    for l, panel in zip((2, 3), axes[:, 2], strict=True):
        panel.semilogy(energies, np.abs(finest.distribution(energies, l)), "k")
        panel.set(xlabel="Energy (eV)", ylabel=f"$|F_{l}|$ (black) and its error")
    axes[0, 2].legend(title="Splines", fontsize=7, title_fontsize=8, ncols=2, loc="lower left", columnspacing=1)

    run.write(
        figure,
        table(
            f"Relative error against {MOST_TERMS} terms, on {fixed} splines.",
            ["Terms", *HEADS, "F_0", "F_1", "F_2", "F_3"],
            by_terms,
        ),
        table(f"Relative error against {finest.splines} splines, with 4 terms.", ["Splines", "F_2", "F_3"], by_splines),
    )


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
