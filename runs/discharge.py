"""A planar ionization front in argon: drift, diffusion and Poisson's equation on a PETSc DMDA, coupled to `Points`.

    mpiexec -n 2 python runs/discharge.py --plot discharge.png [--table]

A seed of plasma sits between two electrodes. Its electrons drift towards the anode and multiply, until their space
charge screens the field. In each step, every cell's field goes to `Points`, and its coefficients come back.
With --table the run is repeated with a `Table`, which builds itself where the cells go, and is drawn with dots.
"""

import argparse
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import constants

import petscbte as bte

GAP, VOLTAGE, DENSITY = 2e-3, 1500.0, 2.5e24  # m, V and 1/m³: 300 Td at about 0.1 bar
SEED = 1e17  # 1/m³
FIELDS = (0, 1000)  # Td: from the screened plasma to well above the front's peak
History = list[dict[str, np.ndarray]]


class Gap:
    """Cell-centred finite volumes, with the cathode at x = 0. Ions stay where they are made."""

    def __init__(self, cells: int) -> None:
        self.mesh = PETSc.DMDA().create([cells], stencil_width=1, boundary_type=["ghosted"])
        ((first, last),) = self.mesh.getRanges()
        self.dx, self.at_cathode, self.at_anode = GAP / cells, first == 0, last == cells
        self.x = (np.arange(first, last) + 0.5) * self.dx
        self.owned, self.ghosted = self.mesh.createGlobalVec(), self.mesh.createLocalVec()
        laplacian = self.mesh.createMat()
        for cell in range(first, last):
            neighbours = [one for one in (cell - 1, cell + 1) if 0 <= one < cells]
            laplacian.setValues(cell, [cell, *neighbours], [4.0 - len(neighbours)] + [-1.0] * len(neighbours))
        laplacian.assemble()
        self.poisson = PETSc.KSP().create()
        self.poisson.setOperators(laplacian)
        self.poisson.setTolerances(rtol=1e-12)
        self.poisson.setFromOptions()

    def with_neighbours(self, values: np.ndarray, left: float, right: float) -> np.ndarray:
        """This rank's values between those of the next cells; `left` and `right` stand behind the electrodes."""
        self.owned.array[:] = values
        self.mesh.globalToLocal(self.owned, self.ghosted)
        padded = self.ghosted.array.copy()
        padded[[0, -1]] = np.where([self.at_cathode, self.at_anode], [left, right], padded[[0, -1]])
        return padded

    def field(self, charge: np.ndarray) -> np.ndarray:
        """−E in V/m on the faces, from the net density of positive charges."""
        source, solution = self.owned.duplicate(), self.owned.duplicate()
        source.array[:] = constants.e / constants.epsilon_0 * charge * self.dx**2
        source.array[-1] += 2 * VOLTAGE * self.at_anode
        self.poisson.solve(source, solution)
        potential = solution.array
        return np.diff(self.with_neighbours(potential, -potential[0], 2 * VOLTAGE - potential[-1])) / self.dx

    def on_faces(self, values: np.ndarray) -> np.ndarray:
        padded = self.with_neighbours(values, values[0], values[-1])
        return (padded[1:] + padded[:-1]) / 2


def simulate(gap: Gap, steps: int, coefficients: Callable[..., Any]) -> History:
    """Profiles over the whole gap at five times. `coefficients` takes the field of this rank's cells."""
    world, history = PETSc.COMM_WORLD.tompi4py(), []
    electrons = SEED * np.exp(-(((gap.x / GAP - 0.2) / 0.05) ** 2))
    ions, time = electrons.copy(), 0.0
    for step in range(steps + 1):
        field = gap.field(ions - electrons)
        reduced = np.abs(field[1:] + field[:-1]) / 2 / DENSITY / 1e-21
        local = coefficients(field=reduced)
        if step in np.linspace(0, steps, 5).astype(int):
            own = {"x": gap.x, "electrons": electrons, "field": reduced, "energy": local.mean_energy}
            history.append({name: np.concatenate(world.allgather(own[name])) for name in own} | {"time": time})
        mobility, diffusion = (gap.on_faces(one / DENSITY) for one in (local.mobility, local.longitudinal_diffusion))
        padded, drift = gap.with_neighbours(electrons, 0.0, 0.0), mobility * field
        flux = drift * np.where(drift > 0, padded[:-1], padded[1:]) - diffusion * np.diff(padded) / gap.dx
        screening = constants.e / constants.epsilon_0 * mobility.max() * electrons.max()
        fastest = (np.abs(drift) / gap.dx + 2 * diffusion / gap.dx**2).max(), screening
        dt = 0.5 / np.max(world.allgather(fastest))
        made = dt * DENSITY * local.ionization_rate * electrons
        electrons, ions, time = electrons + made - dt * np.diff(flux) / gap.dx, ions + made, time + dt
    return history


def plot(history: History, tabled: History, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 6.5), layout="constrained")
    labels = {"electrons": "electron density (m$^{-3}$)", "field": "$E/N$ (Td)", "energy": "mean energy (eV)"}
    panels = figure.subplots(3, sharex=True)
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        for one in history:
            axes.plot(1e3 * one["x"], one[name], label=f"{1e9 * one['time']:.2f} ns")
        for one in tabled:
            axes.plot(1e3 * one["x"][::4], one[name][::4], "k.", markersize=3)
        axes.set_ylabel(label)
    panels[0].set(yscale="log", ylim=(SEED / 100, 3 * history[-1]["electrons"].max()))
    panels[-1].set_xlabel("distance from the cathode (mm)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


def run(label: str, gap: Gap, steps: int, coefficients: Callable[..., Any]) -> History:
    start = perf_counter()
    history = simulate(gap, steps, coefficients)
    growth = history[-1]["electrons"].sum() / history[0]["electrons"].sum()
    outcome = f"in {1e9 * history[-1]['time']:.2f} ns the electrons multiplied by {growth:.4f}"
    PETSc.Sys.Print(f"With {label}, {outcome}; that took {perf_counter() - start:.2f} s")
    return history


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=160)
    parser.add_argument("--steps", type=int, default=160)
    parser.add_argument("--plot", default="discharge.png")
    parser.add_argument("--table", action="store_true", help="repeat the run with a Table")
    arguments = parser.parse_args()
    gap, argon, tabled = Gap(arguments.cells), bte.Gas.builtin("Ar"), []
    with bte.Points(argon, len(gap.x), terms=2, gas_density=DENSITY) as points:
        history = run("Points", gap, arguments.steps, points.steady)
    if arguments.table:
        table = bte.Table(argon, field=FIELDS, terms=2, gas_density=DENSITY)
        run("a new Table", gap, arguments.steps, table)
        tabled = run("that Table again", gap, arguments.steps, table)
    if PETSc.COMM_WORLD.rank == 0:
        plot(history, tabled, arguments.plot)
        print(f"See {arguments.plot}")


if __name__ == "__main__":
    main()
