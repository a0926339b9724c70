"""Direct simulation Monte Carlo: convergence in samples, time to solution, and F_0 to F_3 at 500 Td.

The counts are scaled down to minutes on one core: up to 65,536 particles, where the paper follows up to a million on
a GPU, and a few seeds, where it averages a hundred.
"""

import time
import warnings

import numpy as np
from common import (
    COLD,
    COLOURS,
    FIELDS,
    HEADS,
    Experiment,
    coefficients,
    degree_label,
    experiment,
    order,
    panels,
    table,
)
from matplotlib.axes import Axes

import petscbte as bte

PARTICLES = 4096  # the fewest; the solver warns of bias not far below this


def standard_errors(result: bte.Result) -> np.ndarray:
    """The relative standard errors of the four `coefficients`."""
    errors = result.standard_error | {"elastic_rate": result.standard_error["rates"]["Ar elastic"]}
    return np.array([errors[name] / value for name, value in coefficients(result).items()])


def values(result: bte.Result) -> np.ndarray:
    return np.array(list(coefficients(result).values()))


def percent(differences: np.ndarray, errors: np.ndarray) -> list[str]:
    return [f"{100 * value:+.2f} ± {100 * error:.2f}" for value, error in zip(differences, errors, strict=True)]


def samples(run: Experiment, axes: Axes) -> str:
    """Repeat the shortest run that the solver makes, with more and more particles and one Coulomb step."""
    degree, step, seeds = (1e-5, 2e-10, 3) if run.quick else (0.1, 4e-12, 8)
    counts = PARTICLES * np.array([1, 4] if run.quick else [1, 4, 16])
    case = {"field": 100.0, "ionization_degree": degree} | COLD
    exact = values(bte.steady(run.gas, **case))

    def repeat(count: int, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of the relative errors, their scatter between seeds, and the scatter that the runs expect."""
        settings = {"particles": count, "scheme": "null-collision", "time_step": step, "tolerance": 0.1, "threads": 1}
        results = [bte.dsmc(run.gas, seed=count + seed, **settings, **case) for seed in range(seeds)]
        errors = np.array([values(result) / exact - 1 for result in results])
        return errors.mean(axis=0), errors.std(axis=0, ddof=1), np.mean([*map(standard_errors, results)], axis=0)

    bias, scatter, expected = np.swapaxes([repeat(count, step) for count in counts], 0, 1)
    rows = [[count, *one, *other] for count, one, other in zip(counts, scatter, expected, strict=True)]
    rows.append(["Order", *(f"{order(counts, column):.2f}" for column in np.hstack([scatter, expected]).T)])
    biases = [[counts[-1], step, *percent(bias[-1], expected[-1] / seeds**0.5)]]
    if not run.quick:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "time_step is", bte.PhysicsWarning)
            longer, _, noise = repeat(counts[1], 4 * step)
        biases.append([counts[1], 4 * step, *percent(longer, noise / seeds**0.5)])

    for head, dots, line, colour in zip(HEADS, scatter.T, expected.T, COLOURS, strict=False):
        axes.loglog(counts, line, "--" if head == "Elastic" else "-", color=colour, linewidth=1, label=head)
        axes.loglog(counts, dots, "o", color=colour, markersize=4)
    axes.set(xlabel="Particles", ylabel="Scatter (dots), its estimate (lines)")
    axes.set_title(f"100 Td, {degree_label(degree)}", fontsize=10)
    axes.set_xticks(counts, map(str, counts))
    axes.set_xticks([], minor=True)
    axes.set_ylim(bottom=expected.min() / 3)
    axes.legend(fontsize=7, ncols=2, loc="lower left")
    return "\n\n".join(
        [
            table(
                f"At 100 Td and n_e/N = {degree:g}: the relative scatter of {seeds} seeds, and the mean of the "
                "standard errors (s.e.) that they report.",
                ["Particles", *HEADS, *(f"{head} s.e." for head in HEADS)],
                rows,
            ),
            table("Their mean difference from `steady`, in percent.", ["Particles", "Step (s)", *HEADS], biases),
        ]
    )


def time_to_solution(run: Experiment, axes: Axes) -> str:
    fields, tolerance = ((100.0,), 0.05) if run.quick else (FIELDS, 0.03)
    rows, seconds = [], []
    for field in fields:
        case = {"field": field, "ionization_degree": 1e-3} | COLD
        start = time.process_time()
        result = bte.dsmc(run.gas, particles=PARTICLES, seed=1, tolerance=tolerance, threads=1, **case)
        middle = time.process_time()
        exact = bte.steady(run.gas, **case)
        seconds.append([middle - start, time.process_time() - middle])
        gaps = percent(values(result) / values(exact) - 1, standard_errors(result))
        rows.append([f"{field:g}", *(f"{s:.2f}" for s in seconds[-1]), *gaps])

    axes.loglog(fields, seconds, "o-", markersize=4, label=[f"DSMC, to {tolerance:.0%}", "Splines, to 0.1%"])
    axes.set(xlabel="E/N (Td)", ylabel="CPU time (s)")
    axes.set_title("$n_e/N = 10^{-3}$", fontsize=10)
    axes.legend(fontsize=8)
    return table(
        f"CPU seconds at n_e/N = 0.001, with {PARTICLES} particles and a tolerance of {tolerance:g}; and the "
        "difference from `steady` in percent, with its standard error.",
        ["E/N (Td)", "dsmc (s)", "steady (s)", *HEADS],
        rows,
    )


def distributions(run: Experiment, axes: np.ndarray) -> str:
    tolerance = 1e-2 if run.quick else 1.5e-3
    particles = bte.dsmc(run.gas, 500, terms=4, seed=1, tolerance=tolerance, threads=1, **COLD)
    splines = {terms: bte.steady(run.gas, 500, terms=terms, tolerance=1e-5, **COLD) for terms in (2, 4, 16)}
    points, energies = np.linspace(1, 59, 30), np.linspace(0.05, 60, 600)
    rows = []
    for l, panel in enumerate(axes.flat):
        found, noise = particles.distribution(points, l), particles.distribution_error(points, l)
        rows.append([f"F_{l}"])
        for (terms, result), dashes in zip(splines.items(), (":", "--", "-"), strict=True):
            if l < terms:
                rows[-1].append(f"{np.sqrt(np.mean(((found - result.distribution(points, l)) / noise) ** 2)):.1f}")
                curve = np.abs(result.distribution(energies, l))
            else:
                rows[-1].append(np.nan)
                curve = np.full(len(energies), np.nan)
            panel.semilogy(energies, curve, dashes, linewidth=1.2, label=f"{terms} terms")
        panel.errorbar(points, np.abs(found), noise, fmt="k.", markersize=4, elinewidth=0.7, label="DSMC")
        panel.set(
            xlabel="Energy (eV)",
            ylabel=f"$|F_{l}|$ (eV$^{{-3/2}}$)",
            ylim=(np.abs(found).max() / 10 ** (4 - l / 2), None),
        )
        panel.set_title("500 Td, $n_e/N = 0$", fontsize=10)
    axes[0, 0].legend(fontsize=8)
    return table(
        f"At 500 Td: the r.m.s. difference between DSMC, at a tolerance of {tolerance:g}, and the splines, in standard "
        f"errors, over {len(points)} energies up to 60 eV. Noise alone gives about 1.",
        ["Part", *(f"{terms} terms" for terms in splines)],
        rows,
    )


def main(run: Experiment) -> None:
    figure, axes = panels(2, 3, 3.4, 2.9)
    tables = [samples(run, axes[0, 0]), time_to_solution(run, axes[1, 0]), distributions(run, axes[:, 1:])]
    run.write(figure, *tables)


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
