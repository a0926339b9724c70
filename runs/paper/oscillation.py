"""Rates under an oscillating field, against those that a table of steady states gives for the same mean energy."""

import numpy as np
from common import COLD, LABELS, RATE_FLOOR, Experiment, degree_label, experiment, panels, table
from scipy.interpolate import PchipInterpolator

import petscbte as bte

AMPLITUDE = 10.0  # Td


def rates_of(result: bte.Result) -> np.ndarray:
    return np.array([result.rates["Ar elastic"], result.ionization_rate])


def look_up(steady: bte.Result, mean_energy: np.ndarray) -> np.ndarray:
    """The elastic and ionization rates of a sweep, interpolated in its mean energy, which is 3/2 of the temperature."""
    logarithms = np.log(rates_of(steady).clip(min=1e-6 * RATE_FLOOR))
    return np.exp(PchipInterpolator(steady.mean_energy, logarithms, axis=1, extrapolate=False)(mean_energy))


def main(run: Experiment) -> None:
    fields = np.geomspace(0.01, 2, 40 if run.quick else 200) * AMPLITUDE
    frequencies, drawn = ((13.56e6,), 13.56e6) if run.quick else ((1e4, 1e5, 1e6, 13.56e6), 1e6)  # Hz
    figure, axes = panels(2, 3)
    rows = []
    for degree, row in zip((0.0, 1e-3), axes, strict=True):
        conditions = {"ionization_degree": degree, "terms": 2} | COLD
        steady = bte.steady(run.gas, fields, **conditions)
        for frequency in frequencies:
            cycle = bte.periodic(run.gas, AMPLITUDE, frequency, **conditions).cycle
            true, tabled = rates_of(cycle), look_up(steady, cycle.mean_energy)
            errors = np.abs(tabled - true).max(axis=1) / true.max(axis=1)
            energies = f"{cycle.mean_energy.min():.2f} to {cycle.mean_energy.max():.2f}"
            bias = tabled[1].mean() / true[1].mean() - 1
            rows.append([f"{degree:g}", f"{frequency / 1e6:g}", energies, *errors, f"{true[1].mean():.3e}", bias])
            if frequency == drawn:
                row[0].plot(1e6 * cycle.time, cycle.mean_energy)
                for panel, followed, looked_up in zip(row[1:], true, tabled, strict=True):
                    panel.plot(1e6 * cycle.time, followed, label="Boltzmann equation")
                    panel.plot(1e6 * cycle.time, looked_up, "--", label="Table by mean energy")
        for panel, name in zip(row, ("mean_energy", "elastic_rate", "ionization_rate"), strict=True):
            panel.set(xlabel="Time (μs)", ylabel=LABELS[name], xlim=(0, 1e6 / drawn))
            panel.set_title(degree_label(degree), fontsize=10)
        row[2].set_ylim(bottom=0)
    figure.legend(handles=list(axes[0, 1].lines), ncols=2, loc="outside upper center", frameon=False)
    run.write(
        figure,
        table(
            f"The table's errors at an amplitude of {AMPLITUDE:g} Td: the largest in a cycle over the rate's peak, "
            "and the relative error of the mean.",
            ["n_e/N", "MHz", "Energy (eV)", "Elastic", "Ionization", "Mean ionization (m³/s)", "Error of the mean"],
            rows,
        ),
    )


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
