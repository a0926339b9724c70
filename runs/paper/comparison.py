"""Two-term coefficients against those of BOLSIG+, whose console program the variable BOLSIG names."""

import sys
from pathlib import Path

import numpy as np
from common import (
    COLOURS,
    DEGREES,
    FIELDS,
    LABELS,
    Experiment,
    above_floor,
    coefficients,
    degree_label,
    experiment,
    panels,
    table,
)

import petscbte as bte

sys.path.append(str(Path(__file__).resolve().parents[1]))
import bolsig

TEMPERATURE = 300.0  # K: at the weakest fields it is the gas that sets the mean energy
POINTS = 400  # of BOLSIG+'s grid
COMPARED = {"mean_energy": "Energy", "mobility": "Mobility", "ionization_rate": "Ionization"}


def tabulate(gas: bte.Gas, path: Path) -> Path:
    """Write the elastic and ionizing cross sections as an LXCat file, so that both programs read the same numbers."""
    lines = []
    for process in gas.processes:
        if isinstance(process, bte.Elastic):
            lines, start = [*lines, "ELASTIC", "Ar", str(process.mass_ratio)], 0.0
        else:
            lines, start = [*lines, "IONIZATION", "Ar -> Ar^+", str(process.energy_loss)], process.energy_loss
        energies = start + np.r_[0, np.geomspace(1e-3, 1e3, 200)]
        rows = [f"{e:.8e} {sigma:.8e}" for e, sigma in zip(energies, process.cross_section(energies), strict=True)]
        lines += ["-" * 30, *rows, "-" * 30, ""]
    path.write_text("\n".join(lines))
    return path


def solve(path: Path, fields: np.ndarray, degrees: np.ndarray) -> tuple[bte.Result, dict[str, np.ndarray]]:
    """Our result for every degree and field, and BOLSIG+'s coefficients, which are NaN where it is absent."""
    conditions = {"gas_temperature": TEMPERATURE, "ionization_degree": degrees[:, None]}
    ours = bte.steady(bte.Gas.from_lxcat(path, "Ar"), fields, terms=2, tolerance=1e-4, check=False, **conditions)
    if not bolsig.available():
        return ours, {name: np.full(ours.field.shape, np.nan) for name in COMPARED}
    values, _ = bolsig.solve(path, {"Ar": 1.0}, fields, points=POINTS, **conditions)
    values["ionization_rate"] = above_floor(values["ionization_rate"])
    return ours, {name: values[name].reshape(ours.field.shape) for name in COMPARED}


def main(run: Experiment) -> None:
    path = run.path or tabulate(run.gas, run.output / "argon-tabulated.txt")
    degrees = np.array(DEGREES[:2] if run.quick else DEGREES)
    ours, peer = solve(path, np.array(FIELDS), degrees)
    rows = []
    for case in np.ndindex(ours.field.shape):
        rows.append([f"{ours.field[case]:g}", f"{ours.ionization_degree[case]:g}"])
        rows[-1] += [f"{getattr(ours, name)[case]:.4e}" for name in COMPARED]
        rows[-1] += [abs(getattr(ours, name)[case] / peer[name][case] - 1) for name in COMPARED]

    fields = np.geomspace(1e-3, 100, 4 if run.quick else 26)
    ours, peer = solve(path, fields, degrees)
    figure, axes = panels(2, 2, 4.2, 3.0)
    for panel, (name, curves) in zip(axes.flat, coefficients(ours).items(), strict=True):
        for index, (degree, colour) in enumerate(zip(degrees, COLOURS, strict=False)):
            panel.loglog(fields, curves[index], color=colour, linewidth=1.2, label=degree_label(degree))
            if name in peer:
                panel.loglog(fields, peer[name][index], "x", color=colour, markersize=4)
        panel.set(xlabel="E/N (Td)", ylabel=LABELS[name])
    if bolsig.available():
        axes[0, 0].plot([], [], "kx", markersize=4, label="BOLSIG+")
    axes[0, 0].legend(fontsize=8, title=None if bolsig.available() else "BOLSIG+ is absent", title_fontsize=8)
    # fmax passes over NaN: a rate under the floor, or a case that failed.
    largest = np.array([np.fmax.reduce(np.abs(getattr(ours, name) / peer[name] - 1), axis=1) for name in COMPARED])
    failed = [", ".join(f"{field:.2g}" for field in fields[~row]) or "none" for row in ours.converged]

    against = f"BOLSIG+ has {POINTS} points." if bolsig.available() else "BOLSIG+ is absent: set BOLSIG to its program."
    run.write(
        figure,
        table(
            f"Our coefficients at {TEMPERATURE:g} K, and their relative differences from BOLSIG+. {against}",
            ["E/N (Td)", "n_e/N", *(LABELS[name] for name in COMPARED), *COMPARED.values()],
            rows,
        ),
        table(
            f"The largest relative differences over {len(fields)} fields from {fields[0]:g} to {fields[-1]:g} Td.",
            ["n_e/N", *COMPARED.values(), "Fields where we failed (Td)"],
            [[f"{degree:g}", *row, where] for degree, row, where in zip(degrees, largest.T, failed, strict=True)],
        ),
    )


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
